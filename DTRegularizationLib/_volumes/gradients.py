"""The diffusion weighting of a scan's volumes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._errors import InputError

LENGTH_TOLERANCE = 0.02
"""How far rounding may have taken a direction from unit length."""
LARGEST_BASELINE_B = 100.0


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
    """

    bvals: np.ndarray
    directions: np.ndarray
    frame: np.ndarray | None = field(default=None, kw_only=True, repr=False)
    cure: str | None = field(default=None, kw_only=True, repr=False)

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
        """Which volumes (n,) have next to no diffusion weighting."""
        weak = self.bvals <= min(LARGEST_BASELINE_B, 0.2 * self.bvals.max())
        return weak | ~self.directions.any(axis=1)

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
