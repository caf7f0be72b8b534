"""Fit a scan's voxels near an estimate, with the covariance that their noise gives them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import cast

import numpy as np

from .._estimation.scan import Scan
from .._numerics.cholesky import covariance_root, solve
from .._numerics.threads import chunks, parallel_map
from .._progress import SILENT, Progress
from .._volumes import GradientTable
from .lattice import Lattice
from .measurement import LARGEST_CHANNEL

LARGEST_SNR = 1e4
# The estimate counts as a measurement this poor, so that a voxel at the noise floor has a fit.
_ESTIMATE_PRECISION = 0.25
_SURE_SNR = 3
_LOG_SURE_SNR = np.float32(np.log(_SURE_SNR))
_BRIGHTEST = 1e9  # times the noise; it keeps squares within float32
_MISSING_WEIGHT = np.float32(0.1)
_OUTLIER, _OUTLIER_ROUNDS, _FEWEST_FOR_OUTLIERS = 3.5, 2, 11  # deviations, refits, volumes
# At the noise floor a sample's log hardly follows the truth. The first shell's is still taken to,
# or nothing would determine the tensor.
_LEAST_SLOPES = np.float32(0.6), np.float32(0.15)
_SAMPLES_PER_CHUNK, _LONGEST_CHUNK = 200_000, 8192


@dataclass
class Samples:
    """Some voxels of a scan, in units of the noise. Arrays (volumes, m) have the voxels last."""

    voxels: np.ndarray
    signal: np.ndarray
    expected: np.ndarray  # the log of the signal that the estimate predicts
    present: np.ndarray | None


@dataclass(frozen=True)
class Signal:
    """A scan on a lattice. Its seven channels are the tensor's six, and log S0 less `log_unit`.

    Attributes
    ----------
    design
        (volumes, 7): from the channels to the log signal.
    deviation
        (n,) of the noise, in units of exp(`log_unit`).
    real_valued
        Whether the samples are the real part of a signal, and not its magnitude.
    """

    scan: Scan
    lattice: Lattice
    design: np.ndarray
    log_unit: float
    deviation: np.ndarray
    real_valued: bool

    def each(
        self, estimate: np.ndarray, use: Callable[[Samples], None], progress: Progress = SILENT
    ) -> None:
        """Call `use` on chunks of the voxels, in parallel and in the file's order."""
        order = np.argsort(self.lattice.voxels, kind="stable")

        def of_part(part: slice) -> None:
            voxels = order[part]
            deviation = np.maximum(self.deviation[voxels], np.float32(0.01 / LARGEST_SNR))
            signal = self.scan.signal(cast(slice, self.lattice.voxels[voxels]))  # Indices work too.
            signal *= np.float32(np.exp(-self.log_unit)) / deviation
            expected = (self.design @ estimate[voxels].T - np.log(deviation)).clip(-30, 30)
            # No magnitude this far above the noise comes out as zero, unless it was lost.
            present = np.isfinite(signal)
            if not self.real_valued:
                present &= (signal > 0) | (expected < _LOG_SURE_SNR)
            signal = np.where(present, signal, np.exp(expected)) if not present.all() else signal
            np.clip(signal, -_BRIGHTEST * self.real_valued, _BRIGHTEST, out=signal)
            use(Samples(voxels, signal, expected, None if present.all() else present))

        size = min(_LONGEST_CHUNK, max(_SAMPLES_PER_CHUNK // len(self.design), 512))
        parallel_map(of_part, chunks(len(order), size), progress)

    def errors(self, samples: Samples) -> tuple[np.ndarray, np.ndarray]:
        """The samples' inverse variances, and unbiased errors of their expected logarithms."""
        if self.real_valued:
            weights, errors = linear_errors(samples)
        else:
            weights, errors = log_errors(samples, self.scan.gradients)
        if samples.present is not None:
            weights[~samples.present] *= _MISSING_WEIGHT
        return weights, errors

    def root(self, weights: np.ndarray) -> np.ndarray:
        """R (7, 7, m), such that a fit with these weights has the covariance RᵀR."""
        return covariance_root(self.design, weights, _ESTIMATE_PRECISION)

    def step(self, root: np.ndarray, weighted_errors: np.ndarray) -> np.ndarray:
        """The least-squares change (7, m) of the channels."""
        return solve(self.design, root, weighted_errors)

    def solve(self, weights: np.ndarray, errors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The `root` and `step` of a fit. Outliers' `weights` are lowered in place first."""
        root = self.root(weights)
        step = self.step(root, weights * errors)
        if len(weights) >= _FEWEST_FOR_OUTLIERS:
            squares = weights * np.square(errors - self.design @ step.astype(np.float32))
            bad = np.flatnonzero(squares.max(axis=0) > _OUTLIER**2)
            plain, errors, squares = weights[:, bad], errors[:, bad], squares[:, bad]
            for _ in range(_OUTLIER_ROUNDS if len(bad) else 0):
                # Where a tensor fits most samples poorly, as with several shells, none stands out.
                limit = _OUTLIER**2 * np.maximum(np.median(squares, axis=0), 1)
                lowered = plain / np.square(np.clip(squares / limit, 1, 1e4))
                change = self.step(few := self.root(lowered), lowered * errors)
                weights[:, bad], root[..., bad], step[:, bad] = lowered, few, change
                squares = plain * np.square(errors - self.design @ change)
        return root, step

    def fit(self, pilot: np.ndarray, progress: Progress = SILENT) -> tuple[np.ndarray, np.ndarray]:
        """Values (n, 7) and noise factors (n, 7, 7) from the log signal, weighted by a pilot."""
        values = np.empty_like(pilot)
        factor = np.empty((len(values), 7, 7), np.float32)

        def use(samples: Samples) -> None:
            weights, errors = self.errors(samples)
            root, step = self.solve(weights, errors)
            values[samples.voxels] = pilot[samples.voxels] + step.T
            factor[samples.voxels] = root.T

        self.each(pilot, use, progress)
        return values.clip(-LARGEST_CHANNEL, LARGEST_CHANNEL, out=values), factor


def linear_errors(samples: Samples) -> tuple[np.ndarray, np.ndarray]:
    """Inverse variances and errors for a Gauss-Newton step on a signal with Gaussian noise."""
    expected = np.exp(samples.expected)
    slope = expected.clip(_LEAST_SLOPES[0], np.float32(LARGEST_SNR))
    errors = (samples.signal - expected) / np.maximum(expected, slope)
    # Far above its expectation, a sample's log is a better guide than the tangent.
    far = (errors > 1) & (samples.signal > _SURE_SNR + expected)
    errors[far] = 1 + np.log(errors[far])
    return np.square(slope), errors


def log_errors(samples: Samples, gradients: GradientTable) -> tuple[np.ndarray, np.ndarray]:
    """Inverse variances, and errors of the log signal freed of the noise floor's bias.

    With q = SNR²/2, the log of a Rician sample is too large by E₁(q)/2 on average, and follows
    the true log signal with the slope 1 − exp(−q). E₁ and the variance are fitted to within 6%.
    """
    log_snr = samples.expected.clip(-2, np.float32(np.log(LARGEST_SNR)))
    q = np.exp(2 * log_snr) / 2
    precision = 2 * q - 1
    errors = np.log(np.maximum(np.abs(samples.signal), np.float32(1e-20)))
    errors -= np.maximum(samples.expected, log_snr)
    # Without a floor, a sample far below its expectation would count as a huge attenuation.
    np.maximum(errors, -log_snr - np.float32(1.5), out=errors)
    faint = np.flatnonzero(q < 10)
    low = q.take(faint)
    decay = np.exp(-low)
    first_shell = gradients.bvals < 1.4 * gradients.bvals[~gradients.baselines].min()
    slope = np.maximum(1 - decay, np.where(first_shell, *_LEAST_SLOPES)[faint // q.shape[1]])
    bias = decay * np.log1p((0.5615 + low) / (low + low**2)) / 2
    errors.put(faint, (errors.take(faint) - bias) / slope)
    precision.put(faint, (2 * low - 1 + 3.43 * np.exp(-low / 1.5)) * slope**2)
    return precision, errors
