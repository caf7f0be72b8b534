"""One table of measurements for a cohort, from the tensors that stand in its folder."""

from __future__ import annotations

import csv
import shutil
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import Context
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path

from .._errors import InputError, warn, warnings_to
from .._io import load, load_labels, split_name
from .._io.bids import entities
from .._io.formats.spreadsheets import write_csv
from .._io.segments import load_all_regions, load_bundles
from .._io.storage.atomic import staged
from .._measurement.rows import COLUMNS
from .._pipeline.provenance import shared_runs
from .._tasks.measurement import measure
from .._volumes import Record
from .._volumes.measurements import Row
from .job import Job, JobOutcome, filled, told

TABLE_NAME = "measurements.csv"


@dataclass(frozen=True)
class Measured:
    """The files of regions and bundles. Their names may hold what `filled` replaces."""

    pairs: Sequence[tuple[Path, Path | None]] = ()
    fibers: Sequence[Path] = ()
    template: Path | None = None

    @property
    def regions(self) -> list[Path]:
        return [path for path, _ in self.pairs]

    def require_found(self, jobs: Sequence[Job]) -> None:
        """Refuse a name that fits no scan's file, nor one that the jobs are about to write."""
        coming = {job.folder / name for job in jobs for name in job.names.values()}
        for pattern in (*self.regions, *self.fibers):
            paths = [filled(pattern, job.name, job.source) for job in jobs]
            if not any(path.is_file() or path in coming for path in paths):
                raise InputError(
                    f"No scan has a file to measure such as {paths[0]}. Check the name."
                )


def gather(outcomes: Sequence[JobOutcome], measured: Measured, folder: Path) -> list[JobOutcome]:
    """Write the table of all results that stand. What cannot be measured comes back as an error."""
    rows: list[Row] = []
    result = []
    for outcome in outcomes:
        job, before = outcome.job, len(rows)
        heard: list[str] = []
        faults: list[str] = []
        record = job.earlier_run()
        # Where a scan was refused as another's namesake, its files do not fit the results.
        if record and outcome.error and (measured.regions or measured.fibers):
            record = record if shared_runs(job.content(), record) else None
        if record:
            # In a context of its own, so that each warning is told once, with its scan's name.
            with _noting(faults):
                rows += Context().run(warnings_to(heard.append)(_rows), job, measured, faults)
        for text in heard:
            warn(f"{job.name}: {text}")
        if faults:
            status = outcome.status if len(rows) > before or outcome.error else "refused"
            outcome = JobOutcome(job, status, " ".join([outcome.error, *faults]).strip())
        result.append(outcome)
    if rows:
        _write(rows, folder, is_whole=not any(outcome.error for outcome in result))
    elif (folder / TABLE_NAME).exists():
        warn(f"Nothing was measured, so {folder / TABLE_NAME} is still the earlier table.")
    return result


def _write(rows: Sequence[Row], folder: Path, is_whole: bool) -> None:
    """Replace the table. If a fault cost it rows, the earlier one is kept beside it."""
    present = dict.fromkeys(name for row in rows for name in row)
    known = [name for name in ("scan", "subject", "session", *COLUMNS) if name in present]
    table = folder / TABLE_NAME
    with staged(folder) as stage:
        write_csv(stage / TABLE_NAME, list(dict.fromkeys([*known, *present])), rows)
        if not is_whole and table.is_file() and _listed(table) - _listed(stage / TABLE_NAME):
            copies = (table.with_stem(f"{table.stem}-{number}") for number in count(1))
            copy = next(path for path in copies if not path.exists())
            shutil.copyfile(table, stage / copy.name)
            warn(f"The new table lacks rows of the earlier one, which is kept as {copy}.")


def _listed(table: Path) -> set[tuple[str | None, ...]]:
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        return {tuple(map(row.get, ("scan", "kind", "name"))) for row in csv.DictReader(file)}


@contextmanager
def _noting(faults: list[str]) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        faults.append(f"Not measured: {told(error)}")


def _rows(job: Job, measured: Measured, faults: list[str]) -> list[Row]:
    record, files = job.earlier_run(), job.earlier_files()
    if record is None or not {"tensors", "mask", "fibers"} <= set(files):
        raise InputError("Its run.json is damaged. Run the scan again.")
    tensors, mask = load(files["tensors"]), load(files["mask"])
    if tensors.record is None:  # The first release named the method in run.json alone.
        step = [step for step in record["steps"] if step["task"] in ("fit", "regularize")][-1]
        tensors = replace(tensors, record=Record(step["task"], step["method"]))
    regions = _readable(measured.regions, lambda p: load_labels(p, may_be_stack=True), job, faults)
    bundles = load_bundles(_readable(measured.fibers, lambda p: load_bundles([p]), job, faults))
    # Fibers that were selected by regions are a bundle.
    if {"seeds", "seed_points", "include"} & set(record["requested"]):
        bundles = {"tracked": load(files["fibers"]), **(bundles or {})}
    rows: list[Row] = []
    asked = len(measured.regions)
    with _noting(faults):
        pairs = [filled(list(pair), job.name, job.source) for pair in measured.pairs]
        found = [(path, names) for path, names in pairs if path in regions]
        path = filled(measured.template, job.name, job.source)
        template = load_labels(path) if path and asked else None
        outlined = load_all_regions(found, asked) if asked else {"mask": mask}
        if outlined is not None:
            rows += measure(tensors, regions=outlined, template=template, mask=mask).rows
    for name, bundle in (bundles or {}).items():
        with _noting(faults):
            rows += measure(tensors, fibers={name: bundle}, mask=mask).rows
    own = entities(job.name)
    start: Row = {"scan": job.name, "subject": f"sub-{own['sub']}"}
    start |= {"session": f"ses-{own['ses']}"} if "ses" in own else {}
    return [start | row for row in rows]


def _readable(
    patterns: Sequence[Path], read: Callable[[Path], object], job: Job, faults: list[str]
) -> list[Path]:
    paths, good = filled(list(patterns), job.name, job.source), []
    for number, path in enumerate(paths):
        with _noting(faults):
            # Files of one name are told apart by their order, which a gap would shift.
            if split_name(path)[0] in (split_name(p)[0] for p in paths[:number] if p not in good):
                raise InputError(f"{path} would be taken for that file. Give each its own name.")
            read(path)
            good.append(path)
    return good
