"""One step of each matrix flow, which keeps its constraint.

A move is a step's arithmetic in one voxel, from X, the energy's gradient G and its stiffness.
Every voxel takes the time step that its own stiffness allows. That changes the path, but not
where it ends. A step adds a small change to the field and never rebuilds it, so that rounding
does not pile up. Equation numbers are those of Chefd'hotel et al. (2002).

    spd           X − dt·G, a weighted mean of X, X₀ and the neighbours
    orthogonal    U·exp(−dt·(UᵀG − GᵀU)), Eq. 13
    isospectral   AᵀXA with A = exp(dt·[G + Gᵀ, X]), which is Eq. 15 with the other sign

One time step for all voxels would be unstable in fluid or idle in white matter. The paper's step
for `spd` is Eq. 11, AᵀXA with A = exp(−dt·X(G + Gᵀ)). It moves an eigenvalue at a speed that goes
with its square, so one near zero stays there. The signs of a frame are aligned with its neighbours
and also with its original, or else the attachment would depend on the eigensolver's signs.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from .._numerics.primitives import (
    HALF,
    ONE,
    THIRD,
    TINY,
    TWO,
    Index,
    Tensor,
    Value,
    Vector,
    as_index,
    f32,
)
from .._numerics.symmetric import add_tensor, apply, deviator, inner, load_tensor, scale_tensor
from .._numerics.vectors import add_vector, cross, dot, load_vector, scale_vector, take_vector
from .gradient import Energy, energy_gradient
from .penalties import Penalty, conductance, cost
from .stencil import Field

Columns: TypeAlias = tuple[Vector, Vector, Vector]

# A step goes this part of the way to a weighted mean. All of it would let a checkerboard flicker.
_SHARE_OF_WAY = f32(0.8)


def _columns(a: Tensor) -> Columns:
    return (a[0], a[1], a[2]), (a[1], a[3], a[4]), (a[2], a[4], a[5])


def _congruent(x: Tensor, e: Columns) -> Tensor:
    """AᵀXA for A = I + E."""
    p, q, r = apply(x, e[0]), apply(x, e[1]), apply(x, e[2])
    return (
        x[0] + (p[0] + p[0] + dot(e[0], p)),
        x[1] + (p[1] + q[0] + dot(e[0], q)),
        x[2] + (p[2] + r[0] + dot(e[0], r)),
        x[3] + (q[1] + q[1] + dot(e[1], q)),
        x[4] + (q[2] + r[1] + dot(e[1], r)),
        x[5] + (r[2] + r[2] + dot(e[2], r)),
    )


def _rodrigues(turn: Vector) -> tuple[Value, Value]:
    """sin θ / θ and (1 − cos θ) / θ², for a rotation vector of length θ below 1."""
    t = dot(turn, turn)
    sine = ONE + t * (f32(-1 / 6) + t * (f32(1 / 120) + t * (f32(-1 / 5040) + t * f32(1 / 362880))))
    return sine, HALF + t * (f32(-1 / 24) + t * (f32(1 / 720) + t * f32(-1 / 40320)))


def isospectral_step(i: Index, field: Field, energy: Energy) -> tuple[Value, ...]:
    """`isospectral_move` down the energy."""
    gradient, stiffness, share = energy_gradient(i, field, energy, False)
    return (*isospectral_move(load_tensor(field[0], i), gradient, stiffness), share)


def isospectral_move(x: Tensor, gradient: Tensor, stiffness: Value) -> Tensor:
    """AᵀXA with A = exp(dt·[G + Gᵀ, X]): Eq. 15 with the sign that lowers the energy."""
    # A rotation keeps |X|, so the bound on the energy is linear in X, with this slope.
    xx, xy, xz, yy, yz, zz = spread = deviator(x)
    slope = deviator(add_tensor(gradient, x, -stiffness))
    # The bound's curvature in the angle is at most 4·|spread|·|slope|, and 3 for a cigar.
    rate = TWO * THIRD / np.sqrt(inner(spread, spread) * inner(slope, slope) + TINY)
    a, b, c, d, e, f = gradient
    u, v, w = turn = (
        rate * (xy * c - xz * b + e * (yy - zz) + yz * (f - d)),
        rate * (yz * b - xy * e + c * (zz - xx) + xz * (a - f)),
        rate * (xz * e - yz * c + b * (xx - yy) + xy * (d - a)),
    )
    sine, versine = _rodrigues(turn)
    su, sv, sw = scale_vector(turn, sine)
    cu, cv, cw = scale_vector(turn, versine)
    uu, vv, ww, uv, uw, vw = cu * u, cv * v, cw * w, cu * v, cu * w, cv * w
    change = (
        (-(vv + ww), uv + sw, uw - sv),
        (uv - sw, -(uu + ww), vw + su),
        (uw + sv, vw - su, -(uu + vv)),
    )
    return _congruent(x, change)


def rotated(axis: Vector, turn: Vector) -> Vector:
    """An axis after a rotation vector shorter than 1, by Rodrigues' formula."""
    sine, versine = _rodrigues(turn)
    aside = cross(turn, axis)
    return add_vector(axis, add_vector(scale_vector(aside, sine), cross(turn, aside), versine), ONE)


