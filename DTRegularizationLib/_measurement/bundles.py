"""Scalar maps along fibers: each fiber's mean, and a bundle's profile (Yeatman et al. 2012)."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._numerics.threads import parallel_map
from .._volumes import Fibers
from .._volumes.domain import Domain

PROFILE_POINTS = 100
# More would not change a profile, and would take gigabytes.
_MOST_PROFILE_FIBERS = 50_000
_POINTS_AT_ONCE = 1 << 17
# The least that trilinear interpolation gives a point's nearest voxel.
_LEAST_WEIGHT = 1 / 8
_MOST_ORIENTING_ROUNDS = 20


class Sampler:
    """Trilinear interpolation of maps (m, voxels), in which only the domain's voxels count."""

    def __init__(self, maps: np.ndarray, domain: Domain) -> None:
        self._grid = domain.grid
        self._volumes = domain.scatter(np.vstack([np.ones_like(maps[0]), maps]))

    def __call__(self, points: np.ndarray) -> np.ndarray:
        """The maps (m, n) at RAS points (n, 3); NaN away from the domain."""
        starts = range(0, len(points), _POINTS_AT_ONCE)
        parts = [points[start : start + _POINTS_AT_ONCE] for start in starts]
        return np.hstack(list(parallel_map(self._sample, parts)))

    def _sample(self, points: np.ndarray) -> np.ndarray:
        from scipy import ndimage

        indices = self._grid.to_index(points).T
        weight, *sums = (
            ndimage.map_coordinates(volume, indices, order=1, mode="grid-constant")
            for volume in np.moveaxis(self._volumes, 3, 0)
        )
        return np.array(sums) / np.where(weight >= _LEAST_WEIGHT, weight, np.nan)


def with_length(fibers: Fibers) -> np.ndarray:
    """The numbers of the fibers that have two points or more."""
    return np.flatnonzero(np.diff(fibers.offsets) > 1)


def fiber_means(fibers: Fibers, sample: Sampler) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Each fiber's length (f,) in mm, the part of it that has values, and its means (m, f).

    A mean is over the length, by the trapezoidal rule, and NaN for a fiber without values.
    """
    parts = []
    for part in _in_parts(fibers):
        owners = np.repeat(np.arange(len(part)), np.diff(part.offsets))
        steps = _steps(part)
        shares = (steps + np.roll(steps, -1)) / 2
        values = sample(part.points)
        known = shares * np.isfinite(values[0])
        rows = (shares, known, *(np.nan_to_num(values) * known))
        parts.append([np.bincount(owners, row, len(part)) for row in rows])
    lengths, measured, *sums = np.hstack(parts)
    return lengths, measured, np.array(sums) / np.where(measured > 0, measured, np.nan)


def profile_points(fibers: Fibers) -> np.ndarray:
    """Evenly spaced RAS points (f, PROFILE_POINTS, 3) on fibers, all running the same way.

    That way is rightward, forward or upward: whichever the bundle's ends differ in most.
    """
    chosen = with_length(fibers)
    chosen = chosen[:: -(-len(chosen) // _MOST_PROFILE_FIBERS)]
    along = np.cumsum(_steps(fibers), dtype=float)
    first, last = along[fibers.offsets[chosen]], along[fibers.offsets[chosen + 1] - 1]
    places = np.linspace(first, last, PROFILE_POINTS, axis=1)
    # The point before each place, held within its own fiber.
    before = np.clip(
        np.searchsorted(along, places, "right") - 1,
        fibers.offsets[chosen, None],
        fibers.offsets[chosen + 1, None] - 2,
    )
    share = (places - along[before]) / np.maximum(along[before + 1] - along[before], 1e-12)
    start, stop = fibers.points[before], fibers.points[before + 1]
    return _oriented(start + (stop - start) * share[..., None].astype(np.float32))


def _oriented(lines: np.ndarray) -> np.ndarray:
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
    backward = signs * span[np.abs(span).argmax()] < 0
    lines[backward] = lines[backward, ::-1]
    return lines


def _steps(fibers: Fibers) -> np.ndarray:
    """The distance (n,) of each point from the one before it; 0 for a fiber's first."""
    steps = np.linalg.norm(np.diff(fibers.points, axis=0, prepend=fibers.points[:1]), axis=1)
    steps[fibers.offsets[fibers.offsets < len(steps)]] = 0
    return steps


def _in_parts(fibers: Fibers) -> Iterator[Fibers]:
    size = max(1, 8 * _POINTS_AT_ONCE * len(fibers) // len(fibers.points))
    for first in range(0, len(fibers), size):
        offsets = fibers.offsets[first : first + size + 1]
        yield Fibers(fibers.points[offsets[0] : offsets[-1]], offsets - offsets[0])
