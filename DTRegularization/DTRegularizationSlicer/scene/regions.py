"""Masks, maps, points and fibers from their nodes, in the space of the input's own RAS."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import slicer
import vtk

from DTRegularizationLib import Fibers, Grid, Volume
from DTRegularizationLib._errors import InputError, warn
from DTRegularizationLib._host import resample

from ..text import tr as _
from .inputs import fibersOf, gridOf, imageGrid, matrixOf, voxelsOf
from .kinds import BOX, OPTION_CLASSES, SEGMENTATION, Node, requireFilled, segmentId
from .views import sliceNode

# The 33 points of a lattice that lie in the unit ball, its centre among them.
_LATTICE = (np.indices((5, 5, 5)).reshape(3, -1).T - 2) / 2
_BALL = _LATTICE[np.linalg.norm(_LATTICE, axis=1) <= 1]


def volumeFor(value: Any, kind: str, what: str, source: Node) -> Volume:
    """A label map or a map from a node, or from a segmentation and one segment's name or ID."""
    node, segment = value if _isSegment(value) else (value, None)
    requireFilled(node, OPTION_CLASSES[kind] if segment is None else (SEGMENTATION,), what)
    toSource = _matrixInto(source, node, what)
    if node.IsA(BOX):
        box = slicer.util.arrayFromVTKMatrix(node.GetObjectToNodeMatrix())
        return _boxOn(gridOf(source), toSource @ box @ np.diag([*node.GetSize(), 1]))
    if node.IsA(SEGMENTATION):
        keys = [segmentId(node, segment)] if segment else node.GetSegmentation().GetSegmentIDs()
        return _filled([_Segments(node, what, source).volume(keys)], node, what)[0]
    grid = gridOf(node)
    return Volume(Grid(grid.shape, toSource @ grid.affine), voxelsOf(node.GetImageData()))


def regionsFor(value: Any, what: str, source: Node) -> list[tuple[str, Volume]]:
    """Named label maps from what `volumeFor` takes, or a list of that. Segments stay apart."""
    if isinstance(value, list | tuple) and not _isSegment(value):
        return [region for entry in value for region in regionsFor(entry, what, source)]
    node, segment = value if _isSegment(value) else (value, None)
    requireFilled(node, OPTION_CLASSES["labels"] if segment is None else (SEGMENTATION,), what)
    if not node.IsA(SEGMENTATION):
        return [(node.GetName(), volumeFor(node, "labels", what, source))]
    segmentation, segments = node.GetSegmentation(), _Segments(node, what, source)
    keys = [segmentId(node, segment)] if segment else segmentation.GetSegmentIDs()
    volumes = {key: segments.volume([key]) for key in keys}
    _filled(list(volumes.values()), node, what)
    named = [(segmentation.GetSegment(key).GetName(), each) for key, each in volumes.items()]
    for name in (name for name, each in named if each is None):
        warn(_("The segment “{name}” is empty, and was left out.").format(name=name))
    return [(name, each) for name, each in named if each is not None]


def numberedFor(value: Any, what: str, source: Node, renamed: bool) -> Volume | None:
    """A label map; or with the numbers of its file, a segmentation that is to get other names."""
    if isinstance(value, slicer.vtkMRMLVolumeNode):
        return volumeFor(value, "labels", what, source)
    if renamed and isinstance(value, slicer.vtkMRMLSegmentationNode):
        volume, segmentation = volumeFor(value, "labels", what, source), value.GetSegmentation()
        segments = map(segmentation.GetSegment, segmentation.GetSegmentIDs())
        numbers = [0, *(segment.GetLabelValue() for segment in segments)]
        if len(set(numbers)) == len(numbers):
            return Volume(volume.grid, np.array(numbers, np.int32)[volume.data])
    return None


def fibersFor(node: Node, what: str, source: Node) -> Fibers:
    """The lines of a model or a fiber bundle."""
    requireFilled(node, OPTION_CLASSES["fibers"], what)
    fibers, toSource = fibersOf(node), _matrixInto(source, node, what)
    points = fibers.points @ toSource[:3, :3].T + toSource[:3, 3]
    return replace(fibers, points=points.astype(np.float32), point_data={}, grid=None)


