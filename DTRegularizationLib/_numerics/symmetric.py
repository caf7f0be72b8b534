"""Symmetric 3×3 matrices as their six components: xx, xy, xz, yy, yz, zz.

The functions on a `Tensor` are kernel arithmetic. They also take plain rows (6, n).
"""

from __future__ import annotations

import numpy as np

from .primitives import ONE, THIRD, TINY, TWO, Index, Tensor, Value, Vector, f32, maximum, take

ROW, COLUMN = np.triu_indices(3)
MULTIPLICITY = np.array([1.0, 2, 2, 1, 2, 1])
"""How often each component stands in the matrix."""
IDENTITY = np.array([1, 0, 0, 1, 0, 1], np.float32)


def to_matrices(components: np.ndarray) -> np.ndarray:
    """Matrices (..., 3, 3) from components (..., 6)."""
    return components[..., [[0, 1, 2], [1, 3, 4], [2, 4, 5]]]


def from_matrices(matrices: np.ndarray) -> np.ndarray:
    """Components (..., 6) of the symmetric part of matrices (..., 3, 3)."""
    return (matrices[..., ROW, COLUMN] + matrices[..., COLUMN, ROW]) / 2


def congruence(frame: np.ndarray) -> np.ndarray:
    """The matrix (6, 6) that takes the components of D to those of frame · D · frameᵀ."""
    return from_matrices(frame @ to_matrices(np.eye(6)) @ frame.T).T


def quadratic_form(directions: np.ndarray) -> np.ndarray:
    """Rows (n, 6) that take the components of D to gᵀDg, for directions g (n, 3)."""
    return directions[:, ROW] * directions[:, COLUMN] * MULTIPLICITY


def load_tensor(field: np.ndarray, i: Index) -> Tensor:
    """The tensor in the first six rows of `field` at the kernel's own voxel."""
    return field[0, i], field[1, i], field[2, i], field[3, i], field[4, i], field[5, i]


def take_tensor(field: np.ndarray, index: Index) -> Tensor:
    """The tensor in the first six rows of `field` at an index made by `as_index`."""
    return (
        take(field[0], index),
        take(field[1], index),
        take(field[2], index),
        take(field[3], index),
        take(field[4], index),
        take(field[5], index),
    )


def scale_tensor(a: Tensor, factor: Value) -> Tensor:
    """factor · A."""
    return a[0] * factor, a[1] * factor, a[2] * factor, a[3] * factor, a[4] * factor, a[5] * factor


def add_tensor(a: Tensor, b: Tensor, factor: Value) -> Tensor:
    """A + factor · B."""
    return (
        a[0] + factor * b[0],
        a[1] + factor * b[1],
        a[2] + factor * b[2],
        a[3] + factor * b[3],
        a[4] + factor * b[4],
        a[5] + factor * b[5],
    )


def subtract_tensor(a: Tensor, b: Tensor) -> Tensor:
    """A − B."""
    return a[0] - b[0], a[1] - b[1], a[2] - b[2], a[3] - b[3], a[4] - b[4], a[5] - b[5]


def shift(a: Tensor, amount: Value) -> Tensor:
    """A + amount · I."""
    return a[0] + amount, a[1], a[2], a[3] + amount, a[4], a[5] + amount


def trace(a: Tensor) -> Value:
    """The sum of the eigenvalues."""
    return a[0] + a[3] + a[5]


def deviator(a: Tensor) -> Tensor:
    """A less its isotropic part."""
    return shift(a, -THIRD * trace(a))


def inner(a: Tensor, b: Tensor) -> Value:
    """The Frobenius product, trace(AB)."""
    return a[0] * b[0] + a[3] * b[3] + a[5] * b[5] + TWO * (a[1] * b[1] + a[2] * b[2] + a[4] * b[4])


def adjugate(a: Tensor) -> Tensor:
    """det(A) · A⁻¹, also where A is singular."""
    xx, xy, xz, yy, yz, zz = a
    return (
        yy * zz - yz * yz,
        xz * yz - xy * zz,
        xy * yz - xz * yy,
        xx * zz - xz * xz,
        xy * xz - xx * yz,
        xx * yy - xy * xy,
    )


def determinant(a: Tensor) -> Value:
    """The product of the eigenvalues."""
    minors = adjugate(a)
    return a[0] * minors[0] + a[1] * minors[1] + a[2] * minors[2]


def is_positive(a: Tensor) -> Value:
    """Whether A is positive definite, by Sylvester's criterion."""
    return (a[0] > 0) & (a[0] * a[3] > a[1] * a[1]) & (determinant(a) > 0)


def apply(a: Tensor, v: Vector) -> Vector:
    """A · v."""
    return (
        a[0] * v[0] + a[1] * v[1] + a[2] * v[2],
        a[1] * v[0] + a[3] * v[1] + a[4] * v[2],
        a[2] * v[0] + a[4] * v[1] + a[5] * v[2],
    )


def outer(v: Vector) -> Tensor:
    """v · vᵀ."""
    return v[0] * v[0], v[0] * v[1], v[0] * v[2], v[1] * v[1], v[1] * v[2], v[2] * v[2]


def compose(values: Vector, first: Vector, second: Vector) -> Tensor:
    """The tensor with three eigenvalues, of which the first two have these eigenvectors."""
    along_first = scale_tensor(outer(first), values[0] - values[2])
    return shift(add_tensor(along_first, outer(second), values[1] - values[2]), values[2])


def diagonal(values: Vector) -> Tensor:
    """The diagonal tensor with these eigenvalues."""
    zero = values[0] - values[0]
    return values[0], zero, zero, values[1], zero, values[2]


def fractional_anisotropy(a: Tensor) -> Value:
    """The usual FA, √(3/2) · |deviator| / |A|. It passes 1 only if A is not positive."""
    spread = deviator(a)
    return np.sqrt(f32(1.5) * inner(spread, spread) * (ONE / maximum(inner(a, a), TINY)))
