"""The voxels in a mask as columns of rows, with their neighbours."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from .._numerics.neighbours import Neighbours
from .grid import Grid

FACE_OFFSETS = ((1, 0, 0), (-1, 0, 0), (0, 1, 0), (0, -1, 0), (0, 0, 1), (0, 0, -1))


class Domain:
    """The voxels of `grid` in `mask` (i, j, k), numbered in file order: i fastest, k slowest."""

    def __init__(self, grid: Grid, mask: np.ndarray) -> None:
        self.grid = grid
        self.mask = np.asfortranarray(mask, bool)
        self.positions = np.flatnonzero(self.mask.T)
        """Each voxel's place in the whole grid, flattened in file order."""
        self.count = len(self.positions)

    @cached_property
    def indices(self) -> np.ndarray:
        """The voxels' (i, j, k) as rows (3, n)."""
        return np.array(np.unravel_index(self.positions, self.grid.shape, order="F"), np.int32)

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The `neighbour_table` of `FACE_OFFSETS`: +i, −i, +j, −j, +k, −k."""
        return self.neighbour_table(FACE_OFFSETS)

    def neighbour_table(self, offsets: Sequence[Sequence[int]] | np.ndarray) -> np.ndarray:
        """The number (offsets, n) of the voxel at each offset from each voxel, as uint32.

        A neighbour outside the mask or the grid is the voxel itself, so no flux goes to it.
        """
        steps = np.asarray(offsets)
        neighbours = Neighbours(self.indices, np.abs(steps).max(axis=0), absent=-1)
        own = np.arange(self.count, dtype=np.int32)
        table = np.empty((len(steps), self.count), np.uint32)
        for row, step in zip(table, steps, strict=True):
            found = neighbours.at(step[None])[:, 0]
            row[:] = np.where(found < 0, own, found)
        return table

    @property
    def axis_weights(self) -> tuple[float, float, float]:
        """1/h² for each voxel axis, with the spacing h in units of the finest one."""
        first, second, third = (self.grid.spacing.min() / self.grid.spacing) ** 2
        return float(first), float(second), float(third)

    def gather(self, array: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """Float32 rows (c, n) from an array (i, j, k, c), or (n,) from (i, j, k)."""
        if array.flags.f_contiguous:
            flat = array.T.reshape(*array.shape[3:], -1)
            picked = flat.take(self.positions[part], axis=-1)
        else:
            picked = array[tuple(self.indices[:, part])].T
        return np.ascontiguousarray(picked, np.float32)

    def scatter(self, values: np.ndarray, outside: np.ndarray | None = None) -> np.ndarray:
        """The inverse of `gather`. The other voxels are zero, or as in the array `outside`."""
        if outside is None:
            result = np.zeros(self.grid.shape + values.shape[:-1], values.dtype, order="F")
        else:
            result = np.array(outside, values.dtype, order="F")
        flat = result.T.reshape(-1, self.mask.size)
        for target, row in zip(flat, values.reshape(len(flat), self.count), strict=True):
            target[self.positions] = row
        return result
