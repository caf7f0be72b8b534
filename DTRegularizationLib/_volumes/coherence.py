"""Whether fibers run on in the direction in which they point.

With a flipped or swapped gradient table every tensor is turned alike, so neighbours still agree
with each other; but a step along a tensor then leaves its bundle. The idea is that of Schilling
et al. (2019), "A fiber coherence index for quality control of B-table orientation in diffusion
MRI scans", Magn Reson Imaging 58:82-89.

Steps of two and three voxels along the clearest directions are scored for all 24 ways to read the
table. Only steps that stay in the tissue count, so the mask's shape decides nothing. A table looks
wrong if another reading scores 9% higher, and by six standard errors. It looks right if every other
reading scores lower by three.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence

import numpy as np

from .._numerics.eigen import decompose
from .._numerics.threads import parallel_map
from .domain import Domain

_MOST_SEEDS = 6000
_STEPS = (-3.0, -2.0, 2.0, 3.0)
# Bundles scale with the brain, so a step is this fraction of its size: 2.2 mm in a human.
_STEP_FRACTION = 0.02
# The ends of straight bundles can favour a wrong table by a few percent, however sure the count.
_LEAST_GAIN = 0.09
# In standard errors. Neighbouring seeds are not independent, so an alarm needs many.
_ALARM, DISTINCT = 6.0, 3.0
# Fibers whose squared cosines with one axis have this mean are all parallel.
_PARALLEL = 0.93


class Coherence:
    """How well fibers continue when each of some orthogonal RAS matrices turns the tensors.

    `tensors_at` gives the rows (6, n) of a part of the domain: NaN where there is no tissue.
    """

    def __init__(
        self,
        domain: Domain,
        tensors_at: Callable[[Domain], np.ndarray],
        changes: Sequence[np.ndarray],
    ) -> None:
        spacing = domain.grid.spacing
        length = max(np.cbrt(domain.count * spacing.prod()) * _STEP_FRACTION, np.median(spacing))
        strides = np.maximum(np.floor(length / spacing + 0.4), 1).astype(int)
        field = _direction_field(domain, tensors_at, strides)
        seeds = _seeds(field)
        own = field[tuple(seeds.T)]
        own /= np.linalg.norm(own, axis=1, keepdims=True)
        to_steps = length * np.linalg.inv(domain.grid.affine[:3, :3] * strides)
        self.seed_count = len(seeds)
        # Parallel fibers agree whichever way a step goes, so only their outline would decide.
        self._decides = np.linalg.eigvalsh(own.T @ own)[-1] < _PARALLEL * len(own)
        self._agreement = parallel_map(
            lambda change: _agreement(field, seeds, own, own @ (to_steps @ change).T), changes
        )

    def beats(self, change: int, over: int) -> bool:
        """Whether one change is so far ahead of another that the other must be wrong."""
        gain, sure = self.gain(change, over)
        return gain > _LEAST_GAIN and sure > _ALARM

    def gain(self, change: int, over: int) -> tuple[float, float]:
        """How far one change is ahead of another: relatively, and in standard errors.

        Only steps that stay in the tissue under both count, so the mask's shape favours neither.
        """
        if not self._decides:
            return 0.0, 0.0
        first, second = self._agreement[change], self._agreement[over]
        both = ~np.isnan(first + second)
        differences = np.where(both, first - second, 0).sum(axis=0, dtype=float)
        total = differences.sum()
        return (
            float(total / (second[both].sum() + 1e-9)),
            float(total / (np.linalg.norm(differences) + 1e-9)),
        )


def _direction_field(
    domain: Domain, tensors_at: Callable[[Domain], np.ndarray], strides: np.ndarray
) -> np.ndarray:
    """The principal directions (i, j, k, 3) of every `strides`th voxel; NaN outside the tissue.

    A direction's squared length is Westin's linear measure, since in a disc-shaped tensor, where
    fibers cross, it means nothing.
    """
    lattice = tuple(map(slice, domain.indices[:, 0] % strides, domain.grid.shape, strides))
    mask = np.zeros_like(domain.mask)
    mask[lattice] = domain.mask[lattice]
    tensors = tensors_at(Domain(domain.grid, mask))
    present = np.isfinite(tensors).all(axis=0)
    values, vectors = decompose(np.where(present, tensors, np.float32(0)), brief=True)
    linearity = np.divide(
        values[0] - values[1], values[0], out=np.zeros_like(values[0]), where=values[2] > 0
    )
    field = np.full((*mask[lattice].shape, 3), np.nan, np.float32)
    directions = np.where(present, vectors[0] * np.sqrt(linearity), np.nan)
    field[np.nonzero(mask[lattice].T)[::-1]] = directions.T
    return field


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
