"""Run jobs in local processes or on a Dask cluster, and yield their outcomes as they end."""

from __future__ import annotations

import multiprocessing
import signal
import sys
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from multiprocessing import resource_tracker
from multiprocessing.connection import Connection, wait
from typing import Any

from .._errors import InputError, warn
from .._io.storage.atomic import uninterrupted
from .._numerics.threads import allowed_cpus
from .job import Job, JobOutcome
from .work import do_job
from .worker import do_job_apart, ended

# Each scan may hold gigabytes, so more cores mean more threads per scan before more scans.
_MOST_JOBS_UNASKED = 4
_POLL_SECONDS = 0.1
# A cluster that was just started needs about this long for its first worker.
_QUIET_SECONDS = 2.0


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
                with uninterrupted(), _deaf_children():
                    process.start()
                    sender.close()
                    running[receiver] = job, process
            for ready in wait(list(running)):
                yield _outcome(ready, *running.pop(ready))
    finally:
        for _, process in running.values():
            process.terminate()
        for _, process in running.values():
            process.join()


@contextmanager
def _deaf_children() -> Iterator[None]:
    """Ctrl-C reaches a child that is still importing, unless it inherits a blocked signal."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            resource_tracker.ensure_running()  # Its start would lift the block.
            before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
            stack.callback(signal.pthread_sigmask, signal.SIG_SETMASK, before)
        yield


def _child(job: Job, threads: int, sender: Connection) -> None:
    # The parent alone answers Ctrl-C. Its SIGTERM then unwinds the job, which tidies up.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    with suppress(KeyboardInterrupt, BrokenPipeError):
        signal.signal(signal.SIGTERM, signal.default_int_handler)
        try:
            sender.send(do_job(job, threads))
        finally:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _outcome(receiver: Any, job: Job, process: Any) -> JobOutcome:
    with receiver, suppress(EOFError):
        outcome = receiver.recv()
        process.join()
        return outcome
    process.join()
    return ended(job, process.exitcode)


def on_cluster(jobs: Sequence[Job], scheduler: str, threads: int | None) -> Iterator[JobOutcome]:
    """Dask gives the job of a worker that dies to another. All must see the same paths."""
    try:
        from distributed import Client
    except ImportError as error:
        raise InputError(
            "--scheduler needs Dask, which is not installed; install it with: "
            'pip install "dask[distributed]"'
        ) from error
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {scheduler!r} ({error}); give its address as "
            "tcp://HOST:PORT."
        ) from error
    with client:
        suspects = []
        for outcome, lost_workers in _submitted(client, jobs, threads):
            if lost_workers and len(jobs) > 1:
                suspects.append(outcome.job)
            else:
                yield outcome
        # Dask blames every job that a dying worker held, so each of those gets a turn alone.
        for job in suspects:
            yield from (outcome for outcome, _ in _submitted(client, [job], threads))


def _submitted(
    client: Any, jobs: Sequence[Job], threads: int | None
) -> Iterator[tuple[JobOutcome, bool]]:
    """Each outcome, and whether Dask gave the job up because its workers died."""
    from distributed import KilledWorker

    waiting = {client.submit(do_job_apart, job, threads, pure=False): job for job in jobs}
    looked = time.monotonic()
    while waiting:
        time.sleep(_POLL_SECONDS)
        for future in [future for future in waiting if future.done()]:
            job = waiting.pop(future)
            try:
                yield future.result(), False
            except Exception as error:
                outcome = JobOutcome(job, "failed", f"{type(error).__name__}: {error}")
                yield outcome, isinstance(error, KilledWorker)
        if waiting and time.monotonic() > looked + _QUIET_SECONDS:
            looked = time.monotonic()
            if client.status == "running" and not client.nthreads():
                warn(
                    f"The scheduler has no workers. Waiting for one, with {len(waiting)} scans to "
                    f"do. Start one with: dask worker {client.scheduler.address} --nthreads 1"
                )
