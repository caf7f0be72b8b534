"""What a field of susceptibility distortion does to the volumes of a series."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._volumes import Grid
from .resampling import at_faces

LEAST_JACOBIAN = 0.2
"""Where signal piles up more than fivefold, the images no longer tell by how much."""


@dataclass(frozen=True, eq=False)
class Warp:
    """A field on a grid.

    Attributes
    ----------
    shifts
        (i, j, k): how many mm along the voxel `axis` the first baseline showed each voxel.
    scales
        (volumes,): each volume's shifts as a multiple of those; negative if it is reversed.
    """

    grid: Grid
    axis: int
    shifts: np.ndarray
    scales: np.ndarray

    @cached_property
    def _slopes(self) -> np.ndarray:
        change = np.diff(at_faces(np.moveaxis(self.shifts, self.axis, 2)))
        return np.moveaxis(change, 2, self.axis) / np.float32(self.grid.spacing[self.axis])

    def jacobian(self, scale: float) -> np.ndarray:
        """Over how many voxels (i, j, k) a volume of this scale had spread each voxel's signal."""
        return np.maximum(1 + np.float32(scale) * self._slopes, LEAST_JACOBIAN)

    def noise_gain(self) -> np.ndarray:
        """The factor (i, j, k) on the deviation of white noise.

        Summing a line over J voxels passes the frequency ω by sin(Jω/2) / sin(ω/2).
        """
        scales, counts = np.unique(self.scales, return_counts=True)
        lengths, halves = np.linspace(0, 8, 161), np.pi / 2 * (np.arange(64) + 0.5) / 64
        passed = np.square(np.sin(np.outer(lengths, halves)) / np.sin(halves)).mean(axis=1)
        variances = [np.interp(self.jacobian(scale), lengths, passed) for scale in scales]
        return np.sqrt(np.average(variances, 0, counts), dtype=np.float32)

    def in_own_voxels(self, number: int, mapping: np.ndarray) -> tuple[int, np.ndarray]:
        """A volume's own phase axis, and the shifts along it. `mapping` leads to its voxels."""
        along = mapping[:3, self.axis] / self.grid.spacing[self.axis]
        axis = int(np.abs(along).argmax())
        per_mm = np.sign(along[axis]) * np.linalg.norm(mapping[axis, :3] / self.grid.spacing)
        return axis, np.float32(self.scales[number] * per_mm) * self.shifts

    def carried(self, values: np.ndarray, scale: float = 1) -> np.ndarray:
        """A mask or map (i, j, k) that lay on the distorted scan, by nearest neighbour."""
        own = np.indices(self.grid.shape, sparse=True)[self.axis]
        places = np.rint(own + scale / self.grid.spacing[self.axis] * self.shifts).astype(np.intp)
        return np.take_along_axis(values, places.clip(0, own.size - 1), self.axis)
