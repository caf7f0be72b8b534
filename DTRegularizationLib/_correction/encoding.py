"""What runs state of their phase encodings."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from .._errors import InputError
from .._volumes import DWI

_ALIKE = 0.7  # the cosine between two runs' phase encodings


def phase_direction(run: DWI) -> np.ndarray | None:
    """The stated phase encoding as a RAS vector (3,), whose sign counts if `states_sense`."""
    if not (code := run.phase_encoding) or run.readout_time == 0:
        return None
    return run.grid.axes[:, "ijk".index(code[0])] * (-1 if "-" in code else 1)


def states_sense(run: DWI) -> bool:
    """Whether a run states its phase encoding's sense as well as the axis."""
    return len(run.phase_encoding or "") == 2 and run.readout_time != 0


def reversed_runs(runs: Sequence[DWI], given: Sequence[bool]) -> np.ndarray:
    """Which runs (runs,) are reversed: those `given` as such, and those that state so.

    Perpendicular axes are refused, as is a run that is given as reversed and states otherwise.
    """
    stated = {n: line for n, line in enumerate(map(phase_direction, runs)) if line is not None}
    for first, second in combinations(stated, 2):
        if abs(stated[first] @ stated[second]) < _ALIKE:
            raise InputError(
                f"Runs {first + 1} and {second + 1} have different phase encodings, along "
                "perpendicular axes. Only runs along one axis can be joined or unwarp each other. "
                "Process each by itself."
            )
    turned = np.zeros(len(runs), bool)
    turned[: len(given)] = given
    sure = sorted((n for n in stated if states_sense(runs[n])), key=lambda n: bool(turned[n]))
    for number in sure[1:]:
        found = (stated[sure[0]] @ stated[number] < 0) ^ turned[sure[0]]
        if turned[number] and not found:
            raise InputError(
                f"The reversed run states the same phase encoding as the scan, "
                f"{runs[number].phase_encoding}, so it shows nothing of the distortion. Give the "
                "run of the opposite sense, or mend PhaseEncodingDirection in its sidecar."
            )
        turned[number] = found
    return turned
