"""Wiener filtering of patches, with the Gaussian prior of their class."""

from __future__ import annotations

import numpy as np

from .._noise.measurement import Measurement
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .patches import Patches, Prior

_LEAST_VARIANCE = 0.02
_OWN_WEIGHT = 1.65
_CHUNK = 6144
_CHUNKS_AT_ONCE = 32


class Wiener:
    """One affine filter for each class."""

    def __init__(
        self, priors: list[Prior | None], measurement: Measurement, strength: float
    ) -> None:
        """`strength` multiplies the noise's variance."""
        lattice = measurement.lattice
        places, channels = len(lattice.offsets), measurement.values.shape[1]
        window = lattice.window(_OWN_WEIGHT)[:, None]
        spatial = np.linalg.cholesky(strength * measurement.patch_correlation())

        def matrix_of(prior: Prior | None) -> np.ndarray:
            size = places * (channels + 1)
            matrix = np.eye(size, dtype=np.float32).reshape(places, -1, places, channels + 1)
            if prior is not None and prior.moments[-1, -1] > 1:
                mean, removal = _removal(prior, spatial)
                matrix[:, :-1, :, :-1] -= removal.reshape(places, channels, places, channels)
                matrix[0, -1, :, :-1] = (mean @ removal).reshape(places, channels)
            return (matrix * window).reshape(size, -1)

        self._matrices = parallel_map(matrix_of, priors)

    def __call__(self, patches: Patches, progress: Progress) -> np.ndarray:
        """The filtered field (n, channels): each voxel's weighted mean over its patches."""
        count = patches.lattice.count
        total = np.zeros((count, patches.field.shape[1]), np.float32)
        # Patches reach a plane further each way, so a chunk should hold a plane or more.
        parts = chunks(count, max(_CHUNK, 2 * count // patches.lattice.shape[0]))
        # Summed in a fixed order, so that the number of threads cannot change the result.
        for group in chunks(len(parts), _CHUNKS_AT_ONCE):
            report = progress.part(group.start / len(parts), group.stop / len(parts))
            for start, sums in parallel_map(lambda p: self._sums(patches, p), parts[group], report):
                total[start : start + len(sums)] += sums
        return total[:, :-1] / total[:, -1:]

    def _sums(self, patches: Patches, part: slice) -> tuple[int, np.ndarray]:
        """The first voxel that some patches reach, and from there on their windowed sums."""
        members = patches.sort(np.arange(part.start, part.stop))
        centres = np.concatenate(members)
        table, variants = patches.table(centres)
        filtered = np.empty((len(table) + 1, self._matrices[0].shape[1]), np.float32)
        filtered[-1] = 0
        done = 0
        for voxels, matrix in zip(members, self._matrices, strict=True):
            rows = slice(done, done + len(voxels))
            values = patches.values(table[rows], variants[rows])
            np.matmul(values.reshape(-1, len(matrix)), matrix, out=filtered[rows])
            done = rows.stop

        filtered[:-1] *= np.tile(patches.signs, table.shape[1]).take(variants[:, 0], axis=0)

        # A voxel has one estimate from the patch at each offset, so sums can be gathered.
        flips = patches.keys[centres] % len(patches.mirrored)
        places = patches.mirrored.take(flips, axis=0)
        start = int(table.min())
        length = int(table.max(initial=0, where=table < patches.lattice.count)) + 1 - start
        sources = np.full((table.shape[1], length + 1), table.size)  # The last takes the halo.
        sources.put(
            places * (length + 1) + np.minimum(table - start, length), np.arange(table.size)
        )
        estimates = filtered.reshape(-1, patches.field.shape[1])
        sums = np.zeros((length + 1, estimates.shape[1]), np.float32)
        for row in sources:
            sums += estimates.take(row, axis=0)
        return start, sums[:-1]


def _removal(prior: Prior, spatial: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The patches' mean, and the matrix that takes a row less that mean to its expected noise.

    `spatial` is a factor of the noise's correlation between the places of a patch.
    """
    places, width = prior.origin.shape
    size, count = places * (width - 1), prior.moments[-1, -1]
    moments = prior.moments.reshape(places, width, places, width)[:, :-1] / count
    shift = moments[:, :, -1, -1].ravel()
    covariance = moments[..., :-1].reshape(size, size) - np.outer(shift, shift)

    colouring = np.einsum("pab,pq->paqb", prior.noise, spatial).reshape(size, size)
    whitening = np.einsum("pq,qab->paqb", np.linalg.inv(spatial), np.linalg.inv(prior.noise))
    whitening = whitening.reshape(size, size)
    eigenvalues, vectors = np.linalg.eigh(whitening @ covariance @ whitening.T)
    shares = 1 / (1 + _true_variances(eigenvalues, size / count))
    # Where the truth has the least variance, all directions are treated alike.
    kept = np.flatnonzero(shares < shares[0])
    vectors, change = vectors[:, kept], shares[kept] - shares[0]
    removal = whitening.T @ vectors * change @ (colouring @ vectors).T + shares[0] * np.eye(size)
    return prior.origin[:, :-1].ravel() + shift, removal


def _true_variances(eigenvalues: np.ndarray, aspect: float) -> np.ndarray:
    """The variance of the truth along each eigenvector of a sample covariance in unit noise.

    With `aspect` dimensions per sample, the eigenvalues spread by the Marchenko-Pastur law and
    the eigenvectors tilt. Both are undone as in the spiked model (Donoho, Gavish and Johnstone
    2018).
    """
    excess = np.maximum(eigenvalues - 1 - aspect, 2 * np.sqrt(aspect))
    spikes = (excess + np.sqrt(np.maximum(excess**2 - 4 * aspect, 0))) / 2
    return np.maximum((spikes**2 - aspect) / (spikes + aspect), _LEAST_VARIANCE)
