"""Linear and Perona-Malik contour enhancement (Creusen et al. 2011, Eqs. 9 and 12).

Each step moves every orientation through space by explicit differences, and then every voxel over
the sphere by the exact exponential of its Laplacian.

Perona-Malik has three additions to the paper. A link shuts at a jump of 2K, since an oblique
stencil has side links whose jump into fluid hardly shows in A₃W. Unless K is given, it is small in
voxels whose tensor has no room for a crossing, and the result is anchored to the measured tensors.
The paper's own scheme is in `differences`.

The exponential keeps mass and positivity, and puts no bound on the time step. That step is at most
0.7 of the spatial bound, which is 1/(2·D33) for D11 = 0. Nothing flows across the mask's edge,
where the paper's zero padding makes false structure.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics.runner import rows, run
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .._volumes.domain import Domain
from . import differences, kernels
from .evidence import Evidence
from .lifting import CHUNK
from .sphere import Sphere
from .stencils import Stencils, distinct_offsets, link_table, stencils_for

# At the bound itself a checkerboard would never fade.
_SHARE_OF_BOUND = 0.7
_SHUT = 2.0  # The jump along one link, in units of K, at which it carries nothing.
_PAPER_STEP = 0.01  # Δt of the paper's Figs. 1 and 3.


def evolve(
    values: np.ndarray, sphere: Sphere, evidence: Evidence, progress: Progress, **options: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Enhance rows (d, n) in place; by Perona-Malik if `options` has a contrast, even of None.

    Returns the values chosen for options left at None, and what was counted.
    """
    if options["published"]:
        return _evolve_as_published(values, sphere, evidence, progress, options)
    domain, chosen = evidence.domain, evidence.choose(options)
    time, d44 = chosen["time"] * options["strength"], chosen["d44"]
    stencils = stencils_for(domain.grid, sphere.directions, options["d11"], options["d33"])
    bound = stencils.longest_step
    steps = _count_steps(time, options["time_step"], _SHARE_OF_BOUND * bound, bound)
    if steps:
        edges = None
        if "contrast" in chosen:
            gates = 1 / (_SHUT * evidence.local_contrast(chosen))
            edges = chosen["contrast"], gates.astype(np.float32)
        space = _Space(domain, stencils, time / steps, edges)
        # Half a turn on the sphere at either end makes the splitting accurate to second order.
        half, whole = parallel_map(sphere.heat, (d44 * time / steps / 2, d44 * time / steps))
        _mix(values, half)
        for step in range(steps):
            part = progress.part(step / steps, (step + 1) / steps)
            parallel_map(lambda row: space.advance(values, row), range(len(values)), part)
            _mix(values, whole if step < steps - 1 else half)
        evidence.finish(values, sphere, chosen)
        chosen["time_step"] = time / steps
    return chosen, _figures(steps, bound)


def _evolve_as_published(
    values: np.ndarray,
    sphere: Sphere,
    evidence: Evidence,
    progress: Progress,
    options: dict[str, Any],
) -> tuple[dict[str, Any], dict[str, Any]]:
    time, chosen = options["time"] * options["strength"], {}
    diffusion = options["d11"], options["d33"], options["d44"]
    if "contrast" in options:
        # The paper's K of 0.05 is for a field whose scale it does not give.
        chosen["contrast"] = evidence.choose(options)["contrast"]
    bound = differences.stability_bound(sphere, *diffusion)
    steps = _count_steps(time, options["time_step"], min(_PAPER_STEP, bound), bound)
    if steps:
        scheme = differences.Differences(evidence.domain, sphere, diffusion, chosen.get("contrast"))
        scheme.evolve(values, time / steps, steps, progress)
        chosen["time_step"] = time / steps
    return chosen, _figures(steps, bound)


def _figures(steps: int, bound: float) -> dict[str, Any]:
    return {"steps": steps, "stability_bound": bound if np.isfinite(bound) else None}


def _count_steps(time: float, given: float | None, usual: float, bound: float) -> int:
    if given is not None and given > bound * (1 + 1e-4):
        raise InputError(
            f"The time_step is {given:g}, and the flow is stable only up to {bound:.4g} with this "
            "much diffusion. Give a shorter one, or leave it out."
        )
    longest = min(given, bound) if given else usual
    return max(int(np.ceil(time / longest - 1e-3)), 1) if time else 0


def _mix(values: np.ndarray, matrix: np.ndarray) -> None:
    def mix_part(part: slice) -> None:
        values[:, part] = matrix @ values[:, part]

    parallel_map(mix_part, chunks(values.shape[1], CHUNK))


class _Space:
    """The step through space. `edges` are K and each voxel's gate, or None for the linear flow."""

    def __init__(
        self,
        domain: Domain,
        stencils: Stencils,
        step: float,
        edges: tuple[float, np.ndarray] | None,
    ) -> None:
        self._stencils, self._step, self._edges = stencils, step, edges
        self._links = link_table(domain, distinct_offsets(stencils))

    def advance(self, values: np.ndarray, row: int) -> None:
        """Move one orientation's row of `values` by one step."""
        stencils, old = self._stencils, values[row]
        ahead, behind = (
            tuple(self._links[tuple(offset)] for offset in (sign * stencils.offsets[row]).tolist())
            for sign in (1, -1)
        )
        weights = tuple((self._step * stencils.weights[row]).tolist())
        new = rows(1, len(old))
        if self._edges is None:
            run(kernels.linear_step, new, old, ahead, behind, weights)
        else:
            contrast, gates = self._edges
            # These weights make the sum of differences the derivative along the orientation.
            slopes = stencils.weights[row] * stencils.advances[row]
            slopes /= max(slopes @ stencils.advances[row], 1e-12) * contrast
            opening = rows(1, len(old))
            run(kernels.conductance, opening, old, ahead, behind, tuple(slopes.tolist()))
            run(kernels.adaptive_step, new, (old, opening[0]), ahead, behind, weights, gates)
        old[:] = new[0]
