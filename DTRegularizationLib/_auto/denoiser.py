"""The steps of the `auto` method, from a measurement to an estimate of its truth."""

from __future__ import annotations

import numpy as np

from .._noise.measurement import Measurement
from .._numerics.threads import parallel_map
from .._progress import SILENT, Progress
from .anisotropy import keep_contrast, keep_positive, restore_size
from .classes import Classes
from .features import Features, Scales
from .patches import Patches, exchanged, learn_priors
from .refine import TWIN_NOISE, Correction
from .wiener import Wiener

_SAMPLE_VOXELS, _SAMPLE_SHARE = 24_000, 0.05
# For each pass: voxels to a class, the most classes, and the steps that a patch's estimate reaches.
# The first pass only has to sort the patches for the second, so it learns from the sample alone.
_PASSES = (3000, 10, 1), (900, 40, 3)


def denoise(measurement: Measurement, strength: float, progress: Progress) -> np.ndarray:
    """The estimate (n, channels) of the truth behind a measurement."""
    lattice, values = measurement.lattice, measurement.values
    sample = measurement.sample(max(_SAMPLE_VOXELS, int(_SAMPLE_SHARE * lattice.count)))
    twin = sample.twin(TWIN_NOISE)
    versions = [measurement, twin] if sample is measurement else [measurement, sample, twin]
    fields = parallel_map(lambda version: version.lattice.extended(version.values), versions)
    first, _ = _filter(versions, fields, fields, 0, 1, progress.part(0.05, 0.25))
    guides = parallel_map(lambda n: versions[n].lattice.extended(first[n]), range(len(versions)))
    second, stronger = _filter(versions, fields, guides, 1, strength, progress.part(0.25, 0.6))
    del fields, guides

    scales = Scales.of(measurement, second[0])
    features = parallel_map(
        lambda n: Features(versions[n], first[n], second[n], scales), range(len(versions))
    )
    correction = Correction(features[-2], features[-1], progress.part(0.6, 0.8))
    result, left = correction(features[0], progress.part(0.8, 1))
    keep_contrast(result, left, measurement, features[0].trust)
    restore_size(result, left)
    keep_positive(result, left)
    if strength > 1:
        return stronger + (result - second[0]) / np.float32(strength)
    return values + np.float32(strength) * (result - values)


def _filter(
    versions: list[Measurement],
    fields: list[np.ndarray],
    guides: list[np.ndarray],
    number: int,
    strength: float,
    progress: Progress,
) -> tuple[list[np.ndarray], np.ndarray]:
    """One pass over the measurement, its sample and the sample's twin; and the first at `strength`.

    The filters learn a little of the noise that they are to remove, and the twin must show that.
    So its filters are those of a scan in which it had taken the sample's place.
    """
    measurement = versions[0]
    members, most, reach = _PASSES[number]
    count = min(max(measurement.lattice.count // members, 1), most)
    classes = Classes(measurement.lattice, guides[0], count, seed=number)
    *own, twin = (
        Patches(version.lattice, field, classes, guide)
        for version, field, guide in zip(versions, fields, guides, strict=True)
    )
    teacher = -1 if number == 0 else 0
    priors = learn_priors(own[teacher], versions[:-1][teacher], progress.part(0, 0.4))
    wiener = Wiener(priors, measurement, reach=reach)
    results = [wiener(own[0], progress.part(0.4, 0.9))]
    results += [wiener(sample, SILENT) for sample in own[1:]]
    twin_wiener = Wiener(exchanged(priors, own[-1], twin), measurement, reach=reach)
    results.append(twin_wiener(twin, progress.part(0.9, 1)))
    if strength <= 1:
        return results, results[0]
    stronger = Wiener(priors, measurement, reach=reach, strength=strength)
    return results, stronger(own[0], progress.part(1, 1))
