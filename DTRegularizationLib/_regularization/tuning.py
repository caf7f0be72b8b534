"""How the papers' methods choose their weights: from the noise, and from how rough the tissue is.

Two voxels differ by their noise and by the anatomy between them. The noise is the same one and
two voxels apart, so the growth from one to the other is anatomy alone. That growth over the
noise's variance is the roughness. A Wiener filter weighs the data in that proportion.

With the roughness ρ, the attachment is 6·ρ^0.85 times the penalty's mean conductance, and the
eigenvalues diffuse for a time of 4/(6·ρ^0.85), at most 8. A voxel's own attachment goes with 1/σ²
of its noise σ. The constants were chosen on simulated scans of brains and phantoms.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from .._errors import warn
from .._masking import tensor_mask
from .._noise import given_noise, noise_row
from .._noise.tensors import tensor_regions
from .._numerics.eigen import SMALLEST_EIGENVALUE, repair, typical_diffusivity
from .._numerics.outcome import Outcome
from .._numerics.primitives import TINY, Index, Value, as_index
from .._numerics.runner import rows, run
from .._numerics.symmetric import (
    deviator,
    inner,
    load_tensor,
    subtract_tensor,
    take_tensor,
)
from .._numerics.threads import parallel_map
from .._volumes import TensorField, Volume
from .._volumes.domain import Domain
from .penalties import Penalties, conductance

# As fractions of the typical diffusivity: about what float32 resolves, and the least that
# anatomy is taken to vary from voxel to voxel.
_LEAST_NOISE = 1e-6
_LEAST_VARIATION = 0.02
# An attachment that holds a voxel still. A firmer one would put rounding into the energy.
FIRMEST = 1e6
_LEAST_CONDUCTANCE = 1e-3  # Where all is edge, the data must still hold the field.
# Twice the median of χ² with five degrees of freedom: the squared difference of two deviators.
_MEDIAN_SQUARE = 2 * 4.3515
# The attachment that suits a quadratic penalty is this factor times the roughness to this power.
_WEIGHT_FACTOR, _WEIGHT_POWER = 6.0, 0.85
# Sorting spreads an isotropic tensor's eigenvalues by 4.3 noise variances, and others' by less.
_SORTING_BIAS = 3.5
# This part of the spread always stays, because it carries the directions.
_LEAST_SPREAD = 0.2


def _squares_kernel(
    i: Index, tensors: np.ndarray, ahead: np.ndarray, behind: np.ndarray
) -> tuple[Value, ...]:
    front = take_tensor(tensors, as_index(ahead[i]))
    near = deviator(subtract_tensor(front, load_tensor(tensors, i)))
    far = deviator(subtract_tensor(front, take_tensor(tensors, as_index(behind[i]))))
    return inner(near, near), inner(far, far)


def find_tissue(tensors: np.ndarray, domain: Domain) -> np.ndarray:
    """Which of the rows (6, n) are tissue. Air in the mask must not decide any weight."""
    tissue = domain.gather(tensor_mask(TensorField(domain.grid, domain.scatter(tensors)))) > 0
    return tissue if tissue.any() else ~tissue


@dataclass
class FieldDetail:
    """Tensor rows (6, n) and their typical noise, in multiples of the typical diffusivity.

    The detail is measured on the voxels that `tissue` (n,) marks.
    """

    tensors: np.ndarray
    domain: Domain
    tissue: np.ndarray
    noise: float

    @cached_property
    def _axes(self) -> list[tuple[np.ndarray, float | None]]:
        """Per voxel axis: squared differences of neighbours, and their median's growth at two."""
        own = np.arange(self.domain.count, dtype=np.uint32)

        def measure(axis: int) -> tuple[np.ndarray, float | None]:
            ahead, behind = self.domain.neighbours[2 * axis : 2 * axis + 2]
            near, far = run(_squares_kernel, rows(2, len(own)), self.tensors, ahead, behind)
            paired = self.tissue & self.tissue[ahead] & (ahead != own)
            near, far = near[paired], far[paired & self.tissue[behind] & (behind != own)]
            return near, float(np.median(far) - np.median(near)) if len(far) else None

        return parallel_map(measure, range(3))

    @cached_property
    def roughness(self) -> float:
        """The variance that anatomy adds from one voxel to the next, over that of the noise."""
        known = [
            (growth, weight)
            for (_, growth), weight in zip(self._axes, self.domain.axis_weights, strict=True)
            if growth is not None
        ]
        growth = sum(g * w for g, w in known) / sum(w for _, w in known) if known else 0.0
        return (max(growth, 0.0) / _MEDIAN_SQUARE + _LEAST_VARIATION**2) / self.noise**2

    @property
    def data_weight(self) -> float:
        """The attachment to the data that suits a conductance of 1 between face neighbours."""
        return _WEIGHT_FACTOR * self.roughness**_WEIGHT_POWER

    def attachment(self, penalties: Penalties) -> float:
        """The attachment that suits a φ-function: `data_weight` times its mean conductance here."""
        total, weights = 0.0, 0.0
        for (near, _), penalty, weight in zip(
            self._axes, penalties, self.domain.axis_weights, strict=True
        ):
            total += float(conductance(near, penalty).sum(dtype=float))
            weights += weight * len(near)
        return self.attachment_at(total / weights if weights else 1.0)

    def attachment_at(self, mean_conductance: float) -> float:
        """The attachment that suits a mean conductance between neighbours."""
        return self.data_weight * max(mean_conductance, _LEAST_CONDUCTANCE)


