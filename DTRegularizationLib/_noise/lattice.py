"""A domain's voxels in an order and a frame that do not depend on how the file stored them."""

from __future__ import annotations

import copy
import itertools
from collections.abc import Callable
from functools import cached_property

import numpy as np

from .._numerics.neighbours import Neighbours
from .._numerics.symmetric import MULTIPLICITY, congruence, fractional_anisotropy, trace
from .._numerics.threads import chunks, parallel_map
from .._volumes.domain import Domain
from .._volumes.grid import nearest_orthogonal

_HALF, _THIRD, _SIXTH = np.sqrt([1 / 2, 1 / 3, 1 / 6])
BASIS = np.array(
    [
        [_HALF, 0, 0, -_HALF, 0, 0],
        [-_SIXTH, 0, 0, -_SIXTH, 0, 2 * _SIXTH],
        [0, _HALF, 0, 0, 0, 0],
        [0, 0, _HALF, 0, 0, 0],
        [0, 0, 0, 0, _HALF, 0],
        [_THIRD, 0, 0, _THIRD, 0, _THIRD],
    ]
)
"""Six orthonormal tensors as rows of components: five without a trace, then the isotropic one."""
DEVIATOR = slice(0, 5)
SCALARS = slice(5, None)
"""The channels that a rotation leaves alone: the isotropic one and, from a scan, log S0."""
PILOT_OWN_WEIGHT = 4.5
"""Of the `local_mean` that says how strong the signal, and so the noise, is in a voxel."""
_SLAB = 8
_CHUNK = 4096


