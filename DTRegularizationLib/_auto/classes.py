"""Sort patches into classes of like anatomy. A patch and its mirror images share a class."""

from __future__ import annotations

import itertools

import numpy as np

from .._noise.lattice import Lattice, weighted_sums
from .._numerics.threads import chunks, parallel_map

_SLOPE_WEIGHT = 3.0
_S0_WEIGHT = 1.5
_STEEP = 0.5
_SAMPLES_PER_CLASS = 150
_ROUNDS = 8
_SOFTNESS = 0.05
_CHUNK = 1024

FLIPS = np.array(list(itertools.product([1, -1], repeat=3)))
"""The signs that each of the eight mirrorings gives the axes. Flip 7 − f is flip f, negated."""
CHANNEL_SIGNS = np.array([[1, 1, x * y, x * z, y * z, 1, 1, 1] for x, y, z in FLIPS], np.float32)


class Classes:
    """Centres, found by k-means, of the patches' weighted means and slopes.

    Fields here are from `Lattice.extended`.
    """

    def __init__(self, lattice: Lattice, field: np.ndarray, count: int) -> None:
        self.count = count
        window = lattice.window(1.65)
        moments = np.vstack([window, _SLOPE_WEIGHT * lattice.offsets.T * window]) / window.sum()
        self._moments = moments.astype(np.float32)
        channel_signs = CHANNEL_SIGNS[:, None, : field.shape[1] - 1]
        signs = np.column_stack([np.ones(len(FLIPS)), FLIPS])[:, :, None] * channel_signs
        self._signs = signs.reshape(len(FLIPS), -1).astype(np.float32)
        chosen = np.random.default_rng(0).permutation(lattice.count)
        sample = self._describe(field, lattice.patches[chosen[: count * _SAMPLES_PER_CLASS]])
        self._centres = sample[:count]
        for _ in range(_ROUNDS):
            self._improve(sample)

    def of(self, field: np.ndarray, table: np.ndarray) -> np.ndarray:
        """For patches (m, offsets): 8 × the class + the flip that brings each to its centre."""
        return self._closeness(self._describe(field, table)).argmax(axis=1).astype(np.uint16)

    def _describe(self, field: np.ndarray, table: np.ndarray) -> np.ndarray:
        moments = weighted_sums(self._moments, field, table).transpose(0, 2, 1)[:, :-1].copy()
        moments[:, 6:] *= np.float32(_S0_WEIGHT)
        # Fluid and its edges span a wide range; uncompressed, they would take most classes.
        steepness = np.einsum("acm,acm->m", moments[1:], moments[1:]) / np.float32(_STEEP**2)
        moments[1:] /= np.sqrt(np.sqrt(1 + steepness))
        moments[0, 5] = np.float32(3**0.5) * np.log(np.maximum(moments[0, 5], np.float32(0.3)))
        return moments.reshape(-1, len(table)).T

    def _closeness(self, descriptions: np.ndarray) -> np.ndarray:
        """Minus half the squared distance (m, classes × flips), up to a term for each row."""
        centres = (self._centres[:, None] * self._signs).reshape(-1, descriptions.shape[1])
        closeness = descriptions @ centres.T
        closeness -= np.square(centres).sum(axis=1) / 2
        return closeness

    def _improve(self, sample: np.ndarray) -> None:
        """One round of k-means. It is slightly soft, or rounding could send it elsewhere."""
        some = sample[:_CHUNK]
        distance = np.median(np.square(some).sum(axis=1) / 2 - self._closeness(some).max(axis=1))
        sharpness = 1 / max(_SOFTNESS * distance, np.float32(1e-7))

        def sums_of(part: slice) -> np.ndarray:
            shares = self._closeness(sample[part])
            shares -= shares.max(axis=1, keepdims=True)
            shares *= sharpness
            np.exp(np.maximum(shares, -30, out=shares), out=shares)
            weights = 1 / shares.sum(axis=1, keepdims=True)
            return shares.T @ np.hstack([weights * sample[part], weights])

        sums = np.sum(parallel_map(sums_of, chunks(len(sample), _CHUNK)), axis=0)
        sums = sums.reshape(self.count, len(FLIPS), -1)
        self._centres = (sums[..., :-1] * self._signs).sum(axis=1) / sums[..., -1:].sum(axis=1)
