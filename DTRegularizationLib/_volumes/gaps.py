"""Slices of a scan that hold no signal where their neighbours do."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

_STRIDE = 4  # a slice with signal shows it in so thin a sample
# A masked brain or a phantom tapers off before it ends. A slice that is missing has a neighbour
# with at least this share of the fullest slice's area.
_ABRUPT = 0.5


class Gap(NamedTuple):
    """Empty `slices` in a row along an `axis`; `is_inner` unless they reach the volume's face."""

    axis: int
    slices: np.ndarray
    is_inner: bool


def find_gaps(volume: np.ndarray) -> list[Gap]:
    """The gaps of a volume (i, j, k), in which every sample is zero or NaN."""
    gaps = []
    for axis in range(3):
        stack = np.moveaxis(volume, axis, 0)
        areas = np.count_nonzero(np.abs(stack[:, ::_STRIDE, ::_STRIDE]) > 0, axis=(1, 2))
        empty = np.array(
            [n for n in np.flatnonzero(areas == 0) if not (np.abs(stack[n]) > 0).any()]
        )
        for slices in np.split(empty, np.flatnonzero(np.diff(empty) > 1) + 1) if len(empty) else ():
            beside = [n for n in (slices[0] - 1, slices[-1] + 1) if 0 <= n < len(stack)]
            if beside and areas[beside].min() > _ABRUPT * areas.max():
                gaps.append(Gap(axis, slices, len(beside) == 2))
    return gaps
