"""Tell labels from probabilities.

Whole numbers grade, as percentages and interpolated labels do, if over 40% of the voxels above a
lower neighbour have a higher one opposite. Without names, 20 or more such values up to 100 are
taken for one region's probability. So are fractions, with a warning if they reach above 1.5.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from .._errors import warn
from .images import Volume

# Labels that were stored as scaled integers come back this far from whole numbers.
_LABEL_ROUNDING = 2e-3
# Splines overshoot a mask's 1 by less than this.
_LARGEST_SHARE = 1.5
# Atlases and fine parcellations gave up to 0.32; interpolated labels and percentages 0.46 and more.
_MOST_SLOPING_SHARE = 0.4
# Fewer can be a few single voxels that were marked side by side.
_FEWEST_SLOPING = 30
# Fewer can be thin labels side by side, as in a stack of slices.
_FEWEST_PERCENTAGES = 20


def labels_or_weights(given: Volume, *, are_labels: bool = False) -> Volume:
    """The labels above zero as integers, or one region's weights as in `weights_of`.

    Whole numbers that are known to be labels, as by their names, are never taken for percent.
    """
    if given.data.dtype == bool:
        return given
    top = float(np.nanmax(given.data, initial=0))
    if not _is_whole(given.data):
        if top > _LARGEST_SHARE:
            warn(
                f"A label map has fractional values up to {top:.3g}, so it was taken as one "
                "region's probability. If it held labels, resample it by nearest neighbour."
            )
        return next(weights_of(given))
    data = np.where(given.data > 0, given.data, 0).round().astype(np.min_scalar_type(round(top)))
    if _is_graded(data[box_of(data)]):
        count = len(np.unique(data[data > 0]))
        is_percent = top <= 100 and count >= _FEWEST_PERCENTAGES and not are_labels
        warn(
            f"A label map's {count} values grade into one another, so "
            + ("they were taken as one region's probability in percent. " * is_percent)
            + ("they may be no regions, though each was taken as one. " * (not is_percent))
            + "If they are labels that were interpolated, resample them by nearest neighbour."
        )
        if is_percent:
            return next(weights_of(given))
    return Volume(given.grid, data)


def holds_weights(stack: np.ndarray) -> bool:
    """Whether any of the volumes (i, j, k, n) is a probability map."""
    volumes = np.moveaxis(stack, 3, 0)
    return any(not _is_whole(each) or _is_graded(each[box_of(each)]) for each in volumes)


def weights_of(given: Volume) -> Iterator[Volume]:
    """Each volume of shares or percent as float32 shares, in a box around those above zero."""
    top = float(np.nanmax(given.data))
    for volume in np.moveaxis(given.data.reshape(*given.grid.shape, -1), 3, 0):
        box, affine = box_of(volume), given.grid.affine.copy()
        affine[:3, 3] = given.grid.to_world(np.array([side.start for side in box]))
        shares = np.where(volume[box] > 0, volume[box], 0).astype(np.float32)
        shares /= max(top, 100) if top > _LARGEST_SHARE else 1
        yield Volume(replace(given.grid, shape=shares.shape, affine=affine), shares)


def box_of(values: np.ndarray) -> tuple[slice, ...]:
    """The slices that hold all values (i, j, k) above zero, and a voxel more."""
    marked = values > 0
    lines = (np.flatnonzero(marked.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    return tuple(slice(max(at[0] - 1, 0), at[-1] + 2) if len(at) else slice(0, 1) for at in lines)


def _is_whole(data: np.ndarray) -> bool:
    if data.dtype.kind != "f":
        return True
    values = data[data > 0]
    whole = np.rint(values)
    return bool((np.abs(values - whole) <= _LABEL_ROUNDING).all() and whole.all())


def _is_graded(labels: np.ndarray) -> bool:
    """Whether many of the voxels above a lower neighbour have a higher one opposite it."""
    above, sloping = np.zeros((2, *labels.shape), bool)
    for axis in range(3):
        values, at_edge, on_slope = (
            np.moveaxis(each, axis, 0) for each in (labels, above, sloping)
        )
        rises, falls = values[1:] > values[:-1], values[1:] < values[:-1]
        at_edge[1:] |= rises
        at_edge[:-1] |= falls
        on_slope[1:-1] |= (rises[1:] & rises[:-1]) | (falls[1:] & falls[:-1])
    return bool(sloping.sum() > max(_MOST_SLOPING_SHARE * above.sum(), _FEWEST_SLOPING))
