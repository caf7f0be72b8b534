"""One pool of threads for all numerics. BLAS runs single-threaded inside it."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from functools import cache
from numbers import Integral
from pathlib import Path
from typing import TypeVar

from .._errors import InputError
from .._progress import SILENT, Progress
from .blas import single_threaded_blas

Item = TypeVar("Item")
Result = TypeVar("Result")

_POOL_NAME = "dtreg"
_chosen_threads: int | None = None


def set_threads(count: int | None) -> None:
    """Use at most `count` threads. None means as many as the CPUs that this process may use.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> dtr.set_threads(1)
    >>> dtr.set_threads(None)
    """
    global _chosen_threads
    if count is not None and not (isinstance(count, Integral) and count >= 1):
        raise InputError(f"The number of threads is {count!r}; give 1 or more, as a whole number.")
    _chosen_threads = count


def thread_count() -> int:
    """How many threads the numerics use."""
    return _chosen_threads or allowed_cpus()


def allowed_cpus() -> int:
    """The CPUs that this process may use, by its affinity and its container's quota."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(count or 1, _cpu_quota() or count or 1)


@cache
def _cpu_quota() -> int | None:
    try:
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        return -(-int(quota) // int(period))
    except (OSError, ValueError):
        return None


def chunks(count: int, size: int) -> list[slice]:
    """Slices of about equal length, at most `size`, that cover range(count)."""
    parts = -(-count // size)
    return [slice(part * count // parts, (part + 1) * count // parts) for part in range(parts)]


def parallel_map(
    function: Callable[[Item], Result], items: Iterable[Item], progress: Progress = SILENT
) -> list[Result]:
    """``[function(item) for item in items]`` on the pool. A nested call runs where it is."""
    items = list(items)
    if threading.current_thread().name.startswith(_POOL_NAME):
        return [function(item) for item in items]
    with single_threaded_blas():
        if len(items) < 2 or thread_count() == 1:
            return _collect(map(function, items), len(items), progress)
        pool = _pool(thread_count(), os.getpid())
        futures = [pool.submit(function, item) for item in items]
        try:
            return _collect((future.result() for future in futures), len(items), progress)
        except BaseException:
            wait([future for future in futures if not future.cancel()])
            raise


def _collect(results: Iterator[Result], count: int, progress: Progress) -> list[Result]:
    collected = []
    for result in results:
        collected.append(result)
        progress(len(collected) / count)
    return collected


@cache
def _pool(threads: int, process: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool without its threads.
    return ThreadPoolExecutor(threads, thread_name_prefix=_POOL_NAME)
