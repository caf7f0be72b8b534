"""The matrix flows on their paper's own energy (Chefd'hotel et al. 2002, Eqs. 8 and 10).

    E = Σ over voxels φ(|∇X|) + α/2 · |X − X₀|²

Unlike in `gradient`, φ takes the norm of the whole gradient, and one α holds for all voxels.
|∇X|² is the mean of the forward and the backward differences' squares, so no side is favoured.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._numerics.primitives import ONE, TINY
from .._numerics.symmetric import MULTIPLICITY
from .._numerics.threads import parallel_map
from .._numerics.vectors import aligned_difference
from .._volumes.domain import Domain
from .descent import Step
from .penalties import Penalty, conductance, cost
from .stencil import Field
from .steps import rotated

Content = Literal["tensors", "axes", "vectors"]
"""What rows hold: a tensor, axes of three rows each that have no sign, or plain numbers."""


@dataclass(frozen=True)
class GradientNorm:
    """The term Σ φ(|∇X|) on a table like `Domain.neighbours`."""

    neighbours: np.ndarray
    axis_weights: tuple[float, float, float]
    penalty: Penalty
    content: Content

    @classmethod
    def on(cls, domain: Domain, penalty: Penalty, content: Content) -> GradientNorm:
        """The term for all of a domain's voxels."""
        return cls(domain.neighbours, domain.axis_weights, penalty, content)

    def difference(self, own: np.ndarray, other: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """X − X′ as rows, and its squared norm (n,). Axes are first aligned (section 2.3)."""
        if self.content == "axes":
            axes, others = (rows.reshape(-1, 3, own.shape[1]) for rows in (own, other))
            pairs = zip(axes, others, strict=True)
            change = np.vstack([aligned_difference(tuple(a), tuple(b)) for a, b in pairs])
        else:
            change = own - other
        counts = MULTIPLICITY if self.content == "tensors" else np.ones(len(own))
        return change, np.einsum("c,cn,cn->n", counts.astype(np.float32), change, change)

    def _sides(self, rows: np.ndarray) -> tuple[list[np.ndarray], np.ndarray]:
        """The differences to the six neighbours, and |∇X|²."""
        sides = parallel_map(lambda at: self.difference(rows, rows.take(at, 1)), self.neighbours)
        weights = np.repeat(self.axis_weights, 2).astype(np.float32) / 2
        return [change for change, _ in sides], weights @ [square for _, square in sides]

    def conductances(self, rows: np.ndarray) -> np.ndarray:
        """φ′(|∇X|) / |∇X| in each voxel."""
        return conductance(self._sides(rows)[1], self.penalty)

    def expand(self, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray, float]:
        """The gradient as rows, the stiffness (n,) as in `energy_gradient`, and the term."""
        changes, squares = self._sides(rows)
        own = conductance(squares, self.penalty)
        gradient, stiffness = np.zeros_like(rows), np.zeros_like(own)
        for side, (change, at) in enumerate(zip(changes, self.neighbours, strict=True)):
            both = self.axis_weights[side // 2] * (own + own[at])
            gradient += np.multiply(change, both / 2, out=change)
            stiffness += both
        return gradient, stiffness, float(cost(squares, own, self.penalty).sum(dtype=float))

    def step(self, move: Callable[..., Any], original: np.ndarray, attachment: float) -> Step:
        """The step that is ``move(X, G, stiffness)`` in each voxel."""

        def step(state: Field, out: np.ndarray) -> float:
            rows = state[0][:-1]
            gradient, stiffness, energy = self.expand(rows)
            moved, squares = self.difference(rows, original)
            gradient += attachment * moved
            out[:-1] = move(tuple(rows), tuple(gradient), stiffness + attachment)
            return energy + attachment / 2 * float(squares.sum(dtype=float))

        return step


def frame_move(frame: Any, gradient: Any, stiffness: np.ndarray) -> Any:
    """U·exp(−dt·{U, G}) (Eq. 13), for rows (9, n) that hold three unit axes of equal weight."""
    axes, slopes = (np.reshape(rows, (3, 3, -1)) for rows in (frame, gradient))
    curvature = np.linalg.norm(slopes - stiffness * axes, axis=1).sum(axis=0)
    turn = tuple(np.cross(slopes, axes, axis=1).sum(axis=0) * (ONE / (curvature + TINY)))
    return [row for axis in axes for row in rotated(tuple(axis), turn)]


def value_move(values: Any, gradient: Any, stiffness: np.ndarray) -> Any:
    """An explicit step of the eigenvalues' diffusion (section 2.3, step 3)."""
    return np.subtract(values, gradient / (stiffness + TINY))
