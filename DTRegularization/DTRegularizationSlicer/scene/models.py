"""What the 3D views show: fibers and glyphs."""

from __future__ import annotations

from typing import Any

import slicer
import vtk

from .kinds import BUNDLE, ROLE, Node, boundsOf, results

# More fibers than this hide one another as tubes, and are slow to draw.
_MOST_TUBES = 2000
_TUBE_RADIUS, _TUBE_SIDES = 0.3, 8
_FILL = 0.9
# Blue fibers are lost on Slicer's blue.
_BACKGROUND = (0.08, 0.08, 0.1)


def _views() -> list[Any]:
    """The 3D views of the present layout."""
    manager = slicer.app.layoutManager()
    widgets = map(manager.threeDWidget, range(manager.threeDViewCount)) if manager else ()
    return [each.threeDView() for each in widgets if each.mrmlViewNode().IsMappedInLayout()]


def _suitsTubes(node: Node) -> bool:
    mesh = node.GetPolyData()
    few = mesh is not None and mesh.GetNumberOfLines() <= _MOST_TUBES
    return few and node.GetAttribute(ROLE) != "glyphs"


def drawTubes(node: Node) -> None:
    """Draw a model's few fibers as tubes until they are replaced. The node keeps its lines."""
    display = node.GetDisplayNode()
    if display and not node.IsA(BUNDLE) and _suitsTubes(node):
        tubes = vtk.vtkTubeFilter()
        tubes.SetInputConnection(node.GetMeshConnection())
        tubes.SetRadius(_TUBE_RADIUS)
        tubes.SetNumberOfSides(_TUBE_SIDES)
        display.SetInputMeshConnection(tubes.GetOutputPort())
        display.SetLighting(True)
        display.SetAmbient(0.3)


def isShown(node: Node) -> bool:
    """Whether a model is visible, as lines, tubes or glyphs."""
    displays = map(node.GetNthDisplayNode, range(node.GetNumberOfDisplayNodes()))
    return any(display.GetVisibility() for display in displays)


def show(shown: Node) -> None:
    """Fill the 3D views with these fibers or glyphs. All our others would bury them, and go."""
    for node in filter(None, {*results("fibers", "glyphs"), shown}):
        for display in map(node.GetNthDisplayNode, range(node.GetNumberOfDisplayNodes())):
            display.SetVisibility(False)
    if shown is None:
        return
    display = shown.GetDisplayNode()
    if shown.IsA(BUNDLE) and _suitsTubes(shown):
        display = shown.GetTubeDisplayNode()
        display.SetTubeRadius(_TUBE_RADIUS)
        display.SetColorModeToPointFiberOrientation()
    drawTubes(shown)
    display.SetVisibility(True)
    bounds = boundsOf(shown)
    thinnest = min(range(3), key=lambda n: bounds[2 * n + 1] - bounds[2 * n])
    for camera in slicer.util.getNodesByClass("vtkMRMLCameraNode"):
        # The broad side, from where the slice views see it.
        camera.RotateTo((camera.Left, camera.Anterior, camera.Inferior)[thinnest])
    for view in _views():
        _clear(view.mrmlViewNode())
    frame(shown)


def frame(shown: Node) -> None:
    """Zoom the 3D views to a model, without turning them."""
    bounds = boundsOf(shown)
    for view in _views() if bounds[0] <= bounds[1] else ():
        renderer = view.renderWindow().GetRenderers().GetFirstRenderer()
        renderer.ResetCameraScreenSpace(bounds, _FILL)
        renderer.ResetCameraClippingRange()
        view.scheduleRender()


def _clear(view: Node) -> None:
    """Swap Slicer's box, which a close view cuts up, for a marker. A view without it is left."""
    if view.GetBoxVisible():
        view.SetBoxVisible(False)
        view.SetAxisLabelsVisible(False)
        view.SetOrientationMarkerType(view.OrientationMarkerTypeAxes)
        view.SetBackgroundColor(_BACKGROUND)
        view.SetBackgroundColor2(_BACKGROUND)
