"""The time loop of every flow that minimizes an energy."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._numerics.runner import Kernel, run
from .._progress import Progress
from .stencil import Field, as_field

Step: TypeAlias = Callable[[Field, np.ndarray], float]
"""``step(state, out)`` writes the next state to `out`, and returns the energy of `state`.

Both have one row more than the field, which is the step's to use.
"""


def kernel_step(kernel: Kernel, *arguments: Any) -> Step:
    """The step of ``kernel(i, state, *arguments)``, whose last value is the voxel's energy."""

    def step(state: Field, out: np.ndarray) -> float:
        return float(run(kernel, out, state, *arguments)[-1].sum(dtype=float))

    return step


def _nearness(energies: list[float], tolerance: float) -> float:
    """From 0 to 1, which it is once a step gains at most `tolerance` of what all have gained."""
    if len(energies) < 2 or tolerance == 0:
        return 0.0
    last, total = energies[-2] - energies[-1], energies[0] - energies[-1]
    if last <= 0 or last <= tolerance * total:
        return 1.0
    # The gains shrink about geometrically, so their logarithm goes with the time spent.
    return math.log(last / total) / math.log(tolerance) if last < total else 0.0


def descend(
    step: Step, start: np.ndarray, progress: Progress, iterations: int, tolerance: float
) -> tuple[np.ndarray, list[float]]:
    """The field after it has settled or made `iterations` steps, and each state's energy."""
    state, following = as_field(start, spare=1), as_field(start, spare=1)
    energies, done = [step(state, following[0])], 0.0
    while done < 1:
        state, following = following, state
        energies.append(step(state, following[0]))
        done = max(done, (len(energies) - 1) / iterations, _nearness(energies, tolerance))
        progress(done)
    return state[0][:-1], energies
