"""Nodes as the library's data, in each node's own RAS: parent transforms are not applied."""

from __future__ import annotations

import json
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

from DTRegularizationLib import DWI, Fibers, Grid, Peaks, Record, TensorField
from DTRegularizationLib._errors import InputError, warn
from DTRegularizationLib._host import (
    MATRIX,
    Reading,
    Table,
    from_polydata,
    in_template_space,
    make_scan,
    make_tensors,
    voxel_frame,
)

from ..text import tr as _
from . import kinds
from .kinds import GRID, INPUT, NODE_OPTIONS, PEAK_AXES, PHASE_ENCODING, TIMES, Node, recordOf


def itemOf(node: Node, **options: Any) -> DWI | TensorField | Peaks | Fibers:
    """What a node holds that `requireSource` let through. The options are `NODE_OPTIONS`."""
    reading = Reading.of(**options)
    for option, kind in NODE_OPTIONS.items():
        if option.name in options and not node.IsA(kind):
            raise InputError(
                _("The option {option} does not apply to “{name}”; leave it out.").format(
                    option=option.name, name=node.GetName()
                )
            )
    if node.IsA(kinds.MODEL):
        return fibersOf(node)
    grid, values = gridOf(node), voxelsOf(node.GetImageData(), kinds.voxelArray(node))
    if node.GetClassName() == kinds.VECTORS:
        return _peaks(node, grid, values)
    frame = matrixOf(node.GetMeasurementFrameMatrix)[:3, :3]
    if not abs(np.linalg.det(frame)) > 1e-6:
        raise InputError(
            _(
                "The measurement frame of “{name}” is {frame}; expected three independent axes. "
                "Use “Open file” on its file."
            ).format(name=node.GetName(), frame=frame.tolist())
        )
    _warnOfFrame(node, grid, frame)
    if node.IsA(kinds.DTI):
        unit = reading.tensor_unit or ("mm2/s" if node.GetAttribute(kinds.RECORD) else None)
        tensors = make_tensors(grid, values, frame, MATRIX, unit)
        return replace(tensors, record=_libraryRecord(node))
    count = kinds.volumesOf(node)
    vectors = vtk_to_numpy(node.GetDiffusionGradients()).reshape(-1, 3)[:count]
    bvals = vtk_to_numpy(node.GetBValues())[:count].copy()
    table = Table(bvals, vectors, frame, f"“{node.GetName()}”")
    # A copy, because volumes that cannot be fitted are taken out of it in place.
    scan = make_scan(grid, values.reshape(*grid.shape, -1)[..., :count].copy("K"), table, reading)
    phase = node.GetAttribute(PHASE_ENCODING) or None
    # The record of a correction holds for the volumes that were corrected, and for no others.
    record = _libraryRecord(node) if len(scan.gradients) == len(vectors) else None
    times = json.loads(node.GetAttribute(TIMES) or "{}")
    return replace(scan, phase_encoding=phase, record=record, **times)


def _libraryRecord(node: Node) -> Record | None:
    """The record that the library gave a result, less its maps."""
    stored = recordOf(node)
    if "method" not in stored:
        return None
    return Record(*(stored[key] for key in ("task", "method", "options", "figures")))


def fibersOf(node: Node) -> Fibers:
    """A model's lines, with the grid that they were tracked on if that is known."""
    fibers = from_polydata(node.GetPolyData())
    assert isinstance(fibers, Fibers)
    if text := node.GetAttribute(GRID):
        shape, affine = json.loads(text)
        return replace(fibers, grid=Grid(tuple(shape), np.array(affine)))
    source = node.GetNodeReference(INPUT)
    return replace(fibers, grid=gridOf(source) if source and source.GetImageData() else None)


def matrixOf(getter: Callable[[Any], object]) -> np.ndarray:
    """The 4×4 matrix that a VTK getter fills in."""
    matrix = vtk.vtkMatrix4x4()
    getter(matrix)
    return slicer.util.arrayFromVTKMatrix(matrix)


def gridOf(node: Node) -> Grid:
    """A volume node's grid."""
    return imageGrid(node.GetImageData(), matrixOf(node.GetIJKToRASMatrix))


def imageGrid(image: Any, ijkToRas: np.ndarray) -> Grid:
    """The grid of a VTK image, whose extent need not start at zero."""
    shift = np.eye(4)
    shift[:3, 3] = image.GetExtent()[::2]
    return Grid(image.GetDimensions(), ijkToRas @ shift)


def voxelsOf(image: Any, array: Any = None) -> np.ndarray:
    """A view (i, j, k) or (i, j, k, components) of an image's array: by default its scalars."""
    flat = vtk_to_numpy(image.GetPointData().GetScalars() if array is None else array)
    return flat.reshape(image.GetDimensions()[::-1] + flat.shape[1:]).swapaxes(0, 2)


def _peaks(node: Node, grid: Grid, values: np.ndarray) -> Peaks:
    # Hardening a transform turns the grid and not the vectors. Reopening may only reverse an axis.
    axes = np.array(json.loads(node.GetAttribute(PEAK_AXES)))
    if np.abs((axes * grid.axes).sum(axis=0)).min() < 0.9999:
        raise InputError(
            _(
                "The grid of “{name}” was turned after its peaks were found, and they no "
                "longer fit it. Find them again, and leave their transform unhardened."
            ).format(name=node.GetName())
        )
    vectors = values.reshape(*grid.shape, -1, 3)
    return Peaks(grid, vectors if vectors[:, :, :, 3:].any() else vectors[:, :, :, :3])


def _warnOfFrame(node: Node, grid: Grid, frame: np.ndarray) -> None:
    axes = voxel_frame(grid)
    if any(np.allclose(frame, sign * axes, atol=0.01) for sign in (1, -1)):
        return
    storage = node.GetStorageNode()
    fileName = (storage.GetFileName() if storage else "") or ""
    if fileName.lower().endswith((".nii", ".nii.gz")):
        warn(
            _(
                "Slicer opened “{name}” from NIfTI without regard to the frame of its directions, "
                "so they may be turned or mirrored. Use “Open file” instead."
            ).format(name=node.GetName())
        )
    elif node.IsA(kinds.DTI):
        warn(
            _(
                "The measurement frame of “{name}” differs from its voxel axes. The frame was "
                "followed, as Slicer's colours do; Slicer's glyphs of that node ignore it. If a "
                "transform was hardened on the node, its tensors were not turned with it."
            ).format(name=node.GetName())
        )


def isOfTemplate(node: Node) -> bool:
    """Whether a node lies where its file put it, and that is said to be a template's space."""
    storage = node.GetStorageNode()
    name = storage.GetFullNameFromFileName() if storage else ""
    return bool(name) and not node.GetParentTransformNode() and in_template_space(Path(name))
