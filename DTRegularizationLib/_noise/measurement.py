"""Noisy tensors, with what is known of their noise."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from .._errors import InputError
from .._numerics.domain import Domain
from .._volumes import Volume
from .._volumes.resampling import resample
from .lattice import DEVIATOR, Lattice
from .spectrum import colouring_filter

LARGEST_CHANNEL = 12.0
"""No tissue or fluid diffuses this many times faster than the typical voxel: it is a failed fit."""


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

    def deviator_variance(self) -> np.ndarray:
        """The noise's mean variance (n,) in the five channels of the deviator."""
        rows = self.factor[:, DEVIATOR]
        return np.einsum("nab,nab->n", rows, rows) / np.float32(5)

    def patch_correlation(self) -> np.ndarray:
        """The noise's correlation (offsets, offsets) between the voxels of a patch."""
        offsets = self.lattice.offsets
        result = np.ones((len(offsets), len(offsets)))
        for steps, correlation in zip(offsets.T, self.correlation, strict=True):
            taps = colouring_filter(correlation)
            lags = np.correlate(taps, taps, "full")[len(taps) - 1 :]
            result *= lags[np.abs(steps[:, None] - steps)]
        return result

    def draw(self, seed: int) -> np.ndarray:
        """Fresh noise (n, channels) of the same kind."""
        random = np.random.default_rng(seed)
        noise = np.empty_like(self.values)
        for channel in noise.T:
            box = random.standard_normal(self.lattice.shape, np.float32)
            for axis, correlation in enumerate(self.correlation):
                if correlation.any():
                    box = ndimage.correlate1d(box, colouring_filter(correlation), axis, mode="wrap")
            channel[:] = box[tuple(self.lattice.places)]
        return np.einsum("nab,nb->na", self.factor, noise)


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
