"""What the library raises, and how it warns."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class InputError(ValueError):
    """Input or options that are refused. The message says why and what to do."""


class Cancelled(Exception):  # noqa: N818
    """Raise this from a progress callback to stop the work."""


class DataWarning(UserWarning):
    """Something about the data that its user should know."""


_listeners: ContextVar[tuple[Callable[[str], None], ...]] = ContextVar("listeners", default=())


def warn(message: str) -> None:
    """Tell the user about their data: through the listeners, or else as a `DataWarning`."""
    listeners = _listeners.get()
    for listener in listeners:
        listener(message)
    if not listeners:
        warnings.warn(message, DataWarning, stacklevel=2)


@contextmanager
def warnings_to(listener: Callable[[str], None]) -> Iterator[None]:
    """Send this thread's warnings to `listener`, and to the listeners around it."""
    token = _listeners.set((*_listeners.get(), listener))
    try:
        yield
    finally:
        _listeners.reset(token)
