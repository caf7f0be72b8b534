"""What the flow and the peaks take from fiber orientation distributions.

What stays negative after the deconvolution is set to zero. The flow runs for a time of 1 with
D44 = 0.01, and K is ¾ of a strong bundle's peak. Peaks are the maxima that reach 0.4 of their
voxel's range. The highest is as long as the voxel's anisotropy on FA's scale, and a lower one is
shorter. Those below 0.15 are dropped, which clears most of grey matter and fluid.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics.eigen import decompose, repair
from .._numerics.symmetric import COLUMN, IDENTITY, ROW, compose, diagonal, fractional_anisotropy
from .._numerics.threads import chunks, parallel_map
from .._volumes.domain import Domain
from .evidence import Maxima
from .lifting import CHUNK, directions_for
from .pooling import central_noise, pool
from .sphere import Sphere, harmonics, icosahedral

# As in Fig. 3 of Creusen et al. (2011). Measured crossings need only denoising, not a long flow.
_TIME, _D44 = 1.0, 0.01
# K over a bundle's peak, which is this percentile of the voxels' highest values.
_CONTRAST_SHARE, _BUNDLE_PERCENTILE = 0.75, 99
# Three fibers at right angles give an isotropic tensor, so a peak also counts by its rise: its
# height over the distribution's mean, less 1. On brains an FA of 1 goes with this much rise.
_RISE_AT_FULL_FA = 10.0
_ISOTROPIC_FA = 0.15  # Where tracking stops. Weaker peaks are mostly noise in grey matter.
# Noise raises peaks too. Few pass this many times the median rise of isotropic voxels, and on
# brains few pass the limit.
_NOISE_RISES, _MOST_NOISE_RISE = 2.0, 4.0
# A fainter voxel than this share of the median is fluid or air, and its shape is noise.
_FAINT = 0.75
# The eigenvalues of white matter in mm²/s, for a distribution whose diffusivities are not known.
_ALONG, _ACROSS = 1.7e-3, 0.3e-3
# A non-negative distribution of order 8 is blunt: one fiber shows this part of its anisotropy.
_SHARPEST = 0.8


def sample(
    coefficients: np.ndarray, order: int, domain: Domain, orientations: int
) -> tuple[Sphere, np.ndarray]:
    """Harmonics (c, n) in RAS as rows (d, n) on a sphere, with negative values raised to zero."""
    coarse = Sphere(icosahedral(42))
    total = harmonics(coarse.directions, 2) @ coefficients[:6].sum(axis=1, dtype=float)
    sphere = Sphere(directions_for(_moments(coarse) @ total[:, None], domain, orientations))
    # Harmonics that the sphere cannot hold would come back as false ones of a lower order.
    basis = harmonics(sphere.directions, min(order, sphere.highest_order)).astype(np.float32)
    values = np.empty((len(basis), domain.count), np.float32)

    def sample_part(part: slice) -> None:
        values[:, part] = np.maximum(basis @ coefficients[: basis.shape[1], part], 0)

    parallel_map(sample_part, chunks(domain.count, CHUNK))
    return sphere, values


def _moments(sphere: Sphere) -> np.ndarray:
    """The matrix (6, d) that takes U to the components of ∫ U·nnᵀ."""
    return (sphere.directions[:, ROW] * sphere.directions[:, COLUMN]).T * sphere.areas


def tensors_of(values: np.ndarray, sphere: Sphere, measured: np.ndarray | None) -> np.ndarray:
    """Tensor rows (6, n) along the axes of distributions (d, n).

    They have the eigenvalues of the tensor rows `measured`, or else those of a mixture of typical
    fibers.
    """
    moments = _moments(sphere).astype(np.float32) @ values
    mass = IDENTITY @ moments
    isotropic = IDENTITY[:, None] / 3
    spread = np.where(mass > 0, moments / np.maximum(mass, 1e-30) - isotropic, 0) / _SHARPEST
    mixed = _ACROSS * IDENTITY[:, None] + (_ALONG - _ACROSS) * (isotropic + spread)
    if measured is None:
        return mixed
    sizes, axes = decompose(repair(measured)[0], brief=True)[0], decompose(mixed, brief=True)[1]
    return np.array(compose(tuple(sizes), *axes[:2]))


def _anisotropy(tensors: np.ndarray) -> np.ndarray:
    """The FA (n,) of a cylinder with the extreme eigenvalues of each of the tensor rows (6, n).

    Unlike the tensor's own FA, it stays high where two fibers cross.
    """
    high, _, low = decompose(tensors, brief=True)[0]
    return fractional_anisotropy(diagonal((high, low, low)))


class Distributions:
    """The `Evidence` of distributions (d, n) before the flow. Their unit does not matter."""

    def __init__(self, values: np.ndarray, sphere: Sphere, domain: Domain) -> None:
        self.domain = domain
        means = (sphere.areas / sphere.areas.sum()).astype(np.float32) @ values
        tops, held = values.max(axis=0), means > 0
        self._faint = _FAINT * float(np.median(means[held])) if held.any() else 1.0
        self._bundle = float(np.percentile(tops[held], _BUNDLE_PERCENTILE)) if held.any() else 1.0
        tensors = tensors_of(values, sphere, None)
        self._fa = _anisotropy(pool(tensors, domain, central_noise(tensors, domain) ** 2))
        rises = self._rises(tops, means)[held & (self._fa < _ISOTROPIC_FA)]
        typical = float(np.median(rises)) if len(rises) else 0.0
        self._noise_rise = min(_NOISE_RISES * typical, _MOST_NOISE_RISE)

    def _rises(self, heights: np.ndarray, means: np.ndarray) -> np.ndarray:
        return (heights - means) / np.maximum(means, self._faint)

    def choose(self, options: dict[str, Any]) -> dict[str, Any]:
        """The flow's values, with those left at None filled in."""
        usual = {"time": _TIME, "d44": _D44, "contrast": _CONTRAST_SHARE * self._bundle}
        names = [name for name in usual if name in options]
        return {name: usual[name] if options[name] is None else options[name] for name in names}

    def local_contrast(self, chosen: dict[str, Any]) -> np.ndarray:
        """One K for all voxels."""
        return np.full(self.domain.count, chosen["contrast"], np.float32)

    def finish(self, values: np.ndarray, sphere: Sphere, chosen: dict[str, Any]) -> None:
        """Anisotropy that the flow took away was noise, and what it added was not measured."""
        self._fa = np.minimum(self._fa, _anisotropy(tensors_of(values, sphere, None)))

    def strengths(self, maxima: Maxima) -> np.ndarray:
        """The voxel's anisotropy for its highest peak, and less for a lower one."""
        heights, means = maxima.heights, maxima.means
        shares = np.sqrt(np.clip(heights / maxima.highest, 0, 1))
        by_shape = self._fa[maxima.voxels] * shares * np.minimum(means / self._faint, 1)
        by_height = (self._rises(heights, means) - self._noise_rise) / _RISE_AT_FULL_FA
        lengths = np.minimum(np.maximum(by_shape, by_height), 1)
        return np.where(lengths >= _ISOTROPIC_FA, lengths, 0)
