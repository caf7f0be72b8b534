"""Where fibers start.

Seeds lie on a lattice that is centred on the region. It has no first corner and uses no random
numbers, so the seeds are the same points of the anatomy however the voxels are stored.
"""

from __future__ import annotations

import numpy as np

from .._volumes import Grid

_SEARCH_ROUNDS = 12


def spread(grid: Grid, voxels: np.ndarray, count: int) -> np.ndarray:
    """About `count` RAS points (m, 3), spread evenly over the voxels (3, n) of a grid.

    As many points as voxels are the voxels' centres.
    """
    if count == voxels.shape[1]:
        return grid.to_world(voxels.T)
    first = voxels.min(axis=1)
    voxels = voxels - first[:, None]
    sizes = voxels.max(axis=1) + 1
    spacing = _spacing_for(count, voxels, sizes)
    lines = [_line(size, spacing) for size in sizes]
    counts = _counts(lines, voxels, sizes)
    each = counts.prod(axis=0)
    owner = np.repeat(np.arange(len(each)), each)
    rank = np.arange(len(owner)) - (np.cumsum(each) - each)[owner]
    indices = np.empty((len(owner), 3))
    for axis, line in enumerate(lines):
        rank, place = np.divmod(rank, counts[axis, owner])
        indices[:, axis] = line[np.searchsorted(line, voxels[axis] - 0.5)[owner] + place]
    return grid.to_world(indices + first)


def _line(size: int, spacing: float) -> np.ndarray:
    """The middles of equal parts of an axis of `size` voxels, each about `spacing` long."""
    # The middle of an even number of voxels is a face, which belongs to neither.
    group = 2 - size % 2
    parts = group * max(round(size / spacing / group), 1)
    places = (np.arange(parts) - (parts - 1) / 2) * size / parts
    on_face = np.abs((places + size / 2 + 0.5) % 1 - 0.5) < 1e-3
    return (size - 1) / 2 + places - on_face * np.sign(places) * min(0.01, size / parts / 4)


def _counts(lines: list[np.ndarray], voxels: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """How many of each axis's positions (3, n) fall in each voxel."""
    return np.array(
        [
            np.bincount(np.rint(line).astype(int), minlength=size)[row]
            for line, row, size in zip(lines, voxels, sizes, strict=True)
        ]
    )


def _spacing_for(count: int, voxels: np.ndarray, sizes: np.ndarray) -> float:
    """The spacing in voxels that comes nearest to `count` seeds, and gives at least one."""
    # Rounded, so that a voxel more or less at the region's threshold does not move every seed.
    guess = np.exp(np.round(np.log(voxels.shape[1] / count) / 3, 2) + 0.001)
    low, high, tried = min(guess / 3, 0.97), guess * 3.03, []
    for attempt in range(_SEARCH_ROUNDS):
        spacing = guess if attempt == 0 else np.sqrt(low * high)
        found = _counts([_line(size, spacing) for size in sizes], voxels, sizes).prod(axis=0).sum()
        if abs(found - count) <= 0.03 * count:
            return float(spacing)
        low, high = (spacing, high) if found > count else (low, spacing)
        tried += [(abs(found - count), spacing)] if found else []
    return float(min(tried)[1] if tried else 1.0)
