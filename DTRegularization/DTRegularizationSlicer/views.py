"""What the slice and 3D views show."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping
from typing import Any

import slicer
import vtk

from .kinds import LABELS, PEAK_AXES, Node


def sliceNode(name: str) -> Node:
    """A slice view's node, or None if there is no such view."""
    return slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLSliceNode")


def _layers(name: str) -> Node:
    return slicer.mrmlScene.GetSingletonNode(name, "vtkMRMLSliceCompositeNode")


def showVolume(nodes: Mapping[str, Node], fit: bool = False) -> None:
    """Put the first of a task's volumes that is fit to be looked at in every slice view."""
    for node in nodes.values():
        if node.IsA("vtkMRMLVolumeNode") and not (node.IsA(LABELS) or node.GetAttribute(PEAK_AXES)):
            slicer.util.setSliceViewerLayers(background=node, fit=fit)
            return


def showModels(nodes: Mapping[str, Node], earlier: Iterable[Node]) -> None:
    """Centre the 3D views on a task's fibers or glyphs, and hide the earlier ones in their way."""
    shown = nodes.get("fibers") or nodes.get("glyphs")
    if shown is None:
        return
    for node in earlier:
        if node is not shown:
            node.SetDisplayVisibility(False)
    if manager := slicer.app.layoutManager():
        manager.resetThreeDViews()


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
        undo: list[tuple[Callable[[Any], object], Any]] = [(manager.setLayout, manager.layout)]
        manager.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutSideBySideView)
        slicer.app.processEvents()  # The views take their new size.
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
        width, (columns, rows, _) = red.GetFieldOfView()[0], yellow.GetDimensions()
        yellow.SetFieldOfView(width, width * rows / columns, yellow.GetFieldOfView()[2])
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
        """Bring back the layout, the yellow view's plane, the links and the contrast."""
        undo, self._undo = self._undo, []
        for setter, value in reversed(undo):
            setter(value)


def _setYellowPlane(sliceToRas: Any) -> None:
    yellow = sliceNode("Yellow")
    yellow.GetSliceToRAS().DeepCopy(sliceToRas)
    yellow.UpdateMatrices()
