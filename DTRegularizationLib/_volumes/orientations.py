"""Functions of position and orientation, their peaks, and their glyphs."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .grid import Grid
from .images import Record, require_shape

HARMONIC_ORDERS = {(order + 1) * (order + 2) // 2: order for order in range(4, 18, 2)}
"""The order of even spherical harmonics, by their number. Six would be taken for a tensor."""


def holds_harmonics(data: np.ndarray) -> bool:
    """Whether an array (i, j, k, c) can be even spherical harmonics of a positive function.

    Their first, the mean, is positive, unlike a component of peaks. The others have either sign,
    unlike a scan's volumes.
    """
    if data.ndim != 4 or data.shape[3] not in HARMONIC_ORDERS or data.dtype.kind != "f":
        return False
    mean, detail = data[..., 0], data[..., 1:6]
    positive = np.count_nonzero(mean > 0) > 4 * np.count_nonzero(mean < 0)
    return bool(positive and 10 * np.count_nonzero(detail < 0) > np.count_nonzero(detail > 0))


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
    distribution
        Whether U is a fiber orientation distribution, from a scan or from harmonics, and not
        lifted tensors. Its `sharpening` is then 1.
    """

    grid: Grid
    mask: np.ndarray
    directions: np.ndarray
    values: np.ndarray
    record: Record | None = None
    sharpening: float = 2.0
    distribution: bool = field(default=False, kw_only=True)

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
