"""The main job for a cohort, into a BIDS-style derivatives folder."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import chain
from pathlib import Path
from typing import Any

from .._errors import InputError, warn, warnings_to
from .._numerics.threads import parallel_map
from .._pipeline.inputs import Inputs
from .._pipeline.job import settings_of
from .._pipeline.outlines import Outlines
from .dataset import require_own_folder
from .discovery import find_jobs
from .executors import on_cluster, on_this_machine
from .job import Job, JobOutcome
from .measuring import require_found
from .overview import OWN_COLUMNS, scan_rows, write_overview
from .participants import covariates_of
from .places import earlier_jobs, retire
from .tables import TABLE_NAME, gather
from .work import measured, settled

__all__ = ["run_batch"]


def run_batch(
    inputs: Sequence[Path],
    folder: Path,
    options: Mapping[str, Any],
    *,
    jobs: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    join_runs: bool = False,
    outlines: Outlines | None = None,
    tell: Callable[[str, str, str], None],
) -> list[JobOutcome]:
    """Run every scan whose results are missing or out of date, then write the overview.

    `tell` gets each scan's name, status and error as it ends. The outcomes are in input order.
    """
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError(f"--jobs is {jobs}; give 1 or more, and leave it out with --scheduler.")
    working = Inputs(None, options).working
    working.pop("format", None)
    settings_of(working, is_scan=True)
    require_own_folder(folder)
    skipped: list[str] = []
    with warnings_to(skipped.append):
        found = find_jobs(inputs, folder, options, join_runs=join_runs)
        covariates = covariates_of(found, OWN_COLUMNS)
    found = [replace(job, outlines=outlines) for job in found]
    if outlines:
        require_found([*found, *(replace(job, outlines=outlines) for job in earlier_jobs(folder))])
    outcomes: dict[str, JobOutcome] = {}

    def carry_out(some: Sequence[Job]) -> None:
        # A cluster's scans may be too many for this machine to read.
        ready = parallel_map(lambda j: None if scheduler and not j.is_earlier else settled(j), some)
        rest = [job for job, outcome in zip(some, ready, strict=True) if outcome is None]
        running: Iterable[JobOutcome] = ()
        if rest and scheduler:
            running = on_cluster(rest, scheduler, threads)
        elif rest:
            running = on_this_machine(rest, jobs, threads)
        for outcome in chain(filter(None, ready), running):
            # A process that died has left its earlier results, which stay in the tables.
            outcome = measured(outcome) if outcome.findings is None else outcome
            outcomes[outcome.job.name] = outcome
            for text in (outcome.findings or {}).get("warnings", ()) if outlines else ():
                warn(f"{outcome.job.name}: {text}")
            if outcome.status != "earlier" or outcome.error:
                record = outcome.status == "done" and outcome.job.earlier_run()
                count = len(record["warnings"]) if record else 0
                remark = f", with {count} warning{'s' * (count > 1)} in its report" * bool(count)
                tell(outcome.job.name, outcome.status + remark, outcome.error)

    carry_out(found)
    retire([job for job in found if outcomes[job.name].status in ("done", "unchanged")], folder)
    earlier = [
        replace(j, outlines=outlines) for j in earlier_jobs(folder) if j.name not in outcomes
    ]
    carry_out(earlier)
    everyone = [outcomes[job.name] for job in (*found, *earlier)]
    scans = scan_rows(everyone, covariates, folder)
    rows = gather(everyone, scans, folder) if outlines else []
    if not outlines and _is_outdated(folder / TABLE_NAME, everyone):
        warn(f"{folder / TABLE_NAME} is older than the new results. Give the flags that made it.")
    write_overview(scans, rows, skipped, folder)
    return [each for each in everyone if each.status != "earlier" or each.error]


def _is_outdated(table: Path, outcomes: Sequence[JobOutcome]) -> bool:
    """Whether results are newer than the table, be they of a call that was interrupted."""
    if not table.exists():
        return False
    written = datetime.fromtimestamp(table.stat().st_mtime, UTC).isoformat(timespec="seconds")
    ends = (str((each.job.earlier_run() or {}).get("finished", "")) for each in outcomes)
    return any(each.status == "done" for each in outcomes) or max(ends) > written
