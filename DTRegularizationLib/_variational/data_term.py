"""The data term of the variational energy: a loss on each sample's residual.

The residual is r = (log S − log S0 + b·gᵀTg) · Ŝ/σ, where Ŝ is the signal that the ordinary fit
predicts. Without that scale no loss would be robust.

    lorentzian    c²/2 · log(1 + r²/c²), with c = 2.385 / √(1 − leverage)
    huber         r²/2 up to c, and c·(|r| − c/2) beyond, with c = 1.345 / √(1 − leverage)
    quadratic     r²/2
    exponential   (exp|v| − 1)·Ŝ/σ for the plain residual v = r·σ/Ŝ, rounded off within 0.01 of 0

A sample that no other can check has a leverage of 1, and is never an outlier.
"""

from __future__ import annotations

import numpy as np

from .._estimation.linear import solve_weighted
from .._estimation.scan import Scan
from .._numerics.runner import rows
from .._numerics.symmetric import MULTIPLICITY, deviator, inner
from .._numerics.threads import parallel_map
from .steps import CURVATURE_COLUMN, CURVATURE_ROW

# In noise levels. Each loses 5% of least squares' efficiency on Gaussian noise.
LOSS_SCALES = {"lorentzian": 2.385, "huber": 1.345, "quadratic": np.inf, "exponential": np.inf}
# exp|v| has a corner at zero, which is rounded off within this much of the log signal. It grows
# no further past the largest residual, a factor of 500 million in the signal.
ROUNDING, _LARGEST_RESIDUAL = np.float32(0.01), np.float32(20)
# Scans with more samples than this are read again in each round.
_KEPT_SAMPLES = 30_000_000
# A voxel's brightest sample counts as having an SNR within these bounds.
_LOG_SNR_RANGE = -7.0, 9.0
# No sample weighs less than this against its voxel's brightest, as in the weighted fit.
_LEAST_LOG_SIGNAL = np.float32(-11.5)
# Added to the curvature, as a part of its trace. It shortens steps and moves no minimum.
_DAMPING = np.float32(2e-6)
_DIAGONAL = np.equal(CURVATURE_ROW, CURVATURE_COLUMN)


