"""Restoration of the principal directions. Equation numbers are those of Coulon et al. (2004).

Directions have no sign, so each distance is to the nearer of a vector and its opposite.

The unit vectors f lower Eq. 20, over pairs of face neighbours a distance h apart:

    E = Σ (FA + FA′)/2 · (1 − |f·f′|^(2m+1)) / ((2m + 1)·h²)  +  λ/2 · Σ |f − f₀|²

m is `exponent` and λ is `attachment`. The energy "tv" is the paper's baseline, Eqs. 6 to 9, which
blurs the borders between bundles more. Each vector marches along a great circle, and the tensor is
then turned to it. The paper's third axis, v₃ × v₂ʳ, gives no orthonormal frame, so it is v₁ʳ × v₂ʳ
here, with v₂ʳ normalized. Eq. 27 needs the absolute value of f·f₀.
"""

from __future__ import annotations

import numpy as np

from .._numerics.primitives import HALF, ONE, ZERO, Index, Value, Vector, as_index, f32, take
from .._numerics.runner import rows, run
from .._numerics.symmetric import apply, load_tensor, scale_tensor, subtract_tensor
from .._numerics.vectors import (
    add_vector,
    aligned_difference,
    cross,
    dot,
    load_vector,
    normalize,
    take_vector,
)
from .._volumes.domain import Domain
from .descent import Step, kernel_step
from .gradient import spatial_gradient
from .penalties import Penalties, make_penalties
from .stencil import Field, Stencil, as_field, make_stencil
from .tuning import NoisyField

# Rounds off the total variation's corner at zero, within about a degree.
_TV_ROUNDING = f32(0.02)
# Tensors that differ by less than this many noise levels are taken for the same tissue.
_SIMILAR = 6.0
# Noise swaps two eigenvalues only if their gap is within this many noise levels.
_SWAPPED_GAP = 4.0


def _power(base: Value, exponent: int) -> Value:
    """A whole power below 16. The exponent is the same for every voxel."""
    result = base if exponent & 1 else ONE
    if exponent > 1:
        base = base * base
        result = result * base if exponent & 2 else result
    if exponent > 3:
        base = base * base
        result = result * base if exponent & 4 else result
    return result * base * base if exponent > 7 else result


def _march(
    own: Vector, pull: Vector, conductance: Value, origin: Vector, attachment: Value, share: Value
) -> tuple[Value, ...]:
    """Go along the great circle that Eq. 21 points to, as far as is sure to lower the energy."""
    moved = aligned_difference(own, origin)
    target = add_vector(add_vector(pull, own, conductance + attachment), moved, -attachment)
    # The last term holds a voxel that nothing pulls.
    target = add_vector(target, own, f32(1e-9))
    return (*normalize(target), share + HALF * attachment * dot(moved, moved))


def _add_phi(
    sums: tuple[Vector, Value, Value], own: Vector, other: Vector, weight: Value, exponent: int
) -> tuple[Vector, Value, Value]:
    cosine = dot(own, other)
    conducts = weight * _power(cosine * cosine, exponent)  # Eqs. 16 and 19.
    pull = add_vector(sums[0], other, np.copysign(conducts, cosine))
    return pull, sums[1] + conducts, sums[2] + (weight - conducts * abs(cosine))


def _phi_kernel(
    i: Index,
    state: Field,
    original: np.ndarray,
    attachment: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    exponent: int,
    share_factor: Value,
) -> tuple[Value, ...]:
    field, following, previous = state
    own, m = load_vector(field, i), exponent
    sums = (ZERO, ZERO, ZERO), ZERO, ZERO
    sums = _add_phi(sums, own, load_vector(following, i), weights[0, i], m)
    sums = _add_phi(sums, own, load_vector(previous, i), weights[1, i], m)
    sums = _add_phi(sums, own, take_vector(field, as_index(neighbours[2, i])), weights[2, i], m)
    sums = _add_phi(sums, own, take_vector(field, as_index(neighbours[3, i])), weights[3, i], m)
    sums = _add_phi(sums, own, take_vector(field, as_index(neighbours[4, i])), weights[4, i], m)
    sums = _add_phi(sums, own, take_vector(field, as_index(neighbours[5, i])), weights[5, i], m)
    pull, conductance, costs = sums
    origin = load_vector(original, i)
    return _march(own, pull, conductance, origin, attachment[i], share_factor * costs)


def _pair_weights(domain: Domain) -> np.ndarray:
    """Rows (6, n): 1/h² towards each face neighbour, and 0 where there is none."""
    present = domain.neighbours != np.arange(domain.count, dtype=np.uint32)
    return present * np.repeat(np.array(domain.axis_weights, np.float32), 2)[:, None]


def phi_step(
    original: np.ndarray, attachment: np.ndarray, domain: Domain, fa: np.ndarray, exponent: int
) -> Step:
    """Geodesic marching down the FA-weighted Φ-function energy (Eqs. 18 to 21)."""
    weights = _pair_weights(domain) * (HALF * (fa + fa.take(domain.neighbours)))
    share_factor = 0.5 / (2 * exponent + 1)  # Each pair is seen from both of its voxels.
    return kernel_step(
        _phi_kernel, original, attachment, domain.neighbours, weights, exponent, share_factor
    )


