"""Masks and maps from one grid onto another, matched by their affines.

Each job has one interpolation, since their needs differ. Masks and labels take the nearest voxel.
Fibers and textures are trilinear, which keeps tensors positive (`_fibers.interpolation`). Motion
correction uses cosine series, which keep the noise white (`_correction.resampling`).
"""

from __future__ import annotations

import numpy as np

from .._errors import InputError
from .grid import Grid
from .images import Volume
from .segmentation import Segmentation


def values_at(volume: Volume, points: np.ndarray) -> np.ndarray:
    """The nearest voxel's value at RAS points (..., 3); zero outside the volume."""
    # The nudge settles points on a voxel's face the same way despite rounding.
    index = np.floor(volume.grid.to_index(points) + 0.5001).astype(np.intp)
    inside = ((index >= 0) & (index < volume.grid.shape)).all(axis=-1)
    values = np.zeros(inside.shape + volume.data.shape[3:], volume.data.dtype)
    values[inside] = volume.data[tuple(index[inside].T)]
    return values


def resample(volume: Volume, grid: Grid) -> np.ndarray:
    """The volume's values at the centres of the grid's voxels, by nearest neighbour."""
    if volume.grid.matches(grid):
        return volume.data
    result = np.empty(grid.shape + volume.data.shape[3:], volume.data.dtype, order="F")
    indices = np.moveaxis(np.indices((*grid.shape[:2], 1))[..., 0], 0, -1)
    for k in range(grid.shape[2]):
        indices[..., 2] = k
        result[:, :, k] = values_at(volume, grid.to_world(indices))
    return result


def as_volume(image: object, grid: Grid, what: str) -> Volume:
    """A scalar volume from a user's `Volume`, or from their array on `grid`."""
    if isinstance(image, np.ndarray):
        if image.shape != grid.shape:
            raise InputError(
                f"The {what} has shape {image.shape}, and the input {grid.shape}. Give an array "
                "of the input's shape, or a Volume, which carries its own grid."
            )
        return Volume(grid, image)
    if not isinstance(image, Volume) or image.data.ndim != 3:
        raise InputError(
            f"The {what} is a {type(image).__name__} that does not hold one value per voxel; "
            "give a scalar volume or label map."
        )
    return image


def as_label_maps(given: object, grid: Grid, what: str) -> list[Volume]:
    """Label maps from one or a list, each as in `as_volume` or a segmentation's layers."""
    maps = []
    for image in given if isinstance(given, list | tuple) else [given]:
        if isinstance(image, Volume) and image.data.ndim == 4 and image.data.dtype.kind != "f":
            image = Segmentation.of(image)
        layers = image.layers if isinstance(image, Segmentation) else ()
        maps += [layer for layer in layers if layer.data.any()] or [as_volume(image, grid, what)]
    return maps


def mask_on(image: Volume | np.ndarray, grid: Grid, what: str = "mask") -> np.ndarray:
    """The voxels of `grid` (i, j, k) where a label map is positive. None at all is refused."""
    volume = as_volume(image, grid, what)
    marked = volume.data > 0
    if not marked.any():
        raise InputError(f"The {what} is empty; give one with at least one voxel above zero.")
    mask = resample(Volume(volume.grid, marked), grid)
    if not mask.any():
        raise InputError(
            f"The {what} misses the scan: it covers the centre of none of its voxels. Give one "
            "that is in register with the scan."
        )
    return mask
