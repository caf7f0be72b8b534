"""The mark on our own files, such as "DTRegularization 1 tensors mm2/s"."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._errors import InputError
from .._volumes import Grid, Record, TensorField

OWNER = "DTRegularization"
FORMAT_VERSION = 1
GRID_KEY = f"{OWNER}_grid"
"""Names the mark that holds the fibers' grid, in the formats that have no place for one."""
# NIfTI's description has room for no more.
_ORIGIN = re.compile(r"by=(?=.{3,23}$)([a-z_]+):([a-z_]+)")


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


def origin_words(tensors: TensorField) -> list[str]:
    """Such as ["by=fit:auto"]; none if the method is not known."""
    word = f"by={tensors.record.task}:{tensors.record.method}" if tensors.record else ""
    return [word] if _ORIGIN.fullmatch(word) else []


def with_origin(tensors: TensorField, mark: Sequence[str]) -> TensorField:
    """The tensors with a record of the task and method that their mark names."""
    match = next(filter(None, map(_ORIGIN.fullmatch, mark)), None)
    return replace(tensors, record=Record(match[1], match[2])) if match else tensors


def grid_text(grid: Grid) -> str:
    """Our mark, then the three sizes and the affine's first three rows."""
    return make_mark(*map(repr, [*grid.shape, *grid.affine[:3].ravel().tolist()]))


def text_grid(text: str) -> Grid | None:
    """The grid of `grid_text`; None if the text holds none."""
    words = read_mark(text)
    try:
        i, j, k = map(int, words[:3])
        return Grid((i, j, k), np.array([*words[3:], 0, 0, 0, 1], float).reshape(4, 4))
    except ValueError:
        return None
