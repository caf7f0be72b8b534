"""The diffusion weighting of a scan's volumes."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._errors import InputError
from .._numerics.symmetric import COLUMN, IDENTITY, MULTIPLICITY, ROW

LENGTH_TOLERANCE = 0.02
"""How far rounding may have taken a direction from unit length."""
LARGEST_BASELINE_B = 100.0
# Some protocols have no b = 0, but a shell of 100 to 200 that keeps perfusion out of the fit.
_LARGEST_REFERENCE_B = 260.0
# Imaging gradients add to each direction's b, which scatters a low shell by this factor.
_LOW_SHELL_SPREAD = 1.3
_LEAST_SHELL_B = LARGEST_BASELINE_B / _LOW_SHELL_SPREAD
_EVEN = IDENTITY.astype(float) / 3


def is_token_weighted(baselines: np.ndarray) -> bool:
    """Whether a run's volumes are mostly `baselines`, with too few others for a tensor.

    Philips cannot scan baselines alone, so its reversed runs look like that.
    """
    weighted = int(np.count_nonzero(~baselines))
    return 0 < weighted < min(len(baselines) - weighted, 6)


def find_baselines(bvals: np.ndarray) -> np.ndarray:
    """Which b-values (n,) are next to none, or else are a low shell that stands in for none."""
    weak = bvals <= min(LARGEST_BASELINE_B, 0.2 * bvals.max())
    start = bvals[weak].max() if weak.any() else bvals.min()
    if start > min(_LARGEST_REFERENCE_B, 0.35 * bvals.max()):
        return weak
    low = bvals <= _LOW_SHELL_SPREAD * start
    return low if np.count_nonzero(~low) >= 6 else weak


@dataclass(frozen=True, eq=False)
class GradientTable:
    """The b-value and direction of each volume.

    Attributes
    ----------
    bvals
        (n,) in s/mm².
    directions
        (n, 3) in RAS: unit length, or zero for a baseline.
    frame, cure
        The RAS columns (3, 3) of the axes that a file gave the table in, and the `fix_gradients`
        that it was read with. They only let `check` name its cure in the file's own terms.
    numbers
        (n,): each volume's number in its file, from 1, where some were left out. For messages.
    """

    bvals: np.ndarray
    directions: np.ndarray
    frame: np.ndarray | None = field(default=None, kw_only=True, repr=False)
    cure: str | None = field(default=None, kw_only=True, repr=False)
    numbers: np.ndarray | None = field(default=None, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        bvals, directions = np.array(self.bvals, float), np.array(self.directions, float)
        if bvals.ndim != 1 or not len(bvals) or directions.shape != (len(bvals), 3):
            raise InputError(
                f"Got b-values of shape {bvals.shape} and directions of shape {directions.shape}; "
                "give (n,) and (n, 3)."
            )
        if not (np.isfinite(bvals).all() and np.isfinite(directions).all()) or bvals.min() < 0:
            raise InputError(
                "The gradient table holds a negative b-value, NaN or infinity; give finite "
                "numbers, with a zero direction for each baseline."
            )
        lengths = np.linalg.norm(directions, axis=1)
        wrong = (np.abs(lengths - 1) > LENGTH_TOLERANCE) & (lengths > 0)
        if wrong.any():
            raise InputError(
                f"Direction {wrong.argmax() + 1} has length {lengths[wrong][0]:.3g}; give unit "
                "vectors, or zero for a baseline."
            )
        directions[lengths > 0] /= lengths[lengths > 0, None]
        object.__setattr__(self, "bvals", bvals)
        object.__setattr__(self, "directions", directions)

    def __len__(self) -> int:
        return len(self.bvals)

    @property
    def baselines(self) -> np.ndarray:
        """Which volumes (n,) have next to no diffusion weighting, or serve as if they had none."""
        return find_baselines(self.bvals) | ~self.directions.any(axis=1)

    @property
    def b_matrices(self) -> np.ndarray:
        """Each volume's b·ggᵀ (n, 6) in RAS and s/mm², in the order of a tensor's components.

        A low shell without directions is weighted evenly, as the mean of three directions is. Any
        other b-value without a direction is a nominal one, and gives no weighting.
        """
        dyads = self.directions[:, ROW] * self.directions[:, COLUMN]
        is_shell = find_baselines(self.bvals) & (self.bvals > _LEAST_SHELL_B)
        dyads[is_shell & ~self.directions.any(axis=1)] = _EVEN
        return self.bvals[:, None] * dyads

    @property
    def design(self) -> np.ndarray:
        """Rows (n, 7) that take a tensor's components and log S0 to the log signal."""
        return np.column_stack([-self.b_matrices * MULTIPLICITY, np.ones(len(self))])

    def turned(self, move: np.ndarray) -> GradientTable:
        """The table of a scan that a rigid move (4, 4) has placed elsewhere in RAS."""
        turn = move[:3, :3]
        frame = None if self.frame is None else turn @ self.frame
        return replace(self, directions=self.directions @ turn.T, frame=frame)

    def named(self, chosen: np.ndarray | list[int]) -> str:
        """Some volumes by their numbers in the file, as `skip_volumes` takes them: "2-7,9"."""
        every = np.arange(1, len(self) + 1)
        if self.numbers is not None and len(self.numbers) == len(self):
            every = np.asarray(self.numbers)
        numbers = np.sort(every[chosen])
        runs = np.split(numbers, np.flatnonzero(np.diff(numbers) != 1) + 1)
        return ",".join(f"{run[0]}-{run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs)

    @property
    def shells(self) -> list[np.ndarray]:
        """The weighted volumes' numbers, in groups of like b-value, the lowest first."""
        weighted = np.flatnonzero(~self.baselines)
        weighted = weighted[np.argsort(self.bvals[weighted], kind="stable")]
        bvals = self.bvals[weighted]
        gaps = np.flatnonzero(bvals[1:] > 1.08 * bvals[:-1]) + 1
        return np.split(weighted, gaps) if len(weighted) else []


def spiral_directions(count: int) -> np.ndarray:
    """Unit vectors (count, 3) that cover the upper hemisphere about evenly, by the golden angle."""
    height, turn = (np.arange(count) + 0.5) / count, np.pi * (3 - 5**0.5) * np.arange(count)
    ring = np.sqrt(1 - height**2)
    return np.column_stack([ring * np.cos(turn), ring * np.sin(turn), height])
