"""Give deviators the size that suits FA. No step here turns a tensor or changes its trace.

Each function changes `estimate` (n, channels) in place. `left` (n,) is the variance that is left
in a voxel's whole deviator.
"""

from __future__ import annotations

import numpy as np

from .._noise.lattice import BASIS, DEVIATOR
from .._noise.measurement import Measurement
from .._numerics.eigen import decompose

_CONTRAST_GAIN = 1.8  # above 1, as the patches that straddle a lesion dilute its loss
_MEDIAN_SQUARE = 0.455  # of a standard normal number
_RESTORED = 0.65
_FLOOR_WIDTH = 1.6  # standard deviations
_TINY = np.float32(1e-12)


def keep_contrast(
    estimate: np.ndarray, left: np.ndarray, measurement: Measurement, trust: np.ndarray
) -> None:
    """Undo the blurring of small regions whose FA differs from that of the fibers around them.

    A lesion is rare, so a learned prior smooths it. What was removed there then has one sign over
    a whole patch, which noise seldom has. `trust` (n,) weighs the voxels.
    """
    lattice = measurement.lattice
    around = lattice.local_mean(estimate, own=1)
    size = np.sqrt(_dot(around, around) + 0.3 * left + measurement.variance + _TINY)
    axis = around[:, DEVIATOR] / size[:, None]
    removed = measurement.values - estimate
    # FA rises with the deviator's size over the isotropic part.
    loss = _dot(axis, removed) - removed[:, 5] * size / np.maximum(around[:, 5], size)
    sums, weights = lattice.local_mean(np.column_stack([trust * loss, trust]), own=1).T
    loss = sums / weights
    loss -= np.median(loss)
    squares = np.square(loss) * weights
    fourths = np.square(np.minimum(_MEDIAN_SQUARE * squares / (np.median(squares) + _TINY), 1e4))
    # Of overlapping patches, the one that stands out most from the noise gives its loss back.
    loss *= fourths / (lattice.local_mean(fourths[:, None], own=1)[:, 0] + 1)
    gain = _CONTRAST_GAIN * lattice.local_mean(loss[:, None], own=1)[:, 0]
    change = gain * _dot(axis, estimate) / (_dot(estimate, estimate) + 0.1 * left + _TINY)
    estimate[:, DEVIATOR] *= 1 + change.clip(-0.8, 0.8)[:, None]


def restore_size(estimate: np.ndarray, left: np.ndarray) -> None:
    """Lengthen the deviators, since the mean of uncertain vectors is shorter than they are.

    A deviator that is small beside its uncertainty may well be zero, and stays small.
    """
    share = left / (_dot(estimate, estimate) + 0.3 * left + _TINY)
    estimate[:, DEVIATOR] *= np.sqrt(1 + _RESTORED * share * (1 - 0.3 * share))[:, None]


def keep_positive(estimate: np.ndarray, left: np.ndarray) -> None:
    """Shorten the deviators whose least eigenvalue may be negative, as the true one cannot be."""
    least = decompose(BASIS.T.astype(np.float32) @ estimate[:, :6].T, brief=True)[0][2]
    width = _FLOOR_WIDTH * np.sqrt(left / 5) + np.float32(1e-4)
    rise = width * np.logaddexp(0, -least / width)
    depth = np.maximum(estimate[:, 5] / np.float32(3**0.5) - least, np.float32(1e-6))
    estimate[:, DEVIATOR] *= np.maximum(1 - rise / depth, 0.3)[:, None]


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The products (n,) of two fields' deviators."""
    return np.einsum("nc,nc->n", first[:, DEVIATOR], second[:, DEVIATOR])
