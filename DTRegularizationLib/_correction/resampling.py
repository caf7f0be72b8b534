"""Move a volume by an affine map with next to no blur, so that its noise stays nearly white.

The map is split into three passes that each stretch and shift the lines along one axis (Catmull
and Smith 1980). A line is read as its cosine series, which is the right interpolation for an image
that was measured in k-space, and makes a pass two matrix products.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from .._numerics.threads import chunks

# The share of the spectrum's top that is blended with its alias. A little ends a sharp edge's
# ringing. Slices are not measured in k-space, and their finest detail is aliased, so where their
# thickness gives them away it is more.
_IN_PLANE, _ACROSS_SLICES, _THICKER = 0.1, 0.5, 1.15
_EVEN = _IN_PLANE, _IN_PLANE, _IN_PLANE
_REVERSED = [2, 1, 0, 3]
_SAMPLES_PER_CHUNK = 65_536
_FINER = 8  # places in a voxel, between which a running sum is straight to 2% of the finest detail


def roll_offs(spacing: np.ndarray) -> tuple[float, ...]:
    """How softly to interpolate along each axis of voxels with these sizes (3,)."""
    return tuple(
        _ACROSS_SLICES if s > _THICKER * np.median(spacing) else _IN_PLANE for s in spacing
    )


def kept_variance(indices: np.ndarray, softness: tuple[float, ...]) -> float:
    """The mean share of white noise's variance that `moved` keeps at fractional indices (3, n)."""
    lost = np.array(softness)[:, None] / 2 * np.square(np.sin(np.pi * indices))
    return float(np.prod(1 - lost, axis=0).mean())


def moved(
    volume: np.ndarray,
    mapping: np.ndarray,
    shape: tuple[int, ...],
    softness: tuple[float, ...] = _EVEN,
) -> np.ndarray:
    """The float32 volume of `shape` whose voxel p is `volume` at the index ``mapping @ p``.

    `mapping` is 4×4, and `softness` from `roll_offs`. Beyond its edge the volume is mirrored.
    """
    if volume.flags.f_contiguous and not volume.flags.c_contiguous:
        return moved(volume.T, mapping[_REVERSED][:, _REVERSED], shape[::-1], softness[::-1]).T
    order = max(itertools.permutations(range(3)), key=lambda o: abs(mapping[o, range(3)].prod()))
    result, rows = volume.transpose(order), mapping[order, :]
    for axis in range(3):
        # This axis' source index from the target's up to it, and the source's beyond it.
        known = np.eye(4)
        known[axis + 1 : 3] = rows[axis + 1 :]
        line = rows[axis] @ np.linalg.inv(known)
        # Each pass takes the first axis and leaves it last.
        slopes = line[(axis + 1) % 3], line[(axis + 2) % 3]
        result = _pass(result, shape[axis], line[axis], slopes, line[3], softness[order[axis]])
    return result


