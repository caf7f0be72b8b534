"""The scheme of Creusen et al. (2011) as published: finite differences with interpolation.

A difference steps a length h along or across the orientation, and reads the field there by
trilinear interpolation, or an angle hₐ over the sphere, and reads it within a triangle (section
2.1). Outside the mask the field is zero. Time advances by forward Euler steps (section 2.2).
h is the shortest side of a voxel, and hₐ the mean edge of the sphere's triangles.

Three misprints are put right: the forward stencil's 1/(2h) is 1/h, Eq. 8's 1/h is 1/hₐ, and its
weights sum to one. The steps are of 0.01 to t = 1, with D44 = 0.04 for the linear flow and 0.015
for Perona-Malik. A step beyond Theorem 1's bound, 1 / (4·D11 + 2·D33 + 4·D44/hₐ²), is refused.
"""

from __future__ import annotations

from itertools import product
from typing import Any

import numpy as np

from .._numerics.primitives import Index, Value, Vector, as_index, exp, maximum, minimum, take
from .._numerics.runner import rows, run
from .._numerics.threads import parallel_map
from .._progress import Progress
from .._volumes.domain import Domain
from .kernels import CLOSED
from .sphere import Sphere

_CORNERS = np.array(list(product((0, 1), repeat=3)))


def angular_step(sphere: Sphere) -> float:
    """hₐ in radians. With a shorter one, the interpolation would do most of the diffusing."""
    corners = sphere.vertices[sphere.triangles]
    return float(np.arccos((corners * np.roll(corners, 1, axis=1)).sum(axis=2)).mean())


def stability_bound(sphere: Sphere, d11: float, d33: float, d44: float) -> float:
    """The longest time step of Theorem 1 (Eq. 10), with h = 1."""
    rate = 4 * d11 + 2 * d33 + 4 * d44 / angular_step(sphere) ** 2
    return 1 / rate if rate else np.inf


def moving_frames(sphere: Sphere) -> np.ndarray:
    """Rₙ·eₓ, Rₙ·e_y and n as (3, d, 3), for the Euler angles of Eq. 1 about the sphere's axes."""
    pole, other, _ = sphere.frame
    second = np.cross(sphere.directions, pole)
    second[np.linalg.norm(second, axis=1) < 1e-6] = other
    second /= np.linalg.norm(second, axis=1, keepdims=True)
    return np.array([np.cross(second, sphere.directions), second, sphere.directions])


def angular_laplacian(sphere: Sphere) -> np.ndarray:
    """A₄² + A₅² as a matrix (d, d): Eq. 8, with weights that sum to one."""
    count, step = len(sphere.directions), angular_step(sphere)
    first, second, along = moving_frames(sphere)
    to_weights = np.linalg.inv(sphere.vertices[sphere.triangles])
    matrix, each = -4 * np.eye(count), np.arange(count)
    for tangents in (first, -first, second, -second):
        weights = (np.cos(step) * along + np.sin(step) * tangents) @ to_weights
        triangle = weights.min(axis=2).argmax(axis=0)
        found = np.maximum(weights[triangle, each], 0)
        corners = sphere.triangles[triangle] % count
        np.add.at(matrix, (each[:, None], corners), found / found.sum(axis=1, keepdims=True))
    return matrix / step**2


def _read(values: np.ndarray, point: Any, i: Index) -> Value:
    """The field at a point near voxel i: eight rows of neighbours, and their weights."""
    links, weights = point
    return (
        weights[0] * take(values, as_index(links[0][i]))
        + weights[1] * take(values, as_index(links[1][i]))
        + weights[2] * take(values, as_index(links[2][i]))
        + weights[3] * take(values, as_index(links[3][i]))
        + weights[4] * take(values, as_index(links[4][i]))
        + weights[5] * take(values, as_index(links[5][i]))
        + weights[6] * take(values, as_index(links[6][i]))
        + weights[7] * take(values, as_index(links[7][i]))
    )


