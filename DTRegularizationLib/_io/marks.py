"""The mark on our own files, such as "DTRegularization 1 tensors mm2/s"."""

from __future__ import annotations

import re

from .._errors import InputError

OWNER = "DTRegularization"
FORMAT_VERSION = 1


def make_mark(*words: str) -> str:
    """The mark of a file whose content these words describe."""
    return " ".join([OWNER, str(FORMAT_VERSION), *words])


def read_mark(text: str) -> list[str]:
    """The words of our mark; none for another's text. A newer format is refused."""
    match = re.fullmatch(rf"{OWNER} ([0-9]{{1,9}})((?: \S+)*)", text.strip())
    if not match:
        return []
    if int(match[1]) > FORMAT_VERSION:
        raise InputError(
            f"The file has version {match[1]} of {OWNER}'s format, and this release reads up to "
            f"version {FORMAT_VERSION}. Update {OWNER}."
        )
    return match[2].split()
