"""The library's data as new nodes, with their display."""

from __future__ import annotations

import json
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._io.frames import MATRIX, slicer_frame, tensors_from_world
from DTRegularizationLib._io.polydata import to_polydata
from DTRegularizationLib._volumes import DWI, Fibers, Grid, Mesh, Peaks, TensorField, Volume

from . import kinds
from .kinds import PEAK_AXES, Node

_FIBER_BUNDLE = "vtkMRMLFiberBundleNode"
_LABEL_ROLES = ("mask", "fiber_count")
_TENSOR_WINDOW = (0, 200)
# Fixed, so that the maps of two results look alike where their values are alike.
_WINDOWS = {
    **dict.fromkeys(("fa", "ra", "linear", "planar", "spherical"), (0, 1)),
    **dict.fromkeys(("md", "ad", "rd", "l1", "l2", "l3"), (0, 3e-3)),
    **dict.fromkeys(("mode", "v1", "v2", "v3"), (-1, 1)),
    "trace": (0, 9e-3),
}


def addNode(item: Any, role: str, name: str) -> Node:
    """Add the node that suits an item."""
    if isinstance(item, TensorField):
        return _addTensors(item, name)
    if isinstance(item, DWI):
        return _addScan(item, name)
    if isinstance(item, Peaks):
        return _addPeaks(item, name)
    if isinstance(item, Volume) and item.data.shape[3:] in ((), (3,)):
        return _addMap(item, role, name)
    if isinstance(item, Fibers | Mesh):
        return _addModel(item, name)
    if isinstance(item, str):
        return _addText(item, name)
    raise InputError(
        f"“{name}” holds many values in each voxel, for which Slicer has no node. Import a scan, "
        "tensors, peaks, a map or fibers."
    )


def _add(className: str, name: str) -> Node:
    scene = slicer.mrmlScene
    taken = scene.GetFirstNodeByName(name) is not None
    return scene.AddNewNodeByClass(className, scene.GenerateUniqueName(name) if taken else name)


def _addVolume(className: str, name: str, grid: Grid, values: np.ndarray) -> Node:
    ordered = np.ascontiguousarray(values.swapaxes(0, 2), values.dtype.newbyteorder("="))
    array = numpy_to_vtk(ordered.reshape(np.prod(grid.shape), -1), deep=True)
    image = vtk.vtkImageData()
    image.SetDimensions(grid.shape)
    if className == kinds.DTI:
        image.GetPointData().SetTensors(array)
    else:
        image.GetPointData().SetScalars(array)
    node = _add(className, name)
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(grid.affine))
    node.SetAndObserveImageData(image)
    return node


def _setFrame(node: Node, frame: np.ndarray) -> None:
    matrix = np.eye(4)
    matrix[:3, :3] = frame
    node.SetMeasurementFrameMatrix(slicer.util.vtkMatrixFromArray(matrix))


def _addTensors(tensors: TensorField, name: str) -> Node:
    frame = slicer_frame(tensors.grid, for_node=True)
    stored = tensors_from_world(tensors.components, frame, MATRIX)
    node = _addVolume(kinds.DTI, name, tensors.grid, stored)
    _setFrame(node, frame)
    # An automatic window would shift the hues, and so misstate the directions.
    _display(node, _TENSOR_WINDOW)
    return node


def _addScan(scan: DWI, name: str) -> Node:
    frame = slicer_frame(scan.grid, for_node=True)
    node = _addVolume(kinds.DWI, name, scan.grid, scan.signal)
    _setFrame(node, frame)
    node.SetNumberOfGradients(len(scan.gradients))
    node.SetDiffusionGradients(numpy_to_vtk(scan.gradients.directions @ frame, deep=True))
    node.SetBValues(numpy_to_vtk(scan.gradients.bvals, deep=True))
    node.CreateDefaultDisplayNodes()
    return node


def _addPeaks(peaks: Peaks, name: str) -> Node:
    grid, vectors = peaks.grid, peaks.vectors
    # Slicer's default writer takes nine components for tensors and crashes, and fails on more.
    # So three peaks get an empty fourth, and the node gets Teem's writer.
    if vectors.shape[3] == 3:
        vectors = np.concatenate([vectors, np.zeros_like(vectors[:, :, :, :1])], axis=3)
    node = _addVolume(kinds.VECTORS, name, grid, vectors.reshape(*grid.shape, -1))
    storage = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLNRRDStorageNode")
    node.SetAndObserveStorageNodeID(storage.GetID())
    node.SetAttribute(PEAK_AXES, json.dumps(grid.axes.tolist()))
    node.CreateDefaultDisplayNodes()
    return node


def _addMap(volume: Volume, role: str, name: str) -> Node:
    data, window = volume.data, _WINDOWS.get(role)
    if data.ndim == 3:
        node = _addVolume(
            kinds.LABELS if role in _LABEL_ROLES else kinds.SCALARS, name, volume.grid, data
        )
    else:
        node = _addVolume(kinds.VECTORS, name, volume.grid, data)
        if data.dtype == np.uint8:
            node.SetVoxelVectorType(node.VoxelVectorTypeColorRGB)
            window = (0, 255)
    _display(node, window)
    return node


def _display(node: Node, window: tuple[float, float] | None) -> None:
    node.CreateDefaultDisplayNodes()
    if window:
        node.GetDisplayNode().SetAutoWindowLevel(False)
        node.GetDisplayNode().SetWindowLevelMinMax(*window)


def _addModel(item: Fibers | Mesh, name: str) -> Node:
    bundle = isinstance(item, Fibers) and slicer.mrmlScene.IsNodeClassRegistered(_FIBER_BUNDLE)
    node = _add(_FIBER_BUNDLE if bundle else "vtkMRMLModelNode", name)
    polydata = to_polydata(item)
    node.SetAndObservePolyData(polydata)
    node.CreateDefaultDisplayNodes()
    if bundle:
        return node
    if polydata.GetPointData().HasArray("RGB"):
        display = node.GetDisplayNode()
        display.SetActiveScalar("RGB", vtk.vtkAssignAttribute.POINT_DATA)
        display.SetScalarRangeFlag(display.UseDirectMapping)
        display.SetScalarVisibility(True)
        display.SetLighting(isinstance(item, Mesh))
    # Saved as LPS, the points would be flipped and their tensors not.
    node.AddDefaultStorageNode()
    node.GetStorageNode().SetCoordinateSystem(slicer.vtkMRMLStorageNode.CoordinateSystemRAS)
    return node


def _addText(text: str, name: str) -> Node:
    node = _add("vtkMRMLTextNode", name)
    node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)
    node.SetText(text, vtk.VTK_ENCODING_UTF_8)
    return node
