import importlib.util
import subprocess
import sys
from pathlib import Path

import numpy as np
import oracles
import pytest
from handmade import BVALS, DIRECTIONS, SHAPE, TENSORS, make_affine, signal_of

import DTRegularizationLib as dtr
from DTRegularizationLib._io import write
from DTRegularizationLib._volumes.resampling import resample

ALONG = np.array([2, -3, 6]) / 7
AFFINES = {
    "lps": np.diag([-2.0, -2, 2, 1]),
    "las": np.diag([-2.0, 2, 3, 1]),
    "sagittal": np.array([[0, 0, -3.0, 0], [-2, 0, 0, 0], [0, 2, 0, 0], [0, 0, 0, 1]]),
    "oblique": make_affine(1),
    "oblique left": make_affine(-1),
}
GRID = dtr.Grid(SHAPE, AFFINES["oblique left"])
COLOURS = np.random.default_rng(0).integers(0, 256, (*SHAPE, 3), np.uint8)
POINTS = np.random.default_rng(0).random((5, 3), np.float32)


@pytest.fixture(scope="module")
def slicer_saw(tmp_path_factory):
    if not importlib.util.find_spec("slicer"):
        pytest.skip("needs slicer-core")
    folder = tmp_path_factory.mktemp("slicer")
    even = np.broadcast_to(3e-4 * np.eye(3) + 14e-4 * np.outer(ALONG, ALONG), (9, 9, 9, 3, 3))
    for name, affine in AFFINES.items():
        for content, matrices in (("even", even), ("varied", TENSORS)):
            tensors = dtr.TensorField.from_matrices(dtr.Grid(matrices.shape[:3], affine), matrices)
            dtr.save(tensors, folder / f"itk {content} {name}.nrrd")
            write(tensors, folder / f"teem {content} {name}.nrrd", for_node=True)
            dtr.save(tensors, folder / f"teem saved {content} {name}.nrrd")
    table = dtr.GradientTable(BVALS * np.resize([1, 0.5], 13), DIRECTIONS)
    dtr.save(dtr.DWI(GRID, signal_of(), table), folder / "scan.nrrd")
    dtr.save(dtr.Volume(GRID, COLOURS), folder / "colour.nrrd")
    tensors = TENSORS[:, 0, 0][:, *np.triu_indices(3)].astype(np.float32)
    point_data = {"FA": POINTS[:, 0], "RGB": COLOURS[:, 0, 0], "tensors": tensors}
    for extension in ("vtp", "vtk"):
        dtr.save(dtr.Fibers(POINTS, np.array([0, 2, 5]), point_data), folder / f"a.{extension}")
    script = Path(__file__).with_name("slicer_reader.py")
    subprocess.run([sys.executable, script, folder], check=True)
    return lambda name: dict(np.load(folder / f"{name}.npz"))


def placed(seen, values, grid):
    """Values of Slicer's voxels, in the order of the grid that was saved."""
    volume = dtr.Volume(dtr.Grid(SHAPE, seen["affine"]), values.reshape(*SHAPE, -1))
    return resample(volume, grid).reshape(values.shape)


@pytest.mark.parametrize("name", AFFINES)
@pytest.mark.parametrize("reader", ["itk", "teem"])
def test_colour_and_glyphs_point_along_the_fiber(slicer_saw, reader, name):
    seen = slicer_saw(f"{reader} even {name}.nrrd")
    assert oracles.degrees_between(seen["colour"].astype(float), np.abs(ALONG)) < 1
    assert len(seen["glyphs"])
    assert oracles.degrees_between(seen["glyphs"], ALONG).max() < 0.1


@pytest.mark.parametrize("name", AFFINES)
@pytest.mark.parametrize("file", ["itk varied", "teem varied", "teem saved varied"])
def test_each_voxel_holds_its_world_tensor(slicer_saw, file, name):
    seen = slicer_saw(f"{file} {name}.nrrd")
    world = seen["frame"] @ seen["array"] @ seen["frame"].T
    np.testing.assert_allclose(
        placed(seen, world, dtr.Grid(SHAPE, AFFINES[name])), TENSORS, atol=1e-9
    )


@pytest.mark.parametrize("name", AFFINES)
def test_a_file_for_add_data_suits_teem_but_for_the_glyphs_of_a_left_handed_grid(slicer_saw, name):
    seen = slicer_saw(f"teem saved even {name}.nrrd")
    assert oracles.degrees_between(seen["colour"].astype(float), np.abs(ALONG)) < 1
    mirrored = oracles.degrees_between(seen["glyphs"], ALONG).max() > 0.1
    assert mirrored == (np.linalg.det(AFFINES[name]) < 0)


def test_a_scan(slicer_saw):
    seen = slicer_saw("scan.nrrd")
    assert np.array_equal(placed(seen, seen["array"], GRID), signal_of())
    np.testing.assert_allclose(seen["bvals"], BVALS * np.resize([1, 0.5], 13))
    np.testing.assert_allclose(seen["gradients"] @ seen["frame"].T, DIRECTIONS, atol=1e-9)


def test_a_colour_volume(slicer_saw):
    seen = slicer_saw("colour.nrrd")
    assert seen["kind"] == "vtkMRMLVectorVolumeNode"
    assert np.array_equal(placed(seen, seen["array"], GRID), COLOURS)


@pytest.mark.parametrize("extension", ["vtp", "vtk"])
def test_fibers_are_not_taken_for_lps(slicer_saw, extension):
    seen = slicer_saw(f"a.{extension}")
    assert np.array_equal(seen["points"], POINTS)
    assert np.array_equal(seen["FA"], POINTS[:, 0])
    assert np.array_equal(seen["RGB"], COLOURS[:, 0, 0])
    np.testing.assert_allclose(seen["tensors"].reshape(5, 3, 3), TENSORS[:, 0, 0], atol=1e-9)
