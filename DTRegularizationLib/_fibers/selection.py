"""Keep or drop fibers by the regions that they touch."""

from __future__ import annotations

import numpy as np

from .._errors import InputError
from .._volumes import Grid, Volume
from .._volumes.resampling import values_at

_MOST_LABELS = 32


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


class Regions:
    """The labels that a fiber must all touch, and those that it may not touch."""

    def __init__(self, include: Volume | None, exclude: Volume | None, grid: Grid) -> None:
        self._tests: list[tuple[Volume, int]] = []
        if include is not None:
            voxels = tuple(marked_voxels(include, grid, "include"))
            labels, numbers = np.unique(include.data[voxels], return_inverse=True)
            if len(labels) > _MOST_LABELS:
                raise InputError(
                    f"The option include has {len(labels)} different values, and a fiber must "
                    f"touch each. Give a label map with at most {_MOST_LABELS} labels."
                )
            every = 2 ** len(labels) - 1
            bits = np.zeros(include.grid.shape, np.min_scalar_type(every))
            bits[voxels] = 2 ** numbers.astype(np.int64)
            self._tests.append((Volume(include.grid, bits), every))
        if exclude is not None and (exclude.data > 0).any():
            marked_voxels(exclude, grid, "exclude")
            self._tests.append((Volume(exclude.grid, (exclude.data > 0).view(np.uint8)), 0))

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
