"""What the logic and the child process ask of the library. Needs no Slicer."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import DTRegularizationLib as library
from DTRegularizationLib._errors import InputError, warnings_to
from DTRegularizationLib._pipeline import clean, mask_volume, process
from DTRegularizationLib._progress import Progress, ProgressCallback
from DTRegularizationLib._report import render
from DTRegularizationLib._tasks.common import domain_of
from DTRegularizationLib._volumes import DWI, TensorField
from DTRegularizationLib._volumes.resampling import resample


@dataclass(frozen=True)
class Request:
    """A task, with its input and options as the library takes them.

    `name`, `warnings` and the `reading` options are about the input's node.
    """

    task: str
    source: Any
    options: dict[str, Any]
    name: str
    warnings: tuple[str, ...] = ()
    reading: dict[str, Any] = field(default_factory=dict)


@dataclass
class Products:
    """What a task made, by role, and what its user should be told."""

    items: dict[str, Any]
    summary: str
    warnings: list[str] = field(default_factory=list)


def perform(request: Request, progress: ProgressCallback | None = None) -> Products:
    """Do a task. Its warnings are collected, not shown."""
    heard = list(request.warnings)
    with warnings_to(heard.append):
        products = _TASKS[request.task](request, Progress(progress))
    products.warnings = list(dict.fromkeys(heard))
    return products


def onChange(tell: ProgressCallback) -> ProgressCallback:
    """A callback that passes on only a new stage or a new hundredth."""
    told = None

    def filtered(fraction: float, stage: str) -> None:
        nonlocal told
        if (state := (round(fraction, 2), stage)) != told:
            told = state
            tell(*state)

    return filtered


def describeTensors(tensors: TensorField) -> str:
    """How many tensors were made, and how many of them are not positive definite."""
    assert tensors.record is not None
    figures = tensors.record.figures
    text = f"{figures['voxels']:,} tensors"
    if figures["non_positive"]:
        text += f" ({figures['non_positive']:,} not positive definite)"
    return text


def _tensors(request: Request, progress: Progress) -> Products:
    make: Any = library.fit if request.task == "fit" else library.regularize
    tensors = make(request.source, progress=progress, **request.options)
    items = {"tensors": tensors}
    if request.options.get("residual"):
        items |= {name: tensors.record.maps[name] for name in ("s0", "residual")}
    return Products(items, f"Made {describeTensors(tensors)}.")


def _run(request: Request, progress: Progress) -> Products:
    result = process(request.source, progress=progress.part(0, 0.92), **request.options)
    progress(0.92, "Making the report")
    items: dict[str, Any] = {"tensors": result.tensors}
    if isinstance(request.source, DWI):
        items["plain"] = result.before
    items |= {**result.maps, "mask": mask_volume(result.tensors), "fibers": result.fibers}
    result.warnings[:0] = request.warnings
    items["report"] = render(result, request.name, reading=request.reading)
    progress(1)
    return Products(
        items, f"Made {describeTensors(result.tensors)} and {len(result.fibers):,} fibers."
    )


def _preview(request: Request, progress: Progress) -> Products:
    source, options = request.source, dict(request.options)
    progress(0, "Masking")
    tissue = domain_of(source, options.pop("mask", None)).mask
    mask = tissue & (resample(options.pop("region"), source.grid) > 0)
    if not mask.any():
        raise InputError(
            "The preview holds no tissue. Move the red view's slice, or the preview region, onto "
            "the scan."
        )
    items = {"preview": clean(source, mask=mask, progress=progress.part(0.05, 0.97), **options)}
    if isinstance(source, DWI):
        items["plain_preview"] = library.fit(source, method="wls", mask=mask)
    return Products(
        items,
        f"Previewed {describeTensors(items['preview'])}. Apply learns from the whole volume, so "
        "its result will differ a little.",
    )


def _maps(request: Request, progress: Progress) -> Products:
    made = library.maps(request.source, progress=progress, **request.options)
    return Products(dict(made), f"Made {len(made)} map{'s' * (len(made) != 1)}.")


def _track(request: Request, progress: Progress) -> Products:
    fibers = library.track(request.source, progress=progress, **request.options)
    return Products({"fibers": fibers}, f"Made {len(fibers):,} fibers.")


def _enhance(request: Request, progress: Progress) -> Products:
    options = dict(request.options)
    region = options.pop("glyph_region", None)
    made = library.enhance(request.source, progress=progress.part(0, 0.9), **options)
    progress(0.9, "Making glyphs")
    items = {
        "peaks": made.peaks,
        "fiber_count": made.fiber_count(),
        "enhanced": made.tensors(),
        "glyphs": made.glyphs(region),
    }
    progress(1)
    return Products(
        items,
        f"Fibers cross in {made.record.figures['crossings']:,} voxels. To track through them, "
        "choose the peaks under Fibers.",
    )


def _texture(request: Request, progress: Progress) -> Products:
    volume = library.texture(request.source, progress=progress, **request.options)
    size = " × ".join(map(str, volume.grid.shape))
    return Products({"texture": volume}, f"Made a texture of {size} voxels.")


def _sample(request: Request, progress: Progress) -> Products:
    scan = library.simulate(library.phantom("ring"), gradients=12, snr=10)
    return Products(
        {"loaded": scan}, "A ring around a bundle, simulated with 12 directions at an SNR of 10."
    )


def _import(request: Request, progress: Progress) -> Products:
    progress(0, "Reading")
    item = library.load(request.source, **request.options)
    return Products({"loaded": item}, f"Imported {Path(request.source).name}.")


def _export(request: Request, progress: Progress) -> Products:
    progress(0, "Writing")
    library.save(request.source, **request.options)
    return Products({}, f"Exported {Path(request.options['path']).name}.")


_TASKS: dict[str, Callable[[Request, Progress], Products]] = {
    "fit": _tensors,
    "regularize": _tensors,
    "run": _run,
    "preview": _preview,
    "maps": _maps,
    "track": _track,
    "enhance": _enhance,
    "texture": _texture,
    "sample": _sample,
    "import": _import,
    "export": _export,
}
