"""The `auto` method, from a scan and from tensors."""

from __future__ import annotations

import numpy as np

from .._errors import warn
from .._estimation.linear import least_squares, signal_at_zero
from .._estimation.scan import Scan
from .._noise.measurement import Measurement, given_noise
from .._noise.scan import ScanNoise, usable_voxels
from .._noise.spectrum import WHITE
from .._noise.tensors import TensorNoise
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
    outcome = Outcome(result[:6])
    usable = usable_voxels(result)
    if strength > 0 and usable.any():
        model = ScanNoise(scan, result, usable)
        lattice, unit = model.lattice, np.exp(model.log_unit)
        spectrum = model.estimate(progress.part(0.05, 0.2, "Measuring the noise"))
        if given is not None:
            deviation = given[lattice.voxels] / np.float32(unit)
        else:
            deviation = np.sqrt(spectrum.variance) if spectrum else np.zeros(lattice.count, "f")
        level = float(np.median(deviation))
        outcome.maps["noise"] = lattice.on_domain(deviation * unit, level * unit)
        outcome.figures["noise"] = level * unit
        correlation = spectrum.correlation if spectrum else WHITE
        measurement = model.measurement(deviation, correlation, progress.part(0.2, 0.25))
        if _worth_filtering(measurement, measured=bool(spectrum)):
            field = denoise(measurement, strength, progress.part(0.25, 1))
            outcome.tensors = lattice.tensors(field, result[:6])
            result[6, lattice.voxels] = field[:, 6] + model.log_unit
    outcome.maps["s0"] = signal_at_zero(result[6])
    if strength > 0:
        outcome.tensors, outcome.figures["repaired"] = repair(outcome.tensors)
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
    model = TensorNoise(tensors, domain)
    lattice = model.lattice
    if given is not None:
        model.deviation = given[lattice.voxels] / np.float32(lattice.unit)
    level = model.typical * lattice.unit
    outcome = Outcome(tensors, figures={"noise": level})
    outcome.maps["noise"] = lattice.on_domain(model.deviation * lattice.unit, level)
    measurement = model.measurement()
    if _worth_filtering(measurement, measured=model.measurable):
        field = denoise(measurement, strength, progress.part(0.1, 1))
        outcome.tensors = lattice.tensors(field, tensors)
    outcome.tensors, outcome.figures["repaired"] = repair(outcome.tensors)
    return outcome


def _worth_filtering(measurement: Measurement, *, measured: bool) -> bool:
    count = measurement.lattice.count
    if count < _FEWEST_VOXELS or not measured:
        warn(
            f"The mask's {count} voxels are too few or too scattered to learn from, so the "
            "tensors were only made positive definite. Give a larger mask."
        )
        return False
    return bool(np.median(measurement.variance) > _NEGLIGIBLE_NOISE**2)