def unwarped(
    volume: np.ndarray,
    mapping: np.ndarray,
    axis: int,
    shifts: np.ndarray,
    softness: tuple[float, ...] = _EVEN,
) -> np.ndarray:
    """`moved` onto the shape of `shifts`, from a volume whose signal they had displaced.

    Voxel p showed up ``shifts[p]`` voxels along the volume's own `axis`. It gets back all the
    signal between where its two faces fell, which is the Jacobian's exact form. Lines wrap
    around, as they do in the scanner.
    """
    along = int(np.abs(mapping[axis, :3]).argmax())
    size, length, stretch = volume.shape[axis], shifts.shape[along], mapping[axis, along]
    # The other two axes are moved, so that each line holds one line of the result.
    onto_lines = np.eye(4)
    onto_lines[along] = mapping[axis]
    across = mapping @ np.linalg.inv(onto_lines)
    across[axis] = np.eye(4)[along]
    lines = moved(
        volume, across, (*shifts.shape[:along], size, *shifts.shape[along + 1 :]), softness
    )
    lines, shifts = np.moveaxis(lines, along, 2), np.moveaxis(shifts, along, 2)
    slopes = np.delete(mapping[axis, :3], along).astype(np.float32)
    steps = (stretch * (np.arange(length + 1) - 0.5) + mapping[axis, 3] + 0.5).astype(np.float32)
    running = _running_sums(size, softness[axis])
    result = np.empty(shifts.shape, np.float32)
    first, second = np.indices(shifts.shape[:2], np.float32)
    starts = (slopes[0] * first + slopes[1] * second)[..., None]
    for part in chunks(len(lines), max(1, _SAMPLES_PER_CHUNK // (4 * lines[0].size))):
        sums = lines[part].reshape(-1, size) @ running
        faces = (at_faces(shifts[part]) + starts[part] + steps).reshape(len(sums), -1)
        laps = np.floor(faces / np.float32(size))
        fine = (faces - laps * np.float32(size)) * np.float32(_FINER)
        below = np.minimum(np.floor(fine), np.float32(_FINER * size - 1))
        places = below.astype(np.intp) + sums.shape[1] * np.arange(len(sums))[:, None]
        low, high = sums.take(places), sums.ravel()[1:].take(places)
        reached = low + (fine - below) * (high - low) + laps * sums[:, -1:]
        result[part] = np.diff(reached).reshape(-1, *result.shape[1:]) / np.float32(stretch)
    return np.moveaxis(result, 2, along)


def at_faces(values: np.ndarray) -> np.ndarray:
    """Values (..., n) at the n + 1 faces of their voxels along the last axis."""
    padded = np.concatenate([values[..., :1], values, values[..., -1:]], axis=-1)
    return (padded[..., 1:] + padded[..., :-1]) / 2


def covered(
    mapping: np.ndarray, points: np.ndarray, shape: tuple[int, ...], margin: float | np.ndarray = 0
) -> np.ndarray:
    """Which voxels (3, n) the mapping takes more than `margin` voxels inside a volume's faces."""
    half = np.array(shape)[:, None] / 2
    offsets = mapping[:3, :3].astype(np.float32) @ points
    offsets += (mapping[:3, 3:] + 0.5 - half).astype(np.float32)
    inside = np.abs(offsets, out=offsets) < (half - np.reshape(margin, (-1, 1))).astype(np.float32)
    return inside[0] & inside[1] & inside[2]


def _pass(
    volume: np.ndarray,
    length: int,
    stretch: float,
    slopes: tuple[float, float],
    shift: float,
    roll_off: float,
) -> np.ndarray:
    """out[a, b, i] = volume[stretch · i + slopes · (a, b) + shift, a, b]."""
    size, first, second = volume.shape
    frequencies, analysis = _cosine_series(size, roll_off)

    def waves(positions: np.ndarray) -> np.ndarray:
        angles = np.outer(positions, frequencies).astype(np.float32)
        result = np.empty(angles.shape, np.complex64)
        result.real, result.imag = np.cos(angles), np.sin(angles)
        return result

    synthesis = waves(-(stretch * np.arange(length) + shift + 0.5)).view(np.float32).T
    by_first, by_second = waves(slopes[0] * np.arange(first)), waves(slopes[1] * np.arange(second))
    result = np.empty((first, second, length), np.float32)
    for part in chunks(first, max(1, _SAMPLES_PER_CHUNK // (size * second))):
        lines = np.asarray(volume[:, part], np.float32).reshape(size, -1)
        turned = by_first[part, None] * by_second
        turned *= (lines.T @ analysis).reshape(turned.shape)
        flat = turned.view(np.float32).reshape(-1, len(synthesis))
        np.matmul(flat, synthesis, out=result[part].reshape(-1, length))
    return result


@lru_cache(maxsize=32)
def _cosine_series(size: int, roll_off: float) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies (k,), and the matrix (size, k) from a line to its cosines' amplitudes."""
    shares = np.arange(np.ceil(size * (1 + roll_off))) / size
    taper = (1 - np.sin(np.pi / 2 * np.clip((shares - 1) / roll_off, -1, 1))) / 2
    taper[0] /= 2
    analysis = 2 / size * taper * np.cos(np.pi * np.outer(np.arange(size) + 0.5, shares))
    return np.pi * shares, analysis.astype(np.float32)


@lru_cache(maxsize=32)
def _running_sums(size: int, roll_off: float) -> np.ndarray:
    """The matrix from a line to its sum up to each of `_FINER` places in a voxel, and its end."""
    frequencies, analysis = _cosine_series(size, roll_off)
    places = np.arange(_FINER * size + 1) / _FINER
    # Two of these sums that lie a voxel apart differ by the line's value midway between them.
    waves = np.sin(np.outer(frequencies[1:], places)) / (2 * np.sin(frequencies[1:, None] / 2))
    return analysis @ np.vstack([places, waves]).astype(np.float32)