def orthogonal_step(i: Index, field: Field, energy: Energy) -> tuple[Value, ...]:
    """U·exp(−dt·{U, G}) (Eq. 13), for the first and last axis of the frame, each with a length."""
    first, last = load_vector(field[0], i), load_vector(field[0], i, 3)
    gradient, stiffness, share = energy_gradient(i, field, energy, True)
    torque = add_vector(cross(gradient[:3], first), cross(gradient[3:], last), ONE)
    first_pull = add_vector(gradient[:3], first, -stiffness)
    last_pull = add_vector(gradient[3:], last, -stiffness)
    curvature = np.sqrt(dot(first, first) * dot(first_pull, first_pull) + TINY) + np.sqrt(
        dot(last, last) * dot(last_pull, last_pull)
    )
    turn = scale_vector(torque, ONE / curvature)
    return rotated(first, turn) + rotated(last, turn) + (share,)


def combine(b: Columns, v: Vector) -> Vector:
    """B · v."""
    return add_vector(add_vector(scale_vector(b[0], v[0]), b[1], v[1]), b[2], v[2])


def _exponential_less_one(b: Columns) -> Columns:
    """exp(B) − I to the sixth order, for |B| up to a quarter.

    By Cayley-Hamilton, B³ = tB² − mB + dI, which folds the series into three terms.
    """
    square = combine(b, b[0]), combine(b, b[1]), combine(b, b[2])
    t = b[0][0] + b[1][1] + b[2][2]
    m = HALF * (t * t - square[0][0] - square[1][1] - square[2][2])
    d = dot(b[0], cross(b[1], b[2]))
    c0, c1, c2 = f32(1 / 24), f32(1 / 120), f32(1 / 720)
    c0, c1, c2 = f32(1 / 6) + d * c2, c0 - m * c2, c1 + t * c2
    c0, c1, c2 = HALF + d * c2, c0 - m * c2, c1 + t * c2
    c0, c1, c2 = ONE + d * c2, c0 - m * c2, c1 + t * c2
    c0, c1, c2 = d * c2, c0 - m * c2, c1 + t * c2
    p = add_vector(scale_vector(b[0], c1), square[0], c2)
    q = add_vector(scale_vector(b[1], c1), square[1], c2)
    r = add_vector(scale_vector(b[2], c1), square[2], c2)
    return (p[0] + c0, p[1], p[2]), (q[0], q[1] + c0, q[2]), (r[0], r[1], r[2] + c0)


def spd_step(i: Index, field: Field, energy: Energy) -> tuple[Value, ...]:
    """Eq. 9, preconditioned by the inverse of its metric, so that small eigenvalues move too.

    X moves towards a weighted mean of its neighbours and its original. It stays positive definite,
    and rests only where Eq. 9 does.
    """
    gradient, stiffness, share = energy_gradient(i, field, energy, False)
    weights = HALF * (stiffness + energy[1][i]) + TINY
    return (*add_tensor(load_tensor(field[0], i), gradient, -_SHARE_OF_WAY / weights), share)


def spd_move(x: Tensor, gradient: Tensor, stiffness: Value) -> Tensor:
    """AᵀXA with A = exp(−dt·X(G + Gᵀ)) (Eq. 11), which is positive definite if X is."""
    # The flow's speed goes with X², so dt goes with its inverse. |G| holds the exponent small.
    size = np.sqrt(inner(x, x))
    reach = size * (stiffness * size + f32(3) * np.sqrt(inner(gradient, gradient))) + TINY
    p, q, r = _columns(scale_tensor(gradient, f32(-0.75) / reach))
    return _congruent(x, _exponential_less_one((apply(x, p), apply(x, q), apply(x, r))))


def _add_flux(
    sums: tuple[Vector, Value, Value], difference: Vector, penalty: Penalty
) -> tuple[Vector, Value, Value]:
    square = dot(difference, difference)
    conducts = conductance(square, penalty)
    share = sums[2] + cost(square, conducts, penalty)
    return add_vector(sums[0], difference, conducts), sums[1] + conducts, share


def _above(own: Vector, rows: np.ndarray, at: Index) -> Vector:
    return _less(own, take_vector(rows, as_index(at)))


def _less(a: Vector, b: Vector) -> Vector:
    return a[0] - b[0], a[1] - b[1], a[2] - b[2]


def eigenvalue_step(i: Index, field: Field, energy: Energy) -> tuple[Value, ...]:
    """Diffuse three eigenvalues with one conductance, down the same energy (section 2.3, step 3).

    Each moves to a mean of its neighbours and its original, so all stay positive and in order.
    """
    original, attachment, (faces, present), penalties = energy
    rows, following, previous = field
    own, weight = load_vector(rows, i), attachment[i]
    moved = _less(own, load_vector(original, i))
    sums = scale_vector(moved, weight), weight, weight * dot(moved, moved)
    ahead = scale_vector(_less(own, load_vector(following, i)), present[0, i])
    behind = scale_vector(_less(own, load_vector(previous, i)), present[1, i])
    sums = _add_flux(_add_flux(sums, ahead, penalties[0]), behind, penalties[0])
    sums = _add_flux(sums, _above(own, rows, faces[2, i]), penalties[1])
    sums = _add_flux(sums, _above(own, rows, faces[3, i]), penalties[1])
    sums = _add_flux(sums, _above(own, rows, faces[4, i]), penalties[2])
    gradient, stiffness, twice = _add_flux(sums, _above(own, rows, faces[5, i]), penalties[2])
    return (*add_vector(own, gradient, -_SHARE_OF_WAY / (stiffness + TINY)), HALF * twice)
