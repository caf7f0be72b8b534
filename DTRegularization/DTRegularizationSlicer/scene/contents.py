"""The library's data as the contents of nodes, with their display."""

from __future__ import annotations

import json
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import numpy_to_vtk

from DTRegularizationLib import DWI, Fibers, Grid, Mesh, Peaks, TensorField, Volume
from DTRegularizationLib._errors import InputError
from DTRegularizationLib._host import MATRIX, Regions, slicer_frame, tensors_from_world, to_polydata

from ..child.tasks import Sheet
from ..text import tr as _
from . import kinds
from .kinds import GRID, PEAK_AXES, PHASE_ENCODING, TIMES, VOLUMES, Node
from .tables import fillTable, tableOf

_LABEL_ROLES = ("mask", "fiber_count")
_TENSOR_WINDOW = (0, 200)
# Fixed, so that the maps of two results look alike where their values are alike.
_WINDOWS = {
    **dict.fromkeys(("fa", "ra", "linear", "planar", "spherical"), (0, 1)),
    **dict.fromkeys(("md", "ad", "rd", "l1", "l2", "l3"), (0, 3e-3)),
    **dict.fromkeys(("mode", "v1", "v2", "v3"), (-1, 1)),
    "shift": (-10, 10),
    "trace": (0, 9e-3),
    "uncertainty": (0, 90),
}


class Content(NamedTuple):
    """An item that is ready for a node of a class. `fill` needs no more memory."""

    className: str
    fill: Callable[[Node], None]


def contentOf(item: Any, role: str) -> Content:
    """What suits an item. The scene is not touched until it fills a node, new or used."""
    if isinstance(item, TensorField):
        return _tensors(item)
    if isinstance(item, DWI):
        return _scan(item)
    if isinstance(item, Peaks):
        return _peaks(item)
    if isinstance(item, Volume) and item.data.shape[3:] in ((), (3,)):
        return _map(item, role)
    if isinstance(item, Fibers | Mesh):
        className = kinds.fiberClasses()[0] if isinstance(item, Fibers) else kinds.MODEL
        return Content(className, partial(_fillModel, item, to_polydata(item)))
    if isinstance(item, Regions):
        return _segments(item)
    if isinstance(item, Sheet):
        return Content(kinds.TABLE, partial(fillTable, tableOf(item)))
    if isinstance(item, str):
        return Content(kinds.TEXT, partial(_fillText, item))
    raise InputError(
        _(
            "The file holds many values in each voxel, for which Slicer has no node. Import a "
            "scan, tensors, peaks, a map or fibers."
        )
    )


def _image(grid: Grid, values: np.ndarray, tensors: bool = False) -> Any:
    ordered = np.ascontiguousarray(values.swapaxes(0, 2), values.dtype.newbyteorder("="))
    array = numpy_to_vtk(ordered.reshape(np.prod(grid.shape), -1), deep=True)
    image = vtk.vtkImageData()
    image.SetDimensions(grid.shape)
    if tensors:
        image.GetPointData().SetTensors(array)
    else:
        image.GetPointData().SetScalars(array)
    return image


def _fillVolume(node: Node, grid: Grid, image: Any, window: tuple[float, float] | None) -> None:
    node.SetIJKToRASMatrix(slicer.util.vtkMatrixFromArray(grid.affine))
    node.SetAndObserveImageData(image)
    node.CreateDefaultDisplayNodes()
    if window:
        node.GetDisplayNode().SetAutoWindowLevel(False)
        node.GetDisplayNode().SetWindowLevelMinMax(*window)


def _setFrame(node: Node, frame: np.ndarray) -> None:
    matrix = np.eye(4)
    matrix[:3, :3] = frame
    node.SetMeasurementFrameMatrix(slicer.util.vtkMatrixFromArray(matrix))
    # The writer of a node that came from Add Data would drop the frame.
    storage = node.GetStorageNode()
    if storage is not None and not storage.IsA("vtkMRMLNRRDStorageNode"):
        node.SetAndObserveStorageNodeID(None)


def _tensors(tensors: TensorField) -> Content:
    grid = tensors.grid
    frame = slicer_frame(grid, for_node=True)
    image = _image(grid, tensors_from_world(tensors.components, frame, MATRIX), tensors=True)

    def fill(node: Node) -> None:
        _setFrame(node, frame)
        # An automatic window would shift the hues, and so misstate the directions.
        _fillVolume(node, grid, image, _TENSOR_WINDOW)

    return Content(kinds.DTI, fill)


