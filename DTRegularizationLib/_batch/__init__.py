"""The main job for a cohort, into a BIDS-style derivatives folder."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._inputs import Inputs
from .._methods import find_run_method
from .._pipeline.steps import split_options
from .discovery import earlier_jobs, find_jobs, require_own_folder
from .executors import on_cluster, on_this_machine
from .job import JobOutcome
from .overview import write_overview


def run_batch(
    inputs: Sequence[Path],
    folder: Path,
    options: Mapping[str, Any],
    *,
    jobs: int | None = None,
    threads: int | None = None,
    scheduler: str | None = None,
    tell: Callable[[str, str, str], None],
) -> list[JobOutcome]:
    """Run every scan whose results are missing or out of date, then write the overview.

    `tell` gets each scan's name, status and error as it ends. The outcomes are in input order.
    """
    if jobs is not None and (jobs < 1 or scheduler):
        raise InputError(f"--jobs is {jobs}; give 1 or more, and leave it out with --scheduler.")
    working = Inputs(None, options).working
    working.pop("mask", None)
    split_options(find_run_method(working.pop("method", "auto"), True), working)
    require_own_folder(folder)
    found = find_jobs(inputs, folder, options)
    running = (
        on_cluster(found, scheduler, threads)
        if scheduler
        else on_this_machine(found, jobs, threads)
    )
    outcomes = {}
    for outcome in running:
        outcomes[outcome.job.name] = outcome
        tell(outcome.job.name, outcome.status, outcome.error)
    ordered = [outcomes[job.name] for job in found]
    earlier = [job for job in earlier_jobs(folder) if job.name not in outcomes]
    write_overview([*ordered, *(JobOutcome(job, "earlier") for job in earlier)], folder)
    return ordered
