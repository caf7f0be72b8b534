"""A field's 3×3×3 patches, and the mean and covariance of those in each class."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._noise.lattice import Lattice
from .._noise.measurement import Measurement
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .classes import CHANNEL_SIGNS, FLIPS, Classes

_NOISE_SAMPLES, _MOST_SAMPLES = 150, 6000  # patches that teach a class its noise, and its prior
_GOLDEN_RATIO = (1 + 5**0.5) / 2


class Patches:
    """A field's patches, each mirrored towards the centre of its class.

    Attributes
    ----------
    keys
        (n,) from `Classes.of`.
    mirrored
        (flips, offsets): the place in a patch that each flip brings to each place.
    """

    def __init__(self, lattice: Lattice, field: np.ndarray, classes: Classes) -> None:
        """`field` is from `Lattice.extended`."""
        self.lattice, self.field, self.class_count = lattice, field, classes.count
        self.keys = lattice.each(lambda part: classes.of(field, lattice.patches[part]))
        offsets = lattice.offsets
        self.mirrored = (offsets[:, None] * FLIPS[:, None, None] == offsets).all(axis=3).argmax(2)
        self.signs = CHANNEL_SIGNS[:, : field.shape[1]]
        self._signed = (self.signs[:4, None] * field).reshape(-1, field.shape[1])

    def sort(self, voxels: np.ndarray) -> list[np.ndarray]:
        """The voxels of each class."""
        labels = self.keys[voxels] // len(FLIPS)
        ends = np.cumsum(np.bincount(labels, minlength=self.class_count))
        return np.split(voxels[np.argsort(labels, kind="stable")], ends[:-1])

    def table(self, voxels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mirrored patches' voxels (m, offsets), and which of four `signs` (m, 1) they take."""
        flips = self.keys[voxels] % len(FLIPS)
        entries = self.mirrored.take(flips, axis=0)
        entries += (voxels * entries.shape[1])[:, None]
        variants = np.minimum(flips, len(FLIPS) - 1 - flips).astype(np.int32)[:, None]
        return self.lattice.patches.take(entries), variants

    def values(self, table: np.ndarray, variants: np.ndarray) -> np.ndarray:
        """The mirrored patches (m, offsets, channels + 1)."""
        return self._signed.take(table + variants * np.intp(len(self.field)), axis=0)

    def moments(self, voxels: np.ndarray, origin: np.ndarray) -> np.ndarray:
        """Σ xxᵀ over these voxels' patches, flattened and less `origin`.

        The channel of ones makes the sum of x and the count part of it.
        """
        total = np.zeros((origin.size, origin.size))
        for part in chunks(len(voxels), 1024):
            values = self.values(*self.table(voxels[part])).reshape(-1, origin.size)
            values -= origin.ravel()
            total += values.T @ values
        return total


@dataclass(frozen=True)
class Prior:
    """What is known of one class.

    Attributes
    ----------
    origin
        (offsets, channels + 1): a point near the mean, which keeps float32's digits.
    moments
        From `Patches.moments`.
    noise
        (offsets, channels, channels): a factor of the noise's mean covariance at each place.
    """

    origin: np.ndarray
    moments: np.ndarray
    noise: np.ndarray


def learn_priors(
    patches: Patches, measurement: Measurement, progress: Progress
) -> list[Prior | None]:
    """Each class's prior, or None if it has no members."""

    def learn(voxels: np.ndarray) -> Prior | None:
        if not len(voxels):
            return None
        # Scattered evenly, and so that one more member changes the choice by one at most.
        scattered = voxels[np.argsort(voxels * _GOLDEN_RATIO % 1)]
        some, voxels = scattered[:_NOISE_SAMPLES], np.sort(scattered[:_MOST_SAMPLES])
        table, variants = patches.table(some)
        origin = patches.values(table, variants).mean(axis=0)
        origin[:, -1] = 0
        table = np.where(table < patches.lattice.count, table, some[:, None])
        factors = (
            measurement.factor.take(table.T, axis=0) * patches.signs[variants[:, 0], :-1, None]
        )
        factors = factors.swapaxes(1, 2).reshape(len(factors), factors.shape[2], -1)
        noise = (factors @ factors.mT).astype(float) / len(some)
        noise += (1e-5 * noise.trace(axis1=1, axis2=2).mean() + 1e-20) * np.eye(noise.shape[1])
        return Prior(origin, patches.moments(voxels, origin), np.linalg.cholesky(noise))

    return parallel_map(learn, patches.sort(np.arange(patches.lattice.count)), progress)
