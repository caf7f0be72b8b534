"""The `auto` method, from a scan and from tensors."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from .._errors import warn
from .._estimation.linear import least_squares, signal_at_zero
from .._estimation.scan import Scan
from .._noise import given_noise, noise_row, typical_noise
from .._noise.scan import ScanNoise, has_signal, scan_regions
from .._noise.tensors import TensorNoise, holds_data, tensor_regions
from .._numerics.domain import Domain
from .._numerics.eigen import repair
from .._numerics.outcome import Outcome
from .._progress import Progress
from .._volumes import Volume
from .denoiser import denoise

_FEWEST_VOXELS = 27
_NEGLIGIBLE_NOISE = 1e-3  # of the typical diffusivity


def fit(
    scan: Scan,
    progress: Progress,
    *,
    strength: float,
    noise: float | None,
    noise_map: Volume | None,
) -> Outcome:
    """Positive-definite tensors from a scan. Strength 0 gives the weighted fit as it is."""
    given = given_noise(noise, noise_map, scan.domain)
    result = least_squares(scan, weighted=True, progress=progress.part(0, 0.05))
    if strength == 0:
        return Outcome(result[:6], maps={"s0": signal_at_zero(result[6])})
    regions = scan_regions(scan, result, progress.part(0.05, 0.2, "Measuring the noise"))
    for number, field in _denoised(regions, given, strength, progress.part(0.2, 1)):
        region = regions[number]
        region.lattice.store(field, result)
        result[6, region.lattice.voxels] = field[:, 6] + np.float32(region.log_unit)
    _fill_gaps(result, scan.domain)
    outcome = _outcome(result[:6], regions, scan.domain)
    outcome.maps["s0"] = signal_at_zero(result[6])
    return outcome


def regularize(
    tensors: np.ndarray,
    domain: Domain,
    progress: Progress,
    *,
    strength: float,
    tensor_noise: float | None,
    noise_map: Volume | None,
) -> Outcome:
    """Positive-definite tensors from noisy rows (6, n)."""
    given = given_noise(tensor_noise, noise_map, domain)
    progress(0, "Measuring the noise")
    regions, result = tensor_regions(tensors, domain), tensors.copy()
    for number, field in _denoised(regions, given, strength, progress.part(0.1, 1)):
        regions[number].lattice.store(field, result)
    return _outcome(result, regions, domain)


def _denoised(
    regions: Sequence[ScanNoise | TensorNoise],
    given: np.ndarray | None,
    strength: float,
    progress: Progress,
) -> Iterator[tuple[int, np.ndarray]]:
    """The number and the estimate of each region that has noise to remove."""
    shares = np.cumsum([0, *(region.lattice.count for region in regions)])
    for number, region in enumerate(regions):
        lattice = region.lattice
        if given is not None:
            region.deviation = given[lattice.voxels] / np.float32(region.unit)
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
        measurement = region.measurement(report.part(0, 0.05))
        if np.median(measurement.variance) > _NEGLIGIBLE_NOISE**2:
            yield number, denoise(measurement, strength, report.part(0.05, 1))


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
    tensors: np.ndarray, regions: Sequence[ScanNoise | TensorNoise], domain: Domain
) -> Outcome:
    positive, repaired = repair(tensors)
    figures = {"noise": typical_noise(regions), "repaired": repaired}
    return Outcome(positive, figures=figures, maps={"noise": noise_row(regions, domain)})