def _second_difference(i: Index, values: np.ndarray, points: Any) -> tuple[Value]:
    here = values[i]
    return ((_read(values, points[0], i) - here) + (_read(values, points[1], i) - here),)


def _slopes(i: Index, values: np.ndarray, points: Any, sharpness: Value) -> Vector:
    """The forward and backward differences (Eq. 6), and D̃₃₃ / D₃₃ of section 3."""
    here = values[i]
    forward, backward = _read(values, points[0], i) - here, here - _read(values, points[1], i)
    steepest = maximum(abs(forward), abs(backward)) * sharpness
    return forward, backward, exp(-minimum(steepest * steepest, CLOSED))


def _adaptive_difference(i: Index, slopes: np.ndarray, opening: np.ndarray, halves: Any) -> Any:
    """Eq. 12, with the conductance read half a step ahead and behind."""
    ahead, behind = _read(opening, halves[0], i), _read(opening, halves[1], i)
    return (ahead * slopes[0, i] - behind * slopes[1, i],)


class Differences:
    """The generator of Eq. 9 on a domain, or of Eq. 12 if there is a `contrast`."""

    def __init__(
        self,
        domain: Domain,
        sphere: Sphere,
        diffusion: tuple[float, float, float],
        contrast: float | None,
    ) -> None:
        """`diffusion` is D11, D33 and D44."""
        self._domain, self._contrast = domain, contrast
        self._d11, self._d33, d44 = diffusion
        self._angular = (d44 * angular_laplacian(sphere)).astype(np.float32)
        to_voxels = np.linalg.inv(domain.grid.affine[:3, :3]) * domain.grid.spacing.min()
        self._steps = np.round(moving_frames(sphere) @ to_voxels.T, 6)
        self._links: dict[tuple[int, ...], np.ndarray] = {}

    def _link(self, offset: tuple[int, ...]) -> np.ndarray:
        """Each voxel's neighbour (n,) at an offset. One that is missing is column n, a zero."""
        if offset not in self._links:
            (row,) = self._domain.neighbour_table([offset])
            if any(offset):
                row[row == np.arange(len(row))] = len(row)
            self._links[offset] = row
        return self._links[offset]

    def _points(self, step: np.ndarray) -> tuple[Any, ...]:
        """What `_read` needs for a step (3,) in voxels, and for its opposite."""
        whole, part = np.divmod(np.abs(step), 1)
        weights = np.where(_CORNERS, part, 1 - part).prod(axis=1)
        offsets = (np.sign(step) * (whole + _CORNERS) * (weights > 0)[:, None]).astype(int)
        return tuple(
            (tuple(map(self._link, map(tuple, (sign * offsets).tolist()))), tuple(weights.tolist()))
            for sign in (1, -1)
        )

    def evolve(self, values: np.ndarray, step: float, steps: int, progress: Progress) -> None:
        """Take Euler steps on rows (d, n), in place."""
        first, second, along = self._steps
        across = zip(first, second, strict=True)
        sideways = [[self._points(each) for each in pair if self._d11] for pair in across]
        ahead = [(self._points(each), self._points(each / 2)) for each in along]
        count = values.shape[1]

        def advance(row: int) -> None:
            padded = np.append(values[row], np.float32(0))
            change = turning[row]
            for points in sideways[row]:
                change += self._d11 * run(_second_difference, rows(1, count), padded, points)[0]
            change += self._d33 * self._along(padded, *ahead[row])
            values[row] += step * change

        for done in range(steps):
            turning = self._angular @ values
            parallel_map(advance, range(len(values)))
            progress((done + 1) / steps)

    def _along(self, padded: np.ndarray, points: Any, halves: Any) -> np.ndarray:
        count = len(padded) - 1
        if self._contrast is None:
            return run(_second_difference, rows(1, count), padded, points)[0]
        slopes = run(_slopes, rows(3, count), padded, points, 1 / self._contrast)
        opening = np.append(slopes[2], np.float32(0))
        return run(_adaptive_difference, rows(1, count), slopes, opening, halves)[0]
