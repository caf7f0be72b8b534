"""What a diffusion scan shows of the tissue, in maps that can predict an anatomical scan."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._correction.geometry import Geometry
from .._correction.series import contrast_terms
from .._errors import InputError

_MOST_VOLUMES = 24  # of a kind; more show nothing new at this scale
_SHADING = 0.2  # of the tissue's radius: the width over which the coils' shading is even
_FAINT, _BRIGHT = 0.1, 1.3  # of the brightness around a voxel: mere noise, and pile-up
_KNEES = 20, 50, 80, 100  # percentiles, between which a prediction is straight


class Contrasts(NamedTuple):
    """Images (i, j, k) of an aligned scan.

    Attributes
    ----------
    baseline, weighted
        The mean baseline, and the mean of the lowest shell.
    water, order
        Measures of diffusivity and anisotropy in the `tissue`, which pile-up does not change.
    level
        The weighted image over its local mean, which pile-up changes little.
    """

    baseline: np.ndarray
    weighted: np.ndarray
    tissue: np.ndarray
    water: np.ndarray
    order: np.ndarray
    level: np.ndarray

    def ratios(self) -> Iterator[np.ndarray]:
        """Functions of `water` and `order`, whose mixtures follow any tissue's contrast."""
        yield self.tissue
        for own, other in (self.water, self.order), (self.order, self.water):
            knees = np.percentile(own[self.tissue], _KNEES).tolist()
            yield from (np.minimum(own, knee) * self.tissue for knee in knees)
            yield np.minimum(own, knees[-2]) * other

    def levels(self) -> Iterator[np.ndarray]:
        """Likewise for `level`."""
        yield from (self.level, np.minimum(self.level, _BRIGHT / 2))
        yield from (self.level * each for each in (self.water, self.order))


def contrasts_of(geometry: Geometry, tissue: np.ndarray) -> Contrasts:
    """Those of an aligned series, whose tissue is given."""
    from scipy import ndimage

    groups = geometry.series.groups(geometry.found.usable)
    shells = [group for group in groups[1:] if len(group) >= 6]
    if not shells:
        raise InputError(
            "Only a scan with a baseline and six directions of one b-value can be aligned to the "
            "anatomy. Leave out --anatomy."
        )
    baselines, shell = (g[:: (len(g) - 1) // _MOST_VOLUMES + 1] for g in (groups[0], shells[0]))
    terms = np.linalg.svd(contrast_terms(geometry.series.gradients, shell), False)[0][:, :5]
    weights = np.vstack([np.full(len(shell), 1 / len(shell)), terms.T / np.sqrt(len(shell))])
    weighted, *parts = geometry.mixtures(shell, weights)
    baseline = geometry.mean(baselines)
    baseline /= np.median(baseline[tissue])
    unit = np.median(weighted[tissue])
    weighted /= unit
    width = _SHADING * geometry.found.frame.radius / geometry.series.grid.spacing
    sums, counts = (
        ndimage.gaussian_filter(np.float32(values), width, truncate=3)
        for values in (weighted * tissue, tissue)
    )
    around = np.maximum(sums / np.maximum(counts, 1e-3), 3 * _FAINT)
    usual = np.abs(weighted) + _FAINT * around
    water = np.log((np.abs(baseline) + _FAINT * around) / usual) * tissue
    order = np.sqrt(sum(map(np.square, parts))) / (unit * usual) * tissue
    level = np.minimum(weighted / around, _BRIGHT)
    return Contrasts(baseline, weighted, tissue, water, order, level)
