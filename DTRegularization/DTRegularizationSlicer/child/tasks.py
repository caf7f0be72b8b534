"""What the logic and the child process ask of the library. Needs no Slicer."""

from __future__ import annotations

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import DTRegularizationLib as library
from DTRegularizationLib import DWI, Volume
from DTRegularizationLib._errors import InputError, warnings_to
from DTRegularizationLib._host import (
    MainJob,
    Progress,
    ProgressCallback,
    Regions,
    describe_correction,
    distorted_session,
    find_alignment,
    load_run,
    mask_volume,
    pose_table,
    regions_of,
    regions_on_scan,
    tissue_in,
    warn_of_signal,
)

from ..text.labels import DIFFUSIVITY

_SECONDARY = re.compile(r"method|kind|empty_voxels|.*_(median|sd)(_mm)?")


@dataclass(frozen=True)
class Request:
    """A task, with its input and options as the library takes them.

    `name`, `warnings` and the `reading` options are about the input's node. `places` are the
    regions among the options that lie on a template.
    """

    task: str
    source: Any
    options: dict[str, Any]
    name: str
    warnings: tuple[str, ...] = ()
    reading: dict[str, Any] = field(default_factory=dict)
    places: Any = None


@dataclass
class Products:
    """What a task made, by role, and what its user should be told. `remark` is on the motion."""

    items: dict[str, Any]
    warnings: list[str]
    remark: str = ""


@dataclass(frozen=True)
class Sheet:
    """A table's cells by column. None is an empty cell."""

    columns: dict[str, list[Any]]


def perform(request: Request, progress: ProgressCallback | None = None) -> Products:
    """Do a task. Its warnings are collected, not shown."""
    heard = list(request.warnings)
    with warnings_to(heard.append):
        items = _TASKS[request.task](request, Progress(progress))
    remark = items.pop("remark", "")
    return Products(items, list(dict.fromkeys(heard)), remark)


def onChange(tell: ProgressCallback) -> ProgressCallback:
    """A callback that passes on only a new stage or a new hundredth."""
    told = None

    def filtered(fraction: float, stage: str) -> None:
        nonlocal told
        if (state := (round(fraction, 2), stage)) != told:
            told = state
            tell(*state)

    return filtered


def sheetsOf(measurements: Any) -> dict[str, Sheet]:
    """What `measure` found: the table "measurements", and for a bundle its "profile"."""
    sheets = {}
    for role in ("measurements", "profile"):
        rows = [
            row for row in measurements.rows if (row["kind"] == "profile") == (role == "profile")
        ]
        columns = {name: [row[name] for row in rows] for name in measurements.columns}
        if rows:
            used = (name for name, cells in columns.items() if any(c is not None for c in cells))
            sheets[role] = Sheet({name: columns[name] for name in used})
    return sheets


def _readable(sheet: Sheet) -> Sheet:
    """For the eye: the name and the means first, four digits, and diffusivities near 1.

    A column in another unit gets another name, so that a saved table cannot be misread.
    """
    columns = {}
    for name in sorted(sheet.columns, key=lambda name: bool(_SECONDARY.fullmatch(name))):
        factor, unit = (1000, "_um2_ms") if DIFFUSIVITY.fullmatch(name) else (1, "")
        columns[name + unit] = [
            _rounded(factor * cell) if isinstance(cell, float) else cell
            for cell in sheet.columns[name]
        ]
    return Sheet(columns)


def _rounded(number: float) -> float:
    # Slicer would show a brain's volume with an exponent.
    return round(number) if 1000 <= number < 2**31 else float(f"{number:.4g}")


Items = dict[str, Any]


def _correct(request: Request, progress: Progress) -> Items:
    scan = library.correct(request.source, progress=progress, **request.options)
    names, *rows = (line.split("\t") for line in pose_table(scan).splitlines())
    columns = {name: [_cell(row[n]) for row in rows] for n, name in enumerate(names)}
    return {"corrected": scan, "poses": Sheet(columns)} | _ofCorrection(scan.record)


def _ofCorrection(record: Any) -> Items:
    shift = {"shift": record.maps["shift"]} if record and "shift" in record.maps else {}
    return shift | {"remark": describe_correction(record)}


def _cell(text: str) -> Any:
    for kind in (int, float):
        with suppress(ValueError):
            return kind(text)
    return text or None


def _tensors(request: Request, progress: Progress) -> Items:
    make: Any = library.fit if request.task == "fit" else library.regularize
    tensors = make(request.source, progress=progress, **request.options)
    names = ["s0", "residual"] * bool(request.options.get("residual"))
    names += ["uncertainty"] * bool(request.options.get("uncertainty"))
    return {"tensors": tensors} | {name: tensors.record.maps[name] for name in names}


def _run(request: Request, progress: Progress) -> Items:
    told = {"title": request.name, "reading": request.reading, "warnings": list(request.warnings)}
    made = MainJob(request.source, request.options, **told).make(
        "result", "report", *["alignment"] * bool(request.places), progress=progress
    )
    result = made["result"]
    items: Items = {"tensors": result.tensors}
    if result.gradients is not None:
        items["plain"] = result.before
    items |= {**result.maps, "mask": mask_volume(result.tensors), "fibers": result.fibers}
    items |= _carried(request, result.tensors, made.get("alignment"))
    progress(1)
    return items | {"report": made["report"]} | _ofCorrection(result.correction)


