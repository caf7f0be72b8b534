"""The voxels of each region of a label map."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._errors import InputError
from .._volumes import Grid, Volume
from .._volumes.labels import whole_labels
from .._volumes.resampling import resample


def voxels_by_label(labels: Volume, grid: Grid) -> Iterator[tuple[int, np.ndarray]]:
    """Each label above zero, with the places in file order of its voxels on `grid`."""
    labels = whole_labels(labels)
    distinct = np.unique(labels.data[labels.data > 0])
    if not len(distinct):
        raise InputError("The label map is empty; give one with at least one voxel above zero.")
    flat = resample(labels, grid).ravel(order="F")
    order = np.argsort(flat, kind="stable")
    groups = np.split(order, np.searchsorted(flat[order], distinct))
    return zip(map(int, distinct), groups[1:], strict=True)


def voxels_of(mask: Volume, grid: Grid) -> np.ndarray:
    """The places in file order of the voxels of `grid` where a mask is above zero."""
    return np.flatnonzero(resample(Volume(mask.grid, mask.data > 0), grid).T)
