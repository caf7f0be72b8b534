"""The diffusion weighting of a scan's volumes."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._errors import InputError


@dataclass(frozen=True, eq=False)
class GradientTable:
    """b-values (n,) in s/mm², and directions (n, 3) in RAS: unit length, or zero for a baseline."""

    bvals: np.ndarray
    directions: np.ndarray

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
        wrong = (np.abs(lengths - 1) > 0.02) & (lengths > 0)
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
        return (self.bvals <= min(100.0, 0.2 * self.bvals.max())) | ~self.directions.any(axis=1)
