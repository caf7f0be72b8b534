"""The energy that the matrix flows share, and its gradient (Chefd'hotel et al. 2002, Eqs. 8, 10).

    E = Σ over pairs of face neighbours φ(|X − X′| / h)  +  Σ over voxels α/2 · |X − X₀|²

A field has six rows. They hold a tensor, or two axes without sign if `axes` is set.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._numerics.primitives import HALF, Index, Tensor, Value, as_index
from .._numerics.symmetric import (
    add_tensor,
    inner,
    load_tensor,
    scale_tensor,
    subtract_tensor,
    take_tensor,
)
from .._numerics.vectors import aligned_difference, dot
from .penalties import Penalties, Penalty, conductance, cost
from .stencil import Field, Stencil

Energy: TypeAlias = tuple[np.ndarray, np.ndarray, Stencil, Penalties]
"""X₀ as rows, α (n,), the stencil, and φ."""


def _difference(own: Tensor, other: Tensor, axes: bool) -> tuple[Tensor, Value]:
    """X − X′ and its squared norm. The other's axes first take the signs nearest to our own."""
    if axes:
        first, last = aligned_difference(own[:3], other[:3]), aligned_difference(own[3:], other[3:])
        return first + last, dot(first, first) + dot(last, last)
    difference = subtract_tensor(own, other)
    return difference, inner(difference, difference)


def _add_axis(
    sums: tuple[Tensor, Value, Value],
    own: Tensor,
    ahead: Tensor,
    behind: Tensor,
    penalty: Penalty,
    axes: bool,
) -> tuple[Tensor, Value, Value]:
    gradient, stiffness, energy = sums
    difference, square = _difference(own, ahead, axes)
    forward = conductance(square, penalty)
    gradient = add_tensor(gradient, difference, forward)
    energy = energy + cost(square, forward, penalty)  # Each pair is ahead of one voxel.
    difference, square = _difference(own, behind, axes)
    backward = conductance(square, penalty)
    return add_tensor(gradient, difference, backward), stiffness + forward + backward, energy


def _face(rows: np.ndarray, at: Index) -> Tensor:
    return take_tensor(rows, as_index(at))


def spatial_gradient(
    i: Index, field: Field, stencil: Stencil, penalties: Penalties, axes: bool
) -> tuple[Tensor, Value, Value]:
    """Kernel arithmetic: the spatial term's gradient, the total conductance, and its energy."""
    (rows, following, previous), (faces, present) = field, stencil
    own = load_tensor(rows, i)
    difference, square = _difference(own, load_tensor(following, i), axes)
    square = square * present[0, i]
    forward = conductance(square, penalties[0])
    gradient = scale_tensor(difference, forward * present[0, i])
    energy = cost(square, forward, penalties[0])
    difference, square = _difference(own, load_tensor(previous, i), axes)
    backward = conductance(square * present[1, i], penalties[0])
    sums = add_tensor(gradient, difference, backward * present[1, i]), forward + backward, energy
    ahead, behind = _face(rows, faces[2, i]), _face(rows, faces[3, i])
    sums = _add_axis(sums, own, ahead, behind, penalties[1], axes)
    ahead, behind = _face(rows, faces[4, i]), _face(rows, faces[5, i])
    return _add_axis(sums, own, ahead, behind, penalties[2], axes)


def energy_gradient(
    i: Index, field: Field, energy: Energy, axes: bool
) -> tuple[Tensor, Value, Value]:
    """Kernel arithmetic: the gradient G, a stiffness L, and the voxel's share of the energy.

    If all voxels move at once, each by its Δ, the energy grows by at most Σ G·Δ + L/2 · |Δ|².
    A step that makes this bound negative in every voxel is stable.
    """
    original, attachment, stencil, penalties = energy
    gradient, conductances, share = spatial_gradient(i, field, stencil, penalties, axes)
    weight = attachment[i]
    difference, square = _difference(load_tensor(field[0], i), load_tensor(original, i), axes)
    stiffness = weight + conductances + conductances
    return add_tensor(gradient, difference, weight), stiffness, share + HALF * weight * square
