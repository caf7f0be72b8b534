"""Hold BLAS to one thread while ours run. The two kinds would fight, and be many times slower."""

from __future__ import annotations

import itertools
import os
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


class _SharedLimit:
    """BLAS has one setting for the process: the first thread in sets it, the last restores it."""

    def __init__(self) -> None:
        self._lock, self._users, self._limit = threading.Lock(), 0, ExitStack()

    def __enter__(self) -> None:
        with self._lock:
            if not self._users:
                self._limit.enter_context(_limiter()())
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                self._limit.close()


def single_threaded_blas() -> AbstractContextManager[Any]:
    """A block in which NumPy's BLAS starts no threads. Several threads may be in one at once."""
    return _limits.setdefault(os.getpid(), _SharedLimit())


# By process, because a forked child inherits the count without the threads that it counts.
_limits: dict[int, _SharedLimit] = {}


@cache
def _limiter() -> Callable[[], AbstractContextManager[Any]]:
    if all(os.environ.get(name) == "1" for name in BLAS_THREAD_VARIABLES):
        return nullcontext
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:  # Slicer does not bundle it.
        return _wheel_limiter()
    return partial(ThreadpoolController().limit, limits=1, user_api="blas")


def _wheel_limiter() -> Callable[[], AbstractContextManager[Any]]:
    """For the OpenBLAS that NumPy's wheel holds, if it holds one."""
    import ctypes

    import numpy as np

    folder = Path(np.__file__).parent
    paths = [*folder.parent.glob("numpy.libs/*openblas*"), *folder.glob(".dylibs/*openblas*")]
    for path, prefix, suffix in itertools.product(paths, ("scipy_", ""), ("64_", "")):
        try:
            library = ctypes.CDLL(str(path))
            getter, setter = (
                getattr(library, f"{prefix}openblas_{verb}_num_threads{suffix}")
                for verb in ("get", "set")
            )
        except (OSError, AttributeError):
            continue
        return partial(_one_thread, getter, setter)
    return nullcontext


@contextmanager
def _one_thread(
    get_threads: Callable[[], int], set_threads: Callable[[int], None]
) -> Iterator[None]:
    before = get_threads()
    set_threads(1)
    try:
        yield
    finally:
        set_threads(before)
