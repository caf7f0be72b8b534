"""What the flow takes from the data: K, where it applies, and the noise.

Values of K are on the scale of the lifted field U = (nᵀDn / 10⁻³ mm²/s)ᵖ.
"""

from __future__ import annotations

import numpy as np

from .._fibers.slabs import nearest_to_middle
from .._maps import anisotropy
from .._numerics.domain import Domain
from .._numerics.eigen import decompose
from .._numerics.primitives import ONE, Index, Tensor, Value, Vector, as_index, exp
from .._numerics.runner import rows, run
from .._numerics.symmetric import (
    add_tensor,
    fractional_anisotropy,
    inner,
    load_tensor,
    scale_tensor,
    subtract_tensor,
    take_tensor,
)
from .lifting import UNIT, sharpened

_CONTRAST_SHARE = 0.75
_LEAST_CONTRAST_SHARE = 1e-3
_NOISE_CONTRAST = 2.5
# Westin's planar measure. Two equal bundles of FA 0.8 give 0.18 at 45°, and 0.3 at 60°.
_ONE_FIBER, _TWO_FIBERS = 0.15, 0.3
_LEAST_D44, _NOISE_D44 = 0.003, 0.02
_NOISE_VOXELS = 30_000
_POOLING_ROUNDS = 2
# Noise alone sets two tensors apart by a squared distance of 12 variances.
_POOLING_VARIANCES = 24.0


def _pooled(
    i: Index, tensors: np.ndarray, neighbours: np.ndarray, axes: Vector, sharpness: Value
) -> Tensor:
    own = total = load_tensor(tensors, i)
    weights = ONE
    for side in range(6):
        other = take_tensor(tensors, as_index(neighbours[side, i]))
        change = subtract_tensor(other, own)
        weight = axes[side // 2] * exp(-sharpness * inner(change, change))
        total, weights = add_tensor(total, other, weight), weights + weight
    return scale_tensor(total, ONE / weights)


def _central_noise(tensors: np.ndarray, domain: Domain) -> float:
    """The noise of tensor rows (6, n) around their middle. One number needs no more voxels."""
    from .._noise import tensor_noise  # It loads SciPy, which tracking does without.

    kept = nearest_to_middle(domain.grid, domain.indices, _NOISE_VOXELS)
    return tensor_noise(tensors[:, kept], Domain(domain.grid, domain.scatter(kept)))


class Evidence:
    """What tensor rows (6, n) say before the flow.

    Attributes
    ----------
    noise
        Of a tensor component, in mm²/s. It is estimated if None is given.
    tensors, eigenvalues
        Rows (6, n) and (3, n), pooled with those neighbours that differ by little more than noise.
    """

    def __init__(
        self, tensors: np.ndarray, domain: Domain, sharpening: float, noise: float | None
    ) -> None:
        self.domain, self.sharpening = domain, sharpening
        self.noise = _central_noise(tensors, domain) if noise is None else noise
        sharpness = 1 / max(_POOLING_VARIANCES * self.noise**2, 1e-18)
        for _ in range(_POOLING_ROUNDS):
            pooled = rows(6, domain.count)
            tensors = run(
                _pooled,
                pooled,
                tensors,
                domain.neighbours,
                domain.axis_weights,
                sharpness,
                brief=True,
            )
            sharpness *= 3
        self.tensors = tensors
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
