"""The main job in memory."""

from __future__ import annotations

import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._errors import warn, warnings_to
from .._estimation.scan import require_determined
from .._methods import Method, find_method, find_run_method
from .._progress import Progress, ProgressCallback
from .._tasks.check import check
from .._tasks.common import Mask, domain_of, require_kind
from .._tasks.fibers import track
from .._tasks.tensors import fit, maps, regularize
from .._volumes import DWI, Fibers, GradientTable, Record, TensorField, Volume

RUN_MAPS = ("fa", "md", "color")


@dataclass(frozen=True, eq=False)
class RunResult:
    """What `run` made.

    Attributes
    ----------
    tensors
        The result, with its mask.
    before
        The scan's plain weighted fit, or the tensors that were given.
    maps
        "fa", "md" and "color" of the result.
    gradients
        The scan's gradient table; None if tensors were given.
    steps
        The records of the steps that led to the result, in order.
    timings
        Seconds for each stage.
    """

    tensors: TensorField
    before: TensorField
    maps: dict[str, Volume]
    fibers: Fibers
    gradients: GradientTable | None
    steps: list[Record]
    warnings: list[str]
    timings: dict[str, float]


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


def clean(
    source: DWI | TensorField,
    *,
    method: str = "auto",
    mask: Mask = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> TensorField:
    """Fit or regularize, as the input and the method call for."""
    require_kind("run", source, DWI, TensorField)
    chosen = find_run_method(method, isinstance(source, DWI))
    chosen.resolve(options)
    report = Progress(progress)
    if isinstance(source, DWI):
        if chosen.task == "fit":
            return fit(source, method=method, mask=mask, progress=report, **options)
        source, mask = fit(source, method="wls", mask=mask, progress=report.part(0, 0.1)), None
        report = report.part(0.1, 1)
    return regularize(source, method=method, mask=mask, progress=report, **options)


def process(
    source: DWI | TensorField,
    *,
    method: str = "auto",
    mask: Mask = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> RunResult:
    """Mask, check, fit or regularize, map and track. The arguments are those of `run`."""
    require_kind("run", source, DWI, TensorField)
    chosen = find_run_method(method, isinstance(source, DWI))
    for_method, for_tracking = split_options(chosen, options)
    report = Progress(progress)
    timings: dict[str, float] = {}
    heard: list[str] = []
    gradients, steps = None, []
    with warnings_to(heard.append):
        report(0, "Masking")
        with timed(timings, "mask"):
            if isinstance(source, DWI):
                require_determined(source.gradients)
            tissue = domain_of(source, mask).mask
        if isinstance(source, DWI):
            gradients = source.gradients
            report(0.04, "Checking the gradient table")
            with timed(timings, "check"):
                if warning := check(source, mask=tissue).warning:
                    warn(warning)
            with timed(timings, "plain_fit"):
                before = fit(source, method="wls", mask=tissue, progress=report.part(0.08, 0.12))
            if chosen.task == "regularize":
                source, steps = before, [before.record]
        else:
            before = source
        with timed(timings, chosen.task):
            part = report.part(0.12, 0.8)
            tensors = clean(source, method=method, mask=tissue, progress=part, **for_method)
        with timed(timings, "maps"):
            made = maps(tensors, names=RUN_MAPS, progress=report.part(0.8, 0.84))
        with timed(timings, "track"):
            fibers = track(tensors, progress=report.part(0.84, 1), **for_tracking)
    records = [record for record in (*steps, tensors.record, fibers.record) if record]
    return RunResult(
        tensors, before, made, fibers, gradients, records, list(dict.fromkeys(heard)), timings
    )
