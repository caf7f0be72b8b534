"""Selling's decomposition: M = Σ weight · e·eᵀ, with six integer offsets e and no negative weight.

Second differences along the offsets then discretize div(M∇u) with a maximum principle
(Fehrenbach and Mirebeau 2014). A superbase is four integer vectors that span the lattice and
sum to zero. Selling's algorithm makes it obtuse, so that bᵢᵀM·bⱼ ≤ 0 for each pair. That pair's
weight is −bᵢᵀM·bⱼ, and its offset is the cross product of the other two vectors.
"""

from __future__ import annotations

import numpy as np

from .primitives import ONE, TWO, ZERO, Index, Tensor, Value, Vector, f32, minimum, select
from .runner import rows, run
from .symmetric import load_tensor
from .vectors import add_vector, cross, load_vector, scale_vector

SUPERBASE_ROWS = 16
"""The weights of the pairs 01, 02, 03, 12, 13, 23, then b₀, b₁, b₂, then the least weight."""

_TIE = f32(1e-6)
_MOST_ROUNDS = 200


def _flip(pairs: Tensor, bi: Vector, bk: Vector, bl: Vector) -> tuple[Value, ...]:
    """Selling's move on the pair ij if it is acute. `pairs` weigh ij, ik, il, jk, jl, kl."""
    ij, ik, il, jk, jl, kl = pairs
    acute = ij < -_TIE * (ik + il + jk + jl)
    moved = select(acute, ONE, ZERO)
    excess = moved * ij
    ik, il = select(acute, il, ik) + excess, select(acute, ik, il) + excess
    return (
        (ij - TWO * excess, ik, il, jk + excess, jl + excess, kl - excess),
        scale_vector(bi, ONE - TWO * moved),
        add_vector(bk, bi, moved),
        add_vector(bl, bi, moved),
    )


def _sweep(pairs: Tensor, b0: Vector, b1: Vector, b2: Vector, b3: Vector) -> tuple[Value, ...]:
    w01, w02, w03, w12, w13, w23 = pairs
    (w01, w02, w03, w12, w13, w23), b0, b2, b3 = _flip(pairs, b0, b2, b3)
    (w02, w01, w03, w12, w23, w13), b0, b1, b3 = _flip((w02, w01, w03, w12, w23, w13), b0, b1, b3)
    (w12, w01, w13, w02, w23, w03), b1, b0, b3 = _flip((w12, w01, w13, w02, w23, w03), b1, b0, b3)
    (w03, w01, w02, w13, w23, w12), b0, b1, b2 = _flip((w03, w01, w02, w13, w23, w12), b0, b1, b2)
    (w13, w01, w12, w03, w23, w02), b1, b0, b2 = _flip((w13, w01, w12, w03, w23, w02), b1, b0, b2)
    (w23, w02, w12, w03, w13, w01), b2, b0, b1 = _flip((w23, w02, w12, w03, w13, w01), b2, b0, b1)
    return (w01, w02, w03, w12, w13, w23), b0, b1, b2, b3


def _rows_of(pairs: Tensor, b0: Vector, b1: Vector, b2: Vector) -> tuple[Value, ...]:
    w01, w02, w03, w12, w13, w23 = pairs
    least = minimum(minimum(minimum(w01, w02), minimum(w03, w12)), minimum(w13, w23))
    return pairs + b0 + b1 + b2 + (least + _TIE * (w01 + w02 + w03 + w12 + w13 + w23),)


def _fourth(b0: Vector, b1: Vector, b2: Vector) -> Vector:
    return -(b0[0] + b1[0] + b2[0]), -(b0[1] + b1[1] + b2[1]), -(b0[2] + b1[2] + b2[2])


def first_superbase(matrix: Tensor) -> tuple[Value, ...]:
    """Kernel arithmetic: `SUPERBASE_ROWS` values for `make_obtuse`, most of them obtuse already."""
    xx, xy, xz, yy, yz, zz = matrix
    pairs = -xy, -xz, xx + xy + xz, -yz, xy + yy + yz, xz + yz + zz
    b0, b1, b2 = (ONE, ZERO, ZERO), (ZERO, ONE, ZERO), (ZERO, ZERO, ONE)
    pairs, b0, b1, b2, b3 = _sweep(pairs, b0, b1, b2, _fourth(b0, b1, b2))
    pairs, b0, b1, b2, b3 = _sweep(pairs, b0, b1, b2, b3)
    return _rows_of(pairs, b0, b1, b2)


def _first_kernel(i: Index, matrices: np.ndarray) -> tuple[Value, ...]:
    return first_superbase(load_tensor(matrices, i))


def _sweep_kernel(i: Index, bases: np.ndarray) -> tuple[Value, ...]:
    b0, b1, b2 = load_vector(bases, i, 6), load_vector(bases, i, 9), load_vector(bases, i, 12)
    pairs, b0, b1, b2, _ = _sweep(load_tensor(bases, i), b0, b1, b2, _fourth(b0, b1, b2))
    return _rows_of(pairs, b0, b1, b2)


def make_obtuse(bases: np.ndarray) -> np.ndarray:
    """Finish rows (`SUPERBASE_ROWS`, n) of superbases in place, and return them."""
    acute = np.flatnonzero(bases[-1] < 0)
    for _ in range(_MOST_ROUNDS):
        if not len(acute):
            break
        chosen = bases.take(acute, axis=1)
        bases[:, acute] = swept = run(_sweep_kernel, np.empty_like(chosen), chosen)
        acute = acute[swept[-1] < 0]
    return bases


def load_offsets(bases: np.ndarray, i: Index) -> tuple[Vector, ...]:
    """Kernel arithmetic: the offsets that go with the six weights of a superbase."""
    b0, b1, b2 = load_vector(bases, i, 6), load_vector(bases, i, 9), load_vector(bases, i, 12)
    b3 = _fourth(b0, b1, b2)
    return cross(b2, b3), cross(b1, b3), cross(b1, b2), cross(b0, b3), cross(b0, b2), cross(b0, b1)


def selling(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Weights (6, n) and integer offsets (6, 3, n) of positive-definite matrices as rows (6, n).

    The matrices are in voxel units. Offsets grow with the square root of the condition number.
    """
    given = np.ascontiguousarray(matrices, np.float32)
    bases = make_obtuse(run(_first_kernel, rows(SUPERBASE_ROWS, given.shape[1]), given, brief=True))
    return np.maximum(bases[:6], 0), np.array(load_offsets(bases, slice(None))).astype(np.int32)
