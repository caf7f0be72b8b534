"""The noise of a diffusion-weighted scan, and what it does to each voxel's tensor."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from .._estimation.scan import Scan
from .._numerics.threads import chunks, parallel_map
from .._progress import SILENT, Progress
from .lattice import DEVIATOR, Lattice
from .measurement import LARGEST_CHANNEL, Measurement
from .spectrum import WHITE, Bands, Spectrum
from .tensors import holds_data

_RESIDUAL_VOLUMES = 10
# Map widths in voxels. A coil's noise changes slowly, and tensors also hold anatomy.
_RESIDUAL_WIDTH, _TENSOR_WIDTH = 3.0, 5.0
_LARGEST_SNR = 1e4
# The pilot counts as a measurement this poor, so that a voxel with missing samples has a fit.
_PILOT_PRECISION = 0.25


@dataclass
class _Fit:
    """Some voxels' weighted fit. Arrays have the voxels last."""

    voxels: np.ndarray
    change: np.ndarray  # from the pilot (7, m)
    root: np.ndarray  # (7, 7, m): the covariance is rootᵀ · root
    residuals: np.ndarray  # (volumes, m), of variance 1 less the leverage
    weights: np.ndarray  # (volumes, m)


class ScanNoise:
    """A scan on a lattice. Its seven channels are the tensor's six, and log S0 less its median."""

    def __init__(self, scan: Scan, plain: np.ndarray, usable: np.ndarray) -> None:
        """`plain` (7, n) is the weighted fit, and `usable` is from `usable_voxels`."""
        self.scan = scan
        self.lattice = lattice = Lattice(scan.domain, plain[:6], usable)
        self._slots = np.full(scan.domain.count, -1)
        self._slots[lattice.voxels] = np.arange(lattice.count)
        log_s0 = plain[6, lattice.voxels]
        self.log_unit = float(np.median(log_s0))
        self.design = np.column_stack(
            [scan.design[:, :6] @ lattice.to_components, scan.design[:, 6]]
        ).astype(np.float32)
        self.plain = np.column_stack([lattice.channels(plain[:6]), log_s0 - self.log_unit])
        self.plain.clip(-LARGEST_CHANNEL, LARGEST_CHANNEL, out=self.plain)
        self.pilot = lattice.local_mean(self.plain, own=4.5)
        """A first, blurred estimate: weights taken from a voxel's own noise would bias it."""

    def estimate(self, progress: Progress = SILENT) -> Spectrum | None:
        """The noise, with the variance in units of the median S0 squared; None if unknowable."""
        bands = Bands(self.lattice)
        if not bands.enough:
            return None
        # How much a sample's noise says of σ depends on its SNR, so a guess is refined.
        spectrum = Spectrum(np.full(self.lattice.count, 0.02**2, np.float32), WHITE)
        for step in range(2):
            guess = np.maximum(spectrum.variance, np.float32(_LARGEST_SNR**-2))
            spectrum = self._measure(bands, np.sqrt(guess), progress.part(step / 2, step / 2 + 0.5))
            spectrum.variance *= guess
            bright = np.exp(2 * self.pilot[:, 6]) > 16 * spectrum.variance
            if step == 0 and bright.mean() < 0.98 and (lit := Bands(self.lattice, bright)).enough:
                bands = lit
            if step == 0:
                spectrum.variance[:] = np.median(spectrum.variance[bands.centres])
        return spectrum

    def measurement(
        self, deviation: np.ndarray, correlation: np.ndarray, progress: Progress = SILENT
    ) -> Measurement:
        """The tensors and their covariances, for noise (n,) in units of the median S0."""
        values = np.empty_like(self.pilot)
        factor = np.empty((len(values), 7, 7), np.float32)

        def keep(fit: _Fit) -> None:
            values[fit.voxels] = self.pilot[fit.voxels] + fit.change.T
            factor[fit.voxels] = fit.root.T

        self._each_fit(deviation, keep, progress)
        values.clip(-LARGEST_CHANNEL, LARGEST_CHANNEL, out=values)
        return Measurement(self.lattice, values, factor, correlation)

    def _measure(self, bands: Bands, deviation: np.ndarray, progress: Progress) -> Spectrum:
        """The noise's variance as a multiple of deviation²."""
        volumes = self._spare_volumes()
        if not len(volumes):
            measurement = self.measurement(deviation, WHITE, progress)
            return bands.measure(tensor_energies(measurement, bands), _TENSOR_WIDTH, anatomy=True)
        residuals = np.empty((self.lattice.count, len(volumes)), np.float32)
        expected = np.empty(self.lattice.count, np.float32)

        def keep(fit: _Fit) -> None:
            leverage = fit.weights[volumes] * np.square(self.design[volumes] @ fit.root).sum(axis=0)
            free = (fit.weights[volumes] > 0) * (1 - leverage)
            residuals[fit.voxels] = fit.residuals[volumes].T
            expected[fit.voxels] = np.maximum(free.mean(axis=0), 1e-2)

        self._each_fit(deviation, keep, progress)
        return bands.measure(bands.energies(residuals, expected), _RESIDUAL_WIDTH, anatomy=False)

    def _spare_volumes(self) -> np.ndarray:
        """The volumes whose residuals show the noise best: the brightest that are not baselines."""
        free = 1 - np.square(np.linalg.qr(self.design.astype(float))[0]).sum(axis=1)
        # Fluid pulsates, which only baselines show; they serve if no others have a residual.
        spare = np.flatnonzero((free > 0.05) & ~self.scan.gradients.baselines)
        spare = spare if len(spare) else np.flatnonzero(free > 0.05)
        shells = np.round(np.log(self.scan.gradients.bvals[spare] + 50) * 2)
        return spare[np.argsort(shells, kind="stable")[:_RESIDUAL_VOLUMES]]

    def _each_fit(
        self, deviation: np.ndarray, keep: Callable[[_Fit], None], progress: Progress
    ) -> None:
        products = (self.design[:, :, None] * self.design[:, None]).reshape(-1, 49).T.astype(float)

        def fit_part(part: slice) -> None:
            logs, missing = self.scan.log_signal(part)
            known = self._slots[part] >= 0
            voxels = self._slots[part][known]
            predicted = self.design @ self.pilot[voxels].T
            errors = logs.compress(known, axis=1) - np.float32(self.log_unit) - predicted
            noise = np.log(np.maximum(deviation[voxels], np.float32(1e-12)))
            weights, errors = _rician(errors, predicted - noise)
            if missing is not None:
                weights *= ~missing[:, known]
            precision = (products @ weights).reshape(7, 7, -1)
            precision[range(7), range(7)] += _PILOT_PRECISION
            root = _inverse_cholesky(precision)
            whitened = np.einsum("abm,bm->am", root, self.design.T @ (weights * errors))
            change = np.einsum("abm,am->bm", root, whitened).astype(np.float32)
            residuals = (errors - self.design @ change) * np.sqrt(weights)
            keep(_Fit(voxels, change, root.astype(np.float32), residuals, weights))

        parts = [piece for part in self.scan.parts for piece in _pieces(part)]
        parallel_map(fit_part, parts, progress)


