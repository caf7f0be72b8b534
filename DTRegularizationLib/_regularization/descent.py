"""The time loop of every flow that minimizes an energy."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from .._errors import warn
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


@dataclass
class Descent:
    """When a method's flows stop, and the figures that they leave."""

    iterations: int
    tolerance: float
    figures: dict[str, Any] = field(default_factory=dict)

    def run(
        self, step: Step, start: np.ndarray, progress: Progress, history: str = "energy"
    ) -> np.ndarray:
        """The field after it has settled, or made `iterations` steps.

        Each state's energy goes to the figure `history`. "converged" says if all flows settled.
        """
        state, following = as_field(start, spare=1), as_field(start, spare=1)
        energies, done, nearness = [step(state, following[0])], 0.0, 0.0
        while done < 1:
            state, following = following, state
            energies.append(step(state, following[0]))
            nearness = _nearness(energies, self.tolerance)
            done = max(done, (len(energies) - 1) / self.iterations, nearness)
            progress(done)
        converged = self.figures.get("converged", True)
        if converged and nearness < 1:
            warn(
                f"The solver stopped at its limit of {self.iterations} iterations, before the "
                "energy had settled to the tolerance. Raise iterations or tolerance."
            )
        self.figures |= {history: energies, "converged": converged and nearness >= 1}
        return state[0][:-1]
