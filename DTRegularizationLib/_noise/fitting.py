"""Fit a scan's voxels near an estimate, with the covariance that Rician noise gives them."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from .._estimation.scan import Scan
from .._numerics.threads import chunks, parallel_map
from .._progress import SILENT, Progress
from .._volumes import GradientTable
from .lattice import PILOT_OWN_WEIGHT, Lattice
from .measurement import LARGEST_CHANNEL, Measurement, unit_noise

LARGEST_SNR = 1e4
# The estimate counts as a measurement this poor, so that a voxel at the noise floor has a fit.
_ESTIMATE_PRECISION = 0.25
_LOG_SURE_SNR = np.float32(np.log(3))
_BRIGHTEST = 1e9  # times the noise; it keeps squares within float32
_MISSING_WEIGHT = np.float32(0.1)
_OUTLIER, _OUTLIER_ROUNDS, _FEWEST_FOR_OUTLIERS = 3.5, 2, 11  # deviations, refits, volumes
# At the noise floor a sample's log hardly follows the truth. The first shell's is still taken to,
# or nothing would determine the tensor.
_LEAST_SLOPES = np.float32(0.6), np.float32(0.15)
_LOWER = np.tril_indices(7)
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
    added
        If given, a function from some voxels to what is added to their samples.
    """

    scan: Scan
    lattice: Lattice
    design: np.ndarray
    log_unit: float
    deviation: np.ndarray
    added: Callable[[np.ndarray], np.ndarray] | None = None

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
            present = np.isfinite(signal) & ((signal > 0) | (expected < _LOG_SURE_SNR))
            signal = np.where(present, signal, np.exp(expected)) if not present.all() else signal
            np.clip(signal, 0, np.float32(_BRIGHTEST), out=signal)
            if self.added is not None:
                signal += self.added(voxels)
            use(Samples(voxels, signal, expected, None if present.all() else present))

        size = min(_LONGEST_CHUNK, max(_SAMPLES_PER_CHUNK // len(self.design), 512))
        parallel_map(of_part, chunks(len(order), size), progress)

    def root(self, weights: np.ndarray) -> np.ndarray:
        """R (7, 7, m), such that a fit with these weights has the covariance RᵀR."""
        design = self.design.astype(float)
        packed = (design[:, _LOWER[0]] * design[:, _LOWER[1]]).T @ weights.astype(float)
        packed[np.equal(*_LOWER)] += _ESTIMATE_PRECISION
        return _inverse_cholesky(packed)

    def step(self, root: np.ndarray, weighted_errors: np.ndarray) -> np.ndarray:
        """The least-squares change (7, m) of the channels."""
        whitened = np.einsum("abm,bm->am", root, self.design.T @ weighted_errors)
        return np.einsum("abm,am->bm", root, whitened)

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
            weights, errors = log_errors(samples, self.scan.gradients)
            root, step = self.solve(weights, errors)
            values[samples.voxels] = pilot[samples.voxels] + step.T
            factor[samples.voxels] = root.T

        self.each(pilot, use, progress)
        return values.clip(-LARGEST_CHANNEL, LARGEST_CHANNEL, out=values), factor


@dataclass
class ScanMeasurement(Measurement):
    """A fit that keeps its scan. A fit's noise is only roughly Gaussian, and its size depends on
    the data, so the probe is added to the samples and the step is taken from them.
    """

    signal: Signal
    pilot: np.ndarray
    CERTAINTY = 0.85

    def _on(self, lattice: Lattice, chosen: np.ndarray) -> Measurement:
        signal = replace(self.signal, lattice=lattice, deviation=self.signal.deviation[chosen])
        values, factor, pilot = self.values[chosen], self.factor[chosen], self.pilot[chosen]
        return ScanMeasurement(lattice, values, factor, self.correlation, signal, pilot)

    def twin(self, amount: float) -> Measurement:
        noise = unit_noise(self.lattice, self.correlation, len(self.signal.design))
        signal = replace(self.signal, added=lambda voxels: np.float32(amount) * noise(voxels))
        change = signal.fit(self.pilot)[0] - self.values
        pilot = self.pilot + self.lattice.local_mean(change, PILOT_OWN_WEIGHT)
        return ScanMeasurement(self.lattice, *signal.fit(pilot), self.correlation, signal, pilot)

    def linearized(self, estimate: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        signal = self.signal
        noise = unit_noise(self.lattice, self.correlation, len(signal.design))
        step, probe = np.empty_like(estimate), np.empty_like(estimate)

        def use(samples: Samples) -> None:
            power = np.exp(2 * samples.expected.clip(-10, 15))
            variance = rician_variance(power)
            mean = np.sqrt(power + 2 - variance)
            slope = power / mean
            if samples.present is not None:
                variance[~samples.present] /= _MISSING_WEIGHT
            weights = slope * slope / variance
            root, change = signal.solve(weights, (samples.signal - mean) / slope)
            step[samples.voxels] = change.T.clip(-LARGEST_CHANNEL, LARGEST_CHANNEL)
            probe[samples.voxels] = signal.step(root, noise(samples.voxels) * np.sqrt(weights)).T

        signal.each(estimate, use)
        return step, probe


def rician_variance(power: np.ndarray) -> np.ndarray:
    """The variance over σ² of a Rician sample, from its squared SNR. The fit is within 7%."""
    return 1 - 1 / (1.75 + 2 * power * (power / (power + 2.8)))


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
    if samples.present is not None:
        precision[~samples.present] *= _MISSING_WEIGHT
    return precision, errors


def _inverse_cholesky(packed: np.ndarray) -> np.ndarray:
    """L⁻¹ (7, 7, m) for matrices L·Lᵀ, from their lower triangles (28, m), a row at a time."""
    inverse = np.zeros((7, 7, packed.shape[1]))
    for row in range(7):
        entries = packed[row * (row + 1) // 2 :][: row + 1]
        done = inverse[:row, :row]
        lower = np.einsum("abm,bm->am", done, entries[:row])
        pivot = entries[row] - np.einsum("am,am->m", lower, lower)
        inverse[row, row] = 1 / np.sqrt(np.maximum(pivot, 1e-12 * entries[row]))
        inverse[row, :row] = -np.einsum("am,abm->bm", lower, done) * inverse[row, row]
    return inverse
