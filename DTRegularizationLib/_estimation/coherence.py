"""Whether fibers run on in the direction in which they point.

With a flipped or swapped gradient table every tensor is turned alike, so neighbours still agree
with each other; but a step along a tensor then leaves its bundle. After Jeurissen et al. 2014 and
Schilling et al. 2019.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._maps import anisotropy
from .._numerics.domain import Domain
from .._numerics.eigen import decompose
from .._progress import Progress
from .._volumes import DWI
from .linear import least_squares
from .scan import Scan

_MOST_SEEDS = 6000
_STEPS = (-3.0, -2.0, 2.0, 3.0)


@dataclass(frozen=True)
class Gain:
    """How much more coherent a change makes the fibers: relatively, and in standard errors."""

    ratio: float
    significance: float


def coherence_gains(
    dwi: DWI, domain: Domain, changes: Sequence[np.ndarray], progress: Progress
) -> list[Gain]:
    """The gain from applying each orthogonal RAS matrix to the gradients."""
    tensors = least_squares(Scan(dwi, domain), weighted=False, progress=progress.part(0, 0.7))[:6]
    values, vectors = decompose(tensors, brief=True)
    weights = anisotropy(values) * (values[2] > 0)
    seeds = np.flatnonzero(weights >= np.quantile(weights, 0.75))
    seeds = seeds[:: len(seeds) // _MOST_SEEDS + 1]
    grid = domain.grid
    field = domain.scatter(vectors[0] * np.sqrt(weights))
    own = vectors[0][:, seeds].T
    length = np.median(grid.spacing)
    to_index = np.linalg.inv(grid.affine[:3, :3])

    def agreement(change: np.ndarray) -> np.ndarray:
        steps = np.multiply.outer(_STEPS, own @ (length * to_index @ change).T)
        index = np.rint(domain.indices[:, seeds].T + steps).astype(int)
        inside = ((index >= 0) & (index < grid.shape)).all(axis=-1)
        inside &= (np.abs(steps) > 0.5).any(axis=-1)
        there = field[tuple(np.moveaxis(index * inside[..., None], -1, 0))]
        return np.where(inside, (there * own).sum(axis=-1) ** 2, np.nan)

    given = agreement(np.eye(3))
    gains = []
    for change in changes:
        changed = agreement(change)
        both = ~np.isnan(given + changed)
        differences = np.where(both, changed - given, 0).sum(axis=0)
        gains.append(
            Gain(
                float(differences.sum() / (given[both].sum() + 1e-9)),
                float(differences.sum() / (np.linalg.norm(differences) + 1e-9)),
            )
        )
    return gains
