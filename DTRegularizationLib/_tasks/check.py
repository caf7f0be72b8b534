"""Test a scan's gradient table for flipped and swapped axes."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from .._estimation.coherence import Coherence
from .._estimation.scan import condition_number, require_determined
from .._io.frames import cure_matrix, fsl_frame
from .._methods.reading import CURES
from .._progress import Progress, ProgressCallback
from .._volumes import DWI, GradientTable
from .common import Mask, domain_of, require_kind

# The ends of straight bundles can favour a wrong table by a few percent, however sure the count.
_LEAST_GAIN = 0.09
# In standard errors. Neighbouring seeds are not independent, so an alarm needs many.
_ALARM, _DISTINCT = 6.0, 3.0


@dataclass(frozen=True)
class GradientCheck:
    """What `check` found. As text, it is the table's summary and the verdict.

    Attributes
    ----------
    cure
        If the table looks wrong, the `fix_gradients` to load the scan with; else None.
    warning
        If the table looks wrong, what to tell the user; else None.
    """

    cure: str | None
    warning: str | None
    _text: str = field(default="", repr=False)

    def __str__(self) -> str:
        return self._text


def check(
    dwi: DWI, *, mask: Mask = None, progress: ProgressCallback | None = None
) -> GradientCheck:
    """Test whether flipping or swapping the gradients' axes makes the fibers more coherent.

    The scan is not changed. `mask` and `progress` are as in `fit`.
    """
    require_kind("check", dwi, DWI)
    gradients = dwi.gradients
    require_determined(gradients)
    report = Progress(progress, "Checking the gradient table")
    report(0)
    frame = fsl_frame(dwi.grid) if gradients.frame is None else gradients.frame
    # Each reading of the file's table, the present one first and then the simplest.
    readings = list(dict.fromkeys([gradients.cure, None, *CURES]))
    undo = np.linalg.inv(frame @ cure_matrix(gradients.cure))
    changes = [frame @ cure_matrix(reading) @ undo for reading in readings]
    coherence = Coherence(dwi, domain_of(dwi, mask), changes, report.part(0, 0.8))
    gains = [coherence.gain(number, 0) for number in range(len(readings))]
    better = [n for n, (gain, sure) in enumerate(gains) if gain > _LEAST_GAIN and sure > _ALARM]
    report(1)
    if not better:
        rivals = [readings[n] for n in range(1, len(readings)) if gains[n][1] > -_DISTINCT]
        return GradientCheck(None, None, f"{_summary(gradients)}\n{_acquittal(rivals)}")
    best = better[0]
    for number in better[1:]:
        best = number if coherence.gain(number, best)[1] > 0 else best
    first, *tied = [n for n in better if coherence.gain(best, n)[1] < _DISTINCT]
    cure = readings[first]
    advice = f"give --fix-gradients {cure}" if cure else "leave out --fix-gradients"
    warning = (
        "The gradient table looks flipped or swapped, which turns the fibers the wrong way. "
        f"Nothing was changed. To mend it, {advice}, which makes the fibers "
        f"{min(gains[first][0], 9.99):.0%} more coherent."
    )
    if tied:
        warning += f" They are about as coherent {_listed([readings[n] for n in tied])}."
    return GradientCheck(cure, warning, f"{_summary(gradients)}\n{warning}")


def _listed(cures: list[str | None]) -> str:
    names = [cure or "no change" for cure in cures]
    if len(names) > 4:
        names[3:] = [f"{len(names) - 3} others"]
    return "with " + " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _acquittal(rivals: list[str | None]) -> str:
    if not rivals:
        return "The table looks right: its fibers are more coherent than with any other axes."
    return (
        "No fault was found, but this scan cannot rule one out: the fibers are about as coherent "
        f"{_listed(rivals)}. A thin slab, thick slices or straight bundles hide a flip."
    )


def _summary(gradients: GradientTable) -> str:
    baselines = int(gradients.baselines.sum())
    parts = [f"{baselines} baseline{'s' * (baselines != 1)}"]
    parts += [f"{len(s)} at b = {gradients.bvals[s].mean():.0f}" for s in gradients.shells]
    directions = gradients.directions[~gradients.baselines]
    repeats = np.triu(np.abs(directions @ directions.T) > np.cos(np.radians(1)), 1).any(axis=0)
    return (
        f"{len(gradients)} volumes: {', '.join(parts)} s/mm².\n"
        f"{np.count_nonzero(~repeats)} distinct directions, with the condition number "
        f"{condition_number(gradients):.1f} (1.6 if evenly spread)."
    )
