"""The main job for a cohort, into a BIDS-style derivatives folder."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .._errors import InputError, warn, warnings_to
from .._pipeline.inputs import Inputs
from .._pipeline.job import settings_of
from .dataset import require_own_folder
from .discovery import find_jobs
from .executors import on_cluster, on_this_machine
from .job import JobOutcome
from .measuring import TABLE_NAME, Measured, gather
from .overview import write_overview
from .places import earlier_jobs, retire

__all__ = ["Measured", "run_batch"]


def run_batch(
    inputs: Sequence[Path],
    folder: Path,
    options: Mapping[str, Any],
    *,
    jobs: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    join_runs: bool = False,
    measured: Measured | None = None,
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
    if measured:
        measured.require_found([*found, *earlier_jobs(folder)])
    running = (
        on_cluster(found, scheduler, threads)
        if scheduler
        else on_this_machine(found, jobs, threads)
    )
    outcomes = {}
    for outcome in running:
        outcomes[outcome.job.name] = outcome
        tell(outcome.job.name, outcome.status, outcome.error)
    retire([job for job in found if not outcomes[job.name].error], folder)
    earlier = [
        JobOutcome(job, "earlier") for job in earlier_jobs(folder) if job.name not in outcomes
    ]
    everyone = [*(outcomes[job.name] for job in found), *earlier]
    if measured:
        before, everyone = everyone, gather(everyone, measured, folder)
        for old, new in zip(before, everyone, strict=True):
            if new is not old:
                tell(new.job.name, new.status, new.error.removeprefix(old.error).strip())
    elif _is_outdated(folder / TABLE_NAME, everyone):
        warn(f"{folder / TABLE_NAME} is older than the new results. --measure gathers it again.")
    write_overview(everyone, skipped, folder)
    return [each for each in everyone if each.status != "earlier" or each.error]


def _is_outdated(table: Path, outcomes: Sequence[JobOutcome]) -> bool:
    """Whether results are newer than the table, be they of a call that was interrupted."""
    if not table.exists():
        return False
    written = datetime.fromtimestamp(table.stat().st_mtime, UTC).isoformat(timespec="seconds")
    ends = (str((each.job.earlier_run() or {}).get("finished", "")) for each in outcomes)
    return any(each.status == "done" for each in outcomes) or max(ends) > written
