"""The `auto` method: a model of the noise, a prior learned from the scan, a trained correction."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._errors import warn
from .._estimation.linear import least_squares, signal_at_zero
from .._estimation.scan import Scan
from .._noise import given_noise, noise_row, typical_noise
from .._noise.measurement import Measurement
from .._noise.scan import ScanNoise, has_signal, scan_regions
from .._noise.tensors import TensorNoise, holds_data, tensor_regions
from .._numerics.eigen import repair
from .._numerics.outcome import Outcome
from .._progress import Progress
from .._volumes import Volume
from .._volumes.domain import Domain
from .network import refine
from .prior import wiener_estimate

_FEWEST_VOXELS = 27
_NEGLIGIBLE_NOISE = 1e-3  # of the typical diffusivity
_NO_DIRECTION = 90.0  # the cone of a voxel about which nothing could be learned


def fit(
    scan: Scan,
    progress: Progress,
    *,
    strength: float,
    noise: float | None,
    noise_map: Volume | None,
    untrained: bool,
    uncertainty: bool = False,
) -> Outcome:
    """Positive-definite tensors from a scan. Strength 0 gives the weighted fit as it is."""
    # The user gives and is told the scanner's noise, of which the samples hold a known share.
    given = given_noise(noise, noise_map, scan.domain)
    given = None if given is None else given * np.float32(scan.noise_kept) * scan.noise_gain
    result = least_squares(scan, weighted=True, progress=progress.part(0, 0.05))
    if strength == 0:
        return Outcome(result[:6], maps={"s0": signal_at_zero(result[6])})
    regions = scan_regions(scan, result, progress.part(0.05, 0.2, "Measuring the noise"))
    settings = _Settings(given, strength, untrained, uncertainty)
    cones = _denoise(regions, result, settings, progress.part(0.2, 1))
    _fill_gaps(result, scan.domain)
    outcome = _outcome(result[:6], regions, scan.domain, cones)
    outcome.maps["s0"] = signal_at_zero(result[6])
    outcome.figures["noise"] /= scan.noise_kept
    outcome.maps["noise"] /= np.float32(scan.noise_kept) * scan.noise_gain
    outcome.figures["real_valued"] = bool(regions) and regions[0].real_valued
    return outcome


def regularize(
    tensors: np.ndarray,
    domain: Domain,
    progress: Progress,
    *,
    strength: float,
    tensor_noise: float | None,
    noise_map: Volume | None,
    untrained: bool,
    uncertainty: bool = False,
) -> Outcome:
    """Positive-definite tensors from noisy rows (6, n)."""
    given = given_noise(tensor_noise, noise_map, domain)
    progress(0, "Measuring the noise")
    regions, result = tensor_regions(tensors, domain), tensors.copy()
    settings = _Settings(given, strength, untrained, uncertainty)
    cones = _denoise(regions, result, settings, progress.part(0.1, 1))
    return _outcome(result, regions, domain, cones)


class _Settings(NamedTuple):
    noise: np.ndarray | None
    strength: float
    untrained: bool
    uncertainty: bool


def _denoise(
    regions: Sequence[ScanNoise | TensorNoise],
    rows: np.ndarray,
    settings: _Settings,
    progress: Progress,
) -> np.ndarray | None:
    """Put each region's estimate into the rows (6 or 7, n), and return the cones (n,) if asked."""
    shares = np.cumsum([0, *(region.lattice.count for region in regions)])
    cones = np.full(rows.shape[1], _NO_DIRECTION, np.float32)
    for number, region in enumerate(regions):
        lattice = region.lattice
        if settings.noise is not None:
            region.deviation = settings.noise[lattice.voxels] / np.float32(region.unit)
        if lattice.count < _FEWEST_VOXELS or not region.measurable:
            if number == 0:
                warn(
                    f"The mask's {lattice.count} voxels are too few or too scattered to learn "
                    "from, so the tensors were only made positive definite. Give a larger mask."
                )
            continue
        if number == 0 and len(region.unmeasured):
            warn(
                f"There is only noise in {len(region.unmeasured)} of the tensor's 6 components. "
                "That was set to zero, so directions and FA are partly unknown. The gradient "
                "directions are probably spread poorly; check the gradient table."
            )
        report = progress.part(*shares[number : number + 2] / shares[-1])
        measurement = region.measurement(report.part(0, 0.2))
        if np.median(measurement.variance) < _NEGLIGIBLE_NOISE**2:
            cones[lattice.voxels] = 0
            continue
        field, cone = _estimate(measurement, settings, report.part(0.2, 1))
        field[:, :6] -= field[:, :6] @ region.unmeasured.T @ region.unmeasured
        lattice.store(field, rows)
        if isinstance(region, ScanNoise):
            rows[6, lattice.voxels] = field[:, 6] + np.float32(region.log_unit)
        if cone is not None and not len(region.unmeasured):
            cones[lattice.voxels] = cone
    return cones if settings.uncertainty else None


def _estimate(
    measurement: Measurement, settings: _Settings, progress: Progress
) -> tuple[np.ndarray, np.ndarray | None]:
    """The estimate (n, channels) of the truth behind a measurement, and its cones."""
    strength, values = np.float32(settings.strength), measurement.values
    filtered = wiener_estimate(measurement, 1, progress.part(0, 0.5))
    result, cones = filtered, None
    if not settings.untrained:
        result, cones = refine(measurement, filtered, settings.uncertainty, progress.part(0.5, 1))
    if strength > 1:
        stronger = wiener_estimate(measurement, float(strength), progress.part(1, 1))
        return stronger + (result - filtered) / strength, cones
    return values + strength * (result - values), cones


def _fill_gaps(fit: np.ndarray, domain: Domain) -> None:
    """Give a voxel whose NaN samples leave no tensor the mean of its neighbours' (7, n)."""
    known = holds_data(fit[:6])
    gaps = np.flatnonzero(~known & has_signal(fit))
    if len(gaps):
        beside = domain.neighbours[:, gaps]
        counts = known[beside].sum(axis=0)
        means = (fit[:, beside] * known[beside]).sum(axis=1) / np.maximum(counts, 1)
        fit[:, gaps[counts > 0]] = means[:, counts > 0]


def _outcome(
    tensors: np.ndarray,
    regions: Sequence[ScanNoise | TensorNoise],
    domain: Domain,
    cones: np.ndarray | None,
) -> Outcome:
    positive, repaired = repair(tensors)
    figures = {"noise": typical_noise(regions), "repaired": repaired}
    maps = {"noise": noise_row(regions, domain)} | ({} if cones is None else {"uncertainty": cones})
    return Outcome(positive, figures=figures, maps=maps)
