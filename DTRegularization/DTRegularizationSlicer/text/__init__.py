"""Slicer's translator, or none in the processes that run without the application."""

import sys
from contextlib import suppress

__all__ = ["tr"]


def tr(text: str) -> str:
    """The text as it is."""
    return text


# Not wrapped, because Slicer's function takes its context from the file that calls it.
if "slicer" in sys.modules:
    with suppress(ImportError):
        from slicer.i18n import tr  # type: ignore[no-redef]
