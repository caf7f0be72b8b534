"""The constrained matrix flows of Chefd'hotel et al. (2002) and Tschumperlé and Deriche (2003)."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._numerics.domain import Domain
from .._numerics.eigen import decompose
from .._numerics.outcome import Outcome
from .._numerics.penalties import make_penalties
from .._numerics.runner import Kernel
from .._numerics.symmetric import compose
from .._numerics.vectors import cross, normalize
from .._progress import Progress
from .._volumes import Volume
from .descent import Step, descend, kernel_step
from .stencil import make_stencil
from .steps import eigenvalue_step, isospectral_step, orthogonal_step, spd_step
from .tuning import noisy_field

# An axis needs a length to carry its direction, also where two eigenvalues are equal.
_LEAST_GAP = np.float32(1e-6)
# Eigenvalues change more abruptly than orientations. Held as loosely, they would lose small
# lesions, and fluid would spread into tissue.
_EIGENVALUE_FIRMNESS = 6.0


class MatrixFlow:
    """The energy and the stopping rule that the options ask for, and what running them gave."""

    def __init__(
        self,
        tensors: np.ndarray,
        domain: Domain,
        *,
        strength: float,
        attachment: float | None,
        penalty: str,
        edge_scale: float,
        iterations: int,
        tolerance: float,
        tensor_noise: float | None,
        noise_map: Volume | None,
    ) -> None:
        self.field = noisy_field(tensors, domain, tensor_noise, noise_map)
        self.chosen: dict[str, Any] = {}
        self.penalties = make_penalties(penalty, edge_scale * self.field.noise, domain)
        if attachment is None:
            attachment = self.chosen["attachment"] = self.field.attachment(self.penalties)
        self.attachment = self.field.weights(attachment / strength)
        self.limits = iterations, tolerance
        self.figures: dict[str, Any] = {}

    def step(self, kernel: Kernel, original: np.ndarray, firmness: float = 1) -> Step:
        """The step of one of the kernels in `steps`, attached to the rows `original`."""
        stencil = make_stencil(self.field.domain.neighbours)
        return kernel_step(kernel, (original, firmness * self.attachment, stencil, self.penalties))

    def run(
        self,
        kernel: Kernel,
        start: np.ndarray,
        progress: Progress,
        history: str = "energy",
        firmness: float = 1,
    ) -> np.ndarray:
        """The rows where the flow from `start` ends. Its energies become the figure `history`."""
        end, self.figures[history] = descend(
            self.step(kernel, start, firmness), start, progress, *self.limits
        )
        return end

    def diffuse(self, values: np.ndarray, progress: Progress) -> np.ndarray:
        """Eigenvalues (3, n) after their coupled, edge-preserving diffusion."""
        return self.run(
            eigenvalue_step, values, progress, "eigenvalue_energy", _EIGENVALUE_FIRMNESS
        )

    def outcome(self, tensors: Any) -> Outcome:
        """The method's result, from six rows in the field's unit."""
        return self.field.outcome(tensors, self.chosen, self.figures)


def spd(tensors: np.ndarray, domain: Domain, progress: Progress, **options: Any) -> Outcome:
    """Smooth whole tensors, which stay positive definite (Chefd'hotel et al., section 2.2)."""
    flow = MatrixFlow(tensors, domain, **options)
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
    """Turn the frames of eigenvectors, with signs aligned (Chefd'hotel et al., section 2.3)."""
    flow = MatrixFlow(tensors, domain, **options)
    values, vectors = decompose(flow.field.tensors)
    split = 0.7 if smooth_eigenvalues else 1
    axes = flow.run(orthogonal_step, scaled_axes(values, vectors), progress.part(0, split))
    if smooth_eigenvalues:
        values = flow.diffuse(values, progress.part(split, 1))
    first, last = normalize(tuple(axes[:3])), tuple(axes[3:])
    return flow.outcome(compose(tuple(values), first, normalize(cross(last, first))))
