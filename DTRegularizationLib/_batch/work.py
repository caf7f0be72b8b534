"""All that is done for one scan of a cohort: the main job, then its measurements."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace
from typing import Any

from .._errors import InputError, warnings_to
from .._numerics.threads import set_threads
from .._pipeline.provenance import shared_runs
from .job import Job, JobOutcome, describe_mask, told, update
from .measuring import findings_of, kept_findings


def do_job(job: Job, threads: int | None) -> JobOutcome:
    """Run and measure a job, as far as it is not current. Its faults come back in the outcome."""
    set_threads(threads)
    outcome, result = JobOutcome(job, "earlier"), None
    try:
        with warnings_to(lambda _: None):  # They stand in the job's run.json.
            if not job.is_earlier:
                result = update(job)
                outcome = JobOutcome(job, "done" if result else "unchanged")
    except Exception as error:
        is_refused = isinstance(error, InputError)
        outcome = JobOutcome(job, "refused" if is_refused else "failed", told(error))
    alignment, result = result and result._alignment, None
    return measured(outcome, alignment)


def measured(outcome: JobOutcome, alignment: Any = None) -> JobOutcome:
    """The outcome with the findings in the results that stand, and the faults in making them."""
    job = outcome.job
    record = job.earlier_run()
    # Where a scan was refused as another's namesake, its files do not fit the results.
    if record and outcome.error and job.outlines and job.outlines.named():
        record = record if shared_runs(job.content(), record) else None
    if record is None:
        return replace(outcome, findings={})
    found = findings_of(job, alignment)
    if not (job.outlines and found["faults"]):
        return replace(outcome, findings=found)
    status = outcome.status if found["rows"] or outcome.error else "refused"
    return JobOutcome(job, status, " ".join([outcome.error, *found["faults"]]).strip(), found)


def settled(job: Job) -> JobOutcome | None:
    """The outcome of a job with nothing left to do, which is not worth starting a process for."""
    with suppress(InputError, OSError), warnings_to(lambda _: None):
        if (found := kept_findings(job)) and job.is_earlier:
            return JobOutcome(job, "earlier", findings=found)
        if found and job.is_current():
            describe_mask(job)
            return JobOutcome(job, "unchanged", findings=found)
    return None
