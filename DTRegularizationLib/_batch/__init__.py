"""The main job for a cohort, into a BIDS-style derivatives folder."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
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
from .places import earlier_jobs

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
    running = (
        on_cluster(found, scheduler, threads)
        if scheduler
        else on_this_machine(found, jobs, threads)
    )
    outcomes = {}
    for outcome in running:
        outcomes[outcome.job.name] = outcome
        tell(outcome.job.name, outcome.status, outcome.error)
    # A scan that failed may still have results under its former name.
    asked = {name for job in found for name in (job.name, job.former_name)}
    earlier = [JobOutcome(job, "earlier") for job in earlier_jobs(folder) if job.name not in asked]
    everyone = [*(outcomes[job.name] for job in found), *earlier]
    if measured:
        before, everyone = everyone, gather(everyone, measured, folder)
        for old, new in zip(before, everyone, strict=True):
            if new is not old:
                tell(new.job.name, new.status, new.error)
    elif (folder / TABLE_NAME).exists() and any(each.status == "done" for each in everyone):
        warn(f"{folder / TABLE_NAME} is older than the new results. --measure gathers it again.")
    write_overview(everyone, skipped, folder)
    return [outcome for outcome in everyone if outcome.status != "earlier"]
