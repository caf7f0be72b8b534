"""Sort patches into classes of like anatomy. A patch and its mirror images share a class."""

from __future__ import annotations

import itertools

import numpy as np

from .._noise.lattice import Lattice
from .._numerics.threads import chunks, parallel_map

_SLOPE_WEIGHT = 3.0
_CHANNEL_WEIGHTS = np.array([1, 1, 1, 1, 1, 1, 0.6], np.float32)
_SAMPLES_PER_CLASS = 200
_ROUNDS = 8
_SOFTNESS = 0.05

FLIPS = np.array(list(itertools.product([1, -1], repeat=3)))
"""The signs that each of the eight mirrorings gives the axes."""
CHANNEL_SIGNS = np.array([[1, 1, x * y, x * z, y * z, 1, 1] for x, y, z in FLIPS], np.float32)


class Classes:
    """Centres, found by k-means, of the patches' weighted means and slopes."""

    def __init__(self, lattice: Lattice, field: np.ndarray, count: int, seed: int) -> None:
        """`field` (n + halo, channels) is what to learn from."""
        self.lattice, self.count = lattice, count
        channels = field.shape[1]
        window = np.exp(-np.square(lattice.offsets).sum(axis=1) / 2)
        moments = np.vstack([window, _SLOPE_WEIGHT * lattice.offsets.T * window]) / window.sum()
        self._moments = moments.astype(np.float32)
        self._weights = np.tile(_CHANNEL_WEIGHTS[:channels], 4)
        self._signs = np.array(
            [
                np.kron([1, *flip], signs[:channels])
                for flip, signs in zip(FLIPS, CHANNEL_SIGNS, strict=True)
            ],
            np.float32,
        )
        chosen = np.random.default_rng(seed).permutation(lattice.count)
        sample = self._describe(field, chosen[: count * _SAMPLES_PER_CLASS])
        self._centres = sample[:count]
        for _ in range(_ROUNDS):
            self._improve(sample)

    def of(self, field: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each patch's class (n,), and the mirroring (n,) that brings it to the class's centre."""

        def of_part(part: slice) -> np.ndarray:
            return self._closeness(self._describe(field, part)).argmax(axis=1)

        best = np.concatenate(parallel_map(of_part, chunks(self.lattice.count, 2048)))
        return best % self.count, best // self.count

    def _describe(self, field: np.ndarray, voxels: slice | np.ndarray) -> np.ndarray:
        moments = self._moments @ field.take(self.lattice.patches[voxels], axis=0)
        return moments.reshape(len(moments), -1) * self._weights

    def _closeness(self, descriptions: np.ndarray) -> np.ndarray:
        """Minus half the squared distance (m, mirrorings × classes), up to a term for each row."""
        centres = (self._signs[:, None] * self._centres).reshape(-1, descriptions.shape[1])
        closeness = descriptions @ centres.T
        closeness -= np.square(centres).sum(axis=1) / 2
        return closeness

    def _improve(self, sample: np.ndarray) -> None:
        """One round of k-means. It is slightly soft, or rounding could send it elsewhere."""
        shares = self._closeness(sample)
        best = shares.max(axis=1, keepdims=True)
        distance = np.median(np.square(sample).sum(axis=1) / 2 - best[:, 0])
        shares -= best
        shares /= max(_SOFTNESS * distance, np.float32(1e-7))
        np.exp(np.maximum(shares, -30, out=shares), out=shares)
        shares /= shares.sum(axis=1, keepdims=True)
        sums = (shares.T @ sample).reshape(len(FLIPS), self.count, -1) * self._signs[:, None]
        self._centres = sums.sum(axis=0) / shares.sum(axis=0).reshape(-1, self.count, 1).sum(axis=0)
