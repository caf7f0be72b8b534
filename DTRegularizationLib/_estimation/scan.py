"""A scan as the estimators see it: log signals of the voxels in a mask, and the linear model."""

from __future__ import annotations

import numpy as np

from .._errors import InputError, warn
from .._numerics.symmetric import MULTIPLICITY, quadratic_form
from .._numerics.threads import chunks
from .._volumes import DWI, GradientTable
from .._volumes.domain import Domain

_SAMPLES_PER_CHUNK = 400_000
_SIGNAL_FLOOR = 1e-3
_WORST_USUAL_CONDITION = 15


def _direction_forms(gradients: GradientTable) -> np.ndarray:
    """Rows (weighted volumes, 6) of ggᵀ in an orthonormal basis, so that no frame is favoured."""
    return quadratic_form(gradients.directions[~gradients.baselines]) / np.sqrt(MULTIPLICITY)


def condition_number(gradients: GradientTable) -> float:
    """How unevenly the directions measure a tensor; √2.5 for perfectly even ones."""
    return float(np.linalg.cond(_direction_forms(gradients)))


def warn_if_uneven(gradients: GradientTable) -> None:
    """Warn of directions that leave part of the tensor all but unmeasured."""
    if (condition := condition_number(gradients)) > _WORST_USUAL_CONDITION:
        warn(
            f"The gradient directions are unevenly spread (condition number {condition:.0f}; the "
            "best is 1.6), so noise dominates part of each tensor. Check the gradient table, and "
            "treat directions and FA with care."
        )


def require_determined(gradients: GradientTable) -> None:
    """Refuse a table that does not determine a tensor and S0."""
    weighted = ~gradients.baselines
    rank = np.linalg.matrix_rank(_direction_forms(gradients), rtol=1e-3) if weighted.any() else 0
    if rank < 6:
        raise InputError(
            f"The scan has {weighted.sum()} diffusion-weighted volumes of {len(gradients)}, in "
            f"{rank} independent directions; a tensor needs 6. Check the gradient table."
        )
    low, high = gradients.bvals.min(), gradients.bvals.max()
    if weighted.all() and (low > 0.9 * high or len(gradients) < 7):
        raise InputError(
            f"The scan's {len(gradients)} volumes have b from {low:g} to {high:g} and no baseline; "
            "a tensor needs 7 volumes with a baseline or a second shell. Add the b = 0 volume."
        )


class Scan:
    """The voxels of a DWI in a domain, read a chunk at a time so that the scan is never copied."""

    def __init__(self, dwi: DWI, domain: Domain) -> None:
        require_determined(dwi.gradients)
        self.dwi = dwi
        self.domain = domain
        self.gradients = dwi.gradients
        self.design = dwi.gradients.design
        self.parts = chunks(domain.count, max(1, _SAMPLES_PER_CHUNK // len(dwi.gradients)))
        """Slices of the domain's voxels that are small enough to work on in cache."""
        self.noise_kept: float = dwi.record.figures.get("noise_kept", 1.0) if dwi.record else 1.0
        """The share of the scanner's noise that a correction's resampling has left."""
        gain = dwi.record.maps.get("noise_gain") if dwi.record else None
        self.noise_gain = np.ones(domain.count, np.float32)
        """(voxels,): the factor that unwarping has put on the noise."""
        if gain is not None:
            self.noise_gain = domain.gather(gain.data)
        if not any((self.signal(part) > 0).any() for part in self.parts):
            raise InputError(
                "No sample in the mask is above zero; expected the signal of tissue. Check the "
                "scan and the mask."
            )

    def signal(self, part: slice) -> np.ndarray:
        """Samples (volumes, voxels) as they were measured, in float32."""
        return self.domain.gather(self.dwi.signal, part)

    def log_signal(self, part: slice) -> tuple[np.ndarray, np.ndarray | None]:
        """Finite log samples (volumes, voxels), and which are missing (None if none is).

        NaN and infinite samples are missing. They, and those at or below zero, read as a
        thousandth of their voxel's largest sample, so that no voxel affects another.
        """
        signal = self.signal(part)
        finite = np.isfinite(signal)
        missing = None if finite.all() else ~finite
        if missing is not None:
            signal[missing] = 0
        if signal.min() <= 0:
            floor = np.maximum(_SIGNAL_FLOOR * signal.max(axis=0), np.float32(1e-30))
            np.copyto(signal, floor, where=signal <= 0)
        return np.log(signal, out=signal), missing
