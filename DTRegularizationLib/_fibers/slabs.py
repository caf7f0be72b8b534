"""The part of a volume that a picture shows."""

from __future__ import annotations

import numpy as np

from .._errors import InputError
from .._volumes import Grid
from .._volumes.domain import Domain

NORMALS = {"sagittal": 0, "coronal": 1, "axial": 2}
"""The RAS axis across each anatomical plane."""


def slice_axis(domain: Domain) -> int:
    """The voxel axis across the slices if they are thick or few, else the most upright one."""
    spacing, sizes = domain.grid.spacing, np.ptp(domain.indices, axis=1) + 1
    if np.count_nonzero(sizes < 3) == 1:
        return int(sizes.argmin())
    if spacing.max() > 1.7 * np.median(spacing):
        return int(spacing.argmax())
    return int(np.abs(domain.grid.axes[2]).argmax())


def nearest_to_middle(grid: Grid, voxels: np.ndarray, most: int) -> np.ndarray:
    """Which of the voxels (3, n) are among the `most` nearest to their mean, or tie with those."""
    if voxels.shape[1] <= most:
        return np.ones(voxels.shape[1], bool)
    offsets = np.einsum("xi,in->xn", grid.affine[:3, :3], voxels - voxels.mean(1, keepdims=True))
    squares = np.square(offsets).sum(axis=0)
    return squares <= np.partition(squares, most)[most] * (1 + 1e-9)


def slab_of(
    domain: Domain, plane: str | None, position: float | None, thickness: float | None
) -> tuple[int, float, float]:
    """A slab along the voxel axes: its axis, and its first and last fractional index.

    It is the one nearest to the anatomical `plane`, and on the line through the mask's centre it
    has the RAS coordinate `position`.
    """
    grid = domain.grid
    axis = slice_axis(domain) if plane is None else int(np.abs(grid.axes[NORMALS[plane]]).argmax())
    world = int(np.abs(grid.axes[:, axis]).argmax()) if plane is None else NORMALS[plane]
    centre = domain.indices.mean(axis=1)
    occupied = np.unique(domain.indices[axis])
    half = (thickness or 3 * grid.spacing.min()) / grid.spacing[axis] / 2
    reach = 0.5 + 0.99 * half  # A slab that only touches a voxel shows nothing of it.
    if position is None:
        distances = np.abs(occupied - centre[axis])
        middle = centre[axis] if distances.min() < reach else occupied[distances.argmin()]
    else:
        at_centre, slope = grid.to_world(centre)[world], grid.affine[world, axis]
        middle = centre[axis] + (position - at_centre) / slope
        if not np.abs(occupied - middle).min() < reach:
            ends = sorted(at_centre + slope * (occupied[[0, -1]] - centre[axis]))
            raise InputError(
                f"The slab at {'RAS'[world]} = {position:g} mm misses the mask; give a "
                f"slab_position from {ends[0]:.4g} to {ends[1]:.4g} mm."
            )
    return axis, float(middle - half), float(middle + half)
