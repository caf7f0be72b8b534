"""Masks, maps and points from their nodes, brought into the space of the input's own RAS."""

from __future__ import annotations

from typing import Any

import numpy as np
import slicer
import vtk

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._volumes import Grid, Volume
from DTRegularizationLib._volumes.resampling import resample

from .kinds import BOX, OPTION_CLASSES, SEGMENTATION, Node, requireClass, segmentId
from .sources import gridOf, imageGrid, matrixOf, voxelsOf
from .views import sliceNode

_SLAB_VOXELS = 7


def volumeFor(value: Any, kind: str, what: str, source: Node) -> Volume:
    """A label map or a map from a node, or from a segmentation and one segment's name or ID."""
    node, segment = value if isinstance(value, tuple) and len(value) == 2 else (value, None)
    requireClass(node, OPTION_CLASSES[kind] if segment is None else (SEGMENTATION,), what)
    toSource = _matrixInto(source, node.GetParentTransformNode(), f"{what} “{node.GetName()}”")
    if node.IsA(BOX):
        box = slicer.util.arrayFromVTKMatrix(node.GetObjectToNodeMatrix())
        return _boxOn(gridOf(source), toSource @ box @ np.diag([*node.GetSize(), 1]))
    if node.IsA(SEGMENTATION):
        volume = _segments(node, segment, what, np.linalg.inv(toSource), gridOf(source))
    else:
        volume = Volume(gridOf(node), voxelsOf(node.GetImageData()))
    return Volume(Grid(volume.grid.shape, toSource @ volume.grid.affine), volume.data)


def pointsFor(value: Any, what: str, source: Node) -> Any:
    """Points (n, 3) from a markups node, or from RAS coordinates as the views show them."""
    if isinstance(value, slicer.vtkMRMLNode):
        requireClass(value, OPTION_CLASSES["points"], what)
        placed = [
            value.GetNthControlPointPositionStatus(index) == value.PositionDefined
            for index in range(value.GetNumberOfControlPoints())
        ]
        value = slicer.util.arrayFromMarkupsControlPoints(value, world=True)[placed]
    toSource = _transformInto(source, None)
    try:
        points = np.atleast_2d(np.array(value, float))
        return np.array([toSource.TransformDoublePoint(tuple(point)) for point in points])
    except (TypeError, ValueError):
        raise InputError(
            f"The {what} are {value!r}; give a point list, or RAS points of shape (n, 3)."
        ) from None


def slabOf(source: Node) -> Volume:
    """The input's voxels around the red view's slice; without views, around its middle slice."""
    grid = gridOf(source)
    centre = grid.to_world((np.array(grid.shape) - 1) / 2)
    normal = np.cross(grid.axes[:, 0], grid.axes[:, 1])
    if red := sliceNode("Red"):
        plane = slicer.util.arrayFromVTKMatrix(red.GetSliceToRAS())
        toSource = _transformInto(source, None)
        centre = np.array(toSource.TransformDoublePoint(tuple(plane[:3, 3])))
        normal = np.zeros(3)
        toSource.TransformNormalAtPoint(tuple(plane[:3, 3]), tuple(plane[:3, 2]), normal)
    # Each voxel's distance from the plane is a sum over its three indices.
    strides = normal @ grid.affine[:3, :3]
    i, j, k = np.indices(grid.shape, np.float32, sparse=True)
    distance = i * strides[0] + j * strides[1] + k * strides[2]
    distance += normal @ (grid.affine[:3, 3] - centre)
    return Volume(grid, np.abs(distance) <= _SLAB_VOXELS / 2 * np.abs(strides).max())


def _boxOn(grid: Grid, cubeToRas: np.ndarray) -> Volume:
    box = Volume(Grid((1, 1, 1), cubeToRas), np.ones((1, 1, 1), np.uint8))
    return Volume(grid, resample(box, grid))


def _segments(node: Node, segment: str | None, what: str, into: np.ndarray, grid: Grid) -> Volume:
    """The segments as labels 1, 2, …. A surface is cut into the voxels of `grid`."""
    # A copy, because making a label map from a surface changes the segmentation.
    copy = slicer.vtkMRMLSegmentationNode()
    segmentation = copy.GetSegmentation()
    segmentation.DeepCopy(node.GetSegmentation())
    converter = slicer.vtkSegmentationConverter
    labelMap = converter.GetSegmentationBinaryLabelmapRepresentationName()
    if not segmentation.ContainsRepresentation(labelMap):
        extent = [end for size in grid.shape for end in (0, size - 1)]
        geometry = converter.SerializeImageGeometry(
            slicer.util.vtkMatrixFromArray(into @ grid.affine), extent
        )
        segmentation.SetConversionParameter(
            converter.GetReferenceImageGeometryParameterName(), geometry
        )
        segmentation.CreateRepresentation(labelMap)
    chosen = vtk.vtkStringArray()
    for key in segmentation.GetSegmentIDs() if segment is None else [segmentId(node, segment)]:
        chosen.InsertNextValue(key)
    image = slicer.vtkOrientedImageData()
    merged = copy.GenerateMergedLabelmapForAllSegments(
        image, segmentation.EXTENT_UNION_OF_EFFECTIVE_SEGMENTS, None, chosen
    )
    if not merged or image.IsEmpty() or not voxelsOf(image).any():
        raise InputError(f"The {what} “{node.GetName()}” is empty; paint a segment in it first.")
    return Volume(imageGrid(image, matrixOf(image.GetImageToWorldMatrix)), voxelsOf(image))


def _transformInto(source: Node, parent: Node) -> Any:
    transform = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
        parent, source.GetParentTransformNode(), transform
    )
    return transform


def _matrixInto(source: Node, parent: Node, what: str) -> np.ndarray:
    linear = vtk.vtkTransform()
    if not slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(
        _transformInto(source, parent), linear
    ):
        raise InputError(
            f"A transform that is not linear lies between the {what} and the input. Put both "
            "under the same transform, or harden it on the former."
        )
    return slicer.util.arrayFromVTKMatrix(linear.GetMatrix())
