"""A scan's place in a template, and the regions that are carried back along it."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from .._volumes import Grid, Volume
from .._volumes.labels import box_of
from .._volumes.resampling import values_at

# Samples along each side of a scan's voxel. More would take longer and change no label.
_FEWEST_SAMPLES, _MOST_SAMPLES = 3, 7
_VOXELS_AT_ONCE = 1 << 13
# Half steps converge wherever the warp stretches less than fourfold.
_INVERTING_STEPS = 60


@dataclass(frozen=True, eq=False)
class Alignment:
    """The scan's RAS point x lies at `affine` (x + shift(x)) in the template.

    `grid` is the scan's. `shifts` (3, i, j, k) in mm lie on `box`, and `fit` is from 0 to 1.
    """

    grid: Grid
    template: Grid
    affine: np.ndarray
    box: Grid
    shifts: np.ndarray
    fit: float

    def to_template(self, points: np.ndarray) -> np.ndarray:
        """Where the scan's RAS points (n, 3) lie in the template."""
        # Trilinear. Importing SciPy for it would take a sixth of the whole command's time.
        last = np.array(self.box.shape) - 1
        at = self.box.to_index(points).clip(0, last)
        low = np.minimum(at.astype(int), last - 1)
        shares = np.stack([1 - (at - low).T, (at - low).T])
        flat, strides = self.shifts.T.reshape(-1, 3), np.cumprod([1, *self.box.shape[:2]])
        first, moved = low @ strides, np.array(points, float)
        for i, j, k in product((0, 1), repeat=3):
            weights = shares[i, 0] * shares[j, 1] * shares[k, 2]
            moved += weights[:, None] * flat.take(first + strides @ (i, j, k), axis=0)
        return moved @ self.affine[:3, :3].T + self.affine[:3, 3]

    def to_scan(self, points: np.ndarray) -> np.ndarray:
        """The inverse of `to_template`."""
        back = np.linalg.inv(self.affine[:3, :3]).T
        found = (points - self.affine[:3, 3]) @ back
        for _ in range(_INVERTING_STEPS):
            found = found + 0.5 * (points - self.to_template(found)) @ back
        return found

    def carry(self, volume: Volume, *, mean: bool = False, fine: bool = False) -> Volume:
        """A template's labels, or the `mean` of its map, in each of the scan's voxels.

        A voxel that is half labelled gets its commonest label. The result's grid goes on beyond
        the scan's as far as the regions do. `fine` splits its voxels, so that thin regions last.
        """
        if not volume.data.any():
            return volume
        edges = np.array([(side.start, side.stop) for side in box_of(volume.data)]) - 0.5
        steps = np.linalg.norm(self.affine[:3, :3] @ self.grid.affine[:3, :3], axis=0)
        grid = self._around(volume.grid.to_world(np.array([*product(*edges)])))
        voxels = np.indices(grid.shape).reshape(3, -1).T
        places = self.to_template(grid.to_world(voxels))
        slopes = np.stack(np.gradient(places.reshape(*grid.shape, 3), axis=(0, 1, 2)), axis=3)
        slopes = slopes.reshape(-1, 3, 3)
        ratios = steps / volume.grid.spacing.min()
        counts = np.ceil(ratios * (1.5 if fine else 0.9)).clip(_FEWEST_SAMPLES, _MOST_SAMPLES)
        counts = counts.astype(int)
        offsets = (np.indices(counts).reshape(3, -1).T + 0.5) / counts - 0.5
        at, reach = volume.grid.to_index(places), ratios.max()
        near = np.flatnonzero(((at > edges[:, 0] - reach) & (at < edges[:, 1] + reach)).all(axis=1))
        shape = (len(voxels), *[len(offsets)] * fine)
        data = np.zeros(shape, np.float32 if mean else volume.data.dtype)
        for part in np.array_split(near, len(near) // _VOXELS_AT_ONCE + 1):
            samples = values_at(volume, places[part, None] + offsets @ slopes[part])
            data[part] = samples if fine else samples.mean(axis=1) if mean else _commonest(samples)
        if not fine:
            return Volume(grid, data.reshape(grid.shape))
        split = np.diag([*1 / counts, 1])
        split[:3, 3] = offsets[0]
        data = data.reshape(*grid.shape, *counts).transpose(0, 3, 1, 4, 2, 5)
        grid = Grid(tuple(grid.shape * counts), grid.affine @ split)
        return Volume(grid, data.reshape(grid.shape))

    def _around(self, corners: np.ndarray) -> Grid:
        """The scan's voxels, and more like them, that can lie among points of the template."""
        back = np.linalg.inv(self.affine)
        at = self.grid.to_index(corners @ back[:3, :3].T + back[:3, 3])
        reach = np.linalg.norm(self.shifts, axis=0).max() / self.grid.spacing + 1
        # A failed fit can put the regions anywhere, so stay within the scan's own size of it.
        limit = np.ceil(np.max(self.grid.spacing * self.grid.shape) / self.grid.spacing)
        low = np.floor(at.min(axis=0) - reach).clip(-limit, self.grid.shape + limit)
        high = np.ceil(at.max(axis=0) + reach).clip(low + 1, self.grid.shape + limit + 1)
        affine = self.grid.affine.copy()
        affine[:3, 3] = self.grid.to_world(low)
        return Grid(tuple(high - low + 1), affine)


def _commonest(samples: np.ndarray) -> np.ndarray:
    """Of each row (n, samples) that is half above zero, the commonest such value; else zero."""
    labels = np.zeros(len(samples), samples.dtype)
    chosen = 2 * np.count_nonzero(samples, axis=1) >= samples.shape[1]
    rows = samples[chosen]
    votes = [np.count_nonzero(rows == column[:, None], axis=1) * (column > 0) for column in rows.T]
    # Sorted, a tie goes to the lower label however the voxels are stored.
    best = np.transpose(votes) == np.max(votes, axis=0)[:, None]
    labels[chosen] = np.where(best, rows, rows.max(initial=0)).min(axis=1)
    return labels
