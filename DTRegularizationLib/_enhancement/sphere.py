"""The sphere of orientations. Opposite directions are one, so only one of each pair is kept."""

from __future__ import annotations

from functools import cache, cached_property
from itertools import combinations

import numpy as np

from .._errors import InputError
from .._volumes.grid import nearest_orthogonal

SUBDIVISIONS = {42: 2, 162: 4, 642: 8}
"""For each number of orientations, the parts into which an edge of the icosahedron is cut."""

_FEWEST_DIRECTIONS = 15
_HIGHEST_ORDER = 8


@cache
def icosahedral(orientations: int) -> np.ndarray:
    """Unit vectors (orientations / 2, 3). They include the axes, and are symmetric about each."""
    golden, parts = (1 + np.sqrt(5)) / 2, SUBDIVISIONS[orientations]
    corners = np.array(
        [np.roll([0, a, b * golden], turn) for turn in range(3) for a in (1, -1) for b in (1, -1)]
    )
    faces = [
        face
        for face in combinations(corners, 3)
        if all(a @ b > 0 for a, b in combinations(face, 2))
    ]
    shares = [(a, b, parts - a - b) for a in range(parts + 1) for b in range(parts + 1 - a)]
    points = (np.array(shares) @ np.array(faces)).reshape(-1, 3)
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    points = points[points @ [1e-6, 1e-3, 1] > 0]
    points = points[~np.tril(points @ points.T > 1 - 1e-9, -1).any(axis=1)]
    points.flags.writeable = False
    return points


class Sphere:
    """Directions (d, 3) and the triangles between them.

    Attributes
    ----------
    vertices
        (2d, 3): the directions, then their opposites.
    triangles
        (m, 3) of vertices, anticlockwise from outside.
    """

    def __init__(self, directions: np.ndarray) -> None:
        from scipy.spatial import ConvexHull, QhullError

        self.directions = directions = np.asarray(directions, float)
        self.vertices = np.vstack([directions, -directions])
        hull = None
        if len(directions) >= _FEWEST_DIRECTIONS and directions.shape[1:] == (3,):
            try:
                hull = ConvexHull(self.vertices)
            except (QhullError, ValueError):
                hull = None
        if (
            hull is None
            or len(hull.vertices) < len(self.vertices)
            or np.abs(np.linalg.norm(directions, axis=1) - 1).max() > 1e-3
            or hull.equations[:, 3].max() > -0.8
        ):
            raise InputError(
                f"The orientation field's {len(directions)} directions do not cover the sphere. "
                f"Give {_FEWEST_DIRECTIONS} or more unit vectors, evenly spread, with no two "
                "equal or opposite."
            )
        outward = np.linalg.det(self.vertices[hull.simplices]) > 0
        self.triangles = np.where(outward[:, None], hull.simplices, hull.simplices[:, ::-1])

    @cached_property
    def couplings(self) -> np.ndarray:
        """The cotangent weight (d, d) of the edge between each two directions."""
        count = len(self.directions)
        weights = np.zeros((count, count))
        for turn in range(3):
            apex, first, second = np.roll(self.triangles, turn, axis=1).T
            a, b = (self.vertices[end] - self.vertices[apex] for end in (first, second))
            cotangents = (a * b).sum(axis=1) / np.linalg.norm(np.cross(a, b), axis=1)
            np.add.at(weights, (first % count, second % count), cotangents / 4)
        return np.maximum(weights + weights.T, 0)

    @cached_property
    def areas(self) -> np.ndarray:
        """Each direction's Voronoi area (d,) on the mesh. Mass is the sum of U times these."""
        squared_chords = 2 - 2 * np.abs(self.directions @ self.directions.T)
        return (self.couplings * squared_chords).sum(axis=1) / 4

    def heat(self, time: float) -> np.ndarray:
        """exp(time · Δ) as a matrix (d, d), for the cotangent Laplacian Δ.

        It keeps mass and positivity, and is stable for any time.
        """
        roots = np.sqrt(self.areas)
        stiffness = self.couplings - np.diag(self.couplings.sum(axis=1))
        rates, modes = np.linalg.eigh(stiffness / np.outer(roots, roots))
        matrix = (modes * np.exp(time * rates)) @ modes.T * roots / roots[:, None]
        # Entries below rounding would be negative, or slow the products down as denormals.
        return np.where(matrix > 1e-12, matrix, 0).astype(np.float32)

    def fitter(self, basis: np.ndarray) -> np.ndarray:
        """The matrix (c, d) that fits functions (d, c) to values, weighted by area."""
        roots = np.sqrt(self.areas)
        return np.linalg.pinv(basis * roots[:, None]) * roots

    @property
    def highest_order(self) -> int:
        """The highest order of spherical harmonics that the directions determine well."""
        count = len(self.directions)
        return max(n for n in range(2, count, 2) if (n + 1) * (n + 2) / 2 <= 0.75 * count)

    @property
    def order(self) -> int:
        """That of the harmonics in which the field is written, and its peaks are found."""
        return min(self.highest_order, _HIGHEST_ORDER)

    @property
    def frame(self) -> np.ndarray:
        """The rotation that takes `icosahedral` to these directions, if there is one."""
        if len(self.vertices) in SUBDIVISIONS:
            return nearest_orthogonal(icosahedral(len(self.vertices)).T @ self.directions)
        return np.eye(3)


def harmonics(directions: np.ndarray, order: int) -> np.ndarray:
    """MRtrix's real, orthonormal, even spherical harmonics (d, c) at unit vectors (d, 3).

    Column l(l+1)/2 + m is √2·Im Y(l, |m|) for m < 0, Y(l, 0), and √2·Re Y(l, m) for m > 0.
    """
    from scipy.special import factorial, lpmv

    height, turn = np.clip(directions[:, 2], -1, 1), np.arctan2(directions[:, 1], directions[:, 0])
    columns = []
    for degree in range(0, order + 1, 2):
        for m in range(-degree, degree + 1):
            ratio = factorial(degree - abs(m)) / factorial(degree + abs(m))
            norm = np.sqrt((2 * degree + 1) / (4 * np.pi) * ratio * (2 if m else 1))
            wave = np.sin(-m * turn) if m < 0 else np.cos(m * turn)
            columns.append(norm * lpmv(abs(m), degree, height) * wave)
    return np.array(columns).T


def degrees_of(order: int) -> np.ndarray:
    """The degree l (c,) of each column of `harmonics`."""
    even = np.arange(0, order + 1, 2)
    return np.repeat(even, 2 * even + 1)