class DataTerm:
    """The energy's sum over samples, for rows (7, n): tensors in `unit` (mm²/s), then log S0.

    `noise` (n,) is in the signal's unit. S is the signal that the ordinary fit predicts.
    """

    fits_s0 = True

    def __init__(self, scan: Scan, noise: np.ndarray, unit: float, loss: str) -> None:
        self.scan, self.loss = scan, loss
        self.log_noise = np.log(np.maximum(noise, np.float32(1e-37)))
        self.design = (scan.design * [*[unit] * 6, 1]).astype(np.float32)
        self.basis = np.linalg.qr(scan.design)[0].astype(np.float32)
        # A sample that the others cannot check, such as a lone baseline, is never an outlier.
        redundancy = np.maximum(1 - np.square(self.basis).sum(axis=1, keepdims=True), 1e-6)
        self.steepness = redundancy / np.float32(LOSS_SCALES[loss] ** 2)
        self._kept: dict[int, tuple[np.ndarray, np.ndarray, np.ndarray]] = {}
        count = scan.domain.count
        self.slopes, self.curvatures = rows(6, count), rows(21, count)
        self.coupling = rows(7, count)
        """The best change of log S0: its derivatives by the tensor, then its value at none."""

    def _samples(self, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Log samples (volumes, m) less their voxel's largest, that (m,), and (S/σ)²."""
        if part.start in self._kept:
            return self._kept[part.start]
        logs, missing = self.scan.log_signal(part)
        level = logs.max(axis=0)
        logs -= level
        if missing is not None:
            predicted = self.basis @ solve_weighted(self.basis, ~missing, logs).astype(np.float32)
        else:
            predicted = self.basis @ (self.basis.T @ logs)
        peak = predicted.max(axis=0)
        predicted -= peak
        np.maximum(predicted, _LEAST_LOG_SIGNAL, out=predicted)
        predicted += np.clip(peak + level - self.log_noise[part], *_LOG_SNR_RANGE)
        predicted *= 2
        precision = np.exp(predicted, out=predicted)
        if missing is not None:
            precision[missing] = 0
        if self.scan.domain.count * len(logs) <= _KEPT_SAMPLES:
            self._kept[part.start] = logs, level, precision
        return logs, level, precision

    def tensor_precision(self) -> np.ndarray:
        """The mean precision (n,) that the samples give to a deviator's five coordinates."""
        spread = deviator(tuple((self.design[:, :6] / MULTIPLICITY).T))
        gains = (inner(spread, spread) / 5).astype(np.float32)
        return np.concatenate(
            parallel_map(lambda part: gains @ self._samples(part)[2], self.scan.parts)
        )

    def _losses(self, squares: np.ndarray) -> tuple[float, np.ndarray]:
        """Σψ and the weights ψ′(r)/r, from the squared residuals (volumes, m)."""
        if self.loss == "quadratic":
            return float(squares.sum(dtype=float)) / 2, np.ones((1, 1), np.float32)
        if self.loss == "huber":
            weights = 1 / np.sqrt(np.maximum(squares * self.steepness, 1))
            return float((squares * weights * (2 - weights)).sum(dtype=float)) / 2, weights
        squares *= self.steepness
        total = np.log1p(squares).sum(axis=1, dtype=float) @ (0.5 / self.steepness[:, 0])
        squares += 1
        return float(total), np.reciprocal(squares, out=squares)

    def _weigh(self, errors: np.ndarray, precision: np.ndarray) -> tuple[float, np.ndarray]:
        """Σψ and each sample's curvature. `errors` are changed so that they times it are ψ′."""
        squares = np.square(errors)
        if self.loss != "exponential":
            energy, weights = self._losses(np.multiply(squares, precision, out=squares))
            return energy, np.multiply(weights, precision, out=squares)
        # ψ = (exp|v| − 1)·S/σ is about the error of the signal itself, in noise levels.
        sizes = np.sqrt(squares + ROUNDING**2)
        slopes = np.sqrt(precision) * np.exp(np.minimum(sizes, _LARGEST_RESIDUAL) - ROUNDING)
        # Past 1 no parabola lies above ψ, and its own curvature is the larger.
        errors /= np.maximum(sizes, 1)
        return float((slopes - np.sqrt(precision)).sum(dtype=float)), slopes / np.minimum(sizes, 1)

    def expand(self, state: np.ndarray) -> float:
        """The energy. Sets the parabola that touches it from above, with log S0 minimized out."""
        design, first, second = self.design, list(CURVATURE_ROW), list(CURVATURE_COLUMN)
        products = (design[:, first] * design[:, second]).T

        def expand_part(part: slice) -> float:
            logs, level, precision = self._samples(part)
            errors = design @ np.vstack([state[:6, part], state[6, part] - level])
            np.subtract(logs, errors, out=errors)
            energy, weights = self._weigh(errors, precision)
            sums = design.T @ weights
            pulls = design.T @ np.multiply(weights, errors, out=errors)
            coupling = np.vstack([-sums[:6], pulls[6]]) / (sums[6] + np.float32(1e-20))
            coupling *= self.fits_s0
            curvatures = products @ weights
            damping = _DAMPING * curvatures[_DIAGONAL].sum(axis=0) + np.float32(1e-12)
            curvatures += sums[first] * coupling[second]
            curvatures[_DIAGONAL] += damping
            self.curvatures[:, part], self.coupling[:, part] = curvatures, coupling
            self.slopes[:, part] = sums[:6] * coupling[6] - pulls[:6]
            return energy

        return sum(parallel_map(expand_part, self.scan.parts))
