"""Wiener filtering of 3×3×3 patches, with a Gaussian prior learned for each class of patch."""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._noise.measurement import Measurement
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .classes import CHANNEL_SIGNS, FLIPS, Classes

_VOXELS_PER_CLASS = 900
_MOST_CLASSES = 48
_NOISE_SAMPLES = 100
_LEAST_GAIN = 0.02
_WINDOW = 0.5
_GAMMA = 1.0
_CLASSES_AT_ONCE = 8


class PatchFilter:
    """Filters fields that have a measurement's noise. The classes come from the measurement."""

    def __init__(self, measurement: Measurement, seed: int = 0) -> None:
        self.measurement = measurement
        self.lattice = lattice = measurement.lattice
        offsets, channels = lattice.offsets, measurement.values.shape[1]
        self._window = np.exp(-_WINDOW * np.square(offsets).sum(axis=1)).astype(np.float32)
        self._mirrored = np.array(
            [((offsets * flip)[:, None] == offsets).all(axis=2).argmax(axis=1) for flip in FLIPS]
        )
        self._signs = CHANNEL_SIGNS[:, :channels]
        self._correlation = np.kron(
            measurement.patch_correlation(), np.ones((channels, channels))
        ).astype(np.float32)
        centres, columns = np.nonzero(lattice.patches >= lattice.count)
        self._halo = sparse.csr_array(
            (self._window[columns], (lattice.patches[centres, columns] - lattice.count, centres)),
            shape=(lattice.patches.max() + 1 - lattice.count, lattice.count),
        )
        count = int(np.clip(lattice.count // _VOXELS_PER_CLASS, 1, _MOST_CLASSES))
        self._classes = Classes(lattice, self._extended(measurement.values), count, seed)

    def __call__(self, values: np.ndarray, progress: Progress, strength: float = 1.0) -> np.ndarray:
        """The filtered field (n, channels). `strength` multiplies the noise's variance."""
        field = self._extended(values)
        labels, flips = self._classes.of(field)
        keys = (labels * len(FLIPS) + flips).astype(np.uint16)
        order = np.argsort(keys, kind="stable")
        members = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
        members.sort(key=len, reverse=True)

        def of_class(voxels: np.ndarray) -> np.ndarray:
            return self._filter_class(field, voxels, flips[voxels], strength)

        # Summed in a fixed order, so that the number of threads cannot change the result.
        total = np.zeros((len(field), field.shape[1] + 1), np.float32)
        for part in chunks(len(members), _CLASSES_AT_ONCE):
            for sums in parallel_map(of_class, members[part]):
                total += sums
            progress(part.stop / len(members))
        return total[: len(values), :-1] / total[: len(values), -1:]

    def _extended(self, values: np.ndarray) -> np.ndarray:
        """The field with its halo, blurred so that no voxel's noise appears twice in a patch."""
        sums = self._halo @ self.lattice.local_mean(values, own=1.3)
        return np.concatenate([values, sums / self._halo.sum(axis=1)[:, None]])

    def _filter_class(
        self, field: np.ndarray, voxels: np.ndarray, flips: np.ndarray, strength: float
    ) -> np.ndarray:
        """Sums (n + halo, channels + 1) of a class's windowed, filtered patches, then of windows.

        `voxels` are the patches' centres, sorted by their mirroring `flips`.
        """
        places, channels = len(self._window), field.shape[1]
        edges = np.searchsorted(flips, np.arange(len(FLIPS) + 1))
        groups = {flip: slice(edges[flip], edges[flip + 1]) for flip in np.unique(flips)}
        table = self.lattice.patches[voxels]
        for flip, group in groups.items():
            table[group] = table[group][:, self._mirrored[flip]]
        patches = field.take(table, axis=0).reshape(len(voxels), -1)
        signs = np.tile(self._signs, places)
        for flip, group in groups.items():
            patches[group] *= signs[flip]
        mean = patches.mean(axis=0, dtype=float).astype(np.float32)
        patches -= mean

        blocks = {
            flip: strength * self._voxel_noise(table[group], voxels[group], flip)
            for flip, group in groups.items()
        }
        pooled = sum(blocks[flip] * (group.stop - group.start) for flip, group in groups.items())
        prior = _prior(patches, self._patch_noise(pooled / len(voxels)))
        for flip, group in groups.items():
            noise = self._patch_noise(blocks[flip])
            block = patches[group]
            if len(block) < len(noise):
                block -= np.linalg.solve(prior + noise, block.T).T @ noise
            else:
                block -= block @ np.linalg.solve(prior + noise, noise).astype(np.float32)
            block += mean
            block *= signs[flip]

        spread = sparse.csc_array(
            (
                np.tile(self._window, len(voxels)),
                table.ravel(),
                np.arange(table.size + 1, dtype=np.int32),
            ),
            shape=(len(field), table.size),
        )
        windows = spread @ np.ones(table.size, np.float32)
        return np.column_stack([spread @ patches.reshape(-1, channels), windows])

    def _voxel_noise(self, table: np.ndarray, centres: np.ndarray, flip: int) -> np.ndarray:
        """The mean covariance (offsets, channels, channels) at each place of mirrored patches."""
        step = len(table) // _NOISE_SAMPLES + 1
        voxels = np.where(table[::step] < self.lattice.count, table[::step], centres[::step, None])
        factors = self.measurement.factor.take(voxels.T, axis=0).swapaxes(1, 2)
        factors = factors.reshape(*factors.shape[:2], -1)
        signs = self._signs[flip]
        return factors @ factors.swapaxes(1, 2) * np.outer(signs, signs / len(voxels))

    def _patch_noise(self, blocks: np.ndarray) -> np.ndarray:
        """A patch's covariance from those of its voxels."""
        blocks = blocks.astype(float)
        floor = 1e-5 * blocks.trace(axis1=1, axis2=2).mean() * np.eye(blocks.shape[1])
        factors = np.linalg.cholesky(blocks + floor).reshape(-1, blocks.shape[1])
        return factors @ factors.T * self._correlation


def _prior(patches: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """The covariance of the truth behind centred, noisy patches (m, size).

    In whitened noise, a sample covariance's eigenvalues spread by the Marchenko-Pastur law and
    its eigenvectors tilt. Both are undone as in the spiked model (Donoho, Gavish and Johnstone
    2018), which gives each eigenvector the variance that the truth has along it.
    """
    colouring = np.linalg.cholesky(noise)
    whitening = np.linalg.inv(colouring)
    covariance = whitening @ (patches.T @ patches / len(patches)) @ whitening.T
    values, vectors = np.linalg.eigh(covariance)
    aspect = _GAMMA * len(noise) / len(patches)
    excess = np.maximum(values - 1 - aspect, 2 * np.sqrt(aspect))
    spikes = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    variances = (spikes**2 - aspect) / (spikes + aspect)
    vectors = colouring @ vectors
    return vectors * np.maximum(variances, _LEAST_GAIN) @ vectors.T
