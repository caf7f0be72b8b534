"""Functions of position and orientation, their peaks, and their glyphs."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .grid import Grid
from .images import require_shape
from .record import Record


@dataclass(frozen=True, eq=False)
class OrientationField:
    """A function U(voxel, n) with U(n) = U(−n), stored for the voxels in a mask.

    Attributes
    ----------
    mask
        (i, j, k) bool.
    directions
        (d, 3) unit RAS vectors, one of each opposite pair.
    values
        (d, voxels) float32. The mask's voxels are in file order: i fastest, k slowest.
    sharpening
        The power p of the lift U = (nᵀDn / 10⁻³ mm²/s)ᵖ, which is undone to get tensors back.
    """

    grid: Grid
    mask: np.ndarray
    directions: np.ndarray
    values: np.ndarray
    record: Record | None = None
    sharpening: float = 2.0

    def __post_init__(self) -> None:
        require_shape("mask", self.mask, self.grid.shape)
        expected = (len(self.directions), int(np.count_nonzero(self.mask)))
        require_shape("orientation field", self.values, expected)


@dataclass(frozen=True, eq=False)
class Peaks:
    """Fiber directions (i, j, k, peaks, 3) in RAS, strongest first.

    A vector's length is the peak's strength; a zero vector is no peak.
    """

    grid: Grid
    vectors: np.ndarray
    record: Record | None = None

    def __post_init__(self) -> None:
        require_shape("peaks", self.vectors, (*self.grid.shape, *self.vectors.shape[3:4], 3))


@dataclass(frozen=True, eq=False)
class Mesh:
    """A surface: points (n, 3) in RAS mm, triangles (m, 3) of point indices, uint8 RGB (n, 3)."""

    points: np.ndarray
    triangles: np.ndarray
    colors: np.ndarray
