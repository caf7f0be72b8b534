"""What the slice views show, and the layout of all views."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import qt
import slicer
import vtk

from .kinds import CHART, LABELS, PEAK_AXES, ROLE, SEGMENTATION, Node, boundsOf, results

_GLYPH_PIXELS = 16
# A glyph is as long as the root of its eigenvalue, and the largest of a flow tensor is 0.001.
_GLYPH_SCALE = 30
# A view gets this much more than the tissue, unless it shows less than this share of it.
_MARGIN, _CLOSE = 1.1, 0.8
_LAYOUTS = slicer.vtkMRMLLayoutNode
_SIDE_BY_SIDE = _LAYOUTS.SlicerLayoutSideBySideView
# Saved with scenes, so it stays.
_BUNDLE_LAYOUT = 7431
_VIEW = '<item><view class="vtkMRML{}Node" singletontag="{}">{}</view></item>'
_LABEL = '<property name="viewlabel" action="default">{}</property>'
_PART = '<item splitSize="{}"><layout type="{}">{}</layout></item>'
_SLICES = "".join(_VIEW.format("Slice", name, "") for name in ("Red", "Green", "Yellow"))
_BUNDLE = _VIEW.format("View", "1", "") + _VIEW.format("PlotView", "PlotView1", _LABEL.format("P"))
# Three slice views in a row would make the window wider than a small screen.
_COLUMNS = '<item splitSize="830"><layout type="horizontal" split="true">{}{}</layout></item>'
_BUNDLE_VIEWS = '<layout type="vertical" split="true">{}{}</layout>'.format(
    _COLUMNS.format(_PART.format(360, "vertical", _SLICES), _PART.format(640, "vertical", _BUNDLE)),
    _PART.format(170, "vertical", _VIEW.format("TableView", "TableView1", _LABEL.format("T"))),
)


def sliceNode(name: str) -> Node:
    """A slice view's node, or None if there is no such view."""
    return slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLSliceNode")


def _layers(name: str) -> Node:
    return slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLSliceCompositeNode")


def _sliceNodes() -> list[Node]:
    return slicer.util.getNodesByClass("vtkMRMLSliceNode")


def showVolume(nodes: Mapping[str, Node], fit: bool = False, anatomy: Node = None) -> None:
    """Put the first of a task's volumes that is fit to be looked at in every slice view.

    The `anatomy` shines through it.
    """
    for node in nodes.values():
        if node.IsA("vtkMRMLVolumeNode") and not (node.IsA(LABELS) or node.GetAttribute(PEAK_AXES)):
            showFlow(None)
            slicer.util.setSliceViewerLayers(background=node, foreground=None, label=None, fit=fit)
            # Only now, or the views would be fitted to its neck.
            if anatomy:
                slicer.util.setSliceViewerLayers(foreground=anatomy, foregroundOpacity=0.5)
            # Filled, a mask or an atlas would cover it.
            for display in slicer.util.getNodesByClass("vtkMRMLSegmentationDisplayNode"):
                display.SetVisibility2DFill(False)
            return


def outline(mask: Node, instead: Node = None) -> None:
    """Draw a label map or a segmentation so that it covers nothing, in place of another."""
    if instead and instead.IsA(SEGMENTATION):
        instead.SetDisplayVisibility(False)
    elif instead:
        slicer.util.setSliceViewerLayers(label=None)
    display = mask and mask.GetDisplayNode()
    if display and mask.IsA(SEGMENTATION):
        display.SetVisibility(True)
        display.SetVisibility2DFill(False)
        display.SetVisibility3D(False)
    elif display and mask.IsA(LABELS):
        if mask.GetAttribute(ROLE):
            display.SetSliceIntersectionThickness(1)
        slicer.util.setSliceViewerLayers(label=mask)
        for view in _sliceNodes():
            view.SetUseLabelOutline(True)


def jumpTo(node: Node) -> None:
    """Move every slice view's plane through the middle of a node."""
    bounds = boundsOf(node)
    for view in _sliceNodes():
        view.JumpSliceByOffsetting(*((bounds[n] + bounds[n + 1]) / 2 for n in (0, 2, 4)))


def zoomTo(volume: Node, *only: Node) -> None:
    """Fill the slice views with a volume's voxels that are not zero. A closer view is left."""
    values = slicer.util.arrayFromVolume(volume)
    voxels = np.argwhere(values.reshape(*values.shape[:3], -1).any(axis=-1))[:, ::-1]
    toRas, toWorld = vtk.vtkMatrix4x4(), vtk.vtkMatrix4x4()
    volume.GetIJKToRASMatrix(toRas)
    if (parent := volume.GetParentTransformNode()) and parent.IsTransformToWorldLinear():
        parent.GetMatrixTransformToWorld(toWorld)
    array = slicer.util.arrayFromVTKMatrix
    for view in (only or _sliceNodes()) if len(voxels) else ():
        plane = array(view.GetSliceToRAS())
        toSlice = np.linalg.inv(plane) @ array(toWorld) @ array(toRas)
        points = toSlice[:3, :3] @ voxels.T + toSlice[:3, 3:]
        low, high = points.min(axis=1), points.max(axis=1)
        size, middle = (high - low)[:2] + max(volume.GetSpacing()), (low + high) / 2
        if low[2] <= 0 <= high[2]:
            middle[2] = 0
            if np.any(_CLOSE * size > view.GetFieldOfView()[:2]):
                continue
        view.SetXYZOrigin(0, 0, 0)
        view.JumpSliceByCentering(*(plane @ [*middle, 1])[:3])
        _fitInto(view, *_MARGIN * size)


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


