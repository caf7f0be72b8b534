"""A domain's voxels in an order and a frame that do not depend on how the file stored them."""

from __future__ import annotations

import itertools
from functools import cached_property

import numpy as np
from scipy import ndimage

from .._numerics.domain import Domain
from .._numerics.symmetric import MULTIPLICITY, congruence, fractional_anisotropy, trace
from .._numerics.threads import chunks, parallel_map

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
        self.grid_axes = axes
        """Which of the grid's axes each of the lattice's is."""
        self.offsets = np.array(
            list(itertools.product(*([-1, 0, 1] if size > 1 else [0] for size in self.shape)))
        )
        """The patch (offsets, 3). It is flat along an axis with a single slice."""

        left, _, right = np.linalg.svd(domain.grid.axes[:, axes] * signs)
        self.unit = float(np.median(np.abs(trace(tuple(tensors))))) / 3 or np.abs(tensors).max()
        """The typical diffusivity, mm²/s."""
        self.to_channels = BASIS * MULTIPLICITY @ congruence((left @ right).T) / self.unit
        self.to_components = np.linalg.inv(self.to_channels)

    def channels(self, tensors: np.ndarray) -> np.ndarray:
        """The field (n, 6) of the domain's tensor rows."""
        return (tensors[:, self.voxels].T @ self.to_channels.T).astype(np.float32)

    def tensors(self, field: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The domain's tensor rows from a field; voxels without data are taken from `others`."""
        result = others.copy()
        result[:, self.voxels] = self.to_components @ field[:, :6].T
        return result

    def on_domain(self, values: np.ndarray, fill: float) -> np.ndarray:
        """A float32 row over the domain from values (n,), with `fill` where there is no data."""
        row = np.full(self.domain.count, fill, np.float32)
        row[self.voxels] = values
        return row

    @cached_property
    def patches(self) -> np.ndarray:
        """The voxel (n, offsets) at each offset. Those from n on are a halo around the data."""
        padded = np.add(self.shape, 2)
        strides = np.array([padded[1] * padded[2], padded[2], 1])
        flat = strides @ (self.places + 1)
        steps = self.offsets @ strides
        numbers = np.full(padded.prod(), -1, np.int32)
        halo = np.zeros(len(numbers), bool)
        for step in steps:
            halo[flat + step] = True
        halo[flat] = False
        numbers[flat] = np.arange(self.count)
        numbers[halo] = self.count + np.arange(np.count_nonzero(halo))
        return np.stack([numbers[flat + step] for step in steps], axis=1)

    def blur(self, values: np.ndarray, width: float) -> np.ndarray:
        """Gaussian sums of values (n,), `width` mean voxel sizes wide and round in millimetres."""
        sizes = self.spacing[np.array(self.shape) > 1]
        mean_size = np.exp(np.log(sizes).mean()) if len(sizes) else 1.0
        box = np.zeros(self.shape, np.float32)
        box[tuple(self.places)] = values
        # Rounded, so that the last digits of an affine cannot change the kernel's length.
        widths = np.round(width * mean_size / self.spacing, 2) + 1e-3
        return ndimage.gaussian_filter(box, widths, mode="constant", truncate=3)[tuple(self.places)]

    def local_mean(self, field: np.ndarray, own: float = 1.0) -> np.ndarray:
        """The mean of a field over each patch's voxels; a face neighbour weighs 1 / `own`."""
        weights = (own ** -np.square(self.offsets).sum(axis=1)).astype(np.float32)
        padded = np.zeros((self.count + 1, field.shape[1] + 1), np.float32)
        padded[:-1, :-1], padded[:-1, -1] = field, 1

        def of_part(part: slice) -> np.ndarray:
            sums = weights @ padded.take(self.patches[part], axis=0, mode="clip")
            return sums[:, :-1] / sums[:, -1:]

        return np.concatenate(parallel_map(of_part, chunks(self.count, 4096)))
