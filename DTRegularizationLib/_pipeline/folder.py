"""A run's folder: the names of its files, and how they are written."""

from __future__ import annotations

import hashlib
import json
from collections.abc import Mapping, Sequence
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, warn, warnings_to
from .._io import split_name, write
from .._io.formats import nifti
from .._io.formats.transforms import transform_text
from .._io.storage.atomic import refuse_overwrite, staged
from .._io.storage.packing import pieces
from .._numerics.aside import aside
from .._numerics.threads import parallel_map
from .._progress import SILENT, Progress
from .._tasks.result import RunResult
from .._volumes import Record, Volume
from .inputs import Inputs, is_path
from .job import Job
from .plan import timed
from .provenance import FORMAT, describe_file, read_run_json, run_json, sample_hashes, shared_runs
from .stages import mask_volume, report_on

FORMATS = ("nrrd", "nii.gz")
_VOLUMES = ("tensors", "fa", "md", "color", "mask")
_OTHER_NAMES = {"fibers": "fibers.vtp", "report": "report.html", "run": "run.json"}
OPTIONAL = ("baseline", "shift", "transform")
"""The results that only a scan has, or only one that was unwarped or put on the anatomy."""
# In place of a DICOM folder's name, which is often the patient's.
_DICOM_NAME = "DICOM series"


def without_defaults(options: Mapping[str, Any]) -> dict[str, Any]:
    """The options that change something, so that two ways to ask for one job are recorded alike."""
    defaults = {"correct": True, "uncertainty": False, "format": FORMATS[0]}
    return {
        name: value
        for name, value in options.items()
        if value is not None and not (name in defaults and value == defaults[name])
    }


def output_names(options: Mapping[str, Any]) -> dict[str, str]:
    """The name of each file that `run` may write with these options."""
    extension = options.get("format", FORMATS[0])
    if extension not in FORMATS:
        raise InputError(f"The format is {extension!r}; give one of {', '.join(FORMATS)}.")
    volumes = (*_VOLUMES, "uncertainty") if options.get("uncertainty") else _VOLUMES
    names = {key: f"{key}.{extension}" for key in (*volumes, "baseline", "shift")}
    return names | _OTHER_NAMES | {"transform": "to_anatomy.tfm"}


def write_geometry(correction: Record | None, shift: Path, transform: Path) -> None:
    """Write the map of shifts and the move onto the anatomy, where a correction has them."""
    if correction and "shift" in correction.maps:
        _write(correction.maps["shift"], shift)
    if correction and (move := correction.figures.get("to_anatomy")):
        transform.write_text(transform_text(np.array(move)), "ascii", newline="\n")


def listed_results(record: Path) -> dict[str, Path]:
    """The files that a run.json names as its run's; none if it is missing or damaged."""
    try:
        content = json.loads(record.read_bytes())
        names = content["outputs"] if content["format"] == FORMAT else {}
        return {key: record.parent / Path(name).name for key, name in names.items()}
    except (OSError, ValueError, LookupError, TypeError, AttributeError):
        return {}


