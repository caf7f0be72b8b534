"""What the flow and the peaks take from fiber orientation distributions."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics.domain import Domain
from .._numerics.eigen import decompose, repair
from .._numerics.symmetric import COLUMN, IDENTITY, ROW, compose
from .._numerics.threads import chunks, parallel_map
from .lifting import CHUNK, directions_for
from .sphere import Sphere, harmonics, icosahedral

# Measured crossings need only denoising: a longer or wider flow merges them.
_TIME, _D44 = 1.0, 0.003
# K over a bundle's peak, which is this percentile of the voxels' highest values.
_CONTRAST_SHARE, _BUNDLE_PERCENTILE = 1.0, 99
# A peak's length is the FA of a voxel with that fiber alone. On brains that is about the root of
# its height over the distribution's mean, less 1, over this.
_HEIGHT_AT_FULL_FA = 30.0
# A fainter voxel than this share of the median is fluid or air, and its shape is noise.
_FAINT = 0.75
# The eigenvalues of white matter in mm²/s, for a distribution whose diffusivities are not known.
_ALONG, _ACROSS = 1.7e-3, 0.3e-3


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
    shares = np.where(mass > 0, moments / np.maximum(mass, 1e-30), IDENTITY[:, None] / 3)
    mixed = (_ACROSS * IDENTITY[:, None] + (_ALONG - _ACROSS) * shares).astype(np.float32)
    if measured is None:
        return mixed
    sizes, axes = decompose(repair(measured)[0], brief=True)[0], decompose(mixed, brief=True)[1]
    return np.array(compose(tuple(sizes), *axes[:2]))


class Distributions:
    """The `Evidence` of distributions (d, n) before the flow. Their unit does not matter."""

    least_height = 0.3

    def __init__(self, values: np.ndarray, sphere: Sphere, domain: Domain) -> None:
        self.domain = domain
        self._shares = (sphere.areas / sphere.areas.sum()).astype(np.float32)
        means, tops = self._shares @ values, values.max(axis=0)
        held = means > 0
        self._faint = _FAINT * float(np.median(means[held])) if held.any() else 1.0
        self._bundle = float(np.percentile(tops[held], _BUNDLE_PERCENTILE)) if held.any() else 1.0

    def choose(self, options: dict[str, Any]) -> dict[str, Any]:
        """The flow's values, with those left at None filled in."""
        usual = {"time": _TIME, "d44": _D44, "contrast": _CONTRAST_SHARE * self._bundle}
        names = usual.keys() & options.keys()
        return {name: usual[name] if options[name] is None else options[name] for name in names}

    def local_contrast(self, chosen: dict[str, Any]) -> np.ndarray:
        """One K for all voxels."""
        return np.full(self.domain.count, chosen["contrast"], np.float32)

    def finish(self, values: np.ndarray, sphere: Sphere, chosen: dict[str, Any]) -> None:
        """Nothing follows the flow."""

    def strengths(
        self,
        voxels: np.ndarray,
        directions: np.ndarray,
        heights: np.ndarray,
        lowest: np.ndarray,
        means: np.ndarray,
    ) -> np.ndarray:
        """The lengths of peaks, from their heights over the mean."""
        rise = np.maximum(heights - means, 0) / np.maximum(means, self._faint)
        return np.minimum(np.sqrt(rise / _HEIGHT_AT_FULL_FA), 1)
