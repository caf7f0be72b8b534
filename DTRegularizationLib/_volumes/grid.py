"""Where the voxels lie."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._errors import InputError


@dataclass(frozen=True, eq=False)
class Grid:
    """A shape (i, j, k), and the 4×4 affine from voxel indices to RAS mm at voxel centres."""

    shape: tuple[int, int, int]
    affine: np.ndarray
    # How a NIfTI file stated the affine, so that results on this grid state it alike.
    _stated: Any = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        shape = tuple(int(size) for size in self.shape)
        if len(shape) != 3 or min(shape) < 1:
            raise InputError(f"The grid's shape is {shape}; give three sizes of 1 or more.")
        affine = np.array(self.affine, float)
        if affine.shape != (4, 4) or not np.isfinite(affine).all():
            raise InputError(
                f"The affine is {affine.tolist()}; give a finite 4×4 matrix from voxels to RAS."
            )
        linear = affine[:3, :3]
        if abs(np.linalg.det(linear)) <= 1e-6 * np.linalg.norm(linear, axis=0).prod():
            raise InputError(
                f"The voxel axes {linear.T.tolist()} span no volume; expected three independent "
                "axes. Check the orientation in the file's header."
            )
        affine.flags.writeable = False
        object.__setattr__(self, "shape", shape)
        object.__setattr__(self, "affine", affine)

    @property
    def spacing(self) -> np.ndarray:
        """Voxel sizes (3,) in mm."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def axes(self) -> np.ndarray:
        """The voxel axes as unit RAS columns (3, 3)."""
        return self.affine[:3, :3] / self.spacing

    def to_world(self, indices: np.ndarray) -> np.ndarray:
        """RAS points (..., 3) of voxel indices (..., 3)."""
        return np.asarray(indices) @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_index(self, points: np.ndarray) -> np.ndarray:
        """Fractional voxel indices (..., 3) of RAS points (..., 3)."""
        return (np.asarray(points) - self.affine[:3, 3]) @ np.linalg.inv(self.affine[:3, :3]).T

    def matches(self, other: Grid) -> bool:
        """Whether both have the same voxels in the same order, to a hundredth of a voxel."""
        if self.shape != other.shape:
            return False
        corners = np.indices((2, 2, 2)).reshape(3, -1).T * self.shape
        return bool(np.abs(other.to_index(self.to_world(corners)) - corners).max() < 0.01)


def nearest_orthogonal(matrix: np.ndarray) -> np.ndarray:
    """The rotation or reflection (..., 3, 3) nearest to a matrix: its polar factor."""
    left, _, right = np.linalg.svd(matrix)
    return left @ right


def voxel_frame(grid: Grid) -> np.ndarray:
    """The voxel axes; on a sheared grid, the perpendicular axes nearest to them."""
    return nearest_orthogonal(grid.axes)
