"""The main job's stages, in their order. Every way in runs this one list."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .._atlas.alignment import Alignment
from .._correction.geometry import Geometry
from .._correction.series import Series
from .._errors import warn
from .._estimation.scan import Scan, require_determined, warn_if_uneven
from .._methods import Method, find_method
from .._methods.fibers import has_places
from .._progress import Progress
from .._report import Comparison, render
from .._tasks import correction
from .._tasks.alignment import find_alignment
from .._tasks.check import check_scan, flipped_table
from .._tasks.common import Mask, checked_options, domain_of, tissue_in, warn_of_outcome
from .._tasks.enhancement import Enhancement, enhance
from .._tasks.fibers import track
from .._tasks.measurement import measure
from .._tasks.result import RunResult
from .._tasks.tensors import fit_scan, maps, regularize
from .._volumes import DWI, Fibers, GradientTable, Record, TensorField, Volume
from .._volumes.domain import Domain
from .._volumes.measurements import Measurements
from .._volumes.resampling import as_volume, resample
from .plan import Stage


@dataclass
class Settings:
    """What the stages are told, and the warnings and seconds that they gather.

    Attributes
    ----------
    options, tracking, enhancing, measuring
        The keywords of the `method`, and of `track`, `enhance` and `measure`. The template of
        `track` also serves `measure`.
    region
        Fit only here. The correction still sees all the tissue.
    enhances_scan, tracks_peaks, measures_fibers
        Whether these stages start from the stage before them, in place of the tensors alone.
    title, reading
        For the report: the input's name, and the options that it was read with.
    """

    is_scan: bool
    method: Method
    options: dict[str, Any]
    tracking: dict[str, Any]
    mask: Mask = None
    correct: bool = True
    anatomy: Volume | None = None
    uncertainty: bool = False
    residual: bool = False
    region: Volume | None = None
    map_names: Sequence[str] = ("fa", "md", "color")
    enhancing: Mapping[str, Any] = field(default_factory=dict)
    measuring: Mapping[str, Any] = field(default_factory=dict)
    enhances_scan: bool = False
    tracks_peaks: bool = False
    measures_fibers: bool = False
    title: str = "scan"
    reading: Mapping[str, Any] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    timings: dict[str, float] = field(default_factory=dict)


def stages_for(job: Settings) -> list[Stage]:
    """mask → check → correct → fit → regularize → enhance → align → track → measure → report.

    A scan starts as "series". Tensors start as "plain", which for a scan is its weighted fit.
    """
    scan, fits = job.is_scan, job.method.task == "fit"
    corrects = scan and job.correct
    of_result = "tensors before maps fibers gradients correction plain check baseline"
    followed = "enhanced" if job.tracks_peaks else "tensors"
    carries = job.tracking.get("template") is not None
    carries_seeds = carries and has_places(job.tracking)
    of_result += " alignment" * carries_seeds
    of_table = "tensors" + " fibers" * job.measures_fibers
    of_table += " alignment" * (carries and job.measuring.get("regions") is not None)
    stages = [
        scan and Stage("check", _check_table, "series", "", 0, checks="scan"),
        scan and Stage("check", _check_runs, "series", "", 0, checks="scan"),
        scan and not corrects and Stage("correct", _join, "series", "series", 0),
        Stage("mask", _find_tissue, "series" if scan else "plain", "tissue", 4),
        corrects and Stage("correct", _sort_senses, "series tissue", "series tissue", 0),
        scan and Stage("check", _check_signal, "series tissue", "", 1, checks="corrected"),
        scan and not corrects and Stage("correct", _leave, "series tissue", "corrected", 1),
        corrects and Stage("correct", _survey, "series tissue", "geometry", 20),
        job.anatomy is not None and Stage("anatomy", _place, "geometry", "geometry", 40),
        corrects and Stage("correct", _resample, "geometry", "corrected", 9),
        corrects and Stage("correct", _carry, "geometry corrected", "tissue", 0),
        scan and Stage("correct", _describe, "corrected", "gradients correction", 0),
        scan and Stage("maps", _average_baselines, "corrected", "baseline", 0),
        scan and Stage("check", _check_axes, "corrected tissue", "check", 2, checks="scan"),
        job.region is not None and Stage("mask", _narrow, "tissue", "tissue", 0),
        scan and Stage("plain_fit", _fit_as_scanned, "series corrected tissue", "as_scanned", 2),
        scan and Stage("plain_fit", _sample, "corrected tissue", "scan", 0),
        scan and Stage("plain_fit", _fit_plainly, "scan", "plain", 2),
        scan and not fits and Stage("check", _check_outcome, "scan plain", "", 0, checks="tensors"),
        Stage("plain_fit", _choose_before, "as_scanned plain", "before", 0),
        fits and Stage("fit", _fit, "scan", "tensors", 45),
        not fits and Stage("regularize", _regularize, "plain tissue", "tensors", 45),
        fits and Stage("check", _check_outcome, "scan tensors", "", 0, checks="tensors"),
        Stage("maps", _map, "tensors", "maps", 1),
        Stage("enhance", _enhance, "tensors" + " corrected" * job.enhances_scan, "enhanced", 100),
        Stage("align", _align, "tensors", "alignment", 15),
        Stage("track", _track, followed + " alignment" * carries_seeds, "fibers", 8),
        Stage("measure", _measure, of_table, "table", 2),
        Stage("report", _gather, of_result, "result", 0),
        Stage("report", report_on, "result", "report summary", 5),
    ]
    return [stage for stage in stages if isinstance(stage, Stage)]


def mask_volume(tensors: TensorField) -> Volume:
    """The voxels that were computed, as a label map."""
    return Volume(tensors.grid, np.asarray(tensors.mask, np.uint8))


def _check_table(job: Settings, progress: Progress, series: Series) -> None:
    require_determined(series.gradients)
    warn_if_uneven(series.gradients)


def _check_runs(job: Settings, progress: Progress, series: Series) -> None:
    """Once it is joined to a right one, a flipped table no longer shows."""
    weighted = [(n, run) for n, run in enumerate(series.runs, 1) if run.gradients.shells]
    for number, run in weighted if len(weighted) > 1 else ():
        if fault := flipped_table(run):
            warn(f"Run {number}: {fault} To mend one run alone, give that flag to convert.")


def _join(job: Settings, progress: Progress, series: Series) -> Series:
    return Series([correction.join(series)])


def _find_tissue(job: Settings, progress: Progress, source: Series | TensorField) -> Domain:
    progress(0, "Masking")
    return domain_of(source.home if isinstance(source, Series) else source, job.mask)


def _check_signal(job: Settings, progress: Progress, series: Series, tissue: Domain) -> None:
    correction.warn_of_runs(series, tissue)


def _leave(job: Settings, progress: Progress, series: Series, tissue: Domain) -> DWI:
    if warning := correction.misalignment(series.home, tissue.mask):
        warn(warning)
    return series.home


def _sort_senses(
    job: Settings, progress: Progress, series: Series, tissue: Domain
) -> tuple[Series, Domain]:
    return correction.sort_senses(series, tissue, job.mask)


def _survey(job: Settings, progress: Progress, series: Series, tissue: Domain) -> Geometry:
    return correction.align_volumes(series, tissue, progress.part(0, 1, "Correcting motion"))


def _place(job: Settings, progress: Progress, geometry: Geometry) -> Geometry:
    job.anatomy = as_volume(job.anatomy, geometry.grid, "anatomy")
    return correction.place(geometry, job.anatomy, progress.part(0, 1, "Aligning the anatomy"))


def _resample(job: Settings, progress: Progress, geometry: Geometry) -> DWI:
    return correction.corrected(geometry, progress.part(0, 1, "Correcting motion"))


def _carry(job: Settings, progress: Progress, geometry: Geometry, made: DWI) -> Domain:
    """What the user gave on the scan as it came follows it."""
    grid = geometry.series.grid
    if job.options.get("noise_map") is not None:
        noise = resample(as_volume(job.options["noise_map"], grid, "option noise_map"), grid)
        job.options["noise_map"] = Volume(made.grid, geometry.carried(noise))
    # Made anew, as a fit of the saved scan would: aligned volumes show the tissue better.
    if made.signal is not geometry.series.home.signal and (
        job.mask is None or isinstance(job.mask, str)
    ):
        return domain_of(made, job.mask)
    return domain_of(made, geometry.carried(geometry.scanned_tissue))


def _describe(job: Settings, progress: Progress, dwi: DWI) -> tuple[GradientTable, Record | None]:
    return dwi.gradients, dwi.record if job.correct else None


def _average_baselines(job: Settings, progress: Progress, dwi: DWI) -> Volume:
    table = dwi.gradients
    chosen = np.flatnonzero(table.baselines) if table.baselines.any() else table.shells[0]
    return Volume(dwi.grid, np.nan_to_num(dwi.signal[..., chosen].mean(axis=3, dtype=np.float32)))


def _check_axes(job: Settings, progress: Progress, dwi: DWI, tissue: Domain) -> str:
    found = check_scan(dwi, mask=tissue.mask, progress=progress)
    if found.axes_warning:
        warn(found.axes_warning)
    return str(found)


def _narrow(job: Settings, progress: Progress, tissue: Domain) -> Domain:
    assert job.region is not None
    return Domain(tissue.grid, tissue_in(job.region, Volume(tissue.grid, tissue.mask)))


def _fit_as_scanned(
    job: Settings, progress: Progress, series: Series, corrected: DWI, tissue: Domain
) -> TensorField | None:
    home = series.home
    if len(corrected.gradients) != len(home.gradients) or corrected.signal is home.signal:
        return None
    if corrected.record and (move := corrected.record.figures.get("to_anatomy")):
        home = replace(home, grid=corrected.grid, gradients=home.gradients.turned(np.array(move)))
    return _fit_plainly(job, progress, Scan(home, tissue))


def _sample(job: Settings, progress: Progress, dwi: DWI, tissue: Domain) -> Scan:
    return Scan(dwi, tissue)


def _fit_plainly(job: Settings, progress: Progress, scan: Scan) -> TensorField:
    method = find_method("fit", "wls")
    return fit_scan(scan, method, method.resolve({}), progress.part(0, 1, "Fitting tensors"))


def _choose_before(
    job: Settings, progress: Progress, as_scanned: TensorField | None, plain: TensorField
) -> TensorField:
    return as_scanned or plain


def _fit(job: Settings, progress: Progress, scan: Scan) -> TensorField:
    options = checked_options(job.method, job.options, scan.domain.grid)
    asked = {"residual": job.residual, "uncertainty": job.uncertainty}
    return fit_scan(scan, job.method, options, progress.part(0, 1, "Fitting tensors"), **asked)


def _regularize(
    job: Settings, progress: Progress, plain: TensorField, tissue: Domain
) -> TensorField:
    options: dict[str, Any] = {"method": job.method.name, "uncertainty": job.uncertainty}
    options |= job.options
    return regularize(plain, mask=tissue.mask, progress=progress, **options)


def _check_outcome(job: Settings, progress: Progress, scan: Scan, tensors: TensorField) -> None:
    warn_of_outcome(scan, tensors, job.mask)


def _map(job: Settings, progress: Progress, tensors: TensorField) -> dict[str, Volume]:
    made = maps(tensors, names=job.map_names, progress=progress)
    if job.uncertainty and tensors.record:
        made["uncertainty"] = tensors.record.maps["uncertainty"]
    return made


def _enhance(
    job: Settings, progress: Progress, tensors: TensorField, dwi: DWI | None = None
) -> Enhancement:
    return enhance(dwi or tensors, mask=tensors.mask, progress=progress, **job.enhancing)


def _align(job: Settings, progress: Progress, tensors: TensorField) -> Alignment:
    return find_alignment(tensors, job.tracking["template"], progress=progress)


def _track(
    job: Settings, progress: Progress, source: TensorField | Enhancement, found: Any = None
) -> Fibers:
    followed = source.peaks if isinstance(source, Enhancement) else source
    options = {**job.tracking, "template": found}
    return track(followed, progress=progress, **options)


def _measure(job: Settings, progress: Progress, tensors: TensorField, *more: Any) -> Measurements:
    made = {"fibers" if isinstance(each, Fibers) else "template": each for each in more}
    return measure(tensors, progress=progress, **{**job.measuring, **made})


def _gather(
    job: Settings,
    progress: Progress,
    tensors: TensorField,
    before: TensorField,
    made: dict[str, Volume],
    fibers: Fibers,
    gradients: GradientTable | None,
    corrected: Record | None,
    plain: TensorField,
    check: str,
    baseline: Volume | None,
    alignment: Alignment | None = None,
) -> RunResult:
    fitted = plain.record if job.is_scan and job.method.task != "fit" else None
    return RunResult(
        tensors,
        before,
        made,
        fibers,
        gradients,
        [record for record in (fitted, tensors.record, fibers.record) if record],
        list(dict.fromkeys(job.warnings)),
        job.timings,
        correction=corrected,
        baseline=baseline,
        _alignment=alignment,
        _plain=plain,
        _check=check,
        _anatomy=job.anatomy,
    )


def report_on(job: Settings, progress: Progress, result: RunResult) -> tuple[str, dict[str, Any]]:
    """The report's page, and its summary."""
    progress(0, "Making the report")
    comparison = Comparison(result)
    return render(result, job.title, comparison, job.reading), comparison.summary()
