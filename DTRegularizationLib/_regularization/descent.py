"""The time loop of every flow that minimizes an energy."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np

from .._numerics.runner import Kernel, rows, run
from .._progress import Progress

Step: TypeAlias = Callable[[np.ndarray, np.ndarray], float]
"""``step(state, out)`` writes the next state to `out`, and returns the energy of `state`.

Both have one row more than the field, which is the step's to use.
"""


def kernel_step(kernel: Kernel, *arguments: Any) -> Step:
    """The step of ``kernel(i, state, *arguments)``, whose last value is the voxel's energy."""

    def step(state: np.ndarray, out: np.ndarray) -> float:
        return float(run(kernel, out, state, *arguments)[-1].sum(dtype=float))

    return step


def first_state(field: np.ndarray) -> np.ndarray:
    """A field's rows with the spare row of a `Step`."""
    state = rows(len(field) + 1, field.shape[1])
    state[:-1], state[-1] = field, 0
    return state


def settled(energies: list[float], tolerance: float) -> bool:
    """Whether the last step gained at most `tolerance` of what all steps have gained."""
    if len(energies) < 2 or tolerance == 0:
        return False
    return energies[-2] - energies[-1] <= tolerance * (energies[0] - energies[-1])


def descend(
    step: Step, start: np.ndarray, progress: Progress, iterations: int, tolerance: float
) -> tuple[np.ndarray, list[float]]:
    """The field after it has settled or made `iterations` steps, and each state's energy."""
    state = first_state(start)
    following = np.empty_like(state)
    energies = [step(state, following)]
    while len(energies) <= iterations and not settled(energies, tolerance):
        state, following = following, state
        energies.append(step(state, following))
        progress(((len(energies) - 1) / iterations) ** 0.5)  # Most flows settle early.
    return state[:-1], energies
