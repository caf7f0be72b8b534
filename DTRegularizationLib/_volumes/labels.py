"""Label maps that were not stored as whole numbers, or whose numbers are no labels."""

from __future__ import annotations

import numpy as np

from .._errors import warn
from .images import Volume

# Labels that were stored as scaled integers come back this far from whole numbers.
_LABEL_ROUNDING = 2e-3
# Atlases and fine parcellations gave up to 0.32; interpolated labels and percentages 0.46 and more.
_MOST_SLOPING_SHARE = 0.4
# Fewer can be a few single voxels that were marked side by side.
_FEWEST_SLOPING = 30


def whole_labels(labels: Volume) -> Volume:
    """The labels above zero as integers. Fractions are no labels, but shares of one region."""
    marked = labels.data > 0
    values = labels.data[marked].astype(float)
    whole = np.rint(values)
    if not (np.abs(values - whole) <= _LABEL_ROUNDING).all() or not whole.all():
        warn(
            "A label map has fractional values, so its voxels above zero were taken as one "
            "region. If it held several labels, resample it by nearest neighbour."
        )
        whole = np.ones(len(values))
    data = np.zeros_like(marked, np.min_scalar_type(int(whole.max(initial=0))))
    data[marked] = whole
    if _is_graded(data):
        warn(
            f"A label map's {len(np.unique(whole))} values grade into one another, like a "
            "probability in percent or labels that were interpolated. Each was taken as a region, "
            "which is then wrong. Threshold a probability; resample labels by nearest neighbour."
        )
    return Volume(labels.grid, data)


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
