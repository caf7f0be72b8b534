"""Linear and Perona-Malik contour enhancement (Creusen et al. 2011, Eqs. 9 and 12).

Each step moves every orientation through space by explicit differences, and then every voxel over
the sphere by the exact exponential of its Laplacian.
"""

from __future__ import annotations

from typing import Any

import numpy as np

from .._errors import InputError
from .._numerics.domain import Domain
from .._numerics.runner import rows, run
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from . import kernels
from .lifting import CHUNK
from .sphere import Sphere
from .stencils import Stencils, distinct_offsets, link_table, stencils_for

# At the bound itself a checkerboard would never fade.
_SHARE_OF_BOUND = 0.7
_CONTRAST_SHARE = 0.8
_SHUT = 2.0  # The jump along one link, in units of K, at which it carries nothing.


def evolve(
    values: np.ndarray, sphere: Sphere, domain: Domain, progress: Progress, **options: Any
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Enhance rows (d, n) in place; by Perona-Malik if `options` has a contrast, even of None.

    Returns the values chosen for options left at None, and what was counted.
    """
    time = options["time"] * options["strength"]
    stencils = stencils_for(domain.grid, sphere.directions, options["d11"], options["d33"])
    steps = _count_steps(time, options["time_step"], stencils.longest_step)
    chosen: dict[str, Any] = {"time_step": time / steps if steps else options["time_step"]}
    if "contrast" in options:
        chosen["contrast"] = options["contrast"] or choose_contrast(values)
    if steps:
        space = _Space(domain, stencils, time / steps, chosen.get("contrast"))
        # Half a turn on the sphere at either end makes the splitting accurate to second order.
        half, whole = (sphere.heat(share * options["d44"] * time / steps) for share in (0.5, 1))
        _mix(values, half)
        for step in range(steps):
            part = progress.part(step / steps, (step + 1) / steps)
            parallel_map(lambda row: space.advance(values, row), range(len(values)), part)
            _mix(values, whole if step < steps - 1 else half)
    bound = stencils.longest_step
    return chosen, {"steps": steps, "stability_bound": bound if np.isfinite(bound) else None}


def _count_steps(time: float, given: float | None, bound: float) -> int:
    if given is not None and given > bound * (1 + 1e-4):
        raise InputError(
            f"The time_step is {given:g}, and the flow is stable only up to {bound:.4g} with this "
            "d33 and d11. Give a shorter one, or leave it out."
        )
    longest = min(given, bound) if given else _SHARE_OF_BOUND * bound
    return max(int(np.ceil(time / longest - 1e-3)), 1) if time else 0


def choose_contrast(values: np.ndarray) -> float:
    """K for rows (d, n): a share of the typical peak in the most anisotropic voxels.

    Two bundles differ from their crossing by less than that, and fluid from a bundle by more.
    """
    top, bottom = values.max(axis=0), values.min(axis=0)
    if not (top > 0).any():
        return 1.0
    top, bottom = top[top > 0], bottom[top > 0]
    weights = np.clip(1 - bottom / top, 1e-3, 1).astype(float) ** 8
    # A weighted mean of the logarithm varies smoothly with the data, and a few wild voxels
    # hardly move it.
    return _CONTRAST_SHARE * float(np.exp(np.average(np.log(top), weights=weights)))


def _mix(values: np.ndarray, matrix: np.ndarray) -> None:
    def mix_part(part: slice) -> None:
        values[:, part] = matrix @ values[:, part]

    parallel_map(mix_part, chunks(values.shape[1], CHUNK))


class _Space:
    """The step through space."""

    def __init__(
        self, domain: Domain, stencils: Stencils, step: float, contrast: float | None
    ) -> None:
        self._stencils, self._step, self._contrast = stencils, step, contrast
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
        if self._contrast is None:
            run(kernels.linear_step, new, old, ahead, behind, weights)
        else:
            # These weights make the sum of differences the derivative along the orientation.
            slopes = stencils.weights[row] * stencils.advances[row]
            slopes /= max(slopes @ stencils.advances[row], 1e-12) * self._contrast
            opening = rows(1, len(old))
            run(kernels.conductance, opening, old, ahead, behind, tuple(slopes.tolist()))
            gates = (1 / (_SHUT * self._contrast),) * 6
            run(kernels.adaptive_step, new, (old, opening[0]), ahead, behind, weights, gates)
        old[:] = new[0]
