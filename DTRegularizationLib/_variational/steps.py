"""Descent on the variational energy while the samples' weights are held.

The data term is then a quadratic in each voxel's tensor. A sweep minimizes, in all voxels at once,
that quadratic plus the bound on the spatial term from `spatial_gradient`. A voxel whose minimum is
not positive definite moves within the positive cone instead. Neither can raise the energy.
"""

from __future__ import annotations

from functools import partial
from typing import TypeAlias

import numpy as np

from .._numerics.eigen import eigensystem, non_positive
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
    f32,
    maximum,
    minimum,
)
from .._numerics.runner import rows, run
from .._numerics.symmetric import (
    add_tensor,
    apply,
    compose,
    load_tensor,
    scale_tensor,
    shift,
    subtract_tensor,
)
from .._numerics.vectors import add_vector, dot, load_vector
from .._regularization.gradient import spatial_gradient
from .._regularization.penalties import Penalties
from .._regularization.stencil import Field, Stencil
from .._regularization.steps import Columns, combine

Blocks: TypeAlias = tuple[Tensor, Columns, Tensor]
"""A symmetric 6×6 matrix [[A, B], [Bᵀ, C]] as A, the columns of B, and C."""

FLOOR = f32(1e-4)
"""The least eigenvalue, as a fraction of the typical diffusivity."""
CURVATURE_ROW = (0, 0, 0, 1, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2, 3, 3, 3, 4, 4, 5)
CURVATURE_COLUMN = (0, 1, 2, 1, 2, 2, 3, 3, 3, 4, 4, 4, 5, 5, 5, 3, 4, 5, 4, 5, 5)
"""The entries of a 6×6 matrix that its 21 rows hold: the numbers of `Blocks` in their order."""

SWEEP_ROWS = 9
_CONE_ROUNDS = 2
# So few voxels leave the cone, as a rule, that compiling their kernels would not pay.
_FEW = 8192


def _load_blocks(matrices: np.ndarray, i: Index) -> Blocks:
    b = load_vector(matrices, i, 6), load_vector(matrices, i, 9), load_vector(matrices, i, 12)
    return load_tensor(matrices, i), b, load_vector(matrices, i, 15) + load_vector(matrices, i, 18)


def _stiffened(matrix: Blocks, amount: Value) -> Blocks:
    """The matrix plus `amount` times that of the Frobenius product."""
    a, b, c = matrix
    twice = amount + amount
    return (
        (a[0] + amount, a[1], a[2], a[3] + twice, a[4], a[5] + twice),
        b,
        (c[0] + amount, c[1], c[2], c[3] + twice, c[4], c[5] + amount),
    )


def _scale_off_diagonal(a: Tensor, factor: Value) -> Tensor:
    """Doubling takes a Frobenius gradient to the derivatives by the six components."""
    return a[0], factor * a[1], factor * a[2], a[3], factor * a[4], a[5]


def _times(matrix: Blocks, x: Tensor) -> Tensor:
    a, b, c = matrix
    head, tail = x[:3], x[3:]
    coupled = dot(b[0], head), dot(b[1], head), dot(b[2], head)
    first = add_vector(apply(a, head), combine(b, tail), ONE)
    return first + add_vector(apply(c, tail), coupled, ONE)


def _factor(a: Tensor) -> tuple[Vector, Vector]:
    """A = L·D·Lᵀ: the inverse of D, and L below its diagonal. Stabler than the adjugate."""
    first = ONE / maximum(a[0], TINY)
    l10, l20 = a[1] * first, a[2] * first
    second = ONE / maximum(a[3] - l10 * a[1], TINY)
    rest = a[4] - l20 * a[1]
    l21 = rest * second
    return (first, second, ONE / maximum(a[5] - l20 * a[2] - l21 * rest, TINY)), (l10, l20, l21)


def _substitute(factors: tuple[Vector, Vector], v: Vector) -> Vector:
    inverse, (l10, l20, l21) = factors
    middle = v[1] - l10 * v[0]
    z = (v[2] - l20 * v[0] - l21 * middle) * inverse[2]
    y = middle * inverse[1] - l21 * z
    return v[0] * inverse[0] - l10 * y - l20 * z, y, z


def _solve(matrix: Blocks, right: Tensor) -> Tensor:
    a, b, c = matrix
    factors, head = _factor(a), right[:3]
    p, q, r = _substitute(factors, b[0]), _substitute(factors, b[1]), _substitute(factors, b[2])
    taken = dot(b[0], p), dot(b[0], q), dot(b[0], r), dot(b[1], q), dot(b[1], r), dot(b[2], r)
    rest = right[3] - dot(p, head), right[4] - dot(q, head), right[5] - dot(r, head)
    tail = _substitute(_factor(subtract_tensor(c, taken)), rest)
    return add_vector(_substitute(factors, head), combine((p, q, r), tail), -ONE) + tail


