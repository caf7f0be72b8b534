"""The runs of one session as one series of volumes, and its groups of like contrast."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from itertools import compress

import numpy as np

from .._numerics.symmetric import MULTIPLICITY, quadratic_form
from .._numerics.threads import parallel_map
from .._volumes import DWI, GradientTable
from .._volumes.gaps import Gap, find_gaps
from .encoding import phase_direction, reversed_runs, states_sense
from .resampling import roll_offs

_GROUP_SPAN = 1.45  # of b; within it, volumes look alike
_LEAST_KNOWN = 0.01  # of a neighbourhood; a lost sample with no neighbour becomes zero


class Series:
    """Runs in the order in which they were scanned.

    Attributes
    ----------
    reference
        The number of the first baseline, or without one of the least weighted volume.
    home, grid, phase_encoding
        The reference's run, with its grid and its phase encoding.
    is_reversed
        (runs,): which have the opposite phase encoding, as their files or `reverse` say. The
        first run with weighted volumes never has.
    phase_axis, states_senses
        The voxel axis of `grid` that some run states, and whether all of them state their sense.
    starts, runs_of
        The number of each run's first volume, and of each volume's run.
    leaps
        (volumes, 4, 4) on the indices of `grid`: large moves, from which poses then count.
    dropped
        By volume, the axis and the numbers of the slices that dropped out.
    """

    def __init__(self, runs: Sequence[DWI], reverse: Sequence[bool] = ()) -> None:
        self.runs = runs
        self._volumes = [(run, number) for run in runs for number in range(len(run.gradients))]
        self.starts = np.cumsum([0, *(len(run.gradients) for run in runs[:-1])])
        self.runs_of = np.repeat(np.arange(len(runs)), [len(run.gradients) for run in runs])
        first = runs[0].gradients
        joined = GradientTable(
            np.concatenate([run.gradients.bvals for run in runs]),
            np.concatenate([run.gradients.directions for run in runs]),
            frame=first.frame,
            cure=first.cure,
        )
        self.gradients = first if len(runs) == 1 else joined
        turned = reversed_runs(runs, reverse)
        self.is_reversed: np.ndarray = turned ^ turned[self.runs_of[np.argmin(joined.baselines)]]
        forward = self.numbers(reverse=False)
        self.reference = int(forward[np.argmin((joined.bvals * ~joined.baselines)[forward])])
        self.home = self._volumes[self.reference][0]
        self.grid, self.phase_encoding = self.home.grid, self.home.phase_encoding
        stated = [line for line in map(phase_direction, runs) if line is not None]
        self.phase_axis = int(np.abs(stated[0] @ self.grid.axes).argmax()) if stated else None
        self.states_senses = all(map(states_sense, runs))
        self.leaps = np.tile(np.eye(4), (len(self), 1, 1))
        self.dropped: dict[int, tuple[int, np.ndarray]] = {}

    def __len__(self) -> int:
        return len(self._volumes)

    def numbers(self, *, reverse: bool) -> np.ndarray:
        """The numbers of the reversed volumes, or of the others."""
        return np.flatnonzero(self.is_reversed[self.runs_of] == reverse)

    def side(self, *, reverse: bool) -> Series:
        """The reversed runs, or the others, as a series of their own."""
        runs = list(compress(self.runs, self.is_reversed == reverse))
        return self if len(runs) == len(self.runs) else Series(runs)

    @cached_property
    def is_magnitude(self) -> bool:
        """Whether no sample is negative."""
        return not any((self.raw(number) < 0).any() for number in range(len(self)))

    @cached_property
    def empty(self) -> np.ndarray:
        """The voxels of `grid` that are zero or NaN in all of its volumes."""
        empty = np.ones(self.grid.shape, bool, order="F")
        for number in filter(self.is_on_grid, range(len(self))):
            if empty.any():
                empty &= ~(np.abs(self.raw(number)) > 0)
        return empty

    @cached_property
    def gaps(self) -> list[list[Gap]]:
        """Each volume's empty slices."""
        return parallel_map(lambda number: find_gaps(self.raw(number)), range(len(self)))

    def absent(self, number: int) -> np.ndarray | None:
        """Which of a volume's own voxels lie in its gaps; None if it has none."""
        if not self.gaps[number]:
            return None
        marked = np.zeros(self.raw(number).shape, bool, order="F")
        for axis, slices, _ in self.gaps[number]:
            np.moveaxis(marked, axis, 0)[slices] = True
        return marked

    def raw(self, number: int) -> np.ndarray:
        """A volume as it was given, on its own grid."""
        run, place = self._volumes[number]
        return run.signal[..., place]

    def volume(self, number: int) -> np.ndarray:
        """A finite float32 copy of a volume. Lost samples and slices follow their neighbours."""
        volume = np.array(self.raw(number), np.float32)
        if not np.isfinite(volume.min() + volume.max()):
            from scipy import ndimage

            lost = ~np.isfinite(volume)
            volume[lost] = 0
            sums, counts = (ndimage.uniform_filter(np.float32(a), 3) for a in (volume, ~lost))
            volume[lost] = (sums / np.maximum(counts, _LEAST_KNOWN))[lost]
        missing = [gap[:2] for gap in self.gaps[number]]
        for axis, slices in missing + ([self.dropped[number]] if number in self.dropped else []):
            stack = np.moveaxis(volume, axis, 0)
            good = np.delete(np.arange(len(stack)), slices)
            for place in slices:
                stack[place] = stack[good[np.argsort(np.abs(good - place))[:2]]].mean(axis=0)
        return volume

    def run_of(self, number: int) -> DWI:
        """The run that a volume belongs to."""
        return self._volumes[number][0]

    def by_header(self, number: int) -> np.ndarray:
        """4×4, from the indices of `grid` to those of a volume's own, by their headers."""
        own = self.run_of(number).grid
        return (
            np.eye(4) if self.is_on_grid(number) else np.linalg.inv(own.affine) @ self.grid.affine
        )

    def placement(self, number: int) -> np.ndarray:
        """`by_header`, after the volume's leap."""
        return self.by_header(number) @ self.leaps[number]

    def mappings(self, poses: np.ndarray) -> np.ndarray:
        """From the indices of `grid` to each volume's own, given poses (n, 4, 4) on them."""
        return np.array([self.placement(number) @ pose for number, pose in enumerate(poses)])

    def softness(self, number: int) -> tuple[float, ...]:
        """How softly to resample a volume along each of its own axes."""
        return roll_offs(self.run_of(number).grid.spacing)

    def is_on_grid(self, number: int) -> bool:
        """Whether a volume's own grid is `grid`."""
        own = self.run_of(number).grid
        return own is self.grid or own.matches(self.grid)

    def groups(self, usable: np.ndarray) -> list[np.ndarray]:
        """The numbers of the `usable` volumes, in groups of like b-value, the baselines first."""
        bvals = self.gradients.bvals * ~self.gradients.baselines
        left, groups = np.flatnonzero(usable), []
        while len(left):
            alike = bvals[left] <= _GROUP_SPAN * bvals[left].min()
            groups.append(left[alike])
            left = left[~alike]
        return groups


def contrast_terms(gradients: GradientTable, group: np.ndarray) -> np.ndarray:
    """Columns (volumes, 6) along which a tensor makes a group's volumes differ from their mean."""
    bvals = (gradients.bvals * ~gradients.baselines)[group]
    forms = quadratic_form(gradients.directions[group]) / np.sqrt(MULTIPLICITY)
    forms *= (bvals / max(bvals.mean(), 1e-9))[:, None]
    return forms - forms.mean(axis=0)