def pointsFor(value: Any, what: str, source: Node, radius: float = 0) -> Any:
    """Points (n, 3) from a markups node, or from RAS coordinates as the views show them.

    With a radius in mm, each point becomes a ball of points.
    """
    if isinstance(value, slicer.vtkMRMLNode):
        requireFilled(value, OPTION_CLASSES["points"], what)
        placed = [
            value.GetNthControlPointPositionStatus(index) == value.PositionDefined
            for index in range(value.GetNumberOfControlPoints())
        ]
        value = slicer.util.arrayFromMarkupsControlPoints(value, world=True)[placed]
    toSource = _transformInto(source, None)
    try:
        points = np.atleast_2d(np.array(value, float))
        points = np.array([toSource.TransformDoublePoint(tuple(point)) for point in points])
    except (TypeError, ValueError):
        raise InputError(
            _("The {what} are {value}; give a point list, or RAS points of shape (n, 3).").format(
                what=what, value=repr(value)
            )
        ) from None
    return (points[:, None] + radius * _BALL).reshape(-1, 3) if radius else points


def slabOf(source: Node, voxels: int) -> Volume:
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
    return Volume(grid, np.abs(distance) <= voxels / 2 * np.abs(strides).max())


def _boxOn(grid: Grid, cubeToRas: np.ndarray) -> Volume:
    box = Volume(Grid((1, 1, 1), cubeToRas), np.ones((1, 1, 1), np.uint8))
    return Volume(grid, resample(box, grid))


def _isSegment(value: Any) -> bool:
    return isinstance(value, tuple) and len(value) == 2 and isinstance(value[1], str)


class _Segments:
    """A segmentation as label maps. A surface is cut into the voxels of the input."""

    def __init__(self, node: Node, what: str, source: Node) -> None:
        self._toSource, grid = _matrixInto(source, node, what), gridOf(source)
        # A copy, because making a label map from a surface changes the segmentation.
        self._copy = slicer.vtkMRMLSegmentationNode()
        segmentation = self._copy.GetSegmentation()
        segmentation.DeepCopy(node.GetSegmentation())
        converter = slicer.vtkSegmentationConverter
        labelMap = converter.GetSegmentationBinaryLabelmapRepresentationName()
        if not segmentation.ContainsRepresentation(labelMap):
            extent = [end for size in grid.shape for end in (0, size - 1)]
            toNode = slicer.util.vtkMatrixFromArray(np.linalg.inv(self._toSource) @ grid.affine)
            segmentation.SetConversionParameter(
                converter.GetReferenceImageGeometryParameterName(),
                converter.SerializeImageGeometry(toNode, extent),
            )
            segmentation.CreateRepresentation(labelMap)

    def volume(self, keys: list[str]) -> Volume | None:
        """These segments as labels 1, 2, …, the later over the earlier; None if all are empty."""
        chosen, image = vtk.vtkStringArray(), slicer.vtkOrientedImageData()
        for key in keys:
            chosen.InsertNextValue(key)
        merged = self._copy.GenerateMergedLabelmapForAllSegments(
            image, slicer.vtkSegmentation.EXTENT_UNION_OF_EFFECTIVE_SEGMENTS, None, chosen
        )
        if not merged or image.IsEmpty() or not voxelsOf(image).any():
            return None
        ijkToRas = self._toSource @ matrixOf(image.GetImageToWorldMatrix)
        return Volume(imageGrid(image, ijkToRas), voxelsOf(image))


def _filled(volumes: list[Volume | None], node: Node, what: str) -> list[Volume]:
    if found := [volume for volume in volumes if volume]:
        return found
    raise InputError(
        _("The {what} “{name}” is empty; paint a segment in it first.").format(
            what=what, name=node.GetName()
        )
    )


def _transformInto(source: Node, parent: Node) -> Any:
    transform = vtk.vtkGeneralTransform()
    slicer.vtkMRMLTransformNode.GetTransformBetweenNodes(
        parent, source.GetParentTransformNode(), transform
    )
    return transform


def _matrixInto(source: Node, node: Node, what: str) -> np.ndarray:
    linear = vtk.vtkTransform()
    if not slicer.vtkMRMLTransformNode.IsGeneralTransformLinear(
        _transformInto(source, node.GetParentTransformNode()), linear
    ):
        raise InputError(
            _(
                "A transform that is not linear lies between the {what} “{name}” and the input. "
                "Put both under the same transform, or harden it on the former."
            ).format(what=what, name=node.GetName())
        )
    return slicer.util.arrayFromVTKMatrix(linear.GetMatrix())
