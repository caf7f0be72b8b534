"""One scan's rows and thumbnail, from the tensors that stand in a cohort's folder.

They are kept beside the tensors, so that a second call measures only what has changed.
"""

from __future__ import annotations

import json
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import Context
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path
from typing import Any

from .._atlas.alignment import Alignment
from .._errors import InputError, warnings_to
from .._io import load, load_labels, write
from .._io.names import file_labels
from .._io.segments import load_all_regions
from .._io.storage.atomic import staged
from .._methods import find_method
from .._methods.fibers import PLACES
from .._pipeline.outlines import Outlined, Outlines
from .._pipeline.provenance import describe_file
from .._report.regions import MEASURED, Overlay
from .._tasks.measurement import measure
from .._tasks.tensors import maps
from .._version import VERSION
from .._volumes import Record
from .job import Job, filled, told, words_for

FORMAT, FORMAT_VERSION = "dtreg-measurements", 1


def own_outlines(job: Job) -> Outlines:
    """What is to be measured, with the scan's own files."""
    asked, own = job.outlines or Outlines(), partial(filled, name=job.name, scan=job.source)
    return Outlines(
        [(own(path), own(names)) for path, names in asked.pairs],
        own(list(asked.fibers)),
        own(asked.template),
        own(asked.bundles),
        asked.start,
        words_for(job.name, job.source),
    )


def require_found(jobs: Sequence[Job]) -> None:
    """Before any work, refuse a name that fits no scan's file, and faults in a file for all."""
    coming = {job.folder / name for job in jobs for name in job.names.values()}
    every = [own_outlines(job) for job in jobs]
    for paths in zip(*(each.named() for each in every), strict=True):
        if not any(path.is_file() or path in coming for path in paths):
            raise InputError(f"No scan has a file to measure such as {paths[0]}. Check the name.")
    first = every[0]
    if all(each.named() == first.named() for each in every) and not coming & {*first.named()}:
        with warnings_to(lambda _: None):
            regions, defined = load_all_regions(first.pairs), first.defined()
            if first.template:
                load_labels(first.template)
            if defined and defined.is_shared:
                for name in defined.keys:
                    defined.options(name, regions)


def kept_findings(job: Job) -> dict[str, Any] | None:
    """What `findings_of` wrote, if it is of these results and of what the job asks, if anything."""
    with suppress(OSError, ValueError, LookupError, TypeError), warnings_to(lambda _: None):
        found = json.loads(job.findings.read_bytes())
        is_current = (found["format"], found["format_version"]) == (FORMAT, FORMAT_VERSION)
        is_current &= found["results"] == _results_key(job.earlier_run() or {})
        is_current &= all((job.folder / name).is_file() for name in found["outputs"])
        if is_current and (job.outlines is None or found["asked"] == _asked_key(job)):
            return dict(found)
    return None


def _results_key(record: dict[str, Any]) -> list[Any]:
    return [VERSION, record["finished"], record.get("output_sha256", {}).get("tensors")]


def _asked_key(job: Job) -> list[Any]:
    asked = own_outlines(job)
    files = [[file.name, _digest(file, _stamp(file))] for file in asked.files()]
    return [asked.start, len(asked.pairs), bool(asked.template), files]


def _stamp(file: Path) -> tuple[int, ...]:
    state = file.stat()
    return state.st_size, state.st_mtime_ns, state.st_ctime_ns


@lru_cache(64)
def _digest(file: Path, stamp: tuple[int, ...]) -> str:
    """One atlas serves all scans."""
    return str(describe_file(file)["sha256"])


def findings_of(job: Job, alignment: Alignment | None = None) -> dict[str, Any]:
    """Its "rows", "thumbnail", "warnings" and "faults". A fault costs only its own rows."""
    if kept := kept_findings(job):
        return kept
    found: dict[str, Any] = {"rows": [], "warnings": [], "faults": []}

    @contextmanager
    def guard() -> Iterator[None]:
        try:
            yield
        except Exception as error:
            found["faults"] += {f"Not measured: {told(error)}"} - set(found["faults"])

    with guard():
        # In a context of its own, so that each warning is told once, with its scan's name.
        Context().run(warnings_to(found["warnings"].append)(_measure), job, alignment, found, guard)
    return found


def _measure(job: Job, alignment: Alignment | None, found: dict[str, Any], guard: Any) -> None:
    record, files, asked = job.earlier_run(), job.earlier_files(), own_outlines(job)
    if record is None or not {"tensors", "mask", "fibers"} <= set(files):
        raise InputError("Its run.json is damaged. Run the scan again.")
    tensors, mask = load(files["tensors"]), load(files["mask"])
    if tensors.record is None:  # The first release named the method in run.json alone.
        step = [step for step in record["steps"] if step["task"] in ("fit", "regularize")][-1]
        tensors = replace(tensors, record=Record(step["task"], step["method"]))
    requested = record["requested"]
    tracking = {
        k: v for k, v in requested.items() if find_method("track").takes(k) and k not in PLACES
    }
    work = Outlined(asked, tensors, mask, tracking, alignment, guard=guard)
    if not asked.pairs:
        found["rows"] += measure(tensors, regions={"mask": mask}, mask=mask).rows
    # Fibers that were selected by regions are a bundle.
    is_bundle = {"seeds", "seed_points", "include"} & set(requested)
    found["rows"] += work.rows({"tracked": load(files["fibers"])} if is_bundle else {})
    overlay = Overlay(maps(tensors, names="fa", mask=mask)["fa"], work.regions or {})
    found["thumbnail"], found["starts"] = overlay.thumbnail(), work.starts
    found["template_fit"] = fit = round(work.alignment.fit, 3) if work.alignment else None
    found["warnings"][:] = dict.fromkeys(found["warnings"])
    outputs = {
        job.bundle_name(label): work.tracked[name]
        for name, label in file_labels(work.tracked).items()
    }
    with staged(job.folder) as stage:
        for name, fibers in outputs.items():
            write(fibers, stage / name)
        if work.regions or not found["faults"]:
            parts = (
                overlay.section("Measured regions", fit, found["warnings"]) if work.regions else ()
            )
            _show_in_report("".join(parts), job, record, stage)
        if not found["faults"]:
            keys = {
                "results": _results_key(record),
                "asked": _asked_key(job),
                "outputs": [*outputs],
            }
            start = {"format": FORMAT, "format_version": FORMAT_VERSION}
            (stage / job.findings.name).write_text(json.dumps(start | keys | found) + "\n")


def _show_in_report(section: str, job: Job, record: dict[str, Any], stage: Path) -> None:
    """Write the report with this section, and its record with the new hash, if it is as it was."""
    report, hashes = job.folder / f"{job.name}_report.html", record.get("output_sha256", {})
    if not report.is_file() or describe_file(report)["sha256"] != hashes.get("report"):
        return
    before, start, rest = report.read_text("utf-8").partition(MEASURED[0])
    old, end, after = rest.partition(MEASURED[1])
    if end and old != section:
        (stage / report.name).write_text(before + start + section + end + after, "utf-8", "replace")
        hashes["report"] = describe_file(stage / report.name)["sha256"]
        (stage / job.record.name).write_text(json.dumps(record, indent=2) + "\n")
