"""Run jobs in local processes or on a Dask cluster, and yield their outcomes as they end."""

from __future__ import annotations

import multiprocessing
import signal
from collections.abc import Iterator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any

from .._errors import InputError
from .._numerics.threads import allowed_cpus
from .job import Job, JobOutcome, do_job

# Each scan may hold gigabytes, so more cores mean more threads per scan before more scans.
_MOST_JOBS_UNASKED = 4


def on_this_machine(
    jobs: Sequence[Job], at_once: int | None, threads: int | None
) -> Iterator[JobOutcome]:
    """One process for each job, so that a crash or the out-of-memory killer ends only that one."""
    budget = threads or allowed_cpus()
    at_once = min(at_once or min(budget, _MOST_JOBS_UNASKED), len(jobs))
    context = multiprocessing.get_context("spawn")
    waiting = list(reversed(jobs))
    running: dict[Any, tuple[Job, Any]] = {}
    try:
        while waiting or running:
            while waiting and len(running) < at_once:
                job = waiting.pop()
                receiver, sender = context.Pipe(duplex=False)
                process = context.Process(target=_child, args=(job, budget // at_once or 1, sender))
                process.start()
                sender.close()
                running[receiver] = job, process
            for ended in wait(list(running)):
                yield _outcome(ended, *running.pop(ended))
    finally:
        for _, process in running.values():
            process.terminate()
            process.join()


def _child(job: Job, threads: int, sender: Connection) -> None:
    # The parent alone answers Ctrl-C. Its SIGTERM then unwinds the job, which tidies up.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with suppress(KeyboardInterrupt, BrokenPipeError):
        sender.send(do_job(job, threads))


def _outcome(receiver: Any, job: Job, process: Any) -> JobOutcome:
    with receiver, suppress(EOFError):
        outcome = receiver.recv()
        process.join()
        return outcome
    process.join()
    return JobOutcome(
        job,
        "failed",
        f"Its process ended with status {process.exitcode}. If memory ran out, lower --jobs.",
    )


def on_cluster(jobs: Sequence[Job], scheduler: str, threads: int | None) -> Iterator[JobOutcome]:
    """Dask gives the job of a worker that dies to another. All must see the same paths."""
    try:
        from distributed import Client, as_completed
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed; install the extra 'cluster'."
        ) from error
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}); give its address as "
            "tcp://HOST:PORT."
        ) from error
    with client:
        futures = {client.submit(do_job, job, threads, pure=False): job for job in jobs}
        for future in as_completed(futures, loop=client.loop):
            try:
                yield future.result()
            except Exception as error:
                yield JobOutcome(futures[future], "failed", f"{type(error).__name__}: {error}")
