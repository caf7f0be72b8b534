"""Grow a batch of fibers from their seeds, both ways at once."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.maps import direction_color
from .._numerics.runner import Kernel, rows, run
from .interpolation import Interpolator
from .selection import Regions
from .stepping import END_ROWS

Batch = dict[str, np.ndarray]
"""Each fiber's "counts" of points, and "points", "strength" and "RGB" for one after another."""


@dataclass(frozen=True)
class Tracer:
    """A field, and the rules for following it. `limits` are the least strength and cosine."""

    interpolator: Interpolator
    kernel: Kernel
    step: float
    limits: tuple[float, float]
    least_steps: int
    most_steps: int
    regions: Regions

    def trace(self, starts: np.ndarray) -> Batch:
        """The fibers from ends (7, n) at their seeds, less those that the rules drop."""
        history, steps = self._grow(starts)
        ahead, behind = steps.reshape(2, -1)
        counts = ahead + behind + 1
        counts[counts <= self.least_steps] = 0
        total = int(counts.sum())
        # The points of dropped fibers go past the end, to be cut off.
        seeds = np.where(counts, np.cumsum(counts) - counts + behind, total + self.least_steps)
        places, signs = np.tile(seeds, 2), np.repeat([1, -1], len(counts))
        targets = np.concatenate(
            [places[numbers] + taken * signs[numbers] for taken, (numbers, _) in enumerate(history)]
        )
        order = np.empty(total + 2 * self.least_steps + 1, np.intp)
        order[targets] = np.arange(len(targets))

        def along_fibers(row: int) -> np.ndarray:
            return np.concatenate([ends[row] for _, ends in history]).take(order[:total])

        points, colors = np.empty((total, 3), np.float32), np.empty((total, 3), np.uint8)
        for axis in range(3):
            points[:, axis] = along_fibers(axis) + np.float32(self.interpolator.centre[axis])
            colors[:, axis] = direction_color(along_fibers(3 + axis))
        made: Batch = {"points": points, "strength": along_fibers(6), "RGB": colors}
        counts = counts[counts > 0]
        if self.regions and total:
            passed = self.regions.passed(made["points"], counts, self.step)
            made = {name: values[np.repeat(passed, counts)] for name, values in made.items()}
            counts = counts[passed]
        return made | {"counts": counts}

    def mean_steps(self, starts: np.ndarray) -> float:
        """How many steps a fiber from these ends takes, whether or not it is then dropped."""
        return 2 * float(self._grow(starts)[1].mean())

    def _grow(self, starts: np.ndarray) -> tuple[list[tuple[np.ndarray, np.ndarray]], np.ndarray]:
        """The ends that are left after each step, with their numbers; and each end's steps."""
        count = starts.shape[1]
        ends = np.hstack([starts, starts])
        ends[3:6, count:] *= -1
        numbers, steps = np.arange(2 * count), np.zeros(2 * count, np.intp)
        history = [(numbers[:count], starts)]
        field = self.interpolator.table, self.interpolator.frame, self.step, self.limits
        for taken in range(1, self.most_steps + 1):
            ends = run(self.kernel, rows(END_ROWS, len(numbers)), ends, *field)
            going = ends[6] >= 0
            steps[numbers] += going
            if 2 * taken > self.most_steps:
                too_long = steps[numbers] + steps[numbers - count] > self.most_steps
                steps[numbers] -= going & too_long
                going &= ~too_long
            kept = np.flatnonzero(going)
            if not len(kept):
                break
            numbers, ends = numbers[kept], ends.take(kept, axis=1)
            history.append((numbers, ends))
        return history, steps
