"""Eigenvalues and eigenvectors of symmetric 3×3 matrices, in closed form.

The cubic's roots lose half their digits where two of them nearly meet. So only the root that
stands apart is taken from the cubic. Its eigenvector splits off a 2×2 problem, which has no
such loss (the idea of Scherzinger and Dohrmann 2008).
"""

from __future__ import annotations

import numpy as np

from .primitives import (
    HALF,
    ONE,
    THIRD,
    TINY,
    TWO,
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
from .runner import rows, run
from .symmetric import (
    adjugate,
    apply,
    compose,
    determinant,
    deviator,
    inner,
    is_positive,
    load_tensor,
    scale_tensor,
    shift,
    trace,
)
from .threads import chunks, parallel_map
from .vectors import (
    add_vector,
    cross,
    dot,
    normalize,
    perpendicular,
    scale_vector,
    select_vector,
)

SMALLEST_EIGENVALUE = 1e-3
"""What repair raises a tensor's eigenvalues to, as a fraction of the field's typical size."""


def eigensystem(a: Tensor) -> tuple[Vector, Vector, Vector, Vector]:
    """Kernel arithmetic: the eigenvalues, largest first, and their right-handed eigenvectors."""
    # Rounding leaves a trace in the deviator of a nearly isotropic tensor; a second pass ends it.
    spread = deviator(deviator(a))
    size = np.sqrt(inner(spread, spread) * f32(1 / 6))
    unit = scale_tensor(spread, ONE / maximum(size, TINY))
    half_determinant = HALF * determinant(unit)
    # Turned over where needed, the unit deviator's largest eigenvalue is the one apart.
    sign = np.copysign(ONE, half_determinant)
    unit = scale_tensor(unit, sign)
    apart = _largest_root(minimum(abs(half_determinant), ONE))
    axis = _null_vector(shift(unit, -apart))

    across = perpendicular(axis)
    beside = cross(axis, across)
    image = apply(unit, across)
    half_gap, coupling = dot(across, image) + HALF * apart, dot(beside, image)
    radius = np.sqrt(half_gap * half_gap + coupling * coupling)
    longer = abs(half_gap) + radius + f32(1e-12)
    along_across = select(half_gap >= ZERO, longer, coupling)
    along_beside = select(half_gap >= ZERO, coupling, longer)
    middle = normalize(add_vector(scale_vector(across, along_across), beside, along_beside))
    farthest = cross(axis, middle)

    mean, step = THIRD * trace(a), sign * size
    one_end, other_end = mean + step * apart, mean - step * (HALF * apart + radius)
    between = mean + step * minimum(radius - HALF * apart, apart)
    first = select_vector(sign > ZERO, axis, farthest)
    values = maximum(one_end, other_end), between, minimum(one_end, other_end)
    return values, first, middle, cross(first, middle)


def _largest_root(c: Value) -> Value:
    """The largest root of x³ − 3x = 2c for c from 0 to 1, which is 2·cos(arccos(c) / 3)."""
    # The parabola through the roots at 0, ½ and 1 errs by 1e-3; two Newton steps polish it.
    root = f32(1.7320508) + c * (f32(0.3213877) - c * f32(0.0534385))
    root = TWO * THIRD * (root * root * root + c) / (root * root - ONE)
    return TWO * THIRD * (root * root * root + c) / (root * root - ONE)


def _null_vector(a: Tensor) -> Vector:
    """The unit vector that a semidefinite matrix of rank two sends to zero."""
    xx, xy, xz, yy, yz, zz = adjugate(a)
    column = select_vector(xx >= yy, (xx, xy, xz), (xy, yy, yz))
    return normalize(select_vector(maximum(xx, yy) >= zz, column, (xz, yz, zz)))


def _eigensystem_kernel(i: Index, tensors: np.ndarray) -> tuple[Value, ...]:
    values, first, second, third = eigensystem(load_tensor(tensors, i))
    return values + first + second + third


def decompose(tensors: np.ndarray, *, brief: bool = False) -> tuple[np.ndarray, np.ndarray]:
    """Eigenvalues (3, n), largest first, and eigenvectors (3, 3, n) of tensor rows (6, n).

    ``vectors[e, :, i]`` belongs to ``values[e, i]``. `brief` is as in `runner.run`.
    """
    count = tensors.shape[1]
    result = run(_eigensystem_kernel, rows(12, count), tensors, brief=brief)
    return result[:3], result[3:].reshape(3, 3, count)


def non_positive(tensors: np.ndarray) -> np.ndarray:
    """Which of the tensor rows (6, n) are not positive definite, judged in float64."""
    found = np.empty(tensors.shape[1], bool)

    def judge(part: slice) -> None:
        found[part] = ~is_positive(load_tensor(tensors[:, part].astype(float), slice(None)))

    parallel_map(judge, chunks(len(found), 32768))
    return found


def typical_diffusivity(tensors: np.ndarray) -> float:
    """The median root-mean-square eigenvalue of the tensor rows (6, n) that are not zero."""
    every = load_tensor(tensors, slice(None))
    squares = inner(every, every)
    squares = squares[squares > 0]
    return float(np.sqrt(np.median(squares) / 3)) if len(squares) else 1e-3


def _floor_kernel(i: Index, tensors: np.ndarray, floor: Value) -> Tensor:
    values, first, second, _ = eigensystem(load_tensor(tensors, i))
    least = maximum(floor, f32(1e-5) * values[0])  # Stays positive when rounded to float32.
    raised = maximum(values[0], least), maximum(values[1], least), maximum(values[2], least)
    return compose(raised, first, second)


def repair(tensors: np.ndarray, floor: float | None = None) -> tuple[np.ndarray, int]:
    """A positive-definite copy of tensor rows (6, n), and how many were not positive definite.

    Those, and those that rounding could tip over, move to the nearest tensor whose eigenvalues
    reach `floor` (mm²/s; by default `SMALLEST_EIGENVALUE` of the field's typical diffusivity).
    """
    every = load_tensor(tensors, slice(None))
    doubtful = non_positive(np.array(shift(every, f32(-2e-6) * abs(trace(every)))))
    result = np.array(tensors, np.float32, order="C")
    if not doubtful.any():
        return result, 0
    if floor is None:
        floor = SMALLEST_EIGENVALUE * typical_diffusivity(tensors)
    chosen = result[:, doubtful]
    result[:, doubtful] = run(_floor_kernel, np.empty_like(chosen), chosen, floor, brief=True)
    return result, int(non_positive(chosen).sum())