def _square_distance(own: Vector, field: np.ndarray, at: Index) -> Value:
    difference = aligned_difference(own, take_vector(field, as_index(at)))
    return dot(difference, difference)


def _inverse_strength_kernel(
    i: Index, field: np.ndarray, neighbours: np.ndarray, weights: np.ndarray
) -> tuple[Value]:
    own = load_vector(field, i)
    total = (
        weights[0, i] * _square_distance(own, field, neighbours[0, i])
        + weights[1, i] * _square_distance(own, field, neighbours[1, i])
        + weights[2, i] * _square_distance(own, field, neighbours[2, i])
        + weights[3, i] * _square_distance(own, field, neighbours[3, i])
        + weights[4, i] * _square_distance(own, field, neighbours[4, i])
        + weights[5, i] * _square_distance(own, field, neighbours[5, i])
    )
    return (ONE / np.sqrt(total + _TV_ROUNDING * _TV_ROUNDING),)


def _add_tv(
    sums: tuple[Vector, Value],
    i: Index,
    field: np.ndarray,
    inverse: np.ndarray,
    at: Index,
    weight: Value,
) -> tuple[Vector, Value]:
    index = as_index(at)
    other = take_vector(field, index)
    conducts = weight * (inverse[i] + take(inverse, index))  # Eq. 9.
    signed = np.copysign(conducts, dot(load_vector(field, i), other))
    return add_vector(sums[0], other, signed), sums[1] + conducts


def _tv_kernel(
    i: Index,
    state: Field,
    original: np.ndarray,
    attachment: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    inverse: np.ndarray,
) -> tuple[Value, ...]:
    field, sums = state[0], ((ZERO, ZERO, ZERO), ZERO)
    sums = _add_tv(sums, i, field, inverse, neighbours[0, i], weights[0, i])
    sums = _add_tv(sums, i, field, inverse, neighbours[1, i], weights[1, i])
    sums = _add_tv(sums, i, field, inverse, neighbours[2, i], weights[2, i])
    sums = _add_tv(sums, i, field, inverse, neighbours[3, i], weights[3, i])
    sums = _add_tv(sums, i, field, inverse, neighbours[4, i], weights[4, i])
    pull, conductance = _add_tv(sums, i, field, inverse, neighbours[5, i], weights[5, i])
    own, origin = load_vector(field, i), load_vector(original, i)
    return _march(own, pull, conductance, origin, attachment[i], ONE / inverse[i] - _TV_ROUNDING)


def tv_step(original: np.ndarray, attachment: np.ndarray, domain: Domain) -> Step:
    """Geodesic marching down Chan and Shen's total variation (Eqs. 6 to 9)."""
    weights, inverse = _pair_weights(domain), rows(1, domain.count)
    march = kernel_step(_tv_kernel, original, attachment, domain.neighbours, weights, inverse[0])

    def step(state: Field, out: np.ndarray) -> float:
        run(_inverse_strength_kernel, inverse, state[0], domain.neighbours, weights)
        return march(state, out)

    return step


def _favour_kernel(
    i: Index, tensors: Field, axes: np.ndarray, stencil: Stencil, penalties: Penalties
) -> tuple[Value]:
    """How much more the voxel's neighbours diffuse along its second axis than along its first."""
    differences, weights, _ = spatial_gradient(i, tensors, stencil, penalties, False)
    around = subtract_tensor(scale_tensor(load_tensor(tensors[0], i), weights), differences)
    first, second = load_vector(axes, i), load_vector(axes, i, 3)
    return (dot(second, apply(around, second)) - dot(first, apply(around, first)),)


def unswap(values: np.ndarray, vectors: np.ndarray, field: NoisyField, strength: float) -> int:
    """Exchange the first two of `vectors` (3, 3, n) where noise has swapped them, and count those.

    The flow takes such a voxel for an edge and leaves it (section 4.1.1). It is known by a gap
    between the two eigenvalues that noise can explain, and that the neighbours' favour outweighs.
    """
    domain = field.domain
    penalties = make_penalties("perona-malik", _SIMILAR * field.noise, domain)
    arguments = as_field(field.tensors), vectors.reshape(9, -1), make_stencil(domain.neighbours)
    favour = run(_favour_kernel, rows(1, domain.count), *arguments, penalties)[0]
    gap = values[0] - values[1]
    swapped = favour > gap * field.weights(field.data_weight / (2 * strength))
    swapped &= gap * np.sqrt(field.precision) < _SWAPPED_GAP * field.noise
    vectors[:2, :, swapped] = vectors[1::-1, :, swapped]
    return int(swapped.sum())


def reorient(vectors: np.ndarray, restored: np.ndarray) -> np.ndarray:
    """Eigenvectors (3, 3, n) turned so that the first is `restored` (3, n) (section 3.1.4).

    The second is projected at right angles to the new first. Where those two are parallel, the
    third axis stays as it was.
    """
    first = tuple(restored)
    third = np.array(cross(first, tuple(vectors[1])))
    third = np.where(dot(tuple(third), tuple(third)) > 1e-6, third, vectors[2])
    second = normalize(cross(tuple(third), first))
    return np.array([first, second, cross(first, second)])
