"""The main job in memory."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias, cast

import numpy as np

from .._correction.series import Series
from .._errors import warn, warnings_to
from .._estimation.scan import Scan
from .._methods import Method, find_method, find_run_method
from .._progress import SILENT, Progress, ProgressCallback
from .._tasks.check import check_scan
from .._tasks.common import Mask, checked_options, require_kind
from .._tasks.correction import correct as correct_runs
from .._tasks.correction import correct_series, join, misalignment
from .._tasks.fibers import track
from .._tasks.result import RunResult
from .._tasks.tensors import cones_asked, fit, fit_scan, maps, plain_fit, regularize, scan_of
from .._volumes import DWI, TensorField, Volume

Source: TypeAlias = DWI | Sequence[DWI] | TensorField

RUN_MAPS = ("fa", "md", "color")


@contextmanager
def timed(timings: dict[str, float], stage: str) -> Iterator[None]:
    """Put the seconds that the block takes into `timings`."""
    start = time.perf_counter()
    yield
    timings[stage] = round(time.perf_counter() - start, 3)


def mask_volume(tensors: TensorField) -> Volume:
    """The voxels that were computed, as a label map."""
    return Volume(tensors.grid, np.asarray(tensors.mask, np.uint8))


def split_options(
    method: Method, options: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The method's options and those of tracking. A wrong one is refused before any work."""
    tracking = find_method("track")
    for_tracking = {name: value for name, value in options.items() if tracking.takes(name)}
    for_method = {name: value for name, value in options.items() if name not in for_tracking}
    tracking.resolve(for_tracking)
    method.resolve(for_method)
    return for_method, for_tracking


def _runs_of(source: Source) -> list[DWI]:
    """The scans of a source; none if it is tensors."""
    if isinstance(source, list | tuple) and len(source) != 1:
        for run in source or [None]:
            require_kind("run with several inputs", run, DWI)
        return list(source)
    only = source[0] if isinstance(source, list | tuple) else source
    require_kind("run", only, DWI, TensorField)
    return [only] if isinstance(only, DWI) else []


def corrected(
    source: Source, mask: Mask, correct: bool, progress: ProgressCallback | None = None
) -> DWI | TensorField:
    """The one scan to fit: the runs joined, and corrected if asked. Tensors come back as given."""
    if runs := _runs_of(source):
        return correct_runs(runs, mask=mask, progress=progress) if correct else join(runs)
    return source[0] if isinstance(source, Sequence) else source


def clean(
    source: Source,
    *,
    method: str = "auto",
    mask: Mask = None,
    correct: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> TensorField:
    """Fit or regularize, as the input and the method call for."""
    chosen = find_run_method(method, bool(_runs_of(source)))
    chosen.resolve({name: value for name, value in options.items() if name != "uncertainty"})
    report = Progress(progress)
    given = corrected(source, mask, correct, report.part(0, 0.3))
    report = report.part(0.3 * correct, 1)
    if isinstance(given, DWI):
        if chosen.task == "fit":
            return fit(given, method=method, mask=mask, progress=report, **options)
        given, mask = fit(given, method="wls", mask=mask, progress=report.part(0, 0.1)), None
        report = report.part(0.1, 1)
    return regularize(given, method=method, mask=mask, progress=report, **options)


def process(
    source: Source | Callable[[], Source],
    *,
    method: str = "auto",
    mask: Mask = None,
    correct: bool = True,
    uncertainty: bool = False,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> RunResult:
    """Mask, correct, check, fit or regularize, map and track. The arguments are those of `run`.

    A caller that hands over its scan through a function lets it be freed once it is corrected.
    """
    source = source() if callable(source) else source
    runs = _runs_of(source)
    chosen = find_run_method(method, bool(runs))
    for_method, for_tracking = split_options(chosen, options)
    cones_asked(chosen, chosen.resolve(for_method), uncertainty)
    report = Progress(progress)
    timings: dict[str, float] = {}
    heard: list[str] = []
    gradients, correction, as_scanned, checked, steps = None, None, None, "", []
    with warnings_to(heard.append):
        report(0, "Masking")
        if runs:
            del source
            scan, as_scanned = _aligned(runs, mask, correct, timings, report.part(0.03, 0.35))
            gradients, correction = scan.gradients, scan.dwi.record if correct else None
            report(0.35, "Checking the gradient table")
            with timed(timings, "check"):
                found = check_scan(scan.dwi, mask=scan.domain.mask)
                checked = str(found)
                if found.axes_warning:
                    warn(found.axes_warning)
            with timed(timings, "plain_fit"):
                plain = plain_fit(scan, report.part(0.38, 0.42, "Fitting tensors"))
            mask = scan.domain.mask
        else:
            plain = cast(TensorField, corrected(source, mask, correct))
        with timed(timings, chosen.task):
            part = report.part(0.42, 0.82, "Fitting tensors")
            if chosen.task == "fit":
                for_method = checked_options(chosen, for_method, plain.grid)
                tensors = fit_scan(scan, chosen, for_method, part, uncertainty=uncertainty)
                del scan
            else:
                steps = [plain.record] if gradients else []
                for_method |= {"method": method, "mask": mask, "uncertainty": uncertainty}
                tensors = regularize(plain, progress=part, **for_method)
        with timed(timings, "maps"):
            made = maps(tensors, names=RUN_MAPS, progress=report.part(0.82, 0.85))
            if uncertainty and tensors.record:
                made["uncertainty"] = tensors.record.maps["uncertainty"]
        with timed(timings, "track"):
            fibers = track(tensors, progress=report.part(0.85, 1), **for_tracking)
    return RunResult(
        tensors,
        as_scanned or plain,
        made,
        fibers,
        gradients,
        [record for record in (*steps, tensors.record, fibers.record) if record],
        list(dict.fromkeys(heard)),
        timings,
        correction=correction,
        _plain=plain,
        _check=checked,
    )


def _aligned(
    runs: list[DWI], mask: Mask, correct: bool, timings: dict[str, float], progress: Progress
) -> tuple[Scan, TensorField | None]:
    """The scan to fit, and its plain fit as it came if correcting changed it. Empties `runs`."""
    is_single, as_scanned = len(runs) == 1, None
    with timed(timings, "mask" if is_single else "correct"):
        joins = correct and not is_single
        whole = correct_runs(runs, mask=mask, progress=progress) if joins else join(runs)
        scan = scan_of(whole, mask)
    runs.clear()
    if correct and is_single:
        with timed(timings, "correct"):
            report = progress.part(0, 1, "Correcting motion")
            made = correct_series(Series([whole]), scan.domain.mask, report)
        if made.signal is not whole.signal:
            as_scanned = plain_fit(scan, SILENT)
        scan = Scan(made, scan.domain)
    elif not correct and (warning := misalignment(whole, scan.domain.mask)):
        warn(warning)
    return scan, as_scanned
