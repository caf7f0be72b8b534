"""What an estimator or a regularizer hands back."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np


@dataclass
class Outcome:
    """Results on the voxels of a `Domain`.

    Attributes
    ----------
    tensors
        (6, n) float32 in RAS and mm²/s.
    chosen
        The values that were chosen for options left at None.
    figures
        Counts and histories as plain Python values, such as "repaired" or "energy".
    maps
        Further rows (n,), such as "noise". An estimator always gives "s0".
    """

    tensors: np.ndarray
    chosen: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    maps: dict[str, np.ndarray] = field(default_factory=dict)
