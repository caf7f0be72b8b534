"""What a kernel may call besides arithmetic, `abs` and `np.sqrt`.

These are the NumPy forms, on a slice of voxels. `compiler` holds the forms for one voxel.
Write constants as ``f32(0.5)``: in compiled code a bare number widens float32 to float64.
"""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np

Value: TypeAlias = Any
"""One number under numba, and an array over a slice of voxels under NumPy."""
Index: TypeAlias = Any
"""One voxel's index under numba, and a slice or an index array under NumPy."""
Vector: TypeAlias = tuple[Value, Value, Value]
Tensor: TypeAlias = tuple[Value, Value, Value, Value, Value, Value]

f32 = np.float32
ZERO, HALF, ONE, TWO, THIRD = f32(0), f32(0.5), f32(1), f32(2), f32(1 / 3)
TINY = f32(1e-30)


def select(condition: Value, if_true: Value, if_false: Value) -> Value:
    """Choose without a branch."""
    return np.where(condition, if_true, if_false)


def minimum(first: Value, second: Value) -> Value:
    """The smaller of two values."""
    return np.minimum(first, second)


def maximum(first: Value, second: Value) -> Value:
    """The larger of two values."""
    return np.maximum(first, second)


def exp(exponent: Value) -> Value:
    """The exponential of a float32, with the exponent held within ±87."""
    return np.exp(np.clip(exponent, f32(-87), f32(87)))


def as_index(value: Value) -> Index:
    """An index for `take`, from an entry of a neighbour table or any number that is 0 or more."""
    return value.astype(np.intp)


def take(row: np.ndarray, index: Index) -> Value:
    """The entries of a one-dimensional array at an index made by `as_index`."""
    return row.take(index, mode="clip")
