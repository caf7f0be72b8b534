"""The energy that the matrix flows share, and its gradient (Chefd'hotel et al. 2002, Eqs. 8, 10).

    E = Σ over pairs of face neighbours φ(|X − X′| / h)  +  Σ over voxels α/2 · |X − X₀|²

A field has six rows. They hold a tensor, or two axes without sign if `axes` is set.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._numerics.penalties import Penalties, Penalty, conductance, cost
from .._numerics.primitives import HALF, ONE, Index, Tensor, Value, as_index
from .._numerics.symmetric import (
    add_tensor,
    inner,
    load_tensor,
    scale_tensor,
    subtract_tensor,
    take_tensor,
)
from .._numerics.vectors import add_vector, dot

Energy: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray, Penalties]
"""X₀ as rows, α (n,), the domain's neighbours, and φ."""


def _difference(own: Tensor, other: Tensor, axes: bool) -> tuple[Tensor, Value]:
    """X − X′ and its squared norm. The other's axes first take the signs nearest to our own."""
    if axes:
        first = add_vector(own[:3], other[:3], np.copysign(ONE, -dot(own[:3], other[:3])))
        last = add_vector(own[3:], other[3:], np.copysign(ONE, -dot(own[3:], other[3:])))
        return first + last, dot(first, first) + dot(last, last)
    difference = subtract_tensor(own, other)
    return difference, inner(difference, difference)


def _add_axis(
    sums: tuple[Tensor, Value, Value],
    own: Tensor,
    field: np.ndarray,
    ahead: Index,
    behind: Index,
    penalty: Penalty,
    axes: bool,
) -> tuple[Tensor, Value, Value]:
    gradient, stiffness, energy = sums
    difference, square = _difference(own, take_tensor(field, as_index(ahead)), axes)
    forward = conductance(square, penalty)
    gradient = add_tensor(gradient, difference, forward)
    energy = energy + cost(square, forward, penalty)  # Each pair is ahead of one voxel.
    difference, square = _difference(own, take_tensor(field, as_index(behind)), axes)
    backward = conductance(square, penalty)
    return add_tensor(gradient, difference, backward), stiffness + forward + backward, energy


def add_neighbours(
    sums: tuple[Tensor, Value, Value],
    i: Index,
    field: np.ndarray,
    neighbours: np.ndarray,
    penalties: Penalties,
    axes: bool,
) -> tuple[Tensor, Value, Value]:
    """Kernel arithmetic: add the spatial term to a gradient, a total conductance and an energy."""
    own = load_tensor(field, i)
    sums = _add_axis(sums, own, field, neighbours[0, i], neighbours[1, i], penalties[0], axes)
    sums = _add_axis(sums, own, field, neighbours[2, i], neighbours[3, i], penalties[1], axes)
    return _add_axis(sums, own, field, neighbours[4, i], neighbours[5, i], penalties[2], axes)


def energy_gradient(
    i: Index, field: np.ndarray, energy: Energy, axes: bool
) -> tuple[Tensor, Value, Value]:
    """Kernel arithmetic: the gradient G, a stiffness L, and the voxel's share of the energy.

    If all voxels move at once, each by its Δ, the energy grows by at most Σ G·Δ + L/2 · |Δ|².
    A step that makes this bound negative in every voxel is stable.
    """
    original, attachment, neighbours, penalties = energy
    weight = attachment[i]
    difference, square = _difference(load_tensor(field, i), load_tensor(original, i), axes)
    sums = scale_tensor(difference, weight), HALF * weight, HALF * weight * square
    gradient, half_stiffness, share = add_neighbours(sums, i, field, neighbours, penalties, axes)
    return gradient, half_stiffness + half_stiffness, share
