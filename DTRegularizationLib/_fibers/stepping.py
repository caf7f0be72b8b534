"""The kernels that move a fiber's end by one step.

An end is a column of seven values: its point, the field's direction there, and the field's
strength there (FA, or the length of the peak). A negative strength marks an end that has stopped.

On peaks, each of the eight voxels around a point offers its peak nearest to the heading, if that is
within 45°. Strong and well-aligned peaks pull most. The end stops where those voxels hold less than
a quarter of the interpolation's weight, so a fiber ends with its bundle and turns into no other.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics.eigen import eigensystem
from .._numerics.primitives import (
    HALF,
    ONE,
    TINY,
    ZERO,
    Index,
    Tensor,
    Value,
    Vector,
    f32,
    maximum,
    minimum,
    select,
)
from .._numerics.symmetric import fractional_anisotropy, scale_tensor, trace
from .._numerics.vectors import (
    add_vector,
    dot,
    load_vector,
    normalize,
    scale_vector,
    select_vector,
    take_vector,
)
from .interpolation import Frame, in_mask, locate, share_in_mask, tensor_in_cell

END_ROWS = 7
PEAKS = 3
STOPPED = f32(-1)
# A neighbour whose nearest peak is more than 45° off the heading holds another bundle.
_SAME_BUNDLE = f32(0.5)  # A squared cosine.
_LEAST_SUPPORT = f32(0.25)


def _along_tensors(point: Vector, heading: Vector, table: Any, frame: Frame) -> tuple[Any, ...]:
    corner, place = locate(point, frame)
    tensor = tensor_in_cell(table, frame, corner, place)
    axis = eigensystem(tensor)[1]
    usable = in_mask(table, frame, corner, place) & (trace(tensor) > ZERO)
    strength = select(usable, minimum(fractional_anisotropy(tensor), ONE), STOPPED)
    return scale_vector(axis, np.copysign(ONE, dot(axis, heading))), strength


def _judged(
    old: Vector, middle: Vector, new: Vector, strength: Value, limits: tuple[Value, Value]
) -> Value:
    least_strength, least_cosine = limits
    straight = minimum(dot(old, middle), minimum(dot(middle, new), dot(old, new))) >= least_cosine
    return select(straight & (strength >= least_strength), strength, STOPPED)


def start_on_tensors(i: Index, ends: np.ndarray, table: Any, frame: Frame) -> tuple[Value, ...]:
    """The end at a seed, from its point and a rough heading."""
    point = load_vector(ends, i)
    direction, strength = _along_tensors(point, load_vector(ends, i, 3), table, frame)
    return point + direction + (strength,)


def step_on_tensors(
    i: Index, ends: np.ndarray, table: Any, frame: Frame, step: Value, limits: tuple[Value, Value]
) -> tuple[Value, ...]:
    """The midpoint rule along the first eigenvector of the interpolated tensor."""
    point, old = load_vector(ends, i), load_vector(ends, i, 3)
    middle, _ = _along_tensors(add_vector(point, old, HALF * step), old, table, frame)
    point = add_vector(point, middle, step)
    new, strength = _along_tensors(point, middle, table, frame)
    return point + new + (_judged(old, middle, new, strength, limits),)


def tensor_at(i: Index, points: np.ndarray, table: Any, frame: Frame) -> Tensor:
    """The tensor at a point, interpolated between the voxels in the mask."""
    corner, place = locate(load_vector(points, i), frame)
    share = maximum(share_in_mask(table, frame, corner, place), TINY)
    return scale_tensor(tensor_in_cell(table, frame, corner, place), ONE / share)


def _vote(table: Any, voxel: Index, heading: Vector, weight: Value) -> tuple[Any, ...]:
    """A voxel's pull along its peak nearest to the heading, and its strength and weight."""
    best = take_vector(table, voxel, 0)
    best, cosine = _nearer(best, _cosine(best, heading), take_vector(table, voxel, 3), heading)
    best, cosine = _nearer(best, cosine, take_vector(table, voxel, 6), heading)
    agreement = abs(cosine) - _SAME_BUNDLE
    weight = select(agreement > ZERO, weight, ZERO)
    square = dot(best, best)
    # Weak or oblique peaks at a bundle's edge would otherwise draw its fibers out.
    pull = weight * square * agreement
    return scale_vector(best, np.copysign(pull, cosine)), weight * np.sqrt(square), weight


def _sum_of(a: tuple[Any, ...], b: tuple[Any, ...]) -> tuple[Any, ...]:
    return add_vector(a[0], b[0], ONE), a[1] + b[1], a[2] + b[2]


def _cosine(peak: Vector, heading: Vector) -> Value:
    """The squared cosine, with the cosine's sign."""
    along = dot(peak, heading)
    return along * abs(along) / (dot(peak, peak) + TINY)


def _nearer(best: Vector, cosine: Value, peak: Vector, heading: Vector) -> tuple[Any, ...]:
    other = _cosine(peak, heading)
    nearer = abs(other) > abs(cosine)
    return select_vector(nearer, peak, best), select(nearer, other, cosine)


def _votes_on_face(
    table: Any, frame: Frame, corner: Index, place: Vector, heading: Vector, weight: Value
) -> tuple[Any, ...]:
    i, j, x = frame[0][2], frame[1][2], place[0]
    near, far = weight * (ONE - place[1]), weight * place[1]
    a = _vote(table, corner, heading, near * (ONE - x))
    b = _vote(table, corner + i, heading, near * x)
    c = _vote(table, corner + j, heading, far * (ONE - x))
    d = _vote(table, corner + j + i, heading, far * x)
    return _sum_of(_sum_of(a, b), _sum_of(c, d))


def _along_peaks(point: Vector, heading: Vector, table: Any, frame: Frame) -> tuple[Any, ...]:
    corner, place = locate(point, frame)
    near = _votes_on_face(table, frame, corner, place, heading, ONE - place[2])
    far = _votes_on_face(table, frame, corner + frame[2][2], place, heading, place[2])
    pull, strength, support = _sum_of(near, far)
    usable = in_mask(table, frame, corner, place) & (support > _LEAST_SUPPORT)
    return normalize(pull), select(usable, strength / maximum(support, TINY), STOPPED)


def start_on_peaks(i: Index, ends: np.ndarray, table: Any, frame: Frame) -> tuple[Value, ...]:
    """As `start_on_tensors`, along the peaks nearest to the heading."""
    point = load_vector(ends, i)
    direction, strength = _along_peaks(point, load_vector(ends, i, 3), table, frame)
    return point + direction + (strength,)


def step_on_peaks(
    i: Index, ends: np.ndarray, table: Any, frame: Frame, step: Value, limits: tuple[Value, Value]
) -> tuple[Value, ...]:
    """The midpoint rule along the interpolated peaks that are nearest to the heading."""
    point, old = load_vector(ends, i), load_vector(ends, i, 3)
    middle, _ = _along_peaks(add_vector(point, old, HALF * step), old, table, frame)
    point = add_vector(point, middle, step)
    new, strength = _along_peaks(point, middle, table, frame)
    return point + new + (_judged(old, middle, new, strength, limits),)
