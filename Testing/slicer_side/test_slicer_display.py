"""Results as Slicer's own display code draws them, off screen."""

import subprocess
import sys

import numpy as np
import pytest
from scipy import ndimage
from slicer_side import scenes
from slicer_side.scenes import pixels

import DTRegularizationLib as dt

DIRECTION = np.array([np.cos(np.radians(30)), np.sin(np.radians(30)), 0])


@pytest.fixture(scope="module")
def open_gl():
    """Tried in another process, since VTK crashes where it finds no OpenGL."""
    code = "import vtk; w = vtk.vtkRenderWindow(); w.OffScreenRenderingOn(); w.Render()"
    if subprocess.run([sys.executable, "-c", code], capture_output=True, check=False).returncode:
        pytest.skip("needs OpenGL without a screen: EGL or OSMesa")


def result_in_view(logic, world, axes):
    truth = scenes.bundle(scenes.grid_with(axes), DIRECTION)
    node = logic.fit(scenes.dwi_node(dt.simulate(truth, snr=None)), method="ols", mask="none")
    view = world.add_view("Red")
    view.GetSliceCompositeNode().SetBackgroundVolumeID(node.GetID())
    view.GetSliceNode().JumpSliceByCentering(3, -4, 5)
    view.GetSliceNode().SetFieldOfView(16, 16, 1)
    view.UpdatePipeline()
    return node, view


@pytest.mark.parametrize("axes", scenes.AXES)
def test_colour_shows_the_direction_in_ras(logic, world, axes):
    node, view = result_in_view(logic, world, axes)
    color_fa = logic.maps(node, names="color")["color"]
    for shown in (node, color_fa):
        view.GetSliceCompositeNode().SetBackgroundVolumeID(shown.GetID())
        view.UpdatePipeline()
        color = pixels(view.GetImageDataConnection().GetProducer())[100, 100]
        np.testing.assert_allclose(color / np.linalg.norm(color), DIRECTION, atol=0.03)


@pytest.mark.parametrize("axes", ["lps", "left-handed", "oblique", "oblique-left-handed"])
def test_glyphs_lie_along_the_direction_on_screen(open_gl, logic, world, axes):
    node, view = result_in_view(logic, world, axes)

    def show_glyphs(_renderer):
        glyphs = node.GetNthDisplayNode(1)
        glyphs.SetVisibility(True)
        glyphs.SetVisibility2D(True)
        glyphs.GetDiffusionTensorDisplayPropertiesNode().SetGlyphScaleFactor(10)
        view.UpdatePipeline()

    manager = "vtkMRMLVolumeGlyphSliceDisplayableManager"
    drawn = scenes.rendered(world, view.GetSliceNode(), manager, 200, show_glyphs).any(axis=-1)

    assert 0.01 < drawn.mean() < 0.9
    # The picture changes least along its strokes.
    slopes = [
        ndimage.gaussian_filter(1.0 * drawn, 1.5, order).ravel() for order in ((0, 1), (1, 0))
    ]
    on_screen = np.linalg.eigh(np.cov(slopes))[1][:, 0]
    # The axial view has the patient's right on its left, so a mirrored glyph is 60° off.
    assert abs(on_screen @ (-DIRECTION[0], DIRECTION[1])) > np.cos(np.radians(3))
