"""Hold BLAS to one thread while ours run. The two kinds would fight, and be many times slower."""

from __future__ import annotations

import itertools
import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext
from functools import cache, partial
from pathlib import Path
from typing import Any

BLAS_THREAD_VARIABLES = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS")


def single_threaded_blas() -> AbstractContextManager[Any]:
    """A block in which NumPy's BLAS starts no threads."""
    return _limiter()()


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
