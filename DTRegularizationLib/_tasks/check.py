"""Test a scan against its gradient table."""

from __future__ import annotations

from contextvars import Context
from dataclasses import dataclass, field, replace

import numpy as np

from .._checks.outcome import judge
from .._checks.signal import empty_slices, examine
from .._errors import InputError, warnings_to
from .._estimation.linear import least_squares
from .._estimation.scan import Scan, condition_number, require_determined
from .._io.frames import cure_matrix, fsl_frame
from .._methods.reading import CURES
from .._progress import SILENT, Progress, ProgressCallback
from .._volumes import DWI, GradientTable
from .._volumes.coherence import DISTINCT, Coherence
from .._volumes.domain import Domain
from .common import Mask, domain_of, require_kind
from .correction import misalignment

# Air in a mask is darker than this share of the brightest tissue.
_AIR = 0.1


@dataclass(frozen=True)
class GradientCheck:
    """What `check` found. As text, it is the table's summary and the verdicts.

    Attributes
    ----------
    cure
        If the table's axes look wrong, the `fix_gradients` to load the scan with; else None.
    warning
        If the table looks wrong or the signal contradicts it, what to tell the user; else None.
    warnings
        All that was found, one for each fault: also that the scan moved or is too poor to fit.
    axes_warning
        The one among them that goes with `cure`.
    """

    cure: str | None
    warning: str | None
    _text: str = field(default="", repr=False)
    warnings: tuple[str, ...] = field(default=(), kw_only=True, repr=False)
    axes_warning: str | None = field(default=None, kw_only=True, repr=False)

    def __str__(self) -> str:
        return self._text


def check(
    dwi: DWI, *, mask: Mask = None, progress: ProgressCallback | None = None
) -> GradientCheck:
    """Test a scan's signal against its gradient table, the table's axes, and the head's stillness.

    Parameters
    ----------
    dwi
        The scan. It is not changed.
    mask, progress
        As in `fit`.

    Returns
    -------
    GradientCheck
        The verdicts, which are returned and not raised as warnings.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> scan = dtr.simulate(dtr.phantom("ring"))
    >>> dtr.check(scan).warning is None
    True
    """
    report = Progress(progress, "Checking the gradient table")
    found, domain = _check(dwi, mask, report.part(0, 0.5))
    faults = _only(empty_slices(dwi, domain))
    faults += tuple(judge(dwi, domain, None, keeps_air=isinstance(mask, str)))
    # A scan that contradicts its table predicts no volume that the others could be aligned with.
    faults += _only(misalignment(dwi, domain.mask) if found.warning == found.axes_warning else None)
    report(1)
    return replace(found, _text="\n".join([str(found), *faults]), warnings=found.warnings + faults)


def check_scan(
    dwi: DWI, *, mask: Mask = None, progress: ProgressCallback | None = None
) -> GradientCheck:
    """`check` for a job that corrects motion, and so need not look for it."""
    return _check(dwi, mask, Progress(progress, "Checking the gradient table"))[0]


def _check(dwi: DWI, mask: Mask, report: Progress) -> tuple[GradientCheck, Domain]:
    require_kind("check", dwi, DWI)
    require_determined(dwi.gradients)
    report(0)
    domain = domain_of(dwi, mask)
    physics = examine(dwi, domain)
    cure, flipped, verdict = _check_axes(dwi, domain, report)
    report(1)
    axes_warning = verdict if flipped else None
    found = GradientCheck(
        cure,
        " ".join(_only(physics.fault if physics.contradicts else None, axes_warning)) or None,
        "\n".join([_summary(dwi.gradients), physics.fault or physics.summary, verdict]),
        warnings=_only(physics.fault, axes_warning),
        axes_warning=axes_warning,
    )
    return found, domain


def flipped_table(run: DWI) -> str | None:
    """The warning on a run whose table looks flipped. One that gives no tensor alone has none."""
    try:
        require_determined(run.gradients)
        # Not in the caller's context, since what the mask says of this run concerns no result.
        domain = Context().run(warnings_to(lambda _: None)(domain_of), run, None)
        _, flipped, verdict = _check_axes(run, domain, SILENT)
    except InputError:
        return None
    return verdict if flipped else None


def _only(*texts: str | None) -> tuple[str, ...]:
    return tuple(filter(None, texts))


def _check_axes(dwi: DWI, domain: Domain, report: Progress) -> tuple[str | None, bool, str]:
    """The cure, whether the table as it was read needs one, and the verdict in words."""
    gradients = dwi.gradients
    frame = fsl_frame(dwi.grid) if gradients.frame is None else gradients.frame
    # Each reading of the file's table, the present one first and then the simplest.
    readings = list(dict.fromkeys([gradients.cure, None, *CURES]))
    undo = np.linalg.inv(frame @ cure_matrix(gradients.cure))
    changes = [frame @ cure_matrix(reading) @ undo for reading in readings]

    def tensors_at(part: Domain) -> np.ndarray:
        fit = least_squares(Scan(dwi, part), weighted=False, progress=report.part(0, 0.8))
        return np.where(fit[6] > np.quantile(fit[6], 0.99) + np.log(_AIR), fit[:6], np.nan)

    coherence = Coherence(domain, tensors_at, changes)
    gains = [coherence.gain(number, 0) for number in range(len(readings))]
    better = [number for number in range(len(readings)) if coherence.beats(number, 0)]
    if not better:
        rivals = [readings[n] for n in range(1, len(readings)) if gains[n][1] > -DISTINCT]
        return None, False, _acquittal(rivals)
    best = better[0]
    for number in better[1:]:
        best = number if coherence.gain(number, best)[1] > 0 else best
    first, *tied = [n for n in better if coherence.gain(best, n)[1] < DISTINCT]
    cure = readings[first]
    advice = f"give --fix-gradients {cure}" if cure else "leave out --fix-gradients"
    warning = (
        "The gradient table looks flipped or swapped, which turns the fibers the wrong way. "
        f"Nothing was changed. To mend it, {advice}, which makes the fibers "
        f"{min(gains[first][0], 9.99):.0%} more coherent."
    )
    if tied:
        warning += f" They are about as coherent {_listed([readings[n] for n in tied])}."
    return cure, True, warning


def _listed(cures: list[str | None]) -> str:
    names = [cure or "no change" for cure in cures]
    if len(names) > 4:
        names[3:] = [f"{len(names) - 3} others"]
    return "with " + " or ".join(filter(None, [", ".join(names[:-1]), names[-1]]))


def _acquittal(rivals: list[str | None]) -> str:
    if not rivals:
        return "The order of the table's axes looks right: no other makes the fibers as coherent."
    return (
        "No flip of the table's axes was found, but this scan cannot rule one out: the fibers are "
        f"about as coherent {_listed(rivals)}. A thin slab, thick slices or straight bundles hide "
        "a flip."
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
