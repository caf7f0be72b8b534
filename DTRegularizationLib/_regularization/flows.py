"""The constrained matrix flows of Chefd'hotel et al. (2002) and Tschumperlé and Deriche (2003).

`spectral`, and `orthogonal` on request, also lower the energy of (λ₁, λ₂, λ₃), with one conductance
for all three and six times the attachment.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics.eigen import decompose
from .._numerics.outcome import Outcome
from .._numerics.runner import Kernel
from .._numerics.symmetric import compose
from .._numerics.vectors import cross, normalize
from .._progress import Progress
from .._volumes import Volume
from .._volumes.domain import Domain
from .descent import Descent, Step, kernel_step
from .penalties import finest, make_penalties
from .published import Content, GradientNorm, frame_move, value_move
from .stencil import make_stencil
from .steps import (
    eigenvalue_step,
    isospectral_move,
    isospectral_step,
    orthogonal_step,
    spd_move,
    spd_step,
)
from .tuning import FIRMEST, noisy_field

# An axis needs a length to carry its direction, also where two eigenvalues are equal.
_LEAST_GAP = np.float32(1e-6)
# Eigenvalues change more abruptly than orientations. Held as loosely, they would lose small
# lesions, and fluid would spread into tissue.
_EIGENVALUE_FIRMNESS = 6.0
# spd smooths sizes with orientations. On simulated brains, this keeps its directions and most FA.
_SPD_FIRMNESS = 1.8

# For each of our steps, the paper's move and what its rows hold.
_AS_PUBLISHED: dict[Kernel, tuple[Kernel, Content]] = {
    spd_step: (spd_move, "tensors"),
    isospectral_step: (isospectral_move, "tensors"),
    orthogonal_step: (frame_move, "axes"),
    eigenvalue_step: (value_move, "vectors"),
}


class MatrixFlow:
    """The energy and the stopping rule that the options ask for, and what running them gave."""

    def __init__(
        self,
        tensors: np.ndarray,
        domain: Domain,
        *,
        strength: float,
        published: bool,
        attachment: float | None,
        penalty: str,
        edge_scale: float,
        iterations: int,
        tolerance: float,
        tensor_noise: float | None,
        noise_map: Volume | None,
        unaligned: bool = False,
    ) -> None:
        self.field = noisy_field(
            tensors, domain, tensor_noise, noise_map, attachment is None or not published
        )
        self.strength, self.published, self.unaligned = strength, published, unaligned
        self.attachment = attachment
        # The paper's φ has no scale, so it is given tensors in units of the typical diffusivity.
        scale = edge_scale * (1 if published else self.field.noise)
        self.penalties = make_penalties(penalty, scale, domain)
        self.descent = Descent(iterations, tolerance)

    def step(self, kernel: Kernel, original: np.ndarray, firmness: float = 1) -> Step:
        """The step of one of the kernels in `steps`, attached to the rows `original`."""
        field = self.field
        if self.published:
            move, content = _AS_PUBLISHED[kernel]
            content = "vectors" if self.unaligned else content
            term = GradientNorm.on(field.domain, finest(self.penalties), content)
            if self.attachment is None:
                usual = float(term.conductances(original)[field.tissue].mean(dtype=float))
                self.attachment = field.attachment_at(usual)
            weight = firmness * min(self.attachment / self.strength, FIRMEST)
            return term.step(move, original, weight)
        if self.attachment is None:
            self.attachment = field.attachment(self.penalties)
        weights = firmness * field.weights(self.attachment / self.strength)
        stencil = make_stencil(field.domain.neighbours)
        return kernel_step(kernel, (original, weights, stencil, self.penalties))

    def run(self, kernel: Kernel, start: np.ndarray, progress: Progress) -> np.ndarray:
        """The rows where the flow from `start` ends."""
        return self.descent.run(self.step(kernel, start), start, progress)

    def diffuse(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        """Eigenvalues (3, n) after their coupled, edge-preserving diffusion."""
        step = self.step(eigenvalue_step, values, _EIGENVALUE_FIRMNESS)
        return self.descent.run(step, values, progress, "eigenvalue_energy")

    def outcome(self, tensors: Any) -> Outcome:
        """The method's result, from six rows in the field's unit."""
        return self.field.outcome(tensors, {"attachment": self.attachment}, self.descent.figures)


def spd(tensors: np.ndarray, domain: Domain, progress: Progress, **options: Any) -> Outcome:
    """Smooth whole tensors, which stay positive definite (Chefd'hotel et al., section 2.2)."""
    flow = MatrixFlow(tensors, domain, **options)
    if flow.attachment is None and not flow.published:
        flow.attachment = _SPD_FIRMNESS * flow.field.attachment(flow.penalties)
    return flow.outcome(flow.run(spd_step, flow.field.tensors, progress))


def isospectral(tensors: np.ndarray, domain: Domain, progress: Progress, **options: Any) -> Outcome:
    """Turn tensors and keep their eigenvalues (Chefd'hotel et al., section 2.4)."""
    flow = MatrixFlow(tensors, domain, **options)
    return flow.outcome(flow.run(isospectral_step, flow.field.tensors, progress))


def spectral(
    tensors: np.ndarray, domain: Domain, progress: Progress, *, debias: bool, **options: Any
) -> Outcome:
    """The isospectral flow, then the eigenvalues' diffusion (Tschumperlé and Deriche, 3.2)."""
    flow = MatrixFlow(tensors, domain, **options)
    turned = flow.run(isospectral_step, flow.field.tensors, progress.part(0, 0.7))
    values, vectors = decompose(turned)
    values = flow.diffuse(values, progress.part(0.7, 1))
    if debias:
        values = flow.field.debiased(values, options["strength"])
    return flow.outcome(compose(tuple(values), *vectors[:2]))


def scaled_axes(values: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Rows (6, n): the first and last eigenvector, as long as their eigenvalue's gap to λ₂.

    The paper weighs a frame's axes alike. But an axis is noise where that gap is small, and is
    not defined where it is zero. The middle axis follows from the other two.
    """
    gaps = np.maximum(values[:2] - values[1:], _LEAST_GAP * values[0])
    return np.concatenate([gaps[0] * vectors[0], gaps[1] * vectors[2]])


def orthogonal(
    tensors: np.ndarray,
    domain: Domain,
    progress: Progress,
    *,
    smooth_eigenvalues: bool,
    **options: Any,
) -> Outcome:
    """Turn the frames of eigenvectors (Chefd'hotel et al., section 2.3)."""
    flow = MatrixFlow(tensors, domain, **options)
    values, vectors = decompose(flow.field.tensors)
    split = 0.7 if smooth_eigenvalues else 1
    start = vectors.reshape(9, -1) if flow.published else scaled_axes(values, vectors)
    axes = flow.run(orthogonal_step, start, progress.part(0, split))
    if smooth_eigenvalues:
        values = flow.diffuse(values, progress.part(split, 1))
    first, last = normalize(tuple(axes[:3])), tuple(axes[-3:])
    return flow.outcome(compose(tuple(values), first, normalize(cross(last, first))))