def _scan(scan: DWI) -> Content:
    grid, table, count = scan.grid, scan.gradients, len(scan.gradients)
    isShort = count < kinds.FEWEST_VOLUMES
    order: Any = np.arange(kinds.FEWEST_VOLUMES) % count if isShort else slice(None)
    image, frame = _image(grid, scan.signal[..., order]), slicer_frame(grid, for_node=True)
    times = {"echo_time": scan.echo_time, "readout_time": scan.readout_time}

    def fill(node: Node) -> None:
        _setFrame(node, frame)
        node.SetNumberOfGradients(len(table.bvals[order]))
        node.SetDiffusionGradients(numpy_to_vtk(table.directions[order] @ frame, deep=True))
        node.SetBValues(numpy_to_vtk(table.bvals[order], deep=True))
        node.SetAttribute(VOLUMES, str(count) if isShort else None)
        node.SetAttribute(PHASE_ENCODING, scan.phase_encoding)
        node.SetAttribute(TIMES, json.dumps(times))
        _fillVolume(node, grid, image, None)

    return Content(kinds.DWI, fill)


def _peaks(peaks: Peaks) -> Content:
    grid, vectors = peaks.grid, peaks.vectors
    # Slicer's default writer takes nine components for tensors and crashes, and fails on more.
    # So three peaks get an empty fourth, and the node gets Teem's writer.
    if vectors.shape[3] == 3:
        vectors = np.concatenate([vectors, np.zeros_like(vectors[:, :, :, :1])], axis=3)
    image = _image(grid, vectors.reshape(*grid.shape, -1))

    def fill(node: Node) -> None:
        storage = node.GetStorageNode()
        if storage is None or not storage.IsA("vtkMRMLNRRDStorageNode"):
            storage = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLNRRDStorageNode")
            node.SetAndObserveStorageNodeID(storage.GetID())
        node.SetAttribute(PEAK_AXES, json.dumps(grid.axes.tolist()))
        _fillVolume(node, grid, image, None)

    return Content(kinds.VECTORS, fill)


def _map(volume: Volume, role: str) -> Content:
    data, image = volume.data, _image(volume.grid, volume.data)
    colored = data.ndim == 4 and data.dtype == np.uint8

    def fill(node: Node) -> None:
        if colored:
            node.SetVoxelVectorType(node.VoxelVectorTypeColorRGB)
        _fillVolume(node, volume.grid, image, (0, 255) if colored else _WINDOWS.get(role))

    scalars = kinds.LABELS if role in _LABEL_ROLES else kinds.SCALARS
    return Content(kinds.VECTORS if data.ndim == 4 else scalars, fill)


def _segments(regions: Regions) -> Content:
    """Segments share an image where their regions share a label map. Probabilities are cut."""
    images = {}
    for layer in regions.layers:
        data = layer.data
        if data.dtype.kind in "bf":
            data = (data > data.max() / 2).astype(np.uint8)
        image = images[layer] = slicer.vtkOrientedImageData()
        image.ShallowCopy(_image(layer.grid, data))
        image.SetImageToWorldMatrix(slicer.util.vtkMatrixFromArray(layer.grid.affine))

    def fill(node: Node) -> None:
        node.CreateDefaultDisplayNodes()
        segmentation = node.GetSegmentation()
        segmentation.RemoveAllSegments()
        for name, region in regions.entries.items():
            segment = slicer.vtkSegment()
            segment.SetName(name)
            segment.SetLabelValue(region.value or 1)
            segment.AddRepresentation("Binary labelmap", images[region.layer])
            segmentation.AddSegment(segment)

    return Content(kinds.SEGMENTATION, fill)


def _fillModel(item: Fibers | Mesh, polydata: Any, node: Node) -> None:
    # Display first: SlicerDMRI would otherwise build tubes and glyphs for every fiber.
    node.CreateDefaultDisplayNodes()
    node.SetAndObservePolyData(polydata)
    if isinstance(item, Fibers):
        grid = item.grid
        node.SetAttribute(GRID, grid and json.dumps([grid.shape, grid.affine.tolist()]))
    if node.IsA(kinds.BUNDLE):
        return
    if polydata.GetPointData().HasArray("RGB"):
        display = node.GetDisplayNode()
        display.SetActiveScalar("RGB", vtk.vtkAssignAttribute.POINT_DATA)
        display.SetScalarRangeFlag(display.UseDirectMapping)
        display.SetScalarVisibility(True)
        display.SetLighting(isinstance(item, Mesh))
    # Saved as LPS, the points would be flipped and their tensors not.
    node.AddDefaultStorageNode()
    node.GetStorageNode().SetCoordinateSystem(slicer.vtkMRMLStorageNode.CoordinateSystemRAS)


def _fillText(text: str, node: Node) -> None:
    node.SetForceCreateStorageNode(node.CreateStorageNodeAlways)
    node.SetText(text, vtk.VTK_ENCODING_UTF_8)
