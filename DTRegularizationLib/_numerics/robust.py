"""Statistics that outliers do not sway."""

from __future__ import annotations

import numpy as np

MAD_TO_DEVIATION = 1.48
"""A normal distribution's standard deviation over its median absolute deviation."""


def robust_spread(values: np.ndarray) -> float:
    """The standard deviation of some values, from their median absolute deviation."""
    return float(MAD_TO_DEVIATION * np.median(np.abs(values - np.median(values))))
