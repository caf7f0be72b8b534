"""A field as a stencil reads it.

Looking up neighbours by number takes most of a step's time. But the neighbours along i are the
next and the previous column, so a kernel reads those from the same rows, shifted by one.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

Field: TypeAlias = tuple[np.ndarray, np.ndarray, np.ndarray]
"""Rows, then views of them in which each column holds the next one, and the previous one."""
Stencil: TypeAlias = tuple[np.ndarray, np.ndarray]
"""A table of face neighbours, and rows (2, n) of 1 where the next or previous column is one."""


def blank_field(values: int, voxels: int) -> Field:
    """A float32 field (values, voxels) of zeros."""
    flat = np.zeros(values * voxels + 2, np.float32)
    shape = values, voxels
    return flat[1:-1].reshape(shape), flat[2:].reshape(shape), flat[:-2].reshape(shape)


def as_field(rows: np.ndarray, spare: int = 0) -> Field:
    """A copy of rows as a field, with `spare` rows of zeros after them."""
    field = blank_field(len(rows) + spare, rows.shape[1])
    field[0][: len(rows)] = rows
    return field


def make_stencil(neighbours: np.ndarray) -> Stencil:
    """The stencil of a table like `Domain.neighbours`."""
    own = np.arange(neighbours.shape[1], dtype=np.uint32)
    return neighbours, (neighbours[:2] != own).astype(np.float32)
