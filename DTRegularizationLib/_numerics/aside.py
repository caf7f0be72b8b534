"""Run a step beside the caller, on a core that the caller's own step leaves idle."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager

from .._errors import warn, warnings_to
from .blas import single_threaded_blas
from .threads import Result, thread_count


@contextmanager
def aside(function: Callable[[], Result]) -> Iterator[Future[Result]]:
    """A block that ends once the function has too. Its warnings and its error come at that end.

    So they come in the same order with any number of threads.
    """
    heard: list[str] = []

    def work(function: Callable[[], Result]) -> Result:
        with warnings_to(heard.append):
            return function()

    try:
        with single_threaded_blas(), ThreadPoolExecutor(1) as lane:
            future = lane.submit(work, function)
            del function  # What it holds can be freed as soon as it is done.
            if thread_count() == 1:
                future.exception()
            yield future
    finally:
        for message in heard:
            warn(message)
    future.result()
