"""What the slice and 3D views show."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import slicer
import vtk

from .kinds import CHART, LABELS, PEAK_AXES, Node, results

_GLYPH_PIXELS = 16
# A glyph is as long as the root of its eigenvalue, and the largest of a flow tensor is 0.001.
_GLYPH_SCALE = 30


def sliceNode(name: str) -> Node:
    """A slice view's node, or None if there is no such view."""
    return slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLSliceNode")


def _layers(name: str) -> Node:
    return slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLSliceCompositeNode")


def _sliceNodes() -> list[Node]:
    return slicer.util.getNodesByClass("vtkMRMLSliceNode")


def showVolume(nodes: Mapping[str, Node], fit: bool = False) -> None:
    """Put the first of a task's volumes that is fit to be looked at in every slice view."""
    for node in nodes.values():
        if node.IsA("vtkMRMLVolumeNode") and not (node.IsA(LABELS) or node.GetAttribute(PEAK_AXES)):
            slicer.util.setSliceViewerLayers(background=node, fit=fit)
            return


def jumpTo(node: Node) -> None:
    """Move every slice view's plane through the middle of a node."""
    bounds = [0.0] * 6
    node.GetRASBounds(bounds)
    for view in _sliceNodes():
        view.JumpSliceByOffsetting(*((bounds[n] + bounds[n + 1]) / 2 for n in (0, 2, 4)))


def showFlow(shown: Node) -> None:
    """Draw a flow tensor's ellipsoids in the red view, and hide any other's. None hides all."""
    for node in results("flow_tensor"):
        for display in map(node.GetNthDisplayNode, range(node.GetNumberOfDisplayNodes())):
            if display.IsA("vtkMRMLGlyphableVolumeSliceDisplayNode") and display.GetName() == "Red":
                display.SetVisibility(node is shown)
                if node is shown:
                    display.SetVisibility2D(True)
                    display.SetVisibility3D(False)
                    properties = display.GetDiffusionTensorDisplayPropertiesNode()
                    properties.SetGlyphGeometryToEllipsoids()
                    properties.SetLineGlyphResolution(_GLYPH_PIXELS)
                    if red := sliceNode("Red"):
                        pixel = red.GetFieldOfView()[0] / red.GetDimensions()[0]
                        properties.SetGlyphScaleFactor(_GLYPH_PIXELS * pixel * _GLYPH_SCALE)


def showModel(shown: Node) -> None:
    """Show these fibers or glyphs, and hide all our others, under which they would be buried."""
    for node in results("fibers", "glyphs"):
        # A bundle has lines, tubes and glyphs, of which the user may have chosen any.
        displays = map(node.GetNthDisplayNode, range(node.GetNumberOfDisplayNodes()))
        visible = [display for display in displays if display and display.GetVisibility()]
        if node is not shown:
            for display in visible:
                display.SetVisibility(False)
        elif not visible:
            node.GetDisplayNode().SetVisibility(True)


def frameModels() -> None:
    """Centre the 3D views on what they show."""
    if manager := slicer.app.layoutManager():
        manager.resetThreeDViews()


def face(model: Node) -> None:
    """Turn the 3D views to look at the broad side of a flat model."""
    bounds = [0.0] * 6
    model.GetRASBounds(bounds)
    axis = min(range(3), key=lambda n: bounds[2 * n + 1] - bounds[2 * n])
    for camera in slicer.util.getNodesByClass("vtkMRMLCameraNode"):
        camera.RotateTo((camera.Left, camera.Anterior, camera.Superior)[axis])