def _preview(request: Request, progress: Progress) -> Items:
    options = dict(request.options)
    region = options.pop("region")
    job = MainJob(request.source, options, region=region)
    roles = {"preview": "tensors"} | ({"plain_preview": "before"} if job.settings.is_scan else {})
    made = job.make(*roles.values(), progress=progress)
    return {role: made[name] for role, name in roles.items()}


def _maps(request: Request, progress: Progress) -> Items:
    return dict(library.maps(request.source, progress=progress, **request.options))


def _flow(request: Request, progress: Progress) -> Items:
    progress(0, "Making the flow tensor")
    return {"flow_tensor": library.flow_tensor(request.source, **request.options)}


def _carried(request: Request, field: Any, found: Any) -> dict[str, Regions]:
    """The template's regions on the voxels of a field, if there are any."""
    if not request.places:
        return {}
    regions = regions_of(request.places, request.options.get("names"), field.grid, found)
    return {"regions": regions_on_scan(regions, field.grid, found).on(field.grid)}


def _aligned(request: Request, progress: Progress) -> tuple[Items, dict[str, Any]]:
    """`_carried`, and the keywords for a task that is not to align the template again."""
    options: dict[str, Any] = request.options | {"progress": progress}
    if request.places:
        template, mask = options["template"], options.get("mask")
        found = find_alignment(request.source, template, mask, progress.part(0, 0.7))
        options |= {"template": found, "progress": progress.part(0.7, 1)}
    return _carried(request, request.source, options.get("template")), options


def _align(request: Request, progress: Progress) -> Items:
    options = dict(request.options)
    given = options["regions"], options.pop("names", None), request.source.grid, options["template"]
    options["regions"] = regions_of(*given)
    return {"regions": library.align(request.source, progress=progress, **options)}


def _track(request: Request, progress: Progress) -> Items:
    regions, options = _aligned(request, progress)
    return {"fibers": library.track(request.source, **options)} | regions


def _enhance(request: Request, progress: Progress) -> Items:
    source, options = request.source, dict(request.options)
    region = options.pop("glyph_region", None)
    if options.pop("correct", False) and isinstance(source, DWI):
        given = {name: options.pop(name, None) for name in ("mask", "reverse", "anatomy")}
        job = MainJob(source, given)
        source, tissue = job.make("corrected", "tissue", progress=progress.part(0, 0.2)).values()
        options["mask"], progress = tissue.mask, progress.part(0.2, 1)
    made = library.enhance(source, progress=progress.part(0, 0.9), **options)
    progress(0.9, "Making glyphs")
    items = {
        "peaks": made.peaks,
        "fiber_count": made.fiber_count(),
        "enhanced": made.tensors(),
        "glyphs": made.glyphs(region),
    }
    progress(1)
    return items


def _texture(request: Request, progress: Progress) -> Items:
    source, options = request.source, request.options
    if "region" in options:
        tissue_in(options["region"], Volume(source.grid, source.components.any(axis=-1)))
    return {"texture": library.texture(source, progress=progress, **options)}


def _measure(request: Request, progress: Progress) -> Items:
    regions, options = _aligned(request, progress)
    readable = options.pop("readable", False)
    sheets = sheetsOf(library.measure(request.source, **options))
    return {role: _readable(each) if readable else each for role, each in sheets.items()} | regions


def _sample(request: Request, progress: Progress) -> Items:
    progress(0, "Simulating")
    scan, reverse, anatomy, _truth = distorted_session()
    return {"loaded": scan, "reverse": reverse, "anatomy": anatomy}


def _import(request: Request, progress: Progress) -> Items:
    progress(0, "Reading")
    read = partial(load_run, request.source, **request.options)
    # The baselines of a reversed run often have no table, which is wrong for a file by itself.
    try:
        item, *reverse = read(alone=True)
    except InputError:
        if request.source.is_dir():
            raise
        item, *reverse = read(alone=False)
    if isinstance(item, DWI):
        warn_of_signal(item)
    elif isinstance(item, Volume) and item.data.ndim == 4:
        # Three volumes may also be colours or vectors.
        run = read(alone=False)[0]
        if isinstance(run, DWI) and (run.phase_encoding or len(run.gradients) != 3):
            item = run
    return {"loaded": item} | {"reverse" + f"_{n + 1}" * bool(n): r for n, r in enumerate(reverse)}


def _export(request: Request, progress: Progress) -> Items:
    progress(0, "Writing")
    library.save(request.source, **request.options)
    return {}


_TASKS: dict[str, Callable[[Request, Progress], Items]] = {
    "correct": _correct,
    "fit": _tensors,
    "regularize": _tensors,
    "run": _run,
    "preview": _preview,
    "maps": _maps,
    "flow": _flow,
    "align": _align,
    "track": _track,
    "enhance": _enhance,
    "texture": _texture,
    "measure": _measure,
    "sample": _sample,
    "import": _import,
    "export": _export,
}
