"""Scalar maps along fibers: each fiber's mean, and a bundle's profile (Yeatman et al. 2012)."""

from __future__ import annotations

import numpy as np

from .._numerics.threads import parallel_map
from .._volumes import Fibers
from .._volumes.domain import Domain
from .._volumes.fibers import picked

PROFILE_POINTS = 100
# More would not change a profile, and would take gigabytes.
_MOST_PROFILE_FIBERS = 50_000
_POINTS_AT_ONCE = 1 << 17
# The least that trilinear interpolation gives a point's nearest voxel.
_LEAST_WEIGHT = 1 / 8
_MOST_ORIENTING_ROUNDS = 20
# At this many to a voxel, a bundle's mean is within 1 part in 10,000 of the integral.
_SAMPLES_PER_VOXEL = 4
# Metres of fiber. It bounds the memory that points in a wrong unit would take.
_MOST_SAMPLES = 10_000


class Sampler:
    """Trilinear interpolation of maps (m, voxels), in which only the domain's voxels count."""

    def __init__(self, maps: np.ndarray, domain: Domain) -> None:
        self.grid = domain.grid
        self._volumes = domain.scatter(np.vstack([np.ones_like(maps[0]), maps]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The maps (m, n) at RAS points (n, 3); NaN away from the domain."""
        starts = range(0, len(points), _POINTS_AT_ONCE)
        parts = [points[start : start + _POINTS_AT_ONCE] for start in starts]
        return np.hstack(list(parallel_map(self._sample, parts)))

    def _sample(self, points: np.ndarray) -> np.ndarray:
        from scipy import ndimage

        indices = self.grid.to_index(points).T
        weight, *sums = (
            ndimage.map_coordinates(volume, indices, order=1, mode="grid-constant")
            for volume in np.moveaxis(self._volumes, 3, 0)
        )
        return np.array(sums) / np.where(weight >= _LEAST_WEIGHT, weight, np.nan)


def fiber_lengths(fibers: Fibers) -> np.ndarray:
    """Each fiber's length (f,) in mm."""
    return np.diff(np.append(0, np.cumsum(_steps(fibers), dtype=float))[fibers.offsets])


def fiber_means(
    fibers: Fibers, lengths: np.ndarray, sample: Sampler
) -> tuple[np.ndarray, np.ndarray]:
    """The length (f,) in mm of each fiber's part that has values, and its means (m, f) or NaN.

    A fiber is sampled at the middles of equal steps, wherever its own points lie.
    """
    counts = np.ceil(lengths * _SAMPLES_PER_VOXEL / sample.grid.spacing.min())
    counts = counts.clip(0, _MOST_SAMPLES).astype(np.intp)
    chosen = np.flatnonzero(counts)
    batches = np.cumsum(counts[chosen]) // (8 * _POINTS_AT_ONCE)
    parts = []
    for numbers in np.split(chosen, np.flatnonzero(np.diff(batches)) + 1):
        count = counts[numbers]
        owners = np.repeat(np.arange(len(numbers)), count)
        steps = np.arange(len(owners)) - (np.cumsum(count) - count)[owners] + 0.5
        values = sample(_points_at(picked(fibers, numbers), owners, steps / count[owners]))
        rows = (np.isfinite(values[0]), *np.nan_to_num(values))
        parts.append([np.bincount(owners, row) / count for row in rows])
    means = np.zeros((len(parts[0]), len(fibers)))
    means[:, chosen] = np.hstack(parts)
    return means[0] * lengths, means[1:] / np.where(means[0] > 0, means[0], np.nan)


def profile_points(fibers: Fibers, lengths: np.ndarray, way: np.ndarray | None) -> np.ndarray:
    """Evenly spaced RAS points (f, PROFILE_POINTS, 3) on fibers, turned as `backward` says."""
    chosen = np.flatnonzero(lengths)
    chosen = chosen[:: -(-len(chosen) // _MOST_PROFILE_FIBERS)]
    owners, shares = np.arange(len(chosen))[:, None], np.linspace(0, 1, PROFILE_POINTS)
    lines = _points_at(picked(fibers, chosen), owners, shares)
    turned = backward(lines, way)
    lines[turned] = lines[turned, ::-1]
    return lines


def _points_at(fibers: Fibers, owners: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """The points (..., 3) at these shares of the lengths of the fibers `owners`."""
    steps = _steps(fibers)
    steps[fibers.offsets[:-1]] = 1  # A gap, so that one fiber's end is not the next one's start.
    along = np.cumsum(steps, dtype=float)
    first, last = along[fibers.offsets[:-1]], along[fibers.offsets[1:] - 1]
    places = first[owners] + (last - first)[owners] * shares
    return np.stack([np.interp(places, along, axis) for axis in fibers.points.T], -1, dtype="f4")


def backward(lines: np.ndarray, way: np.ndarray | None = None) -> np.ndarray:
    """Which lines (f, points, 3) to reverse, so that they run alike and along a RAS vector.

    By default that is rightward, forward or upward: whichever their ends differ in most.
    """
    # Reversing a line negates this part of it, and leaves the rest.
    odd = (lines - lines[:, ::-1]).reshape(len(lines), -1)
    # Their main axis, which does not depend on the way that any line was stored.
    centre = np.linalg.eigh(odd.T @ odd)[1][:, -1]
    signs = np.zeros(len(lines), np.float32)
    for _ in range(_MOST_ORIENTING_ROUNDS):
        earlier, signs = signs, np.where(odd @ centre < 0, -1, 1).astype(np.float32)
        centre = signs @ odd
        if np.array_equal(signs, earlier):
            break
    span = centre[-3:]
    along = span[np.abs(span).argmax()] if way is None else span @ way
    return signs * (along or 1) < 0


def _steps(fibers: Fibers) -> np.ndarray:
    """The distance (n,) of each point from the one before it; 0 for a fiber's first."""
    steps = np.linalg.norm(np.diff(fibers.points, axis=0, prepend=fibers.points[:1]), axis=1)
    steps[fibers.offsets[fibers.offsets < len(steps)]] = 0
    return steps
