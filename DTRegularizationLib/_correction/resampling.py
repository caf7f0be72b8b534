"""Move a volume by an affine map without blurring it, so that its noise stays as it was.

The map is split into three passes that each stretch and shift the lines along one axis (Catmull
and Smith 1980). A line is read as its cosine series, which is the right interpolation for an image
that was measured in k-space, and makes a pass two matrix products.
"""

from __future__ import annotations

import itertools
from functools import lru_cache

import numpy as np

from .._numerics.threads import chunks

# The top of the spectrum is shared with its alias. That ends a sharp edge's ringing within some ten
# voxels, and takes about 4% from the noise's deviation.
_ROLL_OFF = 0.1
_REVERSED = [2, 1, 0, 3]
_SAMPLES_PER_CHUNK = 65_536


def moved(volume: np.ndarray, mapping: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The float32 volume of `shape` whose voxel p is `volume` at the index ``mapping @ p``.

    `mapping` is 4×4. Beyond its edge the volume is read in a mirror.
    """
    if volume.flags.f_contiguous and not volume.flags.c_contiguous:
        return moved(volume.T, mapping[_REVERSED][:, _REVERSED], shape[::-1]).T
    order = max(itertools.permutations(range(3)), key=lambda o: abs(mapping[o, range(3)].prod()))
    result, rows = volume.transpose(order), mapping[order, :]
    for axis in range(3):
        # This axis' source index from the target's up to it, and the source's beyond it.
        known = np.eye(4)
        known[axis + 1 : 3] = rows[axis + 1 :]
        line = rows[axis] @ np.linalg.inv(known)
        # Each pass takes the first axis and leaves it last.
        slopes = line[(axis + 1) % 3], line[(axis + 2) % 3]
        result = _pass(result, shape[axis], line[axis], slopes, line[3])
    return result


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
    volume: np.ndarray, length: int, stretch: float, slopes: tuple[float, float], shift: float
) -> np.ndarray:
    """out[a, b, i] = volume[stretch · i + slopes · (a, b) + shift, a, b]."""
    size, first, second = volume.shape
    frequencies, analysis = _cosine_series(size)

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
def _cosine_series(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Frequencies (k,), and the matrix (size, k) from a line to its cosines' amplitudes."""
    shares = np.arange(np.ceil(size * (1 + _ROLL_OFF))) / size
    taper = (1 - np.sin(np.pi / 2 * np.clip((shares - 1) / _ROLL_OFF, -1, 1))) / 2
    taper[0] /= 2
    analysis = 2 / size * taper * np.cos(np.pi * np.outer(np.arange(size) + 0.5, shares))
    return np.pi * shares, analysis.astype(np.float32)
