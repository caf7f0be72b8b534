"""Whether fibers run on in the direction in which they point.

With a flipped or swapped gradient table every tensor is turned alike, so neighbours still agree
with each other; but a step along a tensor then leaves its bundle. The idea is that of Schilling
et al. (2019), "A fiber coherence index for quality control of B-table orientation in diffusion
MRI scans", Magn Reson Imaging 58:82-89.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._numerics.domain import Domain
from .._numerics.eigen import decompose
from .._progress import Progress
from .._volumes import DWI, Grid
from .linear import least_squares
from .scan import Scan

_MOST_SEEDS = 6000
_STEPS = (-3.0, -2.0, 2.0, 3.0)
# Bundles scale with the brain, so a step is this fraction of its size: 2.2 mm in a human.
_STEP_FRACTION = 0.02


class Coherence:
    """How well fibers continue when each of some orthogonal RAS matrices turns the gradients."""

    def __init__(
        self, dwi: DWI, domain: Domain, changes: Sequence[np.ndarray], progress: Progress
    ) -> None:
        spacing = domain.grid.spacing
        length = max(np.cbrt(domain.count * spacing.prod()) * _STEP_FRACTION, np.median(spacing))
        strides = np.maximum(np.floor(length / spacing + 0.4), 1).astype(int)
        field, grid = _direction_field(dwi, domain, strides, progress)
        seeds = _seeds(field)
        own = field[tuple(seeds.T)]
        own /= np.linalg.norm(own, axis=1, keepdims=True)
        to_steps = length * np.linalg.inv(grid.affine[:3, :3])
        self._agreement = [
            _agreement(field, seeds, own, own @ (to_steps @ change).T) for change in changes
        ]

    def gain(self, change: int, over: int) -> tuple[float, float]:
        """How far one change is ahead of another: relatively, and in standard errors.

        Only steps that stay inside the volume under both count, so a thin slab favours neither.
        """
        first, second = self._agreement[change], self._agreement[over]
        both = ~np.isnan(first + second)
        differences = np.where(both, first - second, 0).sum(axis=0, dtype=float)
        total = differences.sum()
        return (
            float(total / (second[both].sum() + 1e-9)),
            float(total / (np.linalg.norm(differences) + 1e-9)),
        )


def _direction_field(
    dwi: DWI, domain: Domain, strides: np.ndarray, progress: Progress
) -> tuple[np.ndarray, Grid]:
    """The principal directions (i, j, k, 3) of every `strides`th voxel, and their grid.

    A direction's squared length is Westin's linear measure, since in a disc-shaped tensor, where
    fibers cross, it means nothing.
    """
    lattice = tuple(map(slice, domain.indices[:, 0] % strides, domain.grid.shape, strides))
    mask = np.zeros_like(domain.mask)
    mask[lattice] = domain.mask[lattice]
    tensors = least_squares(Scan(dwi, Domain(domain.grid, mask)), weighted=False, progress=progress)
    values, vectors = decompose(tensors[:6], brief=True)
    linearity = np.divide(
        values[0] - values[1], values[0], out=np.zeros_like(values[0]), where=values[2] > 0
    )
    i, j, k = mask[lattice].shape
    grid = Grid((i, j, k), domain.grid.affine * [*strides, 1])
    return Domain(grid, mask[lattice]).scatter(vectors[0] * np.sqrt(linearity)), grid


def _seeds(field: np.ndarray) -> np.ndarray:
    """Indices (n, 3) of voxels, evenly spread over those with the clearest directions."""
    linearity = np.einsum("ijkc,ijkc->ijk", field, field)
    known = linearity[linearity > 0]
    quartile, top = np.quantile(known, [0.75, 0.995]) if len(known) else (0, 0)
    # The top quarter of a brain; but of a phantom, all of its bundles and none of its medium.
    seeds = np.argwhere(linearity >= max(min(quartile, 0.9 * top), 0.5 * top, 0.05))
    return seeds[:: len(seeds) // _MOST_SEEDS + 1]


def _agreement(
    field: np.ndarray, seeds: np.ndarray, own: np.ndarray, step: np.ndarray
) -> np.ndarray:
    """How like each seed's direction is the one some steps away (steps, n); NaN where none is."""
    offsets = np.rint(np.multiply.outer(_STEPS, step)).astype(int)
    index = seeds + offsets
    inside = ((index >= 0) & (index < field.shape[:3])).all(axis=-1) & offsets.any(axis=-1)
    there = field[tuple(np.moveaxis(index * inside[..., None], -1, 0))]
    return np.where(inside, np.einsum("snc,nc->sn", there, own) ** 2, np.nan)
