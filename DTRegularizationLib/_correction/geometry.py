"""All that is known of where a series' samples belong."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._volumes import Grid
from .resampling import moved, unwarped
from .series import Series
from .survey import Survey
from .warp import Warp


@dataclass(frozen=True, eq=False)
class Geometry:
    """A series with its survey, and with what later steps found.

    Attributes
    ----------
    scanned_tissue
        (i, j, k), as the first baseline shows it.
    to_anatomy
        4×4 and rigid: from the scan's RAS to an anatomical scan's.
    figures
        Those steps' part of the record.
    """

    series: Series
    found: Survey
    scanned_tissue: np.ndarray
    warp: Warp | None = None
    to_anatomy: np.ndarray | None = None
    figures: dict[str, Any] = field(default_factory=dict)

    @property
    def grid(self) -> Grid:
        """The result's."""
        own = self.series.grid
        return own if self.to_anatomy is None else Grid(own.shape, self.to_anatomy @ own.affine)

    def carried(self, values: np.ndarray) -> np.ndarray:
        """A mask or map (i, j, k) on the first baseline, as it lies on the result."""
        return self.warp.carried(values) if self.warp else values

    def mappings(self) -> np.ndarray:
        """(volumes, 4, 4): from the result's voxels to each volume's own, the warp aside."""
        return self.series.mappings(self.found.frame.on_indices(self.found.steps))

    def factors(self) -> np.ndarray:
        """What each volume (volumes,) is scaled by. A stretched one has spread its signal."""
        return np.linalg.det(self.found.poses()) / self.found.gains

    def put_back(self, number: int, mapping: np.ndarray, volume: np.ndarray) -> np.ndarray:
        """Values on a volume's own voxels, on the result's."""
        softness = self.series.softness(number)
        if self.warp:
            return unwarped(volume, mapping, *self.warp.in_own_voxels(number, mapping), softness)
        if self.is_still(number, mapping):
            return volume
        return moved(volume, mapping, self.series.grid.shape, softness)

    def is_still(self, number: int, mapping: np.ndarray) -> bool:
        """Whether a volume's mapping leaves its voxels where they are."""
        return self.series.is_on_grid(number) and np.allclose(mapping, np.eye(4), atol=1e-9)

    def mean(self, numbers: np.ndarray) -> np.ndarray:
        """The mean (i, j, k) of some volumes, once they are put back."""
        return self.mixtures(numbers, np.full((1, len(numbers)), 1 / len(numbers)))[0]

    def mixtures(self, numbers: np.ndarray, weights: np.ndarray) -> list[np.ndarray]:
        """Sums (i, j, k) of some volumes that are put back, one for each row of weights."""
        mappings, weights = self.mappings(), (weights * self.factors()[numbers]).astype("f4")
        totals = [np.zeros(self.series.grid.shape, np.float32, order="F") for _ in weights]
        for number, column in zip(numbers, weights.T, strict=True):
            volume = self.put_back(number, mappings[number], self.series.volume(number))
            for total, weight in zip(totals, column, strict=True):
                total += weight * volume
        return totals
