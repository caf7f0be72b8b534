"""The fine grid on which a texture is drawn."""

from __future__ import annotations

from itertools import permutations

import numpy as np

from .._volumes import Grid
from .._volumes.domain import Domain

# Settles a tie the same way in the world, however the voxels are stored.
_NUDGE = 1e-3
_NEARLY_RAS = np.eye(3) + _NUDGE * np.array([[0, 1, 2], [3, 0, 5], [7, 11, 0]]) / 11


class Canvas:
    """Cubic voxels, `scale` to the shortest side of a scan's, in a box along the scan's axes.

    The box reaches from the fractional indices `low` to `high` (3,). The canvas's axes are put in
    the order and sense nearest to RAS, so it does not depend on how the scan is stored.
    """

    def __init__(self, scan: Grid, low: np.ndarray, high: np.ndarray, scale: int) -> None:
        cosines = _NEARLY_RAS @ scan.axes
        orders = [list(order) for order in permutations(range(3))]
        self._order = order = max(orders, key=lambda order: np.abs(cosines[:, order]).trace())
        signs = np.sign(cosines[:, order].diagonal())
        self._steps = signs * scan.spacing.min() / scale / scan.spacing[order]
        shape = np.maximum(np.floor((high - low)[order] / np.abs(self._steps) + 0.5 + _NUDGE), 1)
        self._first = (low + high)[order] / 2 - self._steps * (shape - 1) / 2
        affine = np.eye(4)
        affine[:3, :3] = scan.affine[:3, order] * self._steps
        affine[:3, 3] = scan.to_world(self._first[np.argsort(order)])
        self.grid = Grid(tuple(shape), affine)

    def magnified(self, mask: np.ndarray, margin: int = 0) -> Domain:
        """The scan's mask (i, j, k) on the canvas, which grows by `margin` voxels on each side."""
        padded = np.pad(mask, 1).transpose(self._order)
        nearest = []
        for size, first, step, most in zip(
            self.grid.shape, self._first, self._steps, padded.shape, strict=True
        ):
            places = first + step * (np.arange(-margin, size + margin) + _NUDGE)
            nearest.append(np.clip(np.rint(places).astype(int) + 1, 0, most - 1))
        fine = padded.T[np.ix_(*nearest[::-1])].T
        affine = self.grid.affine.copy()
        affine[:3, 3] = self.grid.to_world(np.full(3, -margin))
        return Domain(Grid(fine.shape, affine), fine)
