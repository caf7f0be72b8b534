"""Label maps that were not stored as whole numbers."""

from __future__ import annotations

import numpy as np

from .._errors import warn
from .images import Volume

# Labels that were stored as scaled integers come back this far from whole numbers.
_LABEL_ROUNDING = 2e-3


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
    return Volume(labels.grid, data)
