"""The main job from files to a folder."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from .._errors import warnings_to
from .._inputs import Inputs, is_path
from .._io import write
from .._io.atomic import refuse_overwrite, staged
from .._progress import Progress, ProgressCallback
from .._report import Comparison, render
from .._tasks.common import Mask
from .._volumes import DWI, TensorField
from .provenance import describe_file, run_json
from .steps import RunResult, mask_volume, process, timed

OUTPUT_NAMES = {
    "tensors": "tensors.nrrd",
    "fa": "fa.nrrd",
    "md": "md.nrrd",
    "color": "color.nrrd",
    "mask": "mask.nrrd",
    "fibers": "fibers.vtp",
    "report": "report.html",
    "run": "run.json",
}


def run(
    source: str | os.PathLike[str] | DWI | TensorField,
    folder: str | os.PathLike[str],
    *,
    method: str = "auto",
    mask: Mask | str | os.PathLike[str] = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> RunResult:
    """Turn a scan or tensors into clean tensors, maps, fibers and a report.

    Writes tensors.nrrd, fa.nrrd, md.nrrd, color.nrrd, mask.nrrd, fibers.vtp, report.html and
    run.json into `folder`. Nothing there changes unless all of them were made.

    Parameters
    ----------
    source
        A file, or what `load` gives.
    method
        Any method of `fit` or `regularize`. A regularizer gets a scan's wls fit.
    mask, progress
        As in `fit`. The mask, like any volume among the options, may also be a file.
    options
        Those of the method, of `track` and of `load`.
    """
    inputs = Inputs(source, {"method": method, "mask": mask, **options})
    return run_into(inputs, Path(folder), OUTPUT_NAMES, Progress(progress))


def run_into(
    inputs: Inputs, folder: Path, names: Mapping[str, str], progress: Progress
) -> RunResult:
    """`run`, with a file name for each key of `OUTPUT_NAMES`."""
    files = inputs.files()
    refuse_overwrite([folder / name for name in names.values()], files)
    progress(0, "Reading")
    timings: dict[str, float] = {}
    heard: list[str] = []
    with timed(timings, "read"), warnings_to(heard.append):
        source, options = inputs.open()
        described = [describe_file(path) for path in files]
    with staged(folder) as stage:
        result = process(source, progress=progress.part(0.05, 0.88), **options)
        del source
        result.warnings[:0] = heard
        result.timings.update(timings)
        progress(0.88, "Writing")
        with timed(result.timings, "write"):
            mask = mask_volume(result.tensors)
            items: dict[str, Any] = {"tensors": result.tensors, "fibers": result.fibers}
            for key, item in (items | result.maps | {"mask": mask}).items():
                write(item, stage / names[key])
        progress(0.94, "Making the report")
        with timed(result.timings, "report"):
            comparison = Comparison(result)
            title = Path(inputs.source).name if is_path(inputs.source) else "scan"
            page = render(result, title, comparison, inputs.reading | {"mask": _mask_name(inputs)})
            (stage / names["report"]).write_text(page, "utf-8", errors="replace")
        (stage / names["run"]).write_text(run_json(comparison, described, inputs.options, names))
        progress(1, "Finishing")
    return result


def _mask_name(inputs: Inputs) -> str:
    mask = inputs.options.get("mask")
    return Path(mask).name if is_path(mask) else "automatic" if mask is None else "given"
