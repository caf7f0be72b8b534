"""Keep or drop fibers by the regions that they touch."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._errors import InputError, warn
from .._volumes import Grid, Volume
from .._volumes.domain import FACE_OFFSETS
from .._volumes.resampling import values_at

_MOST_LABELS = 32
# Labels that were stored as scaled integers come back this far from whole numbers.
_LABEL_ROUNDING = 2e-3
# Splines overshoot a mask's 1 by less than this.
_LARGEST_SHARE = 1.5
# Labels that merely lie side by side have a higher neighbour only along their borders.
_GRADED_SHARE = 0.9


def marked_voxels(labels: Volume, grid: Grid, name: str) -> np.ndarray:
    """The voxels (3, n) of a label map above zero. One that is empty or off `grid` is refused."""
    voxels = np.array(np.nonzero(labels.data.T > 0)[::-1])
    if not voxels.size:
        raise InputError(f"The option {name} is empty; give a label map with a voxel above zero.")
    indices = grid.to_index(labels.grid.to_world(voxels.T))
    reach = 0.5 + labels.grid.spacing.max() / 2 / grid.spacing
    if not ((indices > -reach) & (indices < np.array(grid.shape) - 1 + reach)).all(axis=1).any():
        raise InputError(
            f"The option {name} misses the scan: none of its labels lies in it. Give a label map "
            "that is in register with the scan."
        )
    return voxels


def _region_numbers(labels: Volume, grid: Grid) -> np.ndarray:
    """Each voxel's region (i, j, k), from 1. Fractions are no labels, but shares of one region."""
    voxels = tuple(marked_voxels(labels, grid, "include"))
    values = labels.data[voxels].astype(float)
    whole = np.rint(values)
    if not np.allclose(values, whole, rtol=0, atol=_LABEL_ROUNDING) or not whole.all():
        if values.max() > _LARGEST_SHARE:
            warn(
                f"The option include has fractional values up to {values.max():.3g}, so its "
                f"{len(values)} voxels above zero were taken as one region. If it held several "
                "labels, resample it by nearest neighbour."
            )
        whole = np.ones(len(values))
    distinct, ranks = np.unique(whole, return_inverse=True)
    if len(distinct) > _MOST_LABELS:
        raise InputError(
            f"The option include has {len(distinct)} different values, and a fiber must touch "
            f"each. Give a label map with at most {_MOST_LABELS} labels, or binarize one region."
        )
    numbers = np.zeros(labels.grid.shape, np.uint8)
    numbers[voxels] = ranks + 1
    if len(distinct) > 2 and _is_graded(numbers, np.array(voxels)):
        warn(
            f"The {len(distinct)} values of the option include, from {distinct[0]:g} to "
            f"{distinct[-1]:g}, look like the blurred edge of one region, but a fiber must touch "
            "each. If they are one region, binarize it."
        )
    return numbers


def _is_graded(numbers: np.ndarray, voxels: np.ndarray) -> bool:
    """Whether the voxels (3, n) below the top value lie on slopes, as interpolation leaves them."""
    own = numbers[tuple(voxels)]
    last = np.array(numbers.shape)[:, None] - 1
    around = [np.clip(voxels + np.c_[list(offset)], 0, last) for offset in FACE_OFFSETS]
    rises = np.max([numbers[tuple(places)] for places in around], axis=0) > own
    return bool(rises[own < own.max()].mean() > _GRADED_SHARE)


class Regions:
    """The labels that a fiber must all touch, and those that it may not touch."""

    def __init__(
        self, include: Sequence[Volume] | None, exclude: Sequence[Volume] | None, grid: Grid
    ) -> None:
        self._tests: list[tuple[Volume, int]] = []
        self.required = 0
        """How many regions a fiber must touch."""
        for labels in include or ():
            numbers = _region_numbers(labels, grid)
            count = int(numbers.max())
            every = 2**count - 1
            bits = np.array([0, *(2**n for n in range(count))], np.min_scalar_type(every))
            self._tests.append((Volume(labels.grid, bits[numbers]), every))
            self.required += count
        for labels in exclude or ():
            if (marked := labels.data > 0).any():
                marked_voxels(labels, grid, "exclude")
                self._tests.append((Volume(labels.grid, marked.view(np.uint8)), 0))

    def __bool__(self) -> bool:
        return bool(self._tests)

    def passed(self, points: np.ndarray, counts: np.ndarray, step: float) -> np.ndarray:
        """Which fibers pass, given their RAS points (n, 3) and how many each has."""
        stops = np.cumsum(counts)
        ahead = np.diff(points, axis=0, append=points[-1:])
        ahead[stops - 1] = 0
        passed = np.ones(len(counts), bool)
        for bits, wanted in self._tests:
            # A step may be longer than the label map's voxels, and must not jump a thin region.
            parts = int(np.ceil(2 * step / bits.grid.spacing.min() - 1e-3)) or 1
            touched = values_at(bits, points)
            for part in range(1, parts):
                touched |= values_at(bits, points + ahead * (part / parts))
            passed &= np.bitwise_or.reduceat(touched, stops - counts) == wanted
        return passed
