"""Streamlines."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from .grid import Grid
from .images import Record


@dataclass(frozen=True, eq=False)
class Fibers:
    """Streamlines. Iterating gives the points (m, 3) of each.

    Attributes
    ----------
    points
        (n, 3) float32 in RAS mm, one fiber after another.
    offsets
        (fibers + 1,): fiber f is ``points[offsets[f]:offsets[f + 1]]``.
    point_data
        Values at the points: "FA" (n,), "RGB" (n, 3) uint8, "tensors" (n, 6) in RAS and mm²/s.
    grid
        The grid that they were tracked on, if known.
    groups
        The numbers, from 0, of the fibers in each named bundle, as a TRX file has them.
    """

    points: np.ndarray
    offsets: np.ndarray
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    grid: Grid | None = None
    record: Record | None = None
    groups: dict[str, np.ndarray] = field(default_factory=dict, kw_only=True)

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[np.ndarray]:
        for start, stop in zip(self.offsets[:-1], self.offsets[1:], strict=True):
            yield self.points[start:stop]


def picked(fibers: Fibers, numbers: np.ndarray) -> Fibers:
    """The points of the fibers with these numbers."""
    numbers = np.asarray(numbers, np.intp)
    counts = np.diff(fibers.offsets)[numbers]
    offsets = np.append(0, np.cumsum(counts))
    places = np.arange(offsets[-1]) + np.repeat(fibers.offsets[numbers] - offsets[:-1], counts)
    return Fibers(fibers.points[places], offsets)
