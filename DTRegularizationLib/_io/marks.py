"""The mark on our own files, such as "DTRegularization 1 tensors mm2/s"."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from .._errors import InputError
from .._volumes import DWI, Grid, Record, TensorField
from .._volumes.recipes import RECIPE, recipe_of

OWNER = "DTRegularization"
FORMAT_VERSION = 1
GRID_KEY = f"{OWNER}_grid"
"""Names the mark that holds the fibers' grid, in the formats that have no place for one."""
RECIPE_KEY = f"{OWNER}_recipe"
"""Names the text that says all of how tensors were made, for which the mark has no room."""
_Made = TypeVar("_Made", DWI, TensorField)
# NIfTI's description has room for no more.
_ORIGIN = re.compile(r"by=(?=.{3,23}$)([a-z_]+):([a-z_]+)")
_NOISE_KEPT = re.compile(r"kept=(0\.[0-9]*[1-9])")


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


def origin_words(item: DWI | TensorField) -> list[str]:
    """Such as ["by=fit:auto"], and the share of its noise that a corrected scan has kept."""
    if not (record := item.record):
        return []
    words = f"by={record.task}:{record.method}", f"kept={record.figures.get('noise_kept')}"
    return [word for word in words if _ORIGIN.fullmatch(word) or _NOISE_KEPT.fullmatch(word)]


def recipe_text(item: object) -> str:
    """The recipe of tensors, if it says more than `origin_words`."""
    record = item.record if isinstance(item, TensorField) else None
    if record is None or recipe_of(record) == f"{record.task} {record.method}":
        return ""
    return recipe_of(record)


def with_origin(item: _Made, mark: Sequence[str], recipe: str = "") -> _Made:
    """The item with a record of the task and method that its mark names, and of its recipe."""
    match = next(filter(None, map(_ORIGIN.fullmatch, mark)), None)
    # Other programs copy the mark of tensors onto a scan, and the reverse.
    if not match or (match[1] == "correct") != isinstance(item, DWI):
        return item
    figures: dict[str, str | float] = {RECIPE: recipe} if recipe else {}
    if kept := next(filter(None, map(_NOISE_KEPT.fullmatch, mark)), None):
        figures["noise_kept"] = float(kept[1])
    return replace(item, record=Record(match[1], match[2], figures=figures))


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
