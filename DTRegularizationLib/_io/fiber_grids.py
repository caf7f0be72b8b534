"""The grid that fibers were tracked on, as text for the formats that have no place for it."""

from __future__ import annotations

import numpy as np

from .._volumes import Grid
from .marks import OWNER, make_mark, read_mark

GRID_KEY = f"{OWNER}_grid"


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
