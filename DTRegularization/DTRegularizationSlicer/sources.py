"""Volume nodes as the library's data, in each node's own RAS: parent transforms are not applied."""

from __future__ import annotations

import json
from collections.abc import Callable
from typing import Any

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

from DTRegularizationLib._errors import InputError, warn
from DTRegularizationLib._io.frames import MATRIX
from DTRegularizationLib._io.reading import Reading
from DTRegularizationLib._io.scans import make_scan
from DTRegularizationLib._io.tables import Table
from DTRegularizationLib._io.tensors import make_tensors
from DTRegularizationLib._volumes import DWI, Grid, Peaks, TensorField
from DTRegularizationLib._volumes.grid import voxel_frame

from . import kinds
from .kinds import NODE_OPTIONS, PEAK_AXES, Node


def itemOf(node: Node, **options: Any) -> DWI | TensorField | Peaks:
    """What a node holds that `requireSource` let through. The options are `NODE_OPTIONS`."""
    reading = Reading.of(**options)
    for option, kind in NODE_OPTIONS.items():
        if option.name in options and not node.IsA(kind):
            raise InputError(
                f"The option {option.name} does not apply to “{node.GetName()}”; leave it out."
            )
    grid, values = gridOf(node), voxelsOf(node.GetImageData(), kinds.voxelArray(node))
    if node.GetClassName() == kinds.VECTORS:
        return _peaks(node, grid, values)
    frame = matrixOf(node.GetMeasurementFrameMatrix)[:3, :3]
    if not abs(np.linalg.det(frame)) > 1e-6:
        raise InputError(
            f"The measurement frame of “{node.GetName()}” is {frame.tolist()}; expected three "
            "independent axes. Open its file with Import."
        )
    _warnOfFrame(node, grid, frame)
    if node.IsA(kinds.DTI):
        unit = reading.tensor_unit or ("mm2/s" if node.GetAttribute(kinds.RECORD) else None)
        return make_tensors(grid, values, frame, MATRIX, unit)
    vectors = vtk_to_numpy(node.GetDiffusionGradients()).reshape(-1, 3)
    table = Table(vtk_to_numpy(node.GetBValues()).copy(), vectors, frame, f"“{node.GetName()}”")
    # A copy, because volumes that cannot be fitted are taken out of it in place.
    return make_scan(grid, values.reshape(*grid.shape, -1).copy("K"), table, reading)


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
            f"The grid of “{node.GetName()}” was turned after its peaks were found, and they no "
            "longer fit it. Find them again, and leave their transform unhardened."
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
            f"Slicer opened “{node.GetName()}” from NIfTI without regard to the frame of its "
            "directions, so they may be turned or mirrored. Open the file with Import instead."
        )
    elif node.IsA(kinds.DTI):
        warn(
            f"The measurement frame of “{node.GetName()}” differs from its voxel axes. The frame "
            "was followed, as Slicer's colours do; Slicer's glyphs of that node ignore it. If a "
            "transform was hardened on the node, its tensors were not turned with it."
        )
