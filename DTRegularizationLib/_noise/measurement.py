"""Noisy tensors, with what is known of their noise."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._errors import InputError
from .._volumes import Volume
from .._volumes.domain import Domain
from .._volumes.resampling import resample
from .lattice import DEVIATOR, Lattice
from .spectrum import colouring_filter

LARGEST_CHANNEL = 12.0
"""No tissue or fluid diffuses this many times faster than the typical voxel: it is a failed fit."""
_SPIKE = 6.0


@dataclass
class Measurement:
    """A field on a lattice: the truth plus Gaussian noise.

    Attributes
    ----------
    values
        (n, channels).
    factor
        (n, channels, channels). A voxel's noise has the covariance factor · factorᵀ.
    correlation
        (3, 2): of the noise along each axis, between voxels one and two steps apart.
    """

    lattice: Lattice
    values: np.ndarray
    factor: np.ndarray
    correlation: np.ndarray

    @cached_property
    def variance(self) -> np.ndarray:
        """The noise's mean variance (n,) in the five channels of the deviator."""
        rows = self.factor[:, DEVIATOR].reshape(len(self.factor), -1)
        return np.einsum("nc,nc->n", rows, rows) / np.float32(5)

    def patch_correlation(self) -> np.ndarray:
        """The noise's correlation (offsets, offsets) between the voxels of a patch."""
        offsets = self.lattice.offsets
        result = np.ones((len(offsets), len(offsets)))
        for steps, correlation in zip(offsets.T, self.correlation, strict=True):
            taps = colouring_filter(correlation)
            lags = np.correlate(taps, taps, "full")[len(taps) - 1 :]
            result *= lags[np.abs(steps[:, None] - steps)]
        return result


def plausibility(field: np.ndarray) -> np.ndarray:
    """Weights (n, 1) near 1, and near 0 for the huge tensors that a lost sample gives."""
    power = np.einsum("nc,nc->n", field[:, DEVIATOR], field[:, DEVIATOR])
    excess = power / (_SPIKE**2 * max(np.median(power), 0.25))
    excess[np.abs(field[:, 5]) >= LARGEST_CHANNEL] += 3
    return 1 / (1 + np.square(np.square(excess)))[:, None]


def unmeasured(lattice: Lattice, field: np.ndarray) -> np.ndarray:
    """Orthonormal rows (0 or more, 6): the mixtures of a field's channels that hold only noise.

    A poor gradient scheme amplifies noise and artefacts in some. There, and not elsewhere, most
    neighbours differ by more than tissues do.
    """
    steps = lattice.some_steps(field)[:, :6].astype(float)
    if len(steps) < 100:
        return np.zeros((0, 6), np.float32)
    directions = steps / (np.linalg.norm(steps, axis=1, keepdims=True) + 1e-12)
    axes = np.linalg.eigh(directions.T @ directions)[1]
    sizes = np.median(np.abs(steps @ axes), axis=0)
    return axes.T[sizes > max(1.0, 5 * np.median(sizes))].astype(np.float32)


def whitened_variance(factor: np.ndarray, whitening: np.ndarray) -> np.ndarray:
    """The mean variance (m,) of the deviator's channels after a whitening (5, 5)."""
    rows = (whitening @ factor[:, DEVIATOR]).reshape(len(factor), -1)
    return np.einsum("nc,nc->n", rows, rows) / np.float32(5)


def given_noise(level: float | None, noise_map: Volume | None, domain: Domain) -> np.ndarray | None:
    """The user's noise level or map as a row over the domain, or None if there is neither."""
    if noise_map is None:
        return None if level is None else np.full(domain.count, level, np.float32)
    if level is not None:
        raise InputError("Both a noise level and a noise map were given; give one of them.")
    row = domain.gather(resample(noise_map, domain.grid))
    known = np.isfinite(row) & (row > 0)
    if (row < 0).any() or known.mean() < 0.5:
        raise InputError(
            f"The noise map is positive in {known.mean():.0%} of the mask, and negative in "
            f"{(row < 0).mean():.0%}; expected a standard deviation in each voxel. Check that it "
            "belongs to this scan."
        )
    # Tools that map the noise leave zeros or NaN outside their own mask.
    return np.where(known, row, np.median(row[known]))
