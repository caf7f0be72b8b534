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
    """

    points: np.ndarray
    offsets: np.ndarray
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    grid: Grid | None = None
    record: Record | None = None

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[np.ndarray]:
        for start, stop in zip(self.offsets[:-1], self.offsets[1:], strict=True):
            yield self.points[start:stop]