def showTables(nodes: Mapping[str, Node]) -> None:
    """Show the table of measurements, and below it the plot of a bundle's profile."""
    manager, layouts = slicer.app.layoutManager(), slicer.vtkMRMLLayoutNode
    if manager is None:
        return
    chart = nodes["profile"].GetNodeReference(CHART) if "profile" in nodes else None
    plain = layouts.SlicerLayoutFourUpTableView
    setLayout(layouts.SlicerLayoutFourUpPlotTableView if chart else plain)
    logic = slicer.app.applicationLogic()
    logic.GetSelectionNode().SetActiveTableID(nodes["measurements"].GetID())
    logic.PropagateTableSelection()
    if chart:
        logic.GetSelectionNode().SetActivePlotChartID(chart.GetID())
        logic.PropagatePlotChartSelection()


Extents = dict[Node, tuple[float, float]]


def _extents() -> Extents:
    return {view: view.GetFieldOfView()[:2] for view in _sliceNodes()}


def setLayout(layout: int, extents: Extents | None = None) -> None:
    """Change the layout, and fit what each slice view showed, or `extents`, into its new size.

    Slicer keeps the height of a view's field, and so crops the sides of one that gets narrower.
    """
    extents = extents or _extents()
    slicer.app.layoutManager().setLayout(layout)
    slicer.app.processEvents()  # The views take their new size.
    for view, extent in extents.items():
        _fitInto(view, *extent)


def _fitInto(view: Node, width: float, height: float) -> None:
    columns, rows, _ = view.GetDimensions()
    if columns and rows:
        pixel = max(width / columns, height / rows)
        view.SetFieldOfView(pixel * columns, pixel * rows, view.GetFieldOfView()[2])


class SideBySide:
    """Before in the red view and after in the yellow one, linked. `end` restores the views."""

    def __init__(self) -> None:
        self._undo: list[tuple[Callable[[Any], object], Any]] = []

    @property
    def active(self) -> bool:
        """Whether the views are set up for comparing."""
        return bool(self._undo)

    def show(self, before: Node, after: Node) -> None:
        """Show two volumes at the red view's slice."""
        manager = slicer.app.layoutManager()
        if manager is None:
            return
        undo: list[tuple[Callable[[Any], object], Any]] = []
        if not self.active:
            extents = _extents()
            undo.append((lambda layout: setLayout(layout, extents), manager.layout))
        setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutSideBySideView)
        red, yellow = sliceNode("Red"), sliceNode("Yellow")
        plane = vtk.vtkMatrix4x4()
        plane.DeepCopy(yellow.GetSliceToRAS())
        undo += [(_setYellowPlane, plane), (yellow.SetXYZOrigin, yellow.GetXYZOrigin())]
        for layers, volume in ((_layers("Red"), before), (_layers("Yellow"), after)):
            undo.append((layers.SetLinkedControl, layers.GetLinkedControl()))
            undo.append((layers.SetHotLinkedControl, layers.GetHotLinkedControl()))
            layers.SetBackgroundVolumeID(volume.GetID())
            layers.SetLinkedControl(True)
            layers.SetHotLinkedControl(True)
        self._undo = self._undo or undo
        self._matchWindow(before.GetDisplayNode(), after.GetDisplayNode())
        _fitInto(yellow, *red.GetFieldOfView()[:2])
        yellow.SetXYZOrigin(red.GetXYZOrigin())
        _setYellowPlane(red.GetSliceToRAS())

    def _matchWindow(self, display: Node, model: Node) -> None:
        if display is not None and model is not None:
            self._undo += [
                (display.SetAutoWindowLevel, display.GetAutoWindowLevel()),
                (display.SetWindow, display.GetWindow()),
                (display.SetLevel, display.GetLevel()),
            ]
            display.SetAutoWindowLevel(False)
            display.SetWindowLevel(model.GetWindow(), model.GetLevel())

    def end(self) -> None:
        """Bring back the layout, the zoom, the yellow view's plane, links and contrast."""
        undo, self._undo = self._undo, []
        for setter, value in reversed(undo):
            setter(value)


def _setYellowPlane(sliceToRas: Any) -> None:
    yellow = sliceNode("Yellow")
    yellow.GetSliceToRAS().DeepCopy(sliceToRas)
    yellow.UpdateMatrices()