@dataclass
class NoisyField(FieldDetail):
    """A regularizer's input, made positive definite and divided by `unit` (mm²/s).

    `precision` (n,) is the typical noise variance over each voxel's own.
    """

    unit: float
    precision: np.ndarray
    repaired: int

    @classmethod
    def of(
        cls, tensors: np.ndarray, domain: Domain, tissue: np.ndarray, noise: np.ndarray
    ) -> NoisyField:
        """Repair and scale tensor rows in mm²/s, whose noise is a row (n,)."""
        unit = typical_diffusivity(tensors.compress(tissue, axis=1))
        positive, repaired = repair(tensors / np.float32(unit), SMALLEST_EIGENVALUE)
        levels = np.maximum(noise / unit, _LEAST_NOISE)
        typical = float(np.median(levels[tissue]))
        precision = np.square(np.clip(typical / levels, 1e-3, 1e3), dtype=np.float32)
        return cls(positive, domain, tissue, typical, unit, precision, repaired)

    def weights(self, attachment: float) -> np.ndarray:
        """Each voxel's attachment (n,), from that of a voxel with the typical noise."""
        return self.precision * np.float32(min(attachment, FIRMEST))

    def debiased(self, values: np.ndarray, strength: float) -> np.ndarray:
        """Smoothed eigenvalues (3, n) less the spread that sorting noisy ones leaves in them."""
        mean = values.mean(axis=0)
        spread = values - mean
        false = np.float32(min(strength, 1) * _SORTING_BIAS * self.noise**2) / self.precision
        kept = 1 - false / np.maximum(
            np.square(spread).sum(axis=0), false / (1 - _LEAST_SPREAD**2) + TINY
        )
        return mean + spread * np.sqrt(kept)

    def outcome(self, tensors: Any, chosen: dict[str, Any], figures: dict[str, Any]) -> Outcome:
        """A method's result from six rows in `unit`, positive definite as stored in float32."""
        scaled = np.multiply(tensors, np.float32(self.unit))
        positive, _ = repair(scaled, SMALLEST_EIGENVALUE * self.unit)
        level = self.noise * self.unit
        noise_map = np.float32(level) / np.sqrt(self.precision)
        figures = {"repaired": self.repaired, "noise": level} | figures
        return Outcome(positive, chosen, figures, {"noise": noise_map})


def warn_of_unknown_noise(domain: Domain, option: str) -> None:
    """Say that no weight could be chosen, and which option gives the noise."""
    warn(
        f"The noise could not be measured on the mask's {domain.count} voxels, so it was taken as "
        f"zero, which smooths next to nothing. Give a larger mask, or the option {option}."
    )


def noisy_field(
    tensors: np.ndarray,
    domain: Domain,
    level: float | None,
    noise_map: Volume | None,
    needed: bool = True,
) -> NoisyField:
    """A regularizer's input, with the user's noise or else an estimate.

    If it is not `needed`, no weight follows from it, and it may be unknown without a warning.
    """
    given = given_noise(level, noise_map, domain)
    if given is not None:
        return NoisyField.of(tensors, domain, find_tissue(tensors, domain), given)
    regions = tensor_regions(tensors, domain)
    noise = noise_row(regions, domain)
    tissue = regions[0].lattice.on_domain(np.ones(1), 0) > 0
    if needed and not regions[0].measurable:
        warn_of_unknown_noise(domain, "tensor_noise")
    return NoisyField.of(tensors, domain, tissue, noise)
