"""Tensors that fit the scan and their neighbours at once (Tschumperlé and Deriche 2003, Eq. 4).

    E = Σ over samples ψ(r)  +  α/τ² · Σ over pairs of face neighbours φ(|T − T′| / h)

r is a residual of the log signal over its noise σ/S, and τ is the noise of a typical tensor. The
paper's flow (Eq. 5) is very slow, so the same energy is lowered by half-quadratic rounds from the
weighted fit: each weighs the samples by their residuals, then sweeps the field a few times.
The energy as it was published is in `variational_published`.

Each step stays where all eigenvalues reach 10⁻⁴ of the typical diffusivity. The minimum often lies
on that border, which the paper's flow only nears. With the quadratic loss and α = 0, the result is
the weighted fit wherever that is positive definite.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from .._estimation.linear import least_squares, signal_at_zero
from .._estimation.scan import Scan
from .._noise import given_noise, signal_noise
from .._noise.scan import usable_voxels
from .._numerics.eigen import non_positive, repair, typical_diffusivity
from .._numerics.outcome import Outcome
from .._progress import Progress
from .._regularization.descent import Descent, Step
from .._regularization.penalties import Penalties, finest, make_penalties
from .._regularization.stencil import Field, Stencil, as_field, blank_field, make_stencil
from .._regularization.tuning import FieldDetail, find_tissue, warn_of_unknown_noise
from .._volumes import Volume
from .data_term import DataTerm
from .published import PublishedProblem
from .steps import FLOOR, SWEEP_ROWS, into_cone, sweep

# A round has this many sweeps for each unit of smoothing, and one more; further ones gain little.
_SWEEPS, _MOST_SWEEPS = 18, 10
# Against the flows' choice, which expects the same noise in every component and voxel.
_SMOOTHING_FACTOR = 0.45


def half_quadratic_step(
    data: DataTerm, stencil: Stencil, penalties: Penalties, smoothing: float, noise: float
) -> Step:
    """A round on rows (7, n), with the weight α and the tensors' noise τ."""
    # The more the neighbours count, the more sweeps it takes for them to agree.
    sweeps = min(1 + math.ceil(_SWEEPS * smoothing), _MOST_SWEEPS)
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
    published: bool,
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
        if not deviation.any() and not (published and smoothing is not None):
            warn_of_unknown_noise(domain, "noise")
    chosen: dict[str, Any] = {}
    if not (deviation.any() or published):  # Every residual would be an outlier.
        loss = chosen["loss"] = "quadratic"
    progress(0.3)
    tissue = find_tissue(start[:6], domain)
    unit = typical_diffusivity(start[:6].compress(tissue, axis=1))
    data, stencil = DataTerm(scan, deviation, unit, loss), _stencil_of(usable, domain.neighbours)
    state = np.vstack([into_cone(start[:6] / np.float32(unit)), start[6:]])
    if loss in ("lorentzian", "huber") and len(scan.design) > 7:
        # Outliers would pass for rough anatomy when the weight is chosen.
        alone = half_quadratic_step(data, stencil, make_penalties("tikhonov", 1, domain), 0.0, 1.0)
        alone(as_field(state), state)
    progress(0.4)

    level = (float(np.median(data.tensor_precision()[tissue])) + 1e-12) ** -0.5
    field = FieldDetail(state, domain, tissue, level)
    if published:
        penalties = make_penalties(penalty, edge_scale, domain)
        problem = PublishedProblem(scan, unit, loss, stencil, finest(penalties), state)
        if smoothing is None:
            smoothing = _SMOOTHING_FACTOR * problem.balance(field)
        step, state = problem.step(strength * smoothing), problem.start
    else:
        penalties = make_penalties(penalty, edge_scale * level, domain)
        if smoothing is None:
            smoothing = _SMOOTHING_FACTOR / field.attachment(penalties)
        step = half_quadratic_step(data, stencil, penalties, strength * smoothing, level)
    chosen["smoothing"], descent = smoothing, Descent(iterations, tolerance)
    end = descent.run(step, state, progress.part(0.45, 1))
    tensors, _ = repair(end[:6] * np.float32(unit), float(FLOOR) * unit)
    repaired = non_positive(start[:6]).sum()
    figures = {"repaired": repaired, "noise": np.median(deviation), **descent.figures}
    return Outcome(tensors, chosen, figures, {"s0": signal_at_zero(end[6]), "noise": deviation})
