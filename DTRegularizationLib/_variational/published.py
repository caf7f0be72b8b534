"""The energy of Tschumperlé and Deriche (2003) as published (Eq. 4).

    E = Σ over samples ψ(|log(S0 / S) − b·gᵀTg|)  +  α · Σ over voxels φ(|∇T|)

S0 is measured, and no residual is weighed by its noise. T is in units of the typical diffusivity,
in which the paper's start, the identity, is of the right size. Its flow (Eq. 5) tends to the same
minimum as the half-quadratic rounds that are used here.
"""

from __future__ import annotations

import numpy as np

from .._errors import InputError
from .._estimation.scan import Scan
from .._numerics.runner import rows
from .._numerics.symmetric import MULTIPLICITY
from .._regularization.descent import Step
from .._regularization.penalties import Penalty, make_penalties
from .._regularization.published import GradientNorm
from .._regularization.stencil import Field, Stencil, as_field
from .._regularization.tuning import FieldDetail
from .data_term import ROUNDING, DataTerm
from .steps import CURVATURE_COLUMN, CURVATURE_ROW, SWEEP_ROWS, sweep

_SWEEPS = 8  # In a round: about as many as the neighbours need to agree at the usual weights.
_FROBENIUS = (np.diag(MULTIPLICITY)[CURVATURE_ROW, CURVATURE_COLUMN]).astype(np.float32)[:, None]


class _PlainData(DataTerm):
    """ψ(v) = log(1 + v²), v² or exp|v| on the weighted samples, with log S0 held."""

    fits_s0 = False

    def __init__(self, scan: Scan, unit: float, loss: str) -> None:
        super().__init__(scan, np.ones(1, np.float32), unit, loss)
        # These turn the base class's losses, which begin as r²/2, into the paper's.
        self.steepness = np.full_like(self.steepness, 0.5)
        self._precision = np.float32(1 if loss == "exponential" else 2) * ~scan.gradients.baselines

    def _samples(self, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        logs, missing = self.scan.log_signal(part)
        known = np.ones(logs.shape, bool) if missing is None else ~missing
        return logs, np.zeros(logs.shape[1], np.float32), self._precision[:, None] * known


class PublishedProblem:
    """The energy on a scan. `fit` is rows (7, n): positive tensors in `unit`, then log S0."""

    def __init__(
        self,
        scan: Scan,
        unit: float,
        loss: str,
        stencil: Stencil,
        penalty: Penalty,
        fit: np.ndarray,
    ) -> None:
        baselines = scan.gradients.baselines
        if not baselines.any():
            raise InputError(
                "The published estimator divides by a measured S0, and the scan has no baseline. "
                "Leave out published, or add the b = 0 volume."
            )
        self._data, self._stencil = _PlainData(scan, unit, loss), stencil
        self._term = GradientNorm(stencil[0], scan.domain.axis_weights, penalty, "tensors")
        self.start = fit.copy()
        for part in scan.parts:
            measured = scan.signal(part)[baselines].mean(axis=0)
            usable = np.isfinite(measured) & (measured > 0)
            np.log(measured, out=self.start[6, part], where=usable)

    def balance(self, field: FieldDetail) -> float:
        """The α at which the two terms weigh as the field's noise and roughness ask."""
        curvature = float(np.median(self._data.tensor_precision()[field.tissue]))
        if self._data.loss == "exponential":
            # Its curvature is 1/|v|, and |v| is about the noise of a log sample.
            curvature /= np.hypot(field.noise * curvature**0.5, ROUNDING)
        usual = self._term.conductances(self.start[:6])[field.tissue].mean(dtype=float)
        return curvature / field.attachment_at(float(usual))

    def step(self, smoothing: float) -> Step:
        """A round on rows (7, n), with the weight α."""
        data, domain = self._data, self._data.scan.domain
        # The spatial term enters through the quadratic, so the sweep's own has no weight.
        no_spatial = self._stencil, make_penalties("tikhonov", 1, domain), 0.0
        minima, counts = rows(SWEEP_ROWS, domain.count), MULTIPLICITY.astype(np.float32)[:, None]

        def step(field: Field, out: np.ndarray) -> float:
            state = field[0]
            energy, tensors = data.expand(state), state[:6]
            for done in range(_SWEEPS):
                gradient, stiffness, spatial = self._term.expand(tensors)
                energy += 0 if done else smoothing * spatial
                gradient += stiffness * (state[:6] - tensors)
                slopes = data.slopes + np.float32(smoothing) * counts * gradient
                curvatures = data.curvatures + np.float32(smoothing) * _FROBENIUS * stiffness
                sweep(as_field(tensors), minima, (state, slopes, curvatures), no_spatial)
                tensors = minima[:6]
            out[:6], out[6] = tensors, state[6]
            return energy

        return step
