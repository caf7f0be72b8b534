"""Tensors that fit the scan and their neighbours at once (Tschumperlé and Deriche 2003, Eq. 4).

    E = Σ over samples ψ(r)  +  α/τ² · Σ over pairs of face neighbours φ(|T − T′| / h)

r is a residual of the log signal over its noise σ/S, and τ is the noise of a typical tensor. The
paper's flow (Eq. 5) is very slow, so the same energy is lowered by half-quadratic rounds from the
weighted fit: each weighs the samples by their residuals, then sweeps the field a few times.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._noise import given_noise, signal_noise
from .._noise.scan import usable_voxels
from .._numerics.eigen import non_positive, repair, typical_diffusivity
from .._numerics.outcome import Outcome
from .._numerics.penalties import Penalties, make_penalties
from .._numerics.runner import rows
from .._numerics.symmetric import MULTIPLICITY, deviator, inner
from .._numerics.threads import parallel_map
from .._progress import Progress
from .._regularization.descent import Step, descend
from .._regularization.stencil import Field, Stencil, as_field, blank_field, make_stencil
from .._regularization.tuning import FieldDetail, find_tissue, warn_of_unknown_noise
from .._volumes import Volume
from .linear import least_squares, signal_at_zero, solve_weighted
from .scan import Scan
from .variational_steps import CURVATURE_COLUMN, CURVATURE_ROW, FLOOR, SWEEP_ROWS, into_cone, sweep

# In noise levels. Each loses 5% of least squares' efficiency on Gaussian noise.
LOSS_SCALES = {"lorentzian": 2.385, "huber": 1.345, "quadratic": np.inf}
_MOST_SWEEPS = 10
# Scans with more samples than this are read again in each round.
_KEPT_SAMPLES = 30_000_000
# Against the flows' choice, which expects the same noise in every component and voxel.
_SMOOTHING_FACTOR = 0.45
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

    def expand(self, state: np.ndarray) -> float:
        """The energy. Sets the parabola that touches it from above, with log S0 minimized out."""
        design, first, second = self.design, list(CURVATURE_ROW), list(CURVATURE_COLUMN)
        products = (design[:, first] * design[:, second]).T

        def expand_part(part: slice) -> float:
            logs, level, precision = self._samples(part)
            errors = design @ np.vstack([state[:6, part], state[6, part] - level])
            np.subtract(logs, errors, out=errors)
            squares = np.square(errors)
            energy, weights = self._losses(np.multiply(squares, precision, out=squares))
            weights = np.multiply(weights, precision, out=squares)
            sums = design.T @ weights
            pulls = design.T @ np.multiply(weights, errors, out=errors)
            coupling = np.vstack([-sums[:6], pulls[6]]) / (sums[6] + np.float32(1e-20))
            curvatures = products @ weights
            damping = _DAMPING * curvatures[_DIAGONAL].sum(axis=0) + np.float32(1e-12)
            curvatures += sums[first] * coupling[second]
            curvatures[_DIAGONAL] += damping
            self.curvatures[:, part], self.coupling[:, part] = curvatures, coupling
            self.slopes[:, part] = sums[:6] * coupling[6] - pulls[:6]
            return energy

        return sum(parallel_map(expand_part, self.scan.parts))


def half_quadratic_step(
    data: DataTerm, stencil: Stencil, penalties: Penalties, smoothing: float, noise: float
) -> Step:
    """A round on rows (7, n), with the weight α and the tensors' noise τ."""
    # The more the neighbours count, the more sweeps it takes for them to agree.
    sweeps = min(1 + math.ceil(18 * smoothing), _MOST_SWEEPS)
    spatial = stencil, penalties, smoothing / noise**2
    buffers = [blank_field(SWEEP_ROWS, data.scan.domain.count) for _ in range(2)]

    def step(field: Field, out: np.ndarray) -> float:
        state = field[0]
        energy = data.expand(state)
        quadratic = state, data.slopes, data.curvatures
        for done in range(sweeps):
            sweep(field, buffers[done % 2][0], quadratic, spatial)
            field = buffers[done % 2]
            if not done:
                energy += float(field[0][-1].sum(dtype=float))
        out[:6] = field[0][:6]
        change = np.einsum("an,an->n", data.coupling[:6], out[:6] - state[:6])
        out[6] = state[6] + data.coupling[6] + change
        return energy

    return step


def _stencil_of(usable: np.ndarray, neighbours: np.ndarray) -> Stencil:
    """A voxel that the scanner zeroed is no one's neighbour."""
    own = np.arange(len(usable), dtype=np.uint32)
    return make_stencil(np.where(usable & usable[neighbours], neighbours, own))


def variational(
    scan: Scan,
    progress: Progress,
    *,
    strength: float,
    smoothing: float | None,
    loss: str,
    penalty: str,
    edge_scale: float,
    iterations: int,
    tolerance: float,
    noise: float | None,
    noise_map: Volume | None,
) -> Outcome:
    """Positive-definite tensors from a scan. Strength 0 gives the weighted fit as it is."""
    domain = scan.domain
    deviation = given_noise(noise, noise_map, domain)
    start = least_squares(scan, weighted=True, progress=progress.part(0, 0.05))
    usable = usable_voxels(start)
    if strength == 0:
        return Outcome(start[:6], maps={"s0": signal_at_zero(start[6])})
    if deviation is None:
        deviation = signal_noise(scan, start, progress.part(0.05, 0.3, "Measuring the noise"))
        if not deviation.any():
            warn_of_unknown_noise(domain, "noise")
    chosen: dict[str, Any] = {}
    if not deviation.any():  # Every residual would be an outlier.
        loss = chosen["loss"] = "quadratic"
    progress(0.3)
    tissue = find_tissue(start[:6], domain)
    unit = typical_diffusivity(start[:6].compress(tissue, axis=1))
    data, stencil = DataTerm(scan, deviation, unit, loss), _stencil_of(usable, domain.neighbours)
    state = np.vstack([into_cone(start[:6] / np.float32(unit)), start[6:]])
    if loss != "quadratic" and len(scan.design) > 7:
        # Outliers would pass for rough anatomy when the weight is chosen.
        alone = half_quadratic_step(data, stencil, make_penalties("tikhonov", 1, domain), 0.0, 1.0)
        alone(as_field(state), state)
    progress(0.4)

    level = (float(np.median(data.tensor_precision()[tissue])) + 1e-12) ** -0.5
    field = FieldDetail(state, domain, tissue, level)
    penalties = make_penalties(penalty, edge_scale * level, domain)
    if smoothing is None:
        smoothing = chosen["smoothing"] = _SMOOTHING_FACTOR / field.attachment(penalties)
    step = half_quadratic_step(data, stencil, penalties, strength * smoothing, level)
    end, energies = descend(step, state, progress.part(0.45, 1), iterations, tolerance)
    tensors, _ = repair(end[:6] * np.float32(unit), float(FLOOR) * unit)
    repaired = non_positive(start[:6]).sum()
    figures = {"repaired": repaired, "noise": np.median(deviation), "energy": energies}
    return Outcome(tensors, chosen, figures, {"s0": signal_at_zero(end[6]), "noise": deviation})
