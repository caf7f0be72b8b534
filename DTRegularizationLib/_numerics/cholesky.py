"""Weighted least squares for many voxels at once, far faster than LAPACK is on each."""

from __future__ import annotations

import numpy as np


def covariance_root(
    design: np.ndarray, weights: np.ndarray, ridge: float | np.ndarray = 0.0
) -> np.ndarray:
    """R (p, p, n), such that a fit with these weights has the covariance RᵀR.

    R is the inverse of the normal matrix's Cholesky factor. `design` is (samples, p), `weights`
    (samples, n), and `ridge`, one number or (p,), is added to the normal matrix's diagonal.
    """
    design, size = design.astype(float), design.shape[1]
    rows, columns = np.tril_indices(size)
    packed = (design[:, rows] * design[:, columns]).T @ weights.astype(float)
    packed[rows == columns] += np.reshape(ridge, (-1, 1))
    least_pivot = 1e-13 * packed[rows == columns] + 1e-200
    root = np.zeros((size, size, packed.shape[1]))
    for row in range(size):
        entries, done = packed[row * (row + 1) // 2 :][: row + 1], root[:row, :row]
        lower = np.einsum("abm,bm->am", done, entries[:row])
        pivot = entries[row] - np.einsum("am,am->m", lower, lower)
        root[row, row] = 1 / np.sqrt(np.maximum(pivot, least_pivot[row]))
        root[row, :row] = -np.einsum("am,abm->bm", lower, done) * root[row, row]
    return root


def solve(design: np.ndarray, root: np.ndarray, weighted_values: np.ndarray) -> np.ndarray:
    """The fit (p, n) of values (samples, n) times their weights, given its `covariance_root`."""
    whitened = np.einsum("abm,bm->am", root, design.T @ weighted_values)
    return np.einsum("abm,am->bm", root, whitened)
