"""The flow tensor M that steers the eigenvalues: Coulon et al. (2004), Eqs. 24 to 26.

M has the tensor's eigenvectors vᵢ, and the eigenvalues

    μᵢ = λᵢ² / (λ₁² + λ₂² + λ₃²) · H(|∇FA·vᵢ|)        H(x) = (1 − tanh(K·(x − C))) / 2

C is `fa_edge` and K is `edge_slope`. FA is first blurred with the standard deviation `fa_blur`.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._numerics.primitives import (
    HALF,
    ONE,
    TINY,
    TWO,
    ZERO,
    Index,
    Tensor,
    Value,
    Vector,
    as_index,
    exp,
    maximum,
    take,
)
from .._numerics.runner import rows, run
from .._numerics.symmetric import add_tensor, diagonal, fractional_anisotropy, outer, scale_tensor
from .._numerics.vectors import dot, load_vector
from .._volumes.domain import Domain

_STEEPNESS = 3.0  # K·C by default, so that H(0) is all but 1.
_BLUR = 0.5**0.5  # σ by default: the least that hides the noise of single voxels.
_BLUR_STEP = 0.25  # The most variance that a step of the blur adds; it is stable up to a third.


@dataclass(frozen=True)
class Edges:
    """C and K of Eq. 26, and σ of Eq. 25, with lengths in units of the finest voxel spacing."""

    fa_edge: float
    edge_slope: float
    fa_blur: float

    @classmethod
    def of(cls, fa_edge: float, edge_slope: float | None, fa_blur: float | None) -> Edges:
        """With the defaults for those that are None."""
        return cls(
            fa_edge, edge_slope or _STEEPNESS / fa_edge, _BLUR if fa_blur is None else fa_blur
        )

    @property
    def gate(self) -> tuple[float, float]:
        """C and K·C, for `openness`."""
        return self.fa_edge, self.edge_slope * self.fa_edge

    def blurred(self, fa: np.ndarray, domain: Domain) -> np.ndarray:
        """FA_σ (n,), by the heat equation, which takes nothing from outside the mask."""
        variance = self.fa_blur**2
        steps = math.ceil(variance / _BLUR_STEP - 1e-6)
        for _ in range(steps):
            arguments = fa, domain.neighbours, domain.axis_weights, variance / steps / 2
            fa = run(_blur_kernel, rows(1, domain.count), *arguments)[0]
        return fa


def _pair(row: np.ndarray, i: Index, neighbours: np.ndarray, axis: int) -> tuple[Value, Value]:
    ahead, behind = neighbours[2 * axis, i], neighbours[2 * axis + 1, i]
    return take(row, as_index(ahead)), take(row, as_index(behind))


def _blur_kernel(
    i: Index, row: np.ndarray, neighbours: np.ndarray, weights: Vector, time: Value
) -> tuple[Value]:
    twice = row[i] + row[i]
    (a, b), (c, d) = _pair(row, i, neighbours, 0), _pair(row, i, neighbours, 1)
    e, f = _pair(row, i, neighbours, 2)
    return (row[i] + time * dot(weights, (a + b - twice, c + d - twice, e + f - twice)),)


def in_voxels(vectors: np.ndarray, domain: Domain) -> np.ndarray:
    """Eigenvectors (3, 3, n) in RAS as rows (9, n): steps in voxels, a finest spacing long."""
    grid = domain.grid
    to_voxels = np.linalg.inv(grid.affine[:3, :3]) * grid.spacing.min()
    return (to_voxels.astype(np.float32) @ vectors).reshape(9, domain.count)


def openness(slope: Value, gate: tuple[Value, Value]) -> Value:
    """Kernel arithmetic: H of Eq. 26, written as the logistic function that it is."""
    edge, steepness = gate
    return ONE / (ONE + exp(TWO * steepness * (abs(slope) * (ONE / edge) - ONE)))


def flow_eigenvalues(
    i: Index,
    values: np.ndarray,
    frames: np.ndarray,
    fa: np.ndarray,
    neighbours: np.ndarray,
    gate: tuple[Value, Value],
) -> Vector:
    """Kernel: μ of Eq. 25, from eigenvalues (3, n), `in_voxels` frames and FA_σ."""
    (a, b), (c, d) = _pair(fa, i, neighbours, 0), _pair(fa, i, neighbours, 1)
    e, f = _pair(fa, i, neighbours, 2)
    slope = HALF * (a - b), HALF * (c - d), HALF * (e - f)
    own = load_vector(values, i)
    scale = ONE / (dot(own, own) + TINY)
    return (
        scale * own[0] * own[0] * openness(dot(slope, load_vector(frames, i)), gate),
        scale * own[1] * own[1] * openness(dot(slope, load_vector(frames, i, 3)), gate),
        scale * own[2] * own[2] * openness(dot(slope, load_vector(frames, i, 6)), gate),
    )


def flow_matrix(i: Index, mu: Vector, frames: np.ndarray, least: Value) -> Tensor:
    """Kernel arithmetic: M of Eq. 24 for frames (9, n), with no μ below `least`."""
    flow = scale_tensor(outer(load_vector(frames, i)), maximum(mu[0], least))
    flow = add_tensor(flow, outer(load_vector(frames, i, 3)), maximum(mu[1], least))
    return add_tensor(flow, outer(load_vector(frames, i, 6)), maximum(mu[2], least))


def flow_tensors(
    values: np.ndarray, steps: np.ndarray, frames: np.ndarray, domain: Domain, edges: Edges
) -> np.ndarray:
    """M as rows (6, n) on the axes `frames` (9, n). `steps` are the same axes `in_voxels`."""
    fa = edges.blurred(fractional_anisotropy(diagonal(tuple(values))), domain)
    arguments = values, steps, fa, domain.neighbours, edges.gate
    mu = run(flow_eigenvalues, rows(3, domain.count), *arguments, brief=True)
    return np.array(flow_matrix(slice(None), tuple(mu), frames, ZERO))
