"""run.json: what was run, on what, with which options, and what came out."""

from __future__ import annotations

import hashlib
import json
import math
import os
from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import numpy as np

from .._io import input_files, split_name
from .._io.dicom.headers import dicom_files
from .._io.formats.nrrd_header import read_header
from .._io.names import NRRD
from .._numerics.runner import runner_name
from .._numerics.threads import thread_count
from .._report.acquisition import protocol_of
from .._report.methods import prose_on
from .._tasks.result import RunResult
from .._version import VERSION

FORMAT, FORMAT_VERSION = "dtreg-run", 1


def describe_file(path: Path) -> dict[str, Any]:
    """A file's place, size and content hash. A folder's are those of its DICOM files, or all."""
    if path.is_dir():
        files = [
            describe_file(file)
            for file in [*dicom_files(path)] or path.rglob("*")
            if file.is_file()
        ]
        digest = hashlib.sha256(
            "".join(sorted(file["sha256"] for file in files)).encode()
        ).hexdigest()
        return {
            "path": str(path.absolute()),
            "bytes": sum(f["bytes"] for f in files),
            "sha256": digest,
        }
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    return {"path": str(path.absolute()), "bytes": path.stat().st_size, "sha256": digest}


def sample_hashes(scan: Path) -> set[str]:
    """What a scan is known by: the files of its samples. Its table or sidecar may be mended."""
    files, extension = [], split_name(scan)[1]
    if extension in NRRD:
        files = read_header(scan).data_files()
    elif extension == ".hdr":
        files = [file for file in input_files(scan) if split_name(file)[1] == ".img"]
    return {describe_file(file)["sha256"] for file in files or [scan]}


def recorded_runs(record: Mapping[str, Any]) -> tuple[Path, ...]:
    """Where the runs of a run.json lay. The first release had one, and did not mark it."""
    inputs = [entry for entry in record["inputs"] if isinstance(entry, dict)]
    runs = [entry for entry in inputs if entry.get("is_run")] or inputs[:1]
    return tuple(Path(run["path"]) for run in runs)


def shared_runs(runs: Iterable[set[str]], record: Mapping[str, Any]) -> int:
    """How many of the runs, each given by its `sample_hashes`, went into a recorded result."""
    read = {str(entry.get("sha256")) for entry in record["inputs"] if isinstance(entry, dict)}
    return sum(run <= read for run in runs)


def as_json(value: Any) -> Any:
    """A value that strict JSON can hold. A volume in memory becomes "given"."""
    if isinstance(value, Mapping):
        return {name: as_json(entry) for name, entry in value.items()}
    if isinstance(value, list | tuple):
        return [as_json(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic) and value.ndim < 3:
        return as_json(value.tolist())
    if isinstance(value, os.PathLike):
        return str(Path(value).absolute())
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    return value if value is None or isinstance(value, str | int) else "given"


def run_json(
    result: RunResult,
    summary: Mapping[str, Any],
    inputs: list[dict[str, Any]],
    requested: Mapping[str, Any],
    outputs: Mapping[str, str],
) -> str:
    """The text of run.json."""
    content = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "version": VERSION,
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "runner": runner_name(),
        "threads": thread_count(),
        "inputs": inputs,
        "requested": requested,
        "steps": [
            {key: getattr(step, key) for key in ("task", "method", "options", "figures")}
            for step in result.steps
        ],
        "correction": result.correction.figures if result.correction else None,
        "check": result._check,
        "protocol": protocol_of(result),
        "methods": prose_on(result),
        "summary": summary,
        "warnings": result.warnings,
        "timings": result.timings,
        "outputs": outputs,
    }
    return json.dumps(as_json(content), indent=2) + "\n"


def read_run_json(path: Path) -> dict[str, Any] | None:
    """The content of a file's run.json; None if it is missing, damaged or of another format."""
    try:
        content = json.loads(path.read_text("utf-8"))
    except (OSError, ValueError):
        return None
    match content:
        case {
            "version": str(),
            "inputs": [{"path": str()}, *_],
            "requested": dict(),
            "summary": dict(),
            "warnings": list(),
        } if (content.get("format"), content.get("format_version")) == (FORMAT, FORMAT_VERSION):
            return dict(content)
    return None