def run_into(
    inputs: Inputs, folder: Path, names: Mapping[str, str], progress: Progress, subject: str = ""
) -> RunResult:
    """`run`, with a file name for each key of `output_names`, and a cohort's name for the scan."""
    files = inputs.files()
    refuse_overwrite([folder / name for name in names.values()], files)
    progress(0, "Reading")
    with aside(lambda: import_module("scipy.ndimage")):  # As slow as reading, and needed next.
        job, described = _read(inputs, files, subject)
    if inputs.paths and (earlier := read_run_json(folder / names["run"])):
        runs = [
            {entry["sha256"]}
            for entry in described
            if entry["path"] == _DICOM_NAME and "is_run" in entry
        ]
        runs += [sample_hashes(path) for path in inputs.paths if path.is_file() or subject]
        if not shared_runs(runs, earlier):
            warn(
                f"{folder} holds the results of other data ({earlier['inputs'][0]['path']}), which "
                "this run replaces when it ends. To keep them, stop it and give another folder."
            )
    with staged(folder) as stage:
        result: RunResult = job.make("result", progress=progress.part(0.05, 0.9))["result"]
        progress(0.9, "Making the report")

        def report() -> tuple[str, dict[str, Any]]:
            with timed(result.timings, "report"):
                return report_on(job.settings, SILENT, result)

        with aside(report) as reported, timed(result.timings, "write"):
            progress(0.92, "Writing")
            mask = mask_volume(result.tensors)
            items: dict[str, Any] = {"tensors": result.tensors, "fibers": result.fibers}
            for key, item in (
                items | result.maps | {"mask": mask, "baseline": result.baseline}
            ).items():
                if key in names and item is not None:
                    _write(item, stage / names[key])
            write_geometry(result.correction, stage / names["shift"], stage / names["transform"])
        page, summary = reported.result()
        (stage / names["report"]).write_text(page, "utf-8", errors="replace")
        names = {
            k: name for k, name in names.items() if k not in OPTIONAL or (stage / name).exists()
        }
        requested = inputs.options if subject else _without_folders(inputs.options)
        record = json.loads(run_json(result, summary, described, requested, names))
        written = {key: stage / name for key, name in names.items() if key != "run"}
        hashes = (each["sha256"] for each in parallel_map(describe_file, written.values()))
        record["output_sha256"] = dict(zip(written, hashes, strict=True))
        (stage / names["run"]).write_text(json.dumps(record, indent=2) + "\n")
        progress(1, "Finishing")
    return result


def _read(inputs: Inputs, files: Sequence[Path], subject: str) -> tuple[Job, list[dict[str, Any]]]:
    """The job, which alone then holds the scan, and what run.json says of the files."""
    timings: dict[str, float] = {}
    heard: list[str] = []
    with timed(timings, "read"), warnings_to(heard.append):
        source, options = inputs.open(unwarps=True)
        described = _described(inputs, files, source, hides_dicom=not subject)
    options.pop("format", None)
    title = subject or " + ".join(map(_title, inputs.paths))
    reading = inputs.reading | {"mask": _mask_name(inputs)}
    told = {"title": title or "scan", "reading": reading, "warnings": heard, "timings": timings}
    return Job(source, options, **told), described


def _title(path: Path) -> str:
    """A file's name. Where that tells nothing, its folder's tells the subject."""
    if path.is_dir():
        return _DICOM_NAME
    is_bare = split_name(path)[0].lower() in ("dwi", "dti", "data", "tensors")
    return f"{path.absolute().parent.name}/" * is_bare + path.name


def _write(item: Any, path: Path) -> None:
    if isinstance(item, Volume) and split_name(path)[1] == ".nii.gz":
        nifti.write(item, path, None, rgb24=False)
    else:
        write(item, path)


def _described(
    inputs: Inputs, files: Sequence[Path], source: Any, *, hides_dicom: bool
) -> list[dict[str, Any]]:
    """Each file's place, size and hash.

    DICOM's names can tell of the patient. They are left out, unless results are named after them.
    """
    given = inputs.source if isinstance(inputs.source, list | tuple) else [inputs.source]
    opened = source if isinstance(source, list) else [source]
    runs = {Path(path): run for path, run in zip(given, opened, strict=True) if is_path(path)}
    described = []
    for path in files:
        if path.is_dir() and path in runs and hides_dicom:
            digest, signal = hashlib.sha256(), runs[path].signal
            for piece in pieces(signal):
                digest.update(piece)
            entry = {"path": _DICOM_NAME, "bytes": signal.nbytes, "sha256": digest.hexdigest()}
        else:
            entry = describe_file(path)
            entry |= {"path": _DICOM_NAME} if path.is_dir() and hides_dicom else {}
        described.append(entry | {"is_run": True} if path in runs else entry)
    return described


def _without_folders(options: Mapping[str, Any]) -> Mapping[str, Any]:
    """The options, less the name of a DICOM folder that is a reversed run."""
    given = options.get("reverse")
    runs = given if isinstance(given, list | tuple) else [given]
    hidden = [_DICOM_NAME if is_path(run) and Path(run).is_dir() else run for run in runs]
    return {**options, "reverse": hidden} if _DICOM_NAME in hidden else options


def _mask_name(inputs: Inputs) -> str:
    mask = inputs.options.get("mask")
    return Path(mask).name if is_path(mask) else "automatic" if mask is None else "given"
