"""Find the voxels at some offsets from each voxel of a set."""

from __future__ import annotations

import numpy as np


class Neighbours:
    """The numbers of some voxels (3, n), in a box with `margin` empty voxels around them.

    Attributes
    ----------
    box
        Each voxel's number, and `absent` where there is none. It may be numbered further.
    """

    def __init__(self, indices: np.ndarray, margin: int | np.ndarray, absent: int) -> None:
        places = indices - indices.min(axis=1, keepdims=True) + np.reshape(margin, (-1, 1))
        self.box = np.full(places.max(axis=1) + 1 + margin, absent, np.int32)
        self._strides = np.array(self.box.strides) // self.box.itemsize
        self._flat = self._strides @ places
        self.box.put(self._flat, np.arange(len(self._flat)))

    def at(self, offsets: np.ndarray, part: slice = slice(None)) -> np.ndarray:
        """The numbers (m, offsets) at offsets (offsets, 3), within the margin, from some voxels."""
        return self.box.take(self._flat[part, None] + offsets @ self._strides)
