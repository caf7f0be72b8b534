"""The noise of a diffusion-weighted scan, and what it does to each voxel's tensor."""

from __future__ import annotations

from typing import cast

import numpy as np

from .._estimation.scan import Scan
from .._progress import SILENT, Progress
from .fitting import LARGEST_SNR, Samples, Signal
from .lattice import DEVIATOR, PILOT_OWN_WEIGHT, Lattice
from .measurement import LARGEST_CHANNEL, Measurement, plausibility, unmeasured, whitened_variance
from .regions import split_air
from .spectrum import WHITE, Bands, Spectrum
from .tensors import holds_data

_RESIDUAL_VOLUMES, _RESIDUAL_PATCHES = 8, 40_000
_MAP_WIDTH = 3.0  # voxels; a coil's noise changes slowly
_AIR_RATIO = 5.0
_FAINT_SNR, _FAINT_SHARES = 4.0, np.array([0.2, 0.6])
_FIRST_GUESS, _FLOOR_GUESS = 0.02, 0.5  # of S0, and at most of the faintest volume
_GUESS_VOXELS = 12_000
# Interpolation leaves fewer negative samples in magnitudes. Real-valued data with fewer are so far
# above the noise that the two models agree.
_NEGATIVE_SHARE, _REAL_VALUED_ROUNDS = 0.003, 3