def _pieces(part: slice) -> Iterator[slice]:
    """Few volumes make long parts, whose 7×7 matrices would not fit in cache."""
    for start in range(part.start, part.stop, 8192):
        yield slice(start, min(start + 8192, part.stop))


def usable_voxels(plain: np.ndarray) -> np.ndarray:
    """Which voxels of a plain fit (7, n) were measured: a scanner may have zeroed the others."""
    usable = holds_data(plain[:6]) & np.isfinite(plain[6])
    return usable & (plain[6] > -60)


def tensor_energies(measurement: Measurement, bands: Bands) -> np.ndarray:
    """The band energies of the deviators, as multiples of what white noise would give."""
    rows = measurement.factor[:, DEVIATOR]
    sample = rows[:: len(rows) // 4096 + 1].astype(float)
    covariances = sample @ sample.swapaxes(1, 2)
    shape = (covariances / covariances.trace(axis1=1, axis2=2)[:, None, None]).mean(axis=0)
    whitening = np.linalg.inv(np.linalg.cholesky(shape + 1e-6 * np.eye(5))).astype(np.float32)
    expected = np.empty(len(rows), np.float32)
    for part in chunks(len(rows), 32768):
        whitened = whitening @ rows[part]
        expected[part] = np.einsum("nab,nab->n", whitened, whitened) / 5
    return bands.energies(measurement.values[:, DEVIATOR] @ whitening.T, expected)


def _rician(errors: np.ndarray, log_snr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Inverse variances, and errors of the log signal freed of the noise floor's bias.

    With q = SNR²/2, the log of a Rician sample is too large by E₁(q)/2 on average, and follows
    the true log signal with the slope 1 − exp(−q). E₁ and the variance are fitted to within 3%.
    """
    q = np.exp(2 * log_snr.clip(-2, np.log(_LARGEST_SNR), dtype=np.float32)) / 2
    precision = 2 * q - 1
    # Without a floor, a sample far below its expectation would count as a huge attenuation.
    errors = np.maximum(errors, -np.log(2 * q) / 2 - np.float32(1.5))
    faint = np.nonzero(q < 10)
    low = q[faint]
    decay = np.exp(-low)
    slope = np.maximum(1 - decay, np.float32(0.6))
    errors[faint] = (errors[faint] - decay * np.log1p((0.5615 + low) / (low + low**2)) / 2) / slope
    precision[faint] = (precision[faint] + 3.43 * np.exp(-low / 1.5)) * slope**2
    return precision, errors


def _inverse_cholesky(matrices: np.ndarray) -> np.ndarray:
    """L⁻¹ for matrices (k, k, m) = L·Lᵀ, grown a row at a time for all of them at once."""
    inverse = np.zeros_like(matrices)
    for row, entries in enumerate(matrices):
        done = inverse[:row, :row]
        lower = np.einsum("abm,bm->am", done, entries[:row])
        pivot = entries[row] - np.einsum("am,am->m", lower, lower)
        inverse[row, row] = np.maximum(pivot, 1e-12 * entries[row]) ** -0.5
        inverse[row, :row] = -np.einsum("am,abm->bm", lower, done) * inverse[row, row]
    return inverse