class Lattice:
    """The voxels of a domain that hold data, with their 3×3×3 patches.

    Fields on a lattice are float32 (n, channels). A tensor's channels are its coordinates in
    `BASIS` along the lattice's axes, in units of the typical diffusivity. The axes are the
    grid's, ordered and signed by where the anisotropy lies, so that everything seeded or summed
    in lattice order is the same however the grid was permuted, flipped or rotated.
    """

    def __init__(self, domain: Domain, tensors: np.ndarray, usable: np.ndarray) -> None:
        """`tensors` are rows (6, domain.count), and `usable` marks one of them or more."""
        self.domain = domain
        kept = np.flatnonzero(usable)
        tensors = tensors[:, kept].astype(float)
        indices = domain.indices[:, kept]
        anisotropy = fractional_anisotropy(tuple(tensors / np.abs(tensors).max(axis=0)))
        lean = (indices - indices.mean(axis=1, keepdims=True)) @ anisotropy
        axes = np.argsort(np.abs(lean), kind="stable")
        signs = np.where(lean[axes] < 0, -1, 1)
        places = indices[axes] * signs[:, None]
        places -= places.min(axis=1, keepdims=True)
        order = np.lexsort(places[::-1])

        self.count = len(kept)
        self.voxels = kept[order]
        """Each voxel's number in the domain."""
        self.places = places[:, order].astype(np.int32)
        self.shape = tuple(int(size) for size in places.max(axis=1) + 1)
        self.spacing = domain.grid.spacing[axes]
        self.offsets = np.array(
            list(itertools.product(*([-1, 0, 1] if size > 1 else [0] for size in self.shape)))
        )
        """The patch (offsets, 3). It is flat along an axis with a single slice."""

        frame = nearest_orthogonal(domain.grid.axes[:, axes] * signs)
        self.unit = float(np.median(np.abs(trace(tuple(tensors))))) / 3 or np.abs(tensors).max()
        """The typical diffusivity, mm²/s."""
        self.to_channels = BASIS * MULTIPLICITY @ congruence(frame.T) / self.unit
        self.to_components = np.linalg.inv(self.to_channels)

    def channels(self, tensors: np.ndarray) -> np.ndarray:
        """The field (n, 6) of the domain's tensor rows."""
        return (tensors[:, self.voxels].T @ self.to_channels.T).astype(np.float32)

    def store(self, field: np.ndarray, tensors: np.ndarray) -> None:
        """Write a field's tensors into the first six of the domain's rows."""
        tensors[:6, self.voxels] = self.to_components @ field[:, :6].T

    def on_domain(self, values: np.ndarray, fill: float) -> np.ndarray:
        """A float32 row over the domain from values (n,), with `fill` where there is no data."""
        row = np.full(self.domain.count, fill, np.float32)
        row[self.voxels] = values
        return row

    def sample(self, count: int) -> tuple[Lattice, np.ndarray]:
        """Evenly spaced slabs with about `count` inner voxels, and their voxels' numbers here."""
        period = int(np.ceil((_SLAB - 2) * self.count / count))
        if period < 1.4 * _SLAB:
            return self, np.arange(self.count)
        heights = self.places[np.argmax(self.shape)]
        depths = (heights - int(np.median(heights)) + _SLAB // 2) % period
        chosen = np.flatnonzero(depths < _SLAB)
        part = copy.copy(self)
        for name in "patches", "_halo_sources":
            part.__dict__.pop(name, None)
        part.count, part.voxels = len(chosen), self.voxels[chosen]
        part.places = self.places[:, chosen]
        return part, chosen

    @cached_property
    def patches(self) -> np.ndarray:
        """The voxel (n, offsets) at each offset. Those from n on are a halo around the data."""
        neighbours = Neighbours(self.places, 1, absent=-1)
        near = neighbours.box >= 0
        for axis in np.flatnonzero(self.offsets.any(axis=0)):
            near |= np.roll(near, 1, axis) | np.roll(near, -1, axis)
        halo = near & (neighbours.box < 0)
        neighbours.box[halo] = self.count + np.arange(np.count_nonzero(halo))
        return self.each(lambda part: neighbours.at(self.offsets, part))

    def each(self, function: Callable[[slice], np.ndarray]) -> np.ndarray:
        """The joined results of a function of a slice of the voxels, computed in parallel."""
        return np.concatenate(parallel_map(function, chunks(self.count, _CHUNK)))

    def some_steps(self, field: np.ndarray) -> np.ndarray:
        """A field's differences (m, channels) between some voxels and their neighbours."""
        sample = slice(None, None, self.count // 1000 + 1)
        table = np.delete(self.patches[sample], len(self.offsets) // 2, axis=1)
        centres, columns = np.nonzero(table < self.count)
        return field[table[centres, columns]] - field[sample][centres]

    def blur(self, values: np.ndarray, width: float) -> np.ndarray:
        """Gaussian sums of values (n,), `width` mean voxel sizes wide and round in millimetres."""
        sizes = self.spacing[np.array(self.shape) > 1]
        mean_size = np.exp(np.log(sizes).mean()) if len(sizes) else 1.0
        box = np.zeros(self.shape, np.float32)
        box[tuple(self.places)] = values
        for size, steps in zip(self.shape, width * mean_size / self.spacing, strict=True):
            distances = (np.arange(size) - np.arange(size)[:, None]) / steps
            kernel = np.maximum(np.exp(-(distances**2) / 2) - 1e-3, 0).astype(np.float32)
            box = np.tensordot(box, kernel, (0, 0))
        return box[tuple(self.places)]

    def local_mean(
        self, field: np.ndarray, own: float, weights: np.ndarray | None = None
    ) -> np.ndarray:
        """The mean of a field over each patch's voxels; a face neighbour weighs 1 / `own`.

        `weights` (n, 1) are positive, and weigh the voxels further.
        """
        padded = _with_ones(field, self.count + 1)
        if weights is not None:
            padded[:-1] *= weights
        return self._means(padded, self.patches, own)

    def _means(self, padded: np.ndarray, table: np.ndarray, own: float) -> np.ndarray:
        window = self.window(own)

        def of_part(part: slice) -> np.ndarray:
            sums = weighted_sums(window, padded, table[part])
            return sums[:, :-1] / sums[:, -1:]

        return np.concatenate(parallel_map(of_part, chunks(len(table), _CHUNK)))

    def window(self, own: float) -> np.ndarray:
        """Gaussian weights (offsets,) that are 1 at the centre and 1 / `own` at a face."""
        return (float(own) ** -np.square(self.offsets).sum(axis=1)).astype(np.float32)

    def extended(self, field: np.ndarray) -> np.ndarray:
        """A field (n + halo, channels + 1) with a last channel of ones.

        The halo is blurred, so that no voxel's noise appears twice in a patch.
        """
        rim, pairs, targets, weights = self._halo_sources
        result = _with_ones(field, self.count + targets.max(initial=-1) + 1)
        if len(rim):
            blurred = self._means(result, self.patches[rim], own=1.3)
            totals = np.bincount(targets, weights)
            for channel, values in enumerate(np.ascontiguousarray(blurred.T)):
                result[self.count :, channel] = (
                    np.bincount(targets, weights * values[pairs]) / totals
                )
        result[:, -1] = 1
        return result

    @cached_property
    def _halo_sources(self) -> tuple[np.ndarray, ...]:
        """The voxels beside the halo; then for each touching pair, its two ends and its weight."""
        rim = np.flatnonzero(self.patches.max(axis=1) >= self.count)
        table = self.patches[rim]
        pairs, columns = np.nonzero(table >= self.count)
        return rim, pairs, table[pairs, columns] - self.count, self.window(1.65)[columns]


def _with_ones(field: np.ndarray, length: int) -> np.ndarray:
    """The field with a last channel of ones, and rows of zeros up to `length`."""
    padded = np.zeros((length, field.shape[1] + 1), np.float32)
    padded[: len(field), :-1], padded[: len(field), -1] = field, 1
    return padded


def weighted_sums(weights: np.ndarray, field: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Sums (..., m, channels) of a field over patches (m, offsets), with weights (..., offsets).

    A voxel beyond the field's end reads as its last row.
    """
    patches = field.take(table.T, axis=0, mode="clip")
    sums = weights @ patches.reshape(len(patches), -1)
    return sums.reshape(*weights.shape[:-1], *patches.shape[1:])