def _minimum_kernel(
    i: Index,
    field: Field,
    anchor: np.ndarray,
    slopes: np.ndarray,
    curvatures: np.ndarray,
    stencil: Stencil,
    penalties: Penalties,
    smoothing: Value,
) -> tuple[Value, ...]:
    """The unconstrained minimum, the bound's stiffness, whether it is outside, and φ's share."""
    x, curvature = load_tensor(field[0], i), _load_blocks(curvatures, i)
    moved = _times(curvature, subtract_tensor(x, load_tensor(anchor, i)))
    spatial, conductances, share = spatial_gradient(i, field, stencil, penalties, False)
    gradient = add_tensor(load_tensor(slopes, i), moved, ONE)
    gradient = add_tensor(gradient, _scale_off_diagonal(spatial, TWO), smoothing)
    stiffness = TWO * smoothing * conductances
    best = subtract_tensor(x, _solve(_stiffened(curvature, stiffness), gradient))
    inverse, _ = _factor(shift(best, -FLOOR))
    inside = (inverse[0] < f32(1e20)) & (inverse[1] < f32(1e20)) & (inverse[2] < f32(1e20))
    return (*best, stiffness, inside, smoothing * share)


def _coupling(matrix: Blocks) -> Value:
    """Half the mean curvature: the weight that ties the two halves of a split problem."""
    a, _, c = matrix
    return f32(1 / 12) * (a[0] + c[0] + c[5] + HALF * (a[3] + a[5] + c[3]))


def _load_problem(i: Index, minima: np.ndarray, curvatures: np.ndarray) -> tuple[Tensor, Blocks]:
    return load_tensor(minima, i), _stiffened(_load_blocks(curvatures, i), minima[6, i])


def _first_target_kernel(
    i: Index, field: np.ndarray, minima: np.ndarray, curvatures: np.ndarray
) -> Tensor:
    x, (best, matrix) = load_tensor(field, i), _load_problem(i, minima, curvatures)
    downhill = _scale_off_diagonal(_times(matrix, subtract_tensor(best, x)), HALF)
    return add_tensor(x, downhill, ONE / _coupling(matrix))


def _into_cone(a: Tensor) -> Tensor:
    values, first, second, _ = eigensystem(a)
    raised = maximum(values[0], FLOOR), maximum(values[1], FLOOR), maximum(values[2], FLOOR)
    return compose(raised, first, second)


def _cone_kernel(i: Index, field: np.ndarray) -> Tensor:
    return _into_cone(load_tensor(field, i))


def into_cone(tensors: np.ndarray) -> np.ndarray:
    """Rows (6, n) with each eigenvalue raised to `FLOOR`."""
    outside = non_positive(np.array(shift(tuple(tensors), -FLOOR)))
    result, chosen = tensors.copy(), tensors.compress(outside, axis=1)
    result[:, outside] = run(_cone_kernel, np.empty_like(chosen), chosen, brief=True)
    return result


def _splitting_kernel(
    i: Index, targets: np.ndarray, minima: np.ndarray, curvatures: np.ndarray
) -> Tensor:
    """A Douglas-Rachford step. The targets' projections tend to the minimum within the cone."""
    target, (best, matrix) = load_tensor(targets, i), _load_problem(i, minima, curvatures)
    inside, coupling = _into_cone(target), _coupling(matrix)
    mirrored = subtract_tensor(scale_tensor(inside, TWO), target)
    pull = _scale_off_diagonal(subtract_tensor(mirrored, best), TWO)
    nearest = add_tensor(best, _solve(_stiffened(matrix, coupling), pull), coupling)
    return add_tensor(target, subtract_tensor(nearest, inside), ONE)


def _line_search_kernel(
    i: Index, field: np.ndarray, targets: np.ndarray, minima: np.ndarray, curvatures: np.ndarray
) -> Tensor:
    """The best point between the tensor and its target's projection: the cone is convex."""
    x, (best, matrix) = load_tensor(field, i), _load_problem(i, minima, curvatures)
    way, wanted = subtract_tensor(_into_cone(load_tensor(targets, i)), x), subtract_tensor(best, x)
    image = _times(matrix, way)
    gain = dot(image[:3], wanted[:3]) + dot(image[3:], wanted[3:])
    length = gain / maximum(dot(image[:3], way[:3]) + dot(image[3:], way[3:]), TINY)
    return add_tensor(x, way, minimum(maximum(length, ZERO), ONE))


def sweep(
    field: Field,
    minima: np.ndarray,
    quadratic: tuple[np.ndarray, np.ndarray, np.ndarray],
    spatial: tuple[Stencil, Penalties, float],
) -> None:
    """Fill `minima` (`SWEEP_ROWS`, n): better tensors first, and last `field`'s spatial energy.

    `quadratic` is the data term: tensors (6, n), and its derivatives (6, n) and (21, n) there.
    `spatial` is the stencil, φ, and its weight.
    """
    run(_minimum_kernel, minima, field, *quadratic, *spatial)
    outside = np.flatnonzero(minima[7] == 0)
    if len(outside):
        start, *problem = (
            whole.take(outside, axis=1) for whole in (field[0], minima, quadratic[2])
        )
        on_few = partial(run, brief=len(outside) < _FEW)
        targets = on_few(_first_target_kernel, rows(6, len(outside)), start, *problem)
        for _ in range(_CONE_ROUNDS):
            targets = on_few(_splitting_kernel, np.empty_like(targets), targets, *problem)
        ends = on_few(_line_search_kernel, np.empty_like(targets), start, targets, *problem)
        minima[:6, outside] = ends
