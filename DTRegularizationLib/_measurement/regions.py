"""The voxels of each region of a label map."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._errors import InputError
from .._volumes import Grid, Volume
from .._volumes.labels import whole_labels
from .._volumes.resampling import resample, values_at


def voxels_by_label(labels: Volume, grid: Grid) -> Iterator[tuple[int, np.ndarray, float]]:
    """Each label above zero, and what `voxels_of` gives for it."""
    labels = whole_labels(labels)
    distinct = np.unique(labels.data[labels.data > 0])
    if not len(distinct):
        raise InputError("The label map is empty; give one with at least one voxel above zero.")
    flat = resample(labels, grid).ravel(order="F")
    order = np.argsort(flat, kind="stable")
    groups = np.split(order, np.searchsorted(flat[order], distinct))
    beyond = np.bincount(np.searchsorted(distinct, _beyond(labels, grid)), minlength=len(distinct))
    return zip(map(int, distinct), groups[1:], beyond * voxel_volume(labels.grid), strict=True)


def voxels_of(mask: Volume, grid: Grid) -> tuple[np.ndarray, float]:
    """The places in file order of a mask's voxels on `grid`, and its mm³ beyond that grid."""
    mask = Volume(mask.grid, mask.data > 0)
    return np.flatnonzero(resample(mask, grid).T), len(_beyond(mask, grid)) * voxel_volume(
        mask.grid
    )


def voxel_volume(grid: Grid) -> float:
    """In mm³."""
    return abs(np.linalg.det(grid.affine[:3, :3]))


def _beyond(labels: Volume, grid: Grid) -> np.ndarray:
    """The label of each marked voxel whose centre lies outside `grid`."""
    if labels.grid.matches(grid):
        return labels.data[:0, 0, 0]
    marked = np.argwhere(labels.data)
    everywhere = Volume(grid, np.broadcast_to(True, grid.shape))
    return labels.data[tuple(marked[~values_at(everywhere, labels.grid.to_world(marked))].T)]
