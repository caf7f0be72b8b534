"""Values between the voxels, by trilinear interpolation in a kernel."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

from .._numerics.primitives import (
    HALF,
    ONE,
    ZERO,
    Index,
    Tensor,
    Value,
    Vector,
    as_index,
    maximum,
    minimum,
    take,
)
from .._numerics.symmetric import add_tensor, scale_tensor, take_tensor
from .._numerics.vectors import dot
from .._volumes.domain import Domain

Frame: TypeAlias = tuple[Any, ...]
"""For each voxel axis: its row of the map from mm to voxels, the box's middle, and its stride."""


class Interpolator:
    """The rows (c, n) of a domain in a box with a rim of zeros, each voxel's values side by side.

    A streamline visits voxels in no order, so it gains from finding them in one cache line.

    Attributes
    ----------
    centre
        The box's middle in RAS mm. Kernels measure points from it, which keeps float32 exact
        enough wherever the scan lies.
    table
        One array for each row, and a last one that is 1 in the mask. All take the same index.
    """

    def __init__(self, domain: Domain, rows: np.ndarray) -> None:
        grid, width = domain.grid, len(rows) + 1
        first, last = domain.indices.min(axis=1) - 1, domain.indices.max(axis=1) + 1
        shape = last - first + 1
        strides = np.array([1, shape[0], shape[0] * shape[1]], np.int64)
        values = np.zeros((strides[2] * shape[2], width), np.float32)
        places = strides @ (domain.indices - first[:, None])
        values[places, :-1], values[places, -1] = rows.T, 1
        self.centre = grid.to_world((first + last) / 2)
        self.diagonal = float(np.linalg.norm((shape - 2) * grid.spacing))
        self.table = tuple(values.ravel()[row:] for row in range(width))
        to_index = np.linalg.inv(grid.affine[:3, :3]).astype(np.float32)
        self.frame: Frame = tuple(
            (tuple(row), np.float32((size - 1) / 2), np.uint32(stride * width))
            for row, size, stride in zip(to_index, shape, strides, strict=True)
        )

    def local(self, points: np.ndarray) -> np.ndarray:
        """The rows (3, n) that kernels take for RAS points (n, 3)."""
        return np.ascontiguousarray((points - self.centre).T, np.float32)


def _along(point: Vector, axis: Frame) -> tuple[Index, Value]:
    row, middle, stride = axis
    position = minimum(maximum(dot(row, point) + middle, ZERO), middle + middle)
    below = minimum(np.floor(position), middle + middle - ONE)
    return as_index(below) * stride, position - below


def locate(point: Vector, frame: Frame) -> tuple[Index, Vector]:
    """The index of the first corner of the cell around a point, and the point's place in it."""
    i, x = _along(point, frame[0])
    j, y = _along(point, frame[1])
    k, z = _along(point, frame[2])
    return i + j + k, (x, y, z)


def in_mask(table: Any, frame: Frame, corner: Index, place: Vector) -> Value:
    """Whether the nearest voxel is in the mask."""
    i = as_index(place[0] + HALF) * frame[0][2]
    j = as_index(place[1] + HALF) * frame[1][2]
    k = as_index(place[2] + HALF) * frame[2][2]
    return take(table[-1], corner + i + j + k) > ZERO


def _tensor_on_edge(table: Any, frame: Frame, corner: Index, x: Value) -> Tensor:
    near = scale_tensor(take_tensor(table, corner), ONE - x)
    return add_tensor(near, take_tensor(table, corner + frame[0][2]), x)


def _tensor_on_face(table: Any, frame: Frame, corner: Index, x: Value, y: Value) -> Tensor:
    near = scale_tensor(_tensor_on_edge(table, frame, corner, x), ONE - y)
    return add_tensor(near, _tensor_on_edge(table, frame, corner + frame[1][2], x), y)


def tensor_in_cell(table: Any, frame: Frame, corner: Index, place: Vector) -> Tensor:
    """The interpolated tensor. Voxels outside the mask make it smaller, but keep its shape."""
    x, y, z = place
    near = scale_tensor(_tensor_on_face(table, frame, corner, x, y), ONE - z)
    return add_tensor(near, _tensor_on_face(table, frame, corner + frame[2][2], x, y), z)


def share_in_mask(table: Any, frame: Frame, corner: Index, place: Vector) -> Value:
    """The part of the interpolation's weight that falls on voxels in the mask."""
    x, y, z = place
    near = _share_on_face(table[-1], frame, corner, x, y)
    return near + z * (_share_on_face(table[-1], frame, corner + frame[2][2], x, y) - near)


def _share_on_face(inside: np.ndarray, frame: Frame, corner: Index, x: Value, y: Value) -> Value:
    i, j = frame[0][2], frame[1][2]
    near = (ONE - x) * take(inside, corner) + x * take(inside, corner + i)
    far = (ONE - x) * take(inside, corner + j) + x * take(inside, corner + j + i)
    return near + y * (far - near)
