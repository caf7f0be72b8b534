"""What the flow takes from tensors: K, where it applies, and the noise.

Values of K are on the scale of the lifted field U = (nᵀDn / 10⁻³ mm²/s)ᵖ.

On a brain, a flow that is long enough to resolve crossings also bends single bundles. So K follows
the tensor. In a flat one it is ¾ of the typical bundle's highest value, which admits an arm of a
crossing and shuts out fluid. In any other it is `least_contrast`, which admits only noise. The
noise also sets D44, and how far the tensors are pooled that the result is anchored to.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics.eigen import decompose
from .._numerics.maps import anisotropy
from .._numerics.symmetric import diagonal, fractional_anisotropy, quadratic_form
from .._volumes.domain import Domain
from .evidence import Maxima
from .lifting import UNIT, anchor, sharpened, unsharpened
from .pooling import central_noise, pool
from .sphere import Sphere

# K over a bundle's highest value; and the least K over K, at least and for each part of noise.
_CONTRAST_SHARE, _LEAST_CONTRAST_SHARE, _NOISE_CONTRAST = 0.75, 1e-3, 2.5
# Westin's planar measure. Two equal bundles of FA 0.8 give 0.18 at 45°, and 0.3 at 60°.
_ONE_FIBER, _TWO_FIBERS = 0.1, 0.25
# D44 without noise, and what each part of noise adds to it so that noise makes no peaks.
_LEAST_D44, _NOISE_D44 = 0.003, 0.02
_TIME = 4.0  # The arms of a crossing three voxels wide then reach its middle.
_SMALLEST_CONTRAST = 1e-6
_LEAST_OWN = 0.5  # The tensor's diffusion along a peak, as a share of the range of its eigenvalues.


def shared_anisotropy(tensors: np.ndarray, eigenvalues: np.ndarray, domain: Domain) -> np.ndarray:
    """The FA (n,) of tensor rows (6, n), as far as their neighbours share it. The rest is noise."""
    around = tensors.copy()
    for neighbours in domain.neighbours:
        around += tensors.take(neighbours, axis=1)
    return np.minimum(anisotropy(eigenvalues), fractional_anisotropy(tuple(around)))


class LiftedTensors:
    """The `Evidence` of tensor rows (6, n) before the flow.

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
        usable = self.eigenvalues[2] > 0
        usable = usable if usable.any() else self.eigenvalues[0] > 0
        if not usable.any():
            return UNIT
        shared = shared_anisotropy(self.tensors, self.eigenvalues, self.domain)
        weights = np.clip(shared[usable], 1e-3, 1).astype(float) ** 6
        # A weighted mean of the logarithm varies smoothly with the data, and a few wild voxels
        # hardly move it.
        return float(np.exp(np.average(np.log(self.eigenvalues[0, usable]), weights=weights)))

    def choose(self, options: dict[str, Any]) -> dict[str, Any]:
        """The flow's values, with those left at None filled in."""
        d44 = _LEAST_D44 + _NOISE_D44 * min(self.noise / self._axial, 0.5)
        usual = {"time": _TIME, "d44": d44, "tensor_noise": self.noise}
        if "contrast" in options:
            usual["anchoring"] = float(options["contrast"] is None)
        chosen = {name: usual[name] if options[name] is None else options[name] for name in usual}
        if "contrast" in options:
            contrasts = self._contrasts(options["contrast"], options["least_contrast"])
            chosen["contrast"], chosen["least_contrast"] = contrasts
        return chosen

    def _contrasts(self, given: float | None, least: float | None) -> tuple[float, float]:
        """K where fibers may cross, and elsewhere. A K given alone holds everywhere."""
        if given is None:
            # A bundle differs from a crossing by less than this, and from fluid by more.
            contrast = _CONTRAST_SHARE * float(sharpened(np.array(self._axial), self.sharpening))
            contrast = max(contrast, least or _SMALLEST_CONTRAST)
            share = _NOISE_CONTRAST * self.sharpening * self.noise / self._axial
            passes_noise = contrast * float(np.clip(share, _LEAST_CONTRAST_SHARE, 1))
            return contrast, least or max(passes_noise, _SMALLEST_CONTRAST)
        if least is not None and least > given:
            raise InputError(
                f"least_contrast is {least:g}, and contrast {given:g}; give a least_contrast that "
                "is no more than contrast."
            )
        return given, least or given

    def local_contrast(self, chosen: dict[str, Any]) -> np.ndarray:
        """K (n,): the least where the tensor has no room for a crossing."""
        least = chosen["least_contrast"]
        return least + (chosen["contrast"] - least) * self._flatness()

    def finish(self, values: np.ndarray, sphere: Sphere, chosen: dict[str, Any]) -> None:
        """Anchor the rows (d, n) to the tensors."""
        if chosen.get("anchoring"):
            anchor(values, sphere, self.sharpening, self.tensors, chosen["anchoring"])

    def strengths(self, maxima: Maxima) -> np.ndarray:
        """The FA of a cylindrical tensor that lifts to each peak's highest and lowest value.

        The voxel's tensor has a veto. The flow also raises orientations that merely point at
        fluid, and drains those of isotropic tissue that point at a bundle. So a peak must lie where
        that tensor diffuses well, and the lowest value counts as no less than the tensor's.
        """
        voxels, directions, heights, lowest, _, _ = maxima
        largest, _, smallest = self.eigenvalues[:, voxels]
        high = unsharpened(heights, self.sharpening)
        low = np.maximum(unsharpened(lowest, self.sharpening), smallest)
        along = np.einsum("mc,cm->m", quadratic_form(directions), self.tensors[:, voxels])
        kept = along - smallest >= _LEAST_OWN * (largest - smallest) - 1e-4 * largest
        return np.where(kept & (high > low), fractional_anisotropy(diagonal((high, low, low))), 0)

    def _flatness(self) -> np.ndarray:
        """(n,): 0 where the tensor has no room for a second fiber, and 1 where it is a disc."""
        _, second, third = self.eigenvalues
        planar = 2 * (second - third) / np.maximum(self.eigenvalues.sum(axis=0), 1e-30)
        return np.clip((planar - _ONE_FIBER) / (_TWO_FIBERS - _ONE_FIBER), 0, 1) ** 2
