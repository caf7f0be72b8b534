"""Up to three fiber directions in each voxel.

The maxima of the field's spherical harmonics are found among 642 orientations, and refined by a
paraboloid through their neighbours.
"""

from __future__ import annotations

from functools import cache

import numpy as np

from .._numerics.threads import chunks, parallel_map
from .._numerics.vectors import cross, perpendicular
from .._progress import Progress
from .evidence import Evidence, Maxima
from .sphere import Sphere, harmonics, icosahedral

MOST_PEAKS = 3
_FINE = 642
_CANDIDATES = 5
_CHUNK = 1024
# As shares of a voxel's range: a peak's height, and its rise on the way to a higher one.
_LEAST_HEIGHT, _LEAST_RISE = 0.4, 0.03
_LEAST_STRENGTH = 0.1  # On FA's scale: below where tracking stops.


def find_peaks(
    values: np.ndarray, sphere: Sphere, evidence: Evidence, progress: Progress
) -> np.ndarray:
    """Peaks (n, 3, 3) in RAS of rows (d, n), strongest first, with lengths on FA's scale."""
    finder = _Finder(sphere, evidence)
    peaks = np.zeros((values.shape[1], MOST_PEAKS, 3), np.float32)
    parts = chunks(len(peaks), _CHUNK)
    parallel_map(
        lambda part: finder.fill(peaks[part], values[:, part], part.start), parts, progress
    )
    return peaks


@cache
def _ways_between() -> np.ndarray:
    """The fine directions (d, d, 3) at each quarter of the way between two."""
    axes = icosahedral(_FINE).astype(np.float32)
    shares = np.array([0.25, 0.5, 0.75], np.float32)[:, None]

    def ways_from(axis: np.ndarray) -> np.ndarray:
        others = np.where((axes @ axis)[:, None] < 0, -axes, axes)[:, None]
        points = (axis * (1 - shares) + others * shares).reshape(-1, 3)
        return np.abs(points @ axes.T).argmax(axis=1).reshape(-1, 3)

    return np.array(parallel_map(ways_from, axes))


class _Finder:
    def __init__(self, sphere: Sphere, evidence: Evidence) -> None:
        fine = Sphere(icosahedral(_FINE) @ sphere.frame)
        self._evidence = evidence
        self._axes = axes = fine.directions.astype(np.float32)
        self._fit = sphere.fitter(harmonics(sphere.directions, sphere.order)).astype(np.float32)
        self._basis = harmonics(fine.directions, sphere.order).astype(np.float32)
        # Each direction, then its six neighbours; one with five has itself as the sixth.
        nearest = np.argsort(-fine.couplings, axis=1)[:, :6]
        own = np.arange(len(axes))[:, None]
        self._rings = np.hstack([own, np.where(fine.couplings[own, nearest] > 0, nearest, own)])
        first = np.array(perpendicular(tuple(axes.T)))
        self._tangents = np.array([first, cross(tuple(axes.T), tuple(first))]).transpose(2, 0, 1)
        around = axes[self._rings] / (axes[self._rings] @ axes[:, :, None])
        x, y = np.moveaxis(around @ self._tangents.transpose(0, 2, 1), -1, 0).astype(float)
        terms = np.stack([np.ones_like(x), x, y, x * x / 2, x * y, y * y / 2], axis=-1)
        self._paraboloids = np.linalg.pinv(terms).astype(np.float32)
        self._spacing = np.float32(np.hypot(x, y).max())
        self._ways = _ways_between()

    def fill(self, peaks: np.ndarray, values: np.ndarray, start: int) -> None:
        """Write the peaks (n, 3, 3) of rows (d, n), which are the voxels from `start` on."""
        coefficients = self._fit @ values
        fine, means = self._basis @ coefficients, self._basis[0, 0] * coefficients[0]
        top, bottom = fine.max(axis=0), fine.min(axis=0)
        span = top - bottom
        level = bottom + _LEAST_HEIGHT * span
        highest = fine >= np.where(span > 1e-3 * np.abs(top), level, np.inf)
        for neighbours in self._rings.T[1:]:
            highest &= fine >= fine[neighbours]
        axis, voxel = np.divmod(np.flatnonzero(highest), fine.shape[1])
        directions, heights = self._refined(fine, axis, voxel)
        order = np.lexsort((-heights, voxel))
        axis, voxel, directions, heights = (a[order] for a in (axis, voxel, directions, heights))

        around = bottom[voxel], means[voxel], heights[np.searchsorted(voxel, voxel)]
        strengths = self._evidence.strengths(Maxima(start + voxel, directions, heights, *around))
        kept = strengths >= _LEAST_STRENGTH
        axis, voxel, heights = axis[kept], voxel[kept], heights[kept]
        vectors = (directions * strengths[:, None])[kept]
        ranks = _ranks(voxel)
        kept = ranks < _CANDIDATES
        for back in range(1, _CANDIDATES):
            later = np.flatnonzero(kept & (ranks >= back))
            way = self._ways[axis[later], axis[later - back]]
            valley = fine[way, voxel[later, None]].min(axis=1)
            kept[later] = heights[later] - valley > _LEAST_RISE * span[voxel[later]]
        voxel, vectors = voxel[kept], vectors[kept]
        ranks = _ranks(voxel)
        peaks[voxel[ranks < MOST_PEAKS], ranks[ranks < MOST_PEAKS]] = vectors[ranks < MOST_PEAKS]

    def _refined(
        self, fine: np.ndarray, axis: np.ndarray, voxel: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The directions (m, 3) and heights (m,) of the paraboloids' tops."""
        samples = fine[self._rings[axis], voxel[:, None]]
        centre = samples[:, 0]
        terms = np.einsum("mts,ms->tm", self._paraboloids[axis], samples / centre[:, None] - 1)
        _, gx, gy, xx, xy, yy = terms
        determinant = xx * yy - xy * xy
        scale = np.where((determinant > 1e-12) & (xx < 0), 1 / np.maximum(determinant, 1e-12), 0)
        moves = scale * np.array([xy * gy - yy * gx, xy * gx - xx * gy])
        moves *= self._spacing / np.maximum(np.hypot(*moves), self._spacing)
        directions = self._axes[axis] + np.einsum("tm,mtx->mx", moves, self._tangents[axis])
        directions /= np.linalg.norm(directions, axis=1, keepdims=True)
        return directions, centre * (1 + (gx * moves[0] + gy * moves[1]) / 2)


def _ranks(voxels: np.ndarray) -> np.ndarray:
    """Each entry's place among the equal ones of a sorted array."""
    return np.arange(len(voxels)) - np.searchsorted(voxels, voxels)
