"""The two stages of Coulon et al. (2004), apart and together."""

from __future__ import annotations

from dataclasses import asdict
from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics.eigen import decompose
from .._numerics.outcome import Outcome
from .._numerics.symmetric import compose, fractional_anisotropy
from .._progress import Progress
from .._volumes.domain import Domain
from .descent import Descent
from .directions import phi_step, reorient, tv_step, unswap
from .eigenvalues import STABLE_STEP, USUAL_STEP, CentralDiffusion, EigenvalueDiffusion, diffuse
from .flow_tensor import Edges
from .tuning import FIRMEST, noisy_field

# The attachment over the field's data weight: about the mean conductance of each energy.
_ATTACHMENT_FACTORS = {"phi": 0.25, "tv": 1.5}
# The diffusion time times the field's data weight, and its limit: the paper's longest.
_TIME_FACTOR, _LONGEST_TIME = 4.0, 8.0
# The paper's λ = 1 for a scanner's noise. Its FA lacks the usual factor √(3/2), which ours has.
_PAPER_ATTACHMENTS = {"phi": 1.5**0.5, "tv": 1.0}
_SHARED = ("strength", "published", "tensor_noise", "noise_map")
_DIFFUSION = ("diffusion_time", "time_step", "fa_edge", "edge_slope", "fa_blur", "debias")


class Stages:
    """A field's eigenvalues and eigenvectors, which the two stages change."""

    def __init__(self, tensors: np.ndarray, domain: Domain, options: dict[str, Any]) -> None:
        """Takes the options that both stages share out of `options`."""
        self.strength, self.published, *noise = (options.pop(name, None) for name in _SHARED)
        self.field = noisy_field(tensors, domain, noise[0], noise[1], needed=not self.published)
        self.chosen: dict[str, Any] = {}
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
            if self.published:
                attachment = _PAPER_ATTACHMENTS[direction_energy]
            else:
                attachment = _ATTACHMENT_FACTORS[direction_energy] * field.data_weight
            self.chosen["attachment"] = attachment
        if not keep_swapped:
            self.figures["swapped"] = unswap(self.values, self.vectors, field, self.strength)
        start, weights = self.vectors[0], field.weights(attachment / self.strength)
        if self.published:
            weights[:] = min(attachment / self.strength, FIRMEST)
        if direction_energy == "tv":
            step = tv_step(start, weights, field.domain)
        else:
            fa = fractional_anisotropy(tuple(field.tensors))
            step = phi_step(start, weights, field.domain, fa, exponent)
        restored = Descent(iterations, tolerance, self.figures).run(step, start, progress)
        self.vectors = reorient(self.vectors, restored)

    def diffuse_eigenvalues(
        self,
        progress: Progress,
        history: str,
        *,
        diffusion_time: float | None,
        time_step: float | None,
        debias: bool,
        **edge_options: Any,
    ) -> None:
        """Section 3.2. The energies become the figure `history`."""
        if diffusion_time is None:
            diffusion_time = min(_TIME_FACTOR / self.field.data_weight, _LONGEST_TIME)
        time_step = time_step or USUAL_STEP
        if time_step > STABLE_STEP:
            raise InputError(
                f"The time_step is {time_step:g}, and the eigenvalues' diffusion is stable only "
                f"up to {STABLE_STEP:g}. Give a shorter one, or leave it out."
            )
        edges = Edges.of(**edge_options)
        self.chosen |= {"diffusion_time": diffusion_time, "time_step": time_step, **asdict(edges)}
        kind = CentralDiffusion if self.published else EigenvalueDiffusion
        scheme, duration = (
            kind(self.vectors, self.field.domain, edges),
            diffusion_time * self.strength,
        )
        self.values, self.figures[history] = diffuse(
            scheme, self.values, duration, time_step, progress
        )
        if debias:
            self.values = self.field.debiased(self.values, self.strength)

    def outcome(self) -> Outcome:
        """The tensors put together again (Eq. 22)."""
        tensors = compose(tuple(self.values), *self.vectors[:2])
        return self.field.outcome(tensors, self.chosen, self.figures)


def directions(tensors: np.ndarray, domain: Domain, progress: Progress, **options: Any) -> Outcome:
    """Restore the principal directions, and turn the tensors to them."""
    stages = Stages(tensors, domain, options)
    stages.restore_directions(progress, **options)
    return stages.outcome()


def eigenvalues(tensors: np.ndarray, domain: Domain, progress: Progress, **options: Any) -> Outcome:
    """Diffuse the eigenvalues along the tissue, and keep the eigenvectors."""
    stages = Stages(tensors, domain, options)
    stages.diffuse_eigenvalues(progress, "energy", **options)
    return stages.outcome()


def coulon(tensors: np.ndarray, domain: Domain, progress: Progress, **options: Any) -> Outcome:
    """Restore the directions, then diffuse the eigenvalues along them."""
    stages = Stages(tensors, domain, options)
    diffusion = {name: options.pop(name) for name in _DIFFUSION}
    stages.restore_directions(progress.part(0, 0.5), **options)
    stages.diffuse_eigenvalues(progress.part(0.5, 1), "eigenvalue_energy", **diffusion)
    return stages.outcome()
