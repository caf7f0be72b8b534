"""A sample of a scan's tissue, found without trusting the mask or any one baseline."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._volumes import DWI
from .._volumes.domain import Domain

_MOST_SEARCHED, _MOST_KEPT, _MOST_AIR = 30_000, 2000, 1000
# The brightest few voxels may be spikes.
_SPIKES = 8
# Scalp and ghosts stay under this share of the brightest tissue.
_DIMMEST = 0.2
# Two classes are tissue and background only if the darker has less than this share of the other.
_BACKGROUND_SHARE = 0.5
# A baseline over the weighted signal: about 1 in air, and between these in tissue.
_LEAST_CONTRAST, _MOST_CONTRAST = 1.3, 50


@dataclass(frozen=True)
class Tissue:
    """Finite samples (volumes, voxels) of tissue, and of the air around it if there is any."""

    signal: np.ndarray
    air: np.ndarray


def sample_tissue(dwi: DWI, domain: Domain) -> Tissue:
    """Voxels spread over the bright part of the domain, however small a part of it that is."""
    baselines = dwi.gradients.baselines
    samples = samples_at(dwi, domain.positions, _MOST_SEARCHED)
    if samples.size:
        samples = samples[:, _is_tissue(np.abs(samples), baselines)]
    samples = samples[:, :: samples.shape[1] // _MOST_KEPT + 1].astype(float)
    anywhere = samples_at(dwi, np.arange(0, domain.mask.size, 7), 4 * _MOST_AIR)
    air = anywhere[:, :0]
    if samples.size and anywhere.size:
        weighted = np.abs(anywhere[~baselines]).mean(axis=0)
        limit = min(np.quantile(weighted, 0.25), 0.6 * np.median(np.abs(samples[~baselines])))
        air = anywhere[:, weighted <= limit]
    return Tissue(samples, air)


def spread_over(positions: np.ndarray, most: int) -> np.ndarray:
    """Up to `most` of some flat positions, spread evenly over them."""
    if len(positions) <= most:
        return positions
    # Multiples of the golden ratio, since a stride can fall in step with the image's rows.
    shares = np.sort(np.arange(most) * (5**0.5 - 1) / 2 % 1)
    return positions[(shares * len(positions)).astype(np.intp)]


def samples_at(dwi: DWI, positions: np.ndarray, most: int) -> np.ndarray:
    """The finite samples (volumes, n) at up to `most` of some flat positions."""
    chosen, signal = spread_over(positions, most), dwi.signal
    if signal.flags.f_contiguous:
        samples = signal.T.reshape(signal.shape[3], -1).take(chosen, axis=1)
    else:
        samples = signal[np.unravel_index(chosen, dwi.grid.shape, order="F")].T
    with np.errstate(over="ignore"):
        samples = np.ascontiguousarray(samples, np.float32)
    return samples[:, (np.abs(samples) < 1e30).all(axis=0)]


def _is_tissue(magnitudes: np.ndarray, baselines: np.ndarray) -> np.ndarray:
    """Which voxels (n,) stand out from the air, if the samples (volumes, n) hold much air."""
    weighted = magnitudes[~baselines].mean(axis=0, dtype=float)
    candidates = magnitudes[baselines].astype(float) if baselines.any() else weighted[None]
    # A listed baseline may be a map, so the one that is most like the weighted volumes is taken.
    likeness = candidates @ weighted / (np.linalg.norm(candidates, axis=1) + 1e-300)
    baseline = candidates[likeness.argmax()]
    image = np.sqrt(weighted * baseline)
    if not (present := image > 0).any():
        return present
    middle = np.median(image[present])
    dim = present & (image <= middle)
    top = np.sort(image)[-min(_SPIKES, int(present.sum()) // 20 + 1)]
    if _LEAST_CONTRAST < np.median(baseline[dim] / weighted[dim]) < _MOST_CONTRAST:
        return image > max(middle / 2, _DIMMEST * top)
    # The brightest class may be fluid alone, so whatever is well above the air counts too.
    above_air = max(4 * np.median(image[dim]), _DIMMEST * top)
    return image > min(_threshold(np.minimum(image[present], top)), above_air)


def _threshold(image: np.ndarray) -> float:
    """Ridler and Calvard's threshold, sought from the top to find a small class; 0 for none."""
    threshold = image.max() / 2
    for _ in range(20):
        if (bright := image > threshold).all():
            return 0.0
        dark, light = image[~bright].mean(), image[bright].mean()
        threshold = (dark + light) / 2
    return float(threshold) if dark < _BACKGROUND_SHARE * light else 0.0
