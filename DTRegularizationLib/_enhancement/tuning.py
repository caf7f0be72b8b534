"""What the flow takes from the data: K, where it applies, and the noise.

Values of K are on the scale of the lifted field U = (nᵀDn / 10⁻³ mm²/s)ᵖ.
"""

from __future__ import annotations

import numpy as np

from .._maps import anisotropy
from .._numerics.domain import Domain
from .._numerics.eigen import decompose
from .._numerics.symmetric import fractional_anisotropy
from .lifting import UNIT, sharpened
from .pooling import central_noise, pool

# K over a bundle's highest value; and the least K over K, at least and for each part of noise.
_CONTRAST_SHARE, _LEAST_CONTRAST_SHARE, _NOISE_CONTRAST = 0.75, 1e-3, 2.5
# Westin's planar measure. Two equal bundles of FA 0.8 give 0.18 at 45°, and 0.3 at 60°.
_ONE_FIBER, _TWO_FIBERS = 0.1, 0.25
_LEAST_D44, _NOISE_D44 = 0.003, 0.02


class Evidence:
    """What tensor rows (6, n) say before the flow.

    Attributes
    ----------
    noise
        Of a tensor component, in mm²/s. It is estimated if None is given.
    tensors, eigenvalues
        Rows (6, n) and (3, n), pooled with those neighbours that differ by little more than noise.
        `strength` scales that noise's variance.
    """

    def __init__(
        self,
        tensors: np.ndarray,
        domain: Domain,
        sharpening: float,
        noise: float | None,
        strength: float,
    ) -> None:
        self.domain, self.sharpening = domain, sharpening
        self.noise = central_noise(tensors, domain) if noise is None else noise
        self.tensors = tensors = pool(tensors, domain, strength * self.noise**2)
        self.eigenvalues = np.maximum(decompose(tensors, brief=True)[0], 0)
        self._axial = self._typical_axial()

    def _typical_axial(self) -> float:
        """The first eigenvalue of the most anisotropic tissue."""
        around = self.tensors.copy()
        for neighbours in self.domain.neighbours:
            around += self.tensors.take(neighbours, axis=1)
        usable = self.eigenvalues[2] > 0
        usable = usable if usable.any() else self.eigenvalues[0] > 0
        if not usable.any():
            return UNIT
        # Anisotropy that the neighbours do not share is noise, of which there may be much.
        shared = np.minimum(anisotropy(self.eigenvalues), fractional_anisotropy(tuple(around)))
        weights = np.clip(shared[usable], 1e-3, 1).astype(float) ** 6
        # A weighted mean of the logarithm varies smoothly with the data, and a few wild voxels
        # hardly move it.
        return float(np.exp(np.average(np.log(self.eigenvalues[0, usable]), weights=weights)))

    def contrast(self) -> float:
        """K. A bundle differs from a crossing by less than this, and from fluid by more."""
        return _CONTRAST_SHARE * float(sharpened(np.array(self._axial), self.sharpening))

    def least_contrast(self, contrast: float) -> float:
        """The K that passes noise and little else."""
        share = _NOISE_CONTRAST * self.sharpening * self.noise / self._axial
        return contrast * float(np.clip(share, _LEAST_CONTRAST_SHARE, 1))

    def d44(self) -> float:
        """The angular diffusion that keeps noise from making peaks."""
        return _LEAST_D44 + _NOISE_D44 * min(self.noise / self._axial, 0.5)

    def flatness(self) -> np.ndarray:
        """(n,): 0 where the tensor has no room for a second fiber, and 1 where it is a disc."""
        _, second, third = self.eigenvalues
        planar = 2 * (second - third) / np.maximum(self.eigenvalues.sum(axis=0), 1e-30)
        return np.clip((planar - _ONE_FIBER) / (_TWO_FIBERS - _ONE_FIBER), 0, 1) ** 2
