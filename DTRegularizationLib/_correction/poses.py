"""Poses: affine maps from where a point lay in the first baseline to where a volume shows it.

They are 4×4 matrices on millimetres along the voxel axes, from the tissue's centre. Their
logarithms add, to first order, and have twelve coordinates: three shifts, three turns, three
stretches and three shears. A unit of each moves the tissue by about a millimetre.
"""

from __future__ import annotations

import numpy as np

from .._volumes import Grid
from .._volumes.grid import nearest_orthogonal, voxel_frame

SHIFTS, TURNS, STRETCHES, SHEARS = np.arange(12).reshape(4, 3)
RIGID = np.arange(12) < 6
_FEWEST_SLICES, _THICKEST_SLICE = 8, 4.0  # beyond these, slices say too little of what is between
_SERIES_TERMS = 14


class Frame:
    """The frame of the poses of some tissue (i, j, k).

    Attributes
    ----------
    axes
        The frame's axes as RAS columns (3, 3).
    from_index, to_world
        4×4, from voxel indices to the frame, and from that to RAS.
    radius
        In mm: the tissue's usual distance from an axis through its centre.
    generators
        (12, 4, 4): the logarithm of a pose with one unit of each coordinate.
    flat
        (3,): the axes along which motion cannot be seen.
    free
        (12,): the coordinates that are sought: they involve none of those axes.
    shown
        (12, 12): takes out of coordinates the moves that leave the object looking the same.
    """

    def __init__(self, grid: Grid, tissue: np.ndarray) -> None:
        indices = np.array(np.nonzero(tissue))
        self.grid, self.axes = grid, voxel_frame(grid)
        self.from_index = np.eye(4)
        self.from_index[:3, :3] = linear = self.axes.T @ grid.affine[:3, :3]
        self.from_index[:3, 3] = -linear @ indices.mean(axis=1)
        self.centre = grid.to_world(indices.mean(axis=1))
        self.to_world = grid.affine @ np.linalg.inv(self.from_index)
        self._moments = np.eye(4)
        self._moments[:3, :3] = linear @ (np.cov(indices, bias=True) + np.eye(3) / 12) @ linear.T
        self.radius = radius = float(np.sqrt(np.trace(self._moments[:3, :3]) * 2 / 3))

        self.generators = generators = np.zeros((12, 4, 4))
        for axis in range(3):
            one, other = (axis + 1) % 3, (axis + 2) % 3
            generators[SHIFTS[axis], axis, 3] = 1
            generators[TURNS[axis], [other, one], [one, other]] = 1 / radius, -1 / radius
            generators[STRETCHES[axis], axis, axis] = 2**0.5 / radius
            generators[SHEARS[axis], [other, one], [one, other]] = 1 / radius
        thick = grid.spacing > _THICKEST_SLICE * grid.spacing.min()
        self.flat = thick | (np.array(grid.shape) < _FEWEST_SLICES)
        involved = np.abs(generators[:, :3]).sum(axis=2)
        self.free = ~involved[:, self.flat].any(axis=1)
        self.shown = np.eye(12)

    def give_up(self, hidden: np.ndarray) -> None:
        """Seek none of these moves (12, n). So plain a shape shows only its shifts."""
        if hidden.size:
            shifts = np.isin(np.arange(12), SHIFTS)
            self.free &= shifts
            self.shown = (np.eye(12) - hidden @ hidden.T) * np.outer(shifts, shifts)

    def poses(self, coordinates: np.ndarray) -> np.ndarray:
        """Poses (..., 4, 4) from coordinates (..., 12)."""
        logarithm, result = np.tensordot(coordinates, self.generators, 1), np.eye(4)
        for term in range(_SERIES_TERMS, 0, -1):
            result = np.eye(4) + logarithm @ result / term
        return result

    def coordinates(self, poses: np.ndarray) -> np.ndarray:
        """The inverse of `poses`, for turns of up to some 90°."""
        ratio = np.linalg.solve(poses + np.eye(4), poses - np.eye(4))
        odd = range(1, 4 * _SERIES_TERMS, 2)
        logarithm = 2 * sum(np.linalg.matrix_power(ratio, term) / term for term in odd)
        return np.reshape(logarithm, (-1, 16)) @ np.linalg.pinv(self.generators.reshape(12, 16))

    def on_indices(self, poses: np.ndarray) -> np.ndarray:
        """The same maps (..., 4, 4), on the grid's voxel indices."""
        return np.linalg.inv(self.from_index) @ poses @ self.from_index

    def displacement(self, poses: np.ndarray) -> np.ndarray:
        """How far poses (..., 4, 4) move the tissue: the root mean square, in mm."""
        change = poses - np.eye(4)
        return np.sqrt(np.einsum("...ab,bc,...ac->...", change, self._moments, change))

    def turned(self, directions: np.ndarray, poses: np.ndarray) -> np.ndarray:
        """RAS gradients (n, 3) as the head met them in these poses (n, 4, 4)."""
        turns = nearest_orthogonal(poses[:, :3, :3])
        return np.einsum("na,nab->nb", directions, self.axes @ turns @ self.axes.T)


def turn_degrees(poses: np.ndarray) -> np.ndarray:
    """The angles by which rigid poses (..., 4, 4) turn."""
    return np.degrees(np.arccos(np.clip(poses.trace(axis1=-2, axis2=-1) / 2 - 1, -1, 1)))
