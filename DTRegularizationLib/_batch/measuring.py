"""One table of measurements for a cohort, from the tensors that stand in its folder."""

from __future__ import annotations

from collections.abc import Sequence
from contextvars import Context
from dataclasses import dataclass, replace
from pathlib import Path

from .._errors import InputError, warn, warnings_to
from .._io import load
from .._io.bids import entities
from .._io.formats.spreadsheets import write_csv
from .._io.segments import load_all_regions, load_bundles
from .._io.storage.atomic import staged
from .._tasks.measurement import COLUMNS, measure
from .._volumes import Record
from .._volumes.measurements import Row
from .job import Job, JobOutcome, filled

TABLE_NAME = "measurements.csv"


@dataclass(frozen=True)
class Measured:
    """The files of regions and bundles. Their names may hold what `filled` replaces."""

    regions: Sequence[Path] = ()
    fibers: Sequence[Path] = ()


def gather(outcomes: Sequence[JobOutcome], measured: Measured, folder: Path) -> list[JobOutcome]:
    """Write the table. A scan that cannot be measured comes back refused."""
    rows: list[Row] = []
    result = []
    for outcome in outcomes:
        job = outcome.job
        heard: list[str] = []
        try:
            # In a context of its own, so that each warning is told once, with its scan's name.
            rows += [] if outcome.error else Context().run(_rows, job, measured, heard)
        except InputError as error:
            outcome = JobOutcome(job, "refused", f"It could not be measured. {error}")
        for text in heard:
            warn(f"{job.name}: {text}")
        result.append(outcome)
    known = ("scan", "subject", "session", *COLUMNS)
    columns = [name for name in known if any(name in row for row in rows)] or known
    with staged(folder) as stage:
        write_csv(stage / TABLE_NAME, columns, rows)
    return result


def _rows(job: Job, measured: Measured, heard: list[str]) -> list[Row]:
    with warnings_to(heard.append):
        return _measured_rows(job, measured)


def _measured_rows(job: Job, measured: Measured) -> list[Row]:
    record, files = job.earlier_run(), job.earlier_files()
    if record is None or not {"tensors", "mask", "fibers"} <= set(files):
        raise InputError("Its run.json is damaged. Run the scan again.")
    regions, bundles = (
        filled(list(paths), job.name, job.source) for paths in (measured.regions, measured.fibers)
    )
    tensors = load(files["tensors"])
    if tensors.record is None:  # The first release named the method in run.json alone.
        step = [step for step in record["steps"] if step["task"] in ("fit", "regularize")][-1]
        tensors = replace(tensors, record=Record(step["task"], step["method"]))
    mask, fibers = load(files["mask"]), load_bundles(bundles) or {}
    # Fibers that were selected by regions are a bundle.
    if {"seeds", "seed_points", "include"} & set(record["requested"]):
        fibers = {"tracked": load(files["fibers"]), **fibers}
    outlined = load_all_regions(regions) or {"mask": mask}
    table = measure(tensors, regions=outlined, fibers=fibers or None, mask=mask)
    own = entities(job.name)
    start: Row = {"scan": job.name, "subject": f"sub-{own['sub']}"}
    start |= {"session": f"ses-{own['ses']}"} if "ses" in own else {}
    return [start | row for row in table.rows]
