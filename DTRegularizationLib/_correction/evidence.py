"""Gauss-Newton steps of a pose, and how surely the images show them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .levels import Level

LEAST_VARIANCE = np.float32(1e-6)
"""Of images whose brightness is 1."""
_LONGEST_STEP = 1.0  # voxels of the level
_UNSEEN = 1e4  # mm²
_LEAST_REAL = 0.6  # noise shortens a step by the share that is real; this much is made up for
_DAMPING = 3.0**-2  # per mm²: a step is expected to be a few mm at most
# Of the usual variance, so that a background set to zero does not count as perfect agreement.
_VARIANCE_FLOOR = 0.2
_PLACES_PER_SAMPLE = 4  # blurring leaves about a quarter of the places independent
_NOTHING_REAL = 0.01  # of a coordinate's sensitivity; it keeps that variance finite
_TOO_LITTLE_REAL = _LEAST_REAL / 3  # no step is taken on less


@dataclass(frozen=True)
class Evidence:
    """Measurements of mixtures (m, volumes) of the poses' coordinates, with variances (12,)."""

    mixtures: np.ndarray
    variance: np.ndarray


def local_weights(level: Level, squares: np.ndarray, used: np.ndarray, width: int) -> np.ndarray:
    """The inverse of the errors' variance in cubes `width` voxels wide; zero where not `used`."""
    share = np.maximum(level.local_mean(used, width), 1e-3)
    variance = level.local_mean(squares * used, width) / share
    floor = _VARIANCE_FLOOR * np.median(variance[used]) if used.any() else 0
    return used / (variance + floor + LEAST_VARIANCE)


def fit_steps(
    level: Level,
    sensitivities: tuple[np.ndarray, np.ndarray],
    weights: np.ndarray,
    errors: np.ndarray,
    independent: float | np.ndarray,
    stride: float | None = None,
) -> tuple[np.ndarray, np.ndarray]:
    """The coordinates (m, 12) that explain errors (m, places), and their variance (12,).

    The variance is that between the tissue's cells, so it takes in whatever is not a pose. The two
    `sensitivities` come from images with independent noise. Only what they share can show a pose,
    and a symmetric object's turn shows in neither. That share also sets the steps' length, unless
    they are given a `stride`.
    """
    free, (first, second) = level.frame.free, sensitivities
    sensitivity = (first + second) / 2
    weighted = sensitivity * weights
    normal = (weighted @ sensitivity.T).astype(float)
    repeats = np.maximum(
        np.count_nonzero(weights) / np.broadcast_to(independent, 12)[free], _PLACES_PER_SAMPLE
    )
    whitening = np.linalg.inv(np.linalg.cholesky(normal + np.diag(_DAMPING * repeats)))
    shared = whitening @ (first * weights @ second.T) @ whitening.T
    real, axes = np.linalg.eigh((shared + shared.T) / 2)
    axes, real = whitening.T @ axes, real.clip(_NOTHING_REAL, 1)
    shares = np.array([errors[:, cell] @ weighted[:, cell].T for cell in level.cells]) @ axes
    strides = stride or (real > _TOO_LITTLE_REAL) / np.maximum(real, _LEAST_REAL)
    steps, variance = np.zeros((len(errors), 12)), np.full(12, _UNSEEN)
    steps[:, free] = shares.sum(axis=0) * strides @ axes.T
    steps = steps @ level.frame.shown
    # The linear model holds for a voxel or so, which also keeps a hopeless search finite.
    lengths = np.linalg.norm(steps, axis=1, keepdims=True)
    steps /= np.maximum(lengths / (_LONGEST_STEP * level.size), 1)
    between = np.square(shares / real @ axes.T).mean(axis=1).sum(axis=0)
    variance[free] = between + np.square(axes / real).sum(axis=1) * repeats
    return steps, variance
