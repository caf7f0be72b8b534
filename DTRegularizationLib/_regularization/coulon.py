"""The two stages of Coulon et al. (2004), apart and together."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics.domain import Domain
from .._numerics.eigen import decompose
from .._numerics.outcome import Outcome
from .._numerics.symmetric import compose, fractional_anisotropy
from .._progress import Progress
from .._volumes import Volume
from .descent import descend
from .directions import phi_step, reorient, tv_step, unswap
from .eigenvalues import EigenvalueDiffusion
from .tuning import noisy_field

# The attachment over the field's trust: about the mean conductance of each energy.
_ATTACHMENT_FACTORS = {"phi": 0.25, "tv": 1.5}
# The diffusion time times the field's trust, and its limit: the longest that the paper uses.
_TIME_FACTOR, _LONGEST_TIME = 4.0, 8.0


class Stages:
    """A field's eigenvalues and eigenvectors, which the two stages change."""

    def __init__(
        self,
        tensors: np.ndarray,
        domain: Domain,
        strength: float,
        tensor_noise: float | None,
        noise_map: Volume | None,
    ) -> None:
        self.field = noisy_field(tensors, domain, tensor_noise, noise_map)
        self.chosen: dict[str, Any] = {}
        self.strength = strength
        self.values, self.vectors = decompose(self.field.tensors)
        self.figures: dict[str, Any] = {}

    def restore_directions(
        self,
        progress: Progress,
        *,
        attachment: float | None,
        direction_energy: str,
        exponent: int,
        keep_swapped: bool,
        iterations: int,
        tolerance: float,
    ) -> None:
        """Section 3.1."""
        field = self.field
        if attachment is None:
            attachment = _ATTACHMENT_FACTORS[direction_energy] * field.trust
            self.chosen["attachment"] = attachment
        if not keep_swapped:
            self.figures["swapped"] = unswap(self.values, self.vectors, field, self.strength)
        start, weights = self.vectors[0], field.weights(attachment / self.strength)
        if direction_energy == "tv":
            step = tv_step(start, weights, field.domain)
        else:
            fa = fractional_anisotropy(tuple(field.tensors))
            step = phi_step(start, weights, field.domain, fa, exponent)
        restored, self.figures["energy"] = descend(step, start, progress, iterations, tolerance)
        self.vectors = reorient(self.vectors, restored)

    def diffuse_eigenvalues(
        self,
        progress: Progress,
        history: str,
        diffusion_time: float | None,
        fa_edge: float,
        debias: bool,
    ) -> None:
        """Section 3.2. The energies become the figure `history`."""
        if diffusion_time is None:
            diffusion_time = min(_TIME_FACTOR / self.field.trust, _LONGEST_TIME)
            self.chosen["diffusion_time"] = diffusion_time
        diffusion = EigenvalueDiffusion(self.vectors, self.field.domain, fa_edge)
        duration = diffusion_time * self.strength
        self.values, self.figures[history] = diffusion.run(self.values, duration, progress)
        if debias:
            self.values = self.field.debiased(self.values, self.strength)

    def outcome(self) -> Outcome:
        """The tensors put together again (Eq. 22)."""
        tensors = compose(tuple(self.values), *self.vectors[:2])
        return self.field.outcome(tensors, self.chosen, self.figures)


def directions(
    tensors: np.ndarray,
    domain: Domain,
    progress: Progress,
    *,
    strength: float,
    tensor_noise: float | None,
    noise_map: Volume | None,
    **options: Any,
) -> Outcome:
    """Restore the principal directions, and turn the tensors to them."""
    stages = Stages(tensors, domain, strength, tensor_noise, noise_map)
    stages.restore_directions(progress, **options)
    return stages.outcome()


def eigenvalues(
    tensors: np.ndarray,
    domain: Domain,
    progress: Progress,
    *,
    diffusion_time: float | None,
    fa_edge: float,
    debias: bool,
    **options: Any,
) -> Outcome:
    """Diffuse the eigenvalues along the tissue, and keep the eigenvectors."""
    stages = Stages(tensors, domain, noise_map=None, **options)
    stages.diffuse_eigenvalues(progress, "energy", diffusion_time, fa_edge, debias)
    return stages.outcome()


def coulon(
    tensors: np.ndarray,
    domain: Domain,
    progress: Progress,
    *,
    diffusion_time: float | None,
    fa_edge: float,
    debias: bool,
    **options: Any,
) -> Outcome:
    """Restore the directions, then diffuse the eigenvalues along them."""
    shared = {name: options.pop(name) for name in ("strength", "tensor_noise", "noise_map")}
    stages = Stages(tensors, domain, **shared)
    stages.restore_directions(progress.part(0, 0.5), **options)
    stages.diffuse_eigenvalues(
        progress.part(0.5, 1), "eigenvalue_energy", diffusion_time, fa_edge, debias
    )
    return stages.outcome()