def registerLayout() -> None:
    """Make the layout of a bundle's table known, so that a scene that was saved in it opens."""
    if manager := slicer.app.layoutManager():
        node = manager.layoutLogic().GetLayoutNode()
        if not node.IsLayoutDescription(_BUNDLE_LAYOUT):
            node.AddLayoutDescription(_BUNDLE_LAYOUT, _BUNDLE_VIEWS)


def showAllKinds(tables: bool = True) -> None:
    """Have slice views and a 3D view on the screen, and if so asked none of our tables."""
    if manager := slicer.app.layoutManager():
        kinds = (_sliceNodes(), slicer.util.getNodesByClass("vtkMRMLViewNode"))
        complete = all(any(view.IsMappedInLayout() for view in kind) for kind in kinds)
        tabled = manager.layout in (_BUNDLE_LAYOUT, _LAYOUTS.SlicerLayoutFourUpTableView)
        if not complete or (tabled and not tables):
            setLayout(_LAYOUTS.SlicerLayoutFourUpView)


def showTables(nodes: Mapping[str, Node]) -> None:
    """Show the table of measurements, and beside the 3D view the plot of a bundle's profile."""
    if slicer.app.layoutManager() is None:
        return
    chart = nodes["profile"].GetNodeReference(CHART) if "profile" in nodes else None
    registerLayout()
    setLayout(_BUNDLE_LAYOUT if chart else _LAYOUTS.SlicerLayoutFourUpTableView)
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
    extents, manager = extents or _extents(), slicer.app.layoutManager()
    if manager is None:
        return
    manager.setLayout(layout)
    slicer.app.processEvents(qt.QEventLoop.ExcludeUserInputEvents)  # The views take their size.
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

    @property
    def abandoned(self) -> bool:
        """Whether the user has chosen another layout meanwhile."""
        return self.active and slicer.app.layoutManager().layout != _SIDE_BY_SIDE

    def isSaved(self, before: Node, after: Node) -> bool:
        """Whether the views compare these two as they did when their scene was saved."""
        manager = slicer.app.layoutManager()
        if self.active or manager is None or manager.layout != _SIDE_BY_SIDE:
            return False
        shown = [_layers(name).GetBackgroundVolumeID() for name in ("Red", "Yellow")]
        return shown == [before.GetID(), after.GetID()] and _layers("Red").GetHotLinkedControl()

    def show(self, before: Node, after: Node) -> None:
        """Show two volumes at the red view's slice."""
        manager = slicer.app.layoutManager()
        if manager is None:
            return
        red, yellow = sliceNode("Red"), sliceNode("Yellow")
        undo: list[tuple[Callable[[Any], object], Any]] = []
        if not self.active:
            layout = manager.layout
            if self.isSaved(before, after):
                # What the views were is not known, so they go back to Slicer's usual ones.
                layout = _LAYOUTS.SlicerLayoutFourUpView
                for layers in map(_layers, ("Red", "Yellow")):
                    layers.SetLinkedControl(False)
                    layers.SetHotLinkedControl(False)
                yellow.SetOrientationToSagittal()
                showVolume({"after": after})
                zoomTo(after)
            extents = _extents()
            undo.append((lambda earlier: _leaveComparison(earlier, extents), layout))
            for layers in slicer.util.getNodesByClass("vtkMRMLSliceCompositeNode"):
                for name in ("Background", "Foreground", "Label"):
                    role = f"{name.lower()}Volume"
                    undo.append((partial(_setLayer, layers, role), layers.GetNodeReference(role)))
        showVolume({"after": after})
        setLayout(_SIDE_BY_SIDE)
        zoomTo(after, red)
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
        """Bring back the layout, zoom, layers, links, contrast and the yellow view's plane."""
        undo, self._undo = self._undo, []
        for setter, value in reversed(undo):
            setter(value)


def _setLayer(layers: Node, role: str, volume: Node) -> None:
    present = volume is not None and slicer.mrmlScene.IsNodePresent(volume)
    layers.SetNodeReferenceID(role, volume.GetID() if present else None)


def _leaveComparison(earlier: int, extents: Extents) -> None:
    present = slicer.app.layoutManager().layout
    setLayout(earlier if present == _SIDE_BY_SIDE else present, extents)


def _setYellowPlane(sliceToRas: Any) -> None:
    yellow = sliceNode("Yellow")
    yellow.GetSliceToRAS().DeepCopy(sliceToRas)
    yellow.UpdateMatrices()
