"""Gauss-Newton steps of a pose, and how surely the images show them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .levels import Level

LEAST_VARIANCE = np.float32(1e-6)
"""Of images whose brightness is 1."""
_DAMPING = 3.0**-2  # per mm²: a step is expected to be a few mm at most


@dataclass(frozen=True)
class Evidence:
    """Measurements of mixtures (m, volumes) of the poses' coordinates, with variances (12,)."""

    mixtures: np.ndarray
    variance: np.ndarray


def local_weights(level: Level, squares: np.ndarray, used: np.ndarray, width: int) -> np.ndarray:
    """The inverse of the errors' variance in cubes `width` voxels wide; zero where not `used`."""
    share = np.maximum(level.local_mean(used, width), 1e-3)
    variance = level.local_mean(squares * used, width) / share
    # A background that the scanner set to zero must not count as perfect agreement.
    floor = 0.2 * np.median(variance[used]) if used.any() else 0
    return used / (variance + floor + LEAST_VARIANCE)


def fit_steps(
    level: Level,
    sensitivity: np.ndarray,
    weights: np.ndarray,
    errors: np.ndarray,
    independent: float | np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates (m, 12) that explain errors (m, places), and their variance (12,).

    The variance is that between the tissue's cells, so it takes in whatever is not a pose.
    """
    free, weighted = level.frame.free, sensitivity * weights
    normal = (weighted @ sensitivity.T).astype(float)
    unseen = np.diag(normal) == 0
    inverse = np.linalg.inv(normal + _DAMPING * np.eye(len(normal)))
    shares = np.array([errors[:, cell] @ weighted[:, cell].T for cell in level.cells]) @ inverse
    steps, variance = np.zeros((len(errors), 12)), np.full(12, 1 / _DAMPING)
    steps[:, free] = shares.sum(axis=0)
    samples = np.broadcast_to(independent, 12)[free]
    # Blurring leaves about a quarter of the places independent.
    least = np.diag(inverse) * np.maximum(np.count_nonzero(weights) / samples, 4)
    between = np.square(shares).mean(axis=1).sum(axis=0)
    variance[free] = np.where(unseen, 1e4, between + least)
    return steps, variance