class ScanNoise:
    """Some voxels of a scan on a lattice.

    Attributes
    ----------
    deviation
        On the lattice, the noise in units of the median S0, which is `unit`; 0 until `estimate`.
    correlation
        As in `Measurement`. It holds what interpolation did, in the scanner or after it.
    real_valued
        Whether the noise is Gaussian, as in phase-corrected data, and not Rician.
    """

    def __init__(self, scan: Scan, plain: np.ndarray, usable: np.ndarray) -> None:
        """`plain` (7, n) is the weighted fit, and `usable` is from `usable_voxels`."""
        self.scan = scan
        self.lattice = lattice = Lattice(scan.domain, plain[:6], usable)
        log_s0 = plain[6, lattice.voxels]
        self.log_unit = float(np.median(log_s0))
        self.design = np.column_stack(
            [scan.design[:, :6] @ lattice.to_components, scan.design[:, 6]]
        ).astype(np.float32)
        field = np.column_stack([lattice.channels(plain[:6]), log_s0 - self.log_unit])
        self.unmeasured = unmeasured(lattice, field)
        for rows in field[:, :6], self.design[:, :6]:
            rows -= rows @ self.unmeasured.T @ self.unmeasured
        self._plain = field.clip(-LARGEST_CHANNEL, LARGEST_CHANNEL, out=field)
        self.pilot = lattice.local_mean(field, PILOT_OWN_WEIGHT, plausibility(field))
        """A first, blurred estimate: weights taken from a voxel's own noise would bias it."""
        self.unit = float(np.exp(self.log_unit))
        self.deviation = np.zeros(lattice.count, np.float32)
        self.correlation, self.measurable = WHITE, False
        some = lattice.voxels[:: lattice.count // _GUESS_VOXELS + 1]
        samples = scan.signal(cast(slice, np.sort(some)))
        self.real_valued = bool(np.mean(samples < 0) > _NEGATIVE_SHARE)

    def regions(self) -> list[np.ndarray]:
        """As `regions.split_air`."""
        # Weighted so that fluid, grey matter and white matter are about equally bright.
        brightness = self._plain[:, 6] - np.float32(0.4) * self._plain[:, 5].clip(0, 3.5)
        return split_air(self.lattice, self._plain, np.exp(-brightness), _AIR_RATIO)

    def estimate(self, progress: Progress = SILENT) -> None:
        """Set the noise's deviation and correlation, unless the voxels are too few to tell."""
        # How much a sample's noise says of σ depends on its SNR, so a guess comes first.
        sample, chosen = self.lattice.sample(_GUESS_VOXELS)
        # Magnitudes lie above the noise. A guess beyond them would only confirm itself.
        faintest = np.median(self.pilot[chosen] @ self.design.T, axis=0).min().clip(max=0)
        guess = _FIRST_GUESS**2
        if not self.real_valued:
            guess = min(guess, max(float(_FLOOR_GUESS * np.exp(faintest)), 1 / LARGEST_SNR) ** 2)
        if (bands := Bands(sample)).enough:
            first = self._measure(bands, self.pilot[chosen], guess, progress.part(0, 0.2))
            guess = max(float(np.median(first.variance[bands.centres])), LARGEST_SNR**-2)
        # The plain fit took the logarithm of negative samples to be very low.
        for _ in range(_REAL_VALUED_ROUNDS * self.real_valued):
            self._refine_pilot(np.full(self.lattice.count, guess**0.5, np.float32))
        bands = Bands(self.lattice, np.exp(2 * self.pilot[:, 6]) > 16 * guess)
        if bands.enough or (bands := Bands(self.lattice)).enough:
            spectrum = self._measure(bands, self.pilot, guess, progress.part(0.2, 1))
            self.deviation, self.correlation = np.sqrt(spectrum.variance), spectrum.correlation
            self.measurable = True

    def measurement(self, progress: Progress = SILENT) -> Measurement:
        """The tensors and their covariances, for noise of the size `deviation`."""
        # Near the noise floor the plain fit is biased, and the pilot with it.
        some = slice(None, None, self.lattice.count // 2000 + 1)
        expected = np.exp((self.design @ self.pilot[some].T).clip(max=30))
        faint = expected < _FAINT_SNR * self.deviation[some]
        for _ in range(np.count_nonzero(faint.mean() > _FAINT_SHARES)):
            progress(0)
            self._refine_pilot(self.deviation)
        values, factor = self._signal(self.lattice, self.deviation).fit(self.pilot, progress)
        return Measurement(self.lattice, values, factor, self.correlation)

    def _signal(self, lattice: Lattice, deviation: np.ndarray) -> Signal:
        return Signal(self.scan, lattice, self.design, self.log_unit, deviation, self.real_valued)

    def _refine_pilot(self, deviation: np.ndarray) -> None:
        fit = self._signal(self.lattice, deviation).fit(self.pilot)[0]
        self.pilot = self.lattice.local_mean(fit, PILOT_OWN_WEIGHT)

    def _measure(
        self, bands: Bands, pilot: np.ndarray, guess: float, progress: Progress
    ) -> Spectrum:
        """The noise on the bands' lattice, from a guess at its variance."""
        lattice = bands.lattice
        gain = self.scan.noise_gain[lattice.voxels]
        deviation = np.float32(guess**0.5) * gain
        signal = self._signal(lattice, deviation)
        volumes = self._spare_volumes()
        if len(volumes):
            bands.thin(_RESIDUAL_PATCHES)
            energies = bands.energies(*_residuals(signal, pilot, volumes, progress))
        else:
            energies = _tensor_energies(*signal.fit(pilot, progress), bands)
        spectrum = bands.measure(energies, _MAP_WIDTH, anatomy=not len(volumes))
        spectrum.variance *= np.float32(guess) * np.square(gain)
        return spectrum

    def _spare_volumes(self) -> np.ndarray:
        """The volumes whose residuals show the noise best: the brightest that are not baselines."""
        free = 1 - np.square(np.linalg.qr(self.scan.design)[0]).sum(axis=1)
        # Fluid pulsates, which only baselines show; they serve if no others have a residual.
        spare = np.flatnonzero((free > 0.05) & ~self.scan.gradients.baselines)
        spare = spare if len(spare) else np.flatnonzero(free > 0.05)
        shells = np.round(np.log(self.scan.gradients.bvals[spare] + 50) * 2)
        return spare[np.argsort(shells, kind="stable")[:_RESIDUAL_VOLUMES]]


def scan_regions(scan: Scan, plain: np.ndarray, progress: Progress) -> list[ScanNoise]:
    """The noise of the tissue, then of the air if there is much. `plain` is the fit (7, n)."""
    usable = usable_voxels(plain)
    if not usable.any():
        return []
    whole = ScanNoise(scan, plain, usable)
    regions = [ScanNoise(scan, plain, region) for region in whole.regions()] or [whole]
    for number, region in enumerate(regions):
        region.estimate(progress.part(number / len(regions), (number + 1) / len(regions)))
    return regions


def _residuals(
    signal: Signal, pilot: np.ndarray, volumes: np.ndarray, progress: Progress
) -> tuple[np.ndarray, np.ndarray]:
    """Some volumes' residuals (n, volumes) in units of the noise, and their expected variance."""
    residuals = np.empty((len(pilot), len(volumes)), np.float32)
    expected = np.empty(len(pilot), np.float32)
    rows = signal.design[volumes]

    def use(samples: Samples) -> None:
        weights, errors = signal.errors(samples)
        root = signal.root(weights)
        left = errors[volumes] - rows @ signal.step(root, weights * errors)
        weights = weights[volumes]
        present = 1 if samples.present is None else samples.present[volumes]
        spread = rows @ root.astype(np.float32)
        leverage = weights * np.einsum("avm,avm->vm", spread, spread)
        residuals[samples.voxels] = (present * left * np.sqrt(weights)).T
        expected[samples.voxels] = np.maximum((present * (1 - leverage)).mean(axis=0), 1e-2)

    signal.each(pilot, use, progress)
    return residuals, expected


def has_signal(plain: np.ndarray) -> np.ndarray:
    """Which voxels of a plain fit (7, n) were measured: a scanner may have zeroed the others."""
    return np.isfinite(plain[6]) & (plain[6] > -60)


def usable_voxels(plain: np.ndarray) -> np.ndarray:
    """Which voxels of a plain fit (7, n) were measured well enough to give a tensor."""
    return holds_data(plain[:6]) & has_signal(plain)


def _tensor_energies(values: np.ndarray, factor: np.ndarray, bands: Bands) -> np.ndarray:
    """The band energies of the deviators, as multiples of what white noise would give."""
    rows = factor[:, DEVIATOR]
    sample = rows[:: len(rows) // 4096 + 1].astype(float)
    covariances = sample @ sample.swapaxes(1, 2)
    shape = (covariances / covariances.trace(axis1=1, axis2=2)[:, None, None]).mean(axis=0)
    whitening = np.linalg.inv(np.linalg.cholesky(shape + 1e-6 * np.eye(5))).astype(np.float32)
    expected = bands.lattice.each(lambda part: whitened_variance(rows[part], whitening))
    return bands.energies(values[:, DEVIATOR] @ whitening.T, expected)
