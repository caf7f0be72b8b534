"""A job in a process of its own, for a Dask worker, which may start no multiprocessing child.

A scan that crashes or runs out of memory then ends neither the worker nor its other scans.
"""

from __future__ import annotations

import os
import pickle
import signal
import subprocess
import sys
import threading
from contextlib import suppress
from pathlib import Path

from .._numerics.blas import BLAS_THREAD_VARIABLES
from .job import Job, JobOutcome
from .work import do_job

_PACKAGE = Path(__file__).parents[1]


def ended(job: Job, status: int | None) -> JobOutcome:
    """The outcome of a job whose process died."""
    advice = "If memory ran out, run fewer scans at once."
    return JobOutcome(job, "failed", f"Its process ended with status {status}. {advice}")


def do_job_apart(job: Job, threads: int | None) -> JobOutcome:
    """`do_job` in a child process."""
    # Ctrl-C at the worker's terminal is to end the imports without a traceback.
    start = "import signal, sys; signal.signal(signal.SIGINT, signal.SIG_DFL); "
    start += f"sys.path[:] = sys.argv[1:]; from {__name__} import _serve; _serve()"
    with subprocess.Popen(
        [sys.executable, "-c", start, *sys.path, str(_PACKAGE.parent)],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | dict.fromkeys(BLAS_THREAD_VARIABLES, "1"),
    ) as child:
        assert child.stdin and child.stdout
        pickle.dump((job, threads), child.stdin)
        child.stdin.flush()
        answer = child.stdout.read()
        status = child.wait()
    return pickle.loads(answer) if answer and status == 0 else ended(job, status)


def _serve() -> None:
    job, threads = pickle.load(sys.stdin.buffer)
    answers = os.fdopen(os.dup(sys.stdout.fileno()), "wb")
    os.dup2(sys.stderr.fileno(), sys.stdout.fileno())
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.default_int_handler)
    # On Windows, a thread that waits on stdin makes the loading of libraries wait too.
    if os.name == "posix":
        threading.Thread(target=_end_with_the_worker, daemon=True).start()
    with answers, suppress(KeyboardInterrupt):
        pickle.dump(do_job(job, threads), answers)


def _end_with_the_worker() -> None:
    os.read(sys.stdin.fileno(), 1)
    signal.raise_signal(signal.SIGTERM)
