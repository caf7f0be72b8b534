"""Kernel arithmetic on vectors, which are tuples (x, y, z)."""

from __future__ import annotations

import numpy as np

from .primitives import ONE, TINY, Index, Value, Vector, maximum, select, take


def load_vector(field: np.ndarray, i: Index, row: int = 0) -> Vector:
    """The vector in three rows of `field` at the kernel's own voxel."""
    return field[row, i], field[row + 1, i], field[row + 2, i]


def take_vector(field: np.ndarray, index: Index, row: int = 0) -> Vector:
    """The vector in three rows of `field` at an index made by `as_index`."""
    return take(field[row], index), take(field[row + 1], index), take(field[row + 2], index)


def dot(a: Vector, b: Vector) -> Value:
    """a · b."""
    return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]


def cross(a: Vector, b: Vector) -> Vector:
    """a × b."""
    return a[1] * b[2] - a[2] * b[1], a[2] * b[0] - a[0] * b[2], a[0] * b[1] - a[1] * b[0]


def scale_vector(a: Vector, factor: Value) -> Vector:
    """factor · a."""
    return a[0] * factor, a[1] * factor, a[2] * factor


def add_vector(a: Vector, b: Vector, factor: Value) -> Vector:
    """a + factor · b."""
    return a[0] + factor * b[0], a[1] + factor * b[1], a[2] + factor * b[2]


def aligned_difference(own: Vector, other: Vector) -> Vector:
    """own − other for axes without sign: `other` first takes the sign nearest to `own`."""
    return add_vector(own, other, np.copysign(ONE, -dot(own, other)))


def normalize(a: Vector) -> Vector:
    """a / |a|, and zero for zero."""
    return scale_vector(a, ONE / np.sqrt(maximum(dot(a, a), TINY)))


def select_vector(condition: Value, a: Vector, b: Vector) -> Vector:
    """a where the condition holds, else b."""
    return (
        select(condition, a[0], b[0]),
        select(condition, a[1], b[1]),
        select(condition, a[2], b[2]),
    )


def perpendicular(a: Vector) -> Vector:
    """A unit vector at right angles to the unit vector a (Duff et al. 2017)."""
    sign = np.copysign(ONE, a[2])
    slope = -a[0] / (sign + a[2])
    return ONE + sign * a[0] * slope, sign * a[1] * slope, -sign * a[0]
