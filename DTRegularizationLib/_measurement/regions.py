"""The voxels of each region."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._volumes import Grid, Volume
from .._volumes.regions import Regions
from .._volumes.resampling import resample, values_at

# A region on another grid can lose this much to a rim of its own voxels.
ORDINARY_CUT_SHARE = 0.01


def voxels_of(regions: Regions, grid: Grid) -> Iterator[tuple[np.ndarray, np.ndarray, float]]:
    """Each region's places in file order on `grid`, their weights, and its mm³ beyond that grid."""
    layer = None
    for region in regions.entries.values():
        if region.layer is not layer:
            layer = region.layer
            flat = resample(layer, grid).ravel(order="F")
            places, beyond = np.flatnonzero(flat), values_beyond(layer, grid)
        weights, lost = flat[places], beyond
        if region.value is not None:
            weights, lost = weights == region.value, lost == region.value
        own = np.flatnonzero(weights)
        yield places[own], weights[own].astype(float), lost.sum() * voxel_volume(layer.grid)


def voxel_volume(grid: Grid) -> float:
    """In mm³."""
    return abs(np.linalg.det(grid.affine[:3, :3]))


def values_beyond(labels: Volume, grid: Grid) -> np.ndarray:
    """The value of each marked voxel whose centre lies outside `grid`."""
    if labels.grid.matches(grid):
        return labels.data[:0, 0, 0]
    marked = np.argwhere(labels.data)
    everywhere = Volume(grid, np.broadcast_to(True, grid.shape))
    return labels.data[tuple(marked[~values_at(everywhere, labels.grid.to_world(marked))].T)]
