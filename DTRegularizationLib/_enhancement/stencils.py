"""Second differences along each orientation, between voxel centres.

The paper steps to y ± n and interpolates there, which blurs sideways by up to a quarter of D33.
Selling's decomposition instead weighs six whole offsets, so that the variance along n is exact.
No such stencil is free of leak for an oblique n: each gets the least that short offsets allow.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import product

import numpy as np

from .._numerics.selling import selling
from .._numerics.symmetric import from_matrices
from .._numerics.threads import chunks, parallel_map
from .._volumes import Grid
from .._volumes.domain import Domain

_REACH = 2  # Longer offsets would jump over a bundle.
# The sideways diffusion to try, over D33, until the offsets are short enough.
_LEAKS = np.r_[1e-5, np.geomspace(1e-3, 30, 75)]
_NEGLIGIBLE = 1e-4  # A link with less of the diffusion is rounding.
_OFFSETS_AT_ONCE = 25


@dataclass(frozen=True)
class Stencils:
    """Six links ahead of a voxel for each of d orientations; those behind are their opposites.

    Attributes
    ----------
    offsets
        (d, 6, 3) in voxels. A link that is not needed has a zero offset and weight.
    weights
        (d, 6): the diffusion along the link.
    advances
        (d, 6): the link's length along the orientation, in shortest voxel sides.
    """

    offsets: np.ndarray
    weights: np.ndarray
    advances: np.ndarray

    @property
    def longest_step(self) -> float:
        """The stability bound: up to it, each new value is a weighted mean of old ones."""
        rate = 2 * self.weights.sum(axis=1).max()
        return float(1 / rate) if rate else np.inf


def stencils_for(grid: Grid, directions: np.ndarray, d11: float, d33: float) -> Stencils:
    """The stencils of D33·A₃² + D11·(A₁² + A₂²), with lengths in shortest voxel sides."""
    size = max(d11, d33)
    axes = grid.affine[:3, :3] / grid.spacing.min()
    along = directions[:, :, None] * directions[:, None, :]
    across = np.eye(3) - along
    wanted = (d33 * along + d11 * across) / size if size else along
    leak = across @ axes @ axes.T @ across if d33 >= d11 else along
    inverse = np.linalg.inv(axes)
    tried = inverse @ (wanted + _LEAKS[:, None, None, None] * leak) @ inverse.T
    weights, offsets = selling(from_matrices(tried).reshape(-1, 6).T)
    weights = weights.T.reshape(len(_LEAKS), -1, 6).astype(float)
    offsets = offsets.transpose(2, 0, 1).reshape(len(_LEAKS), -1, 6, 3)
    shares = weights * ((offsets @ axes.T) ** 2).sum(axis=-1)
    needed = shares > _NEGLIGIBLE * shares.sum(axis=-1, keepdims=True)
    weights, offsets = weights * needed, offsets * needed[..., None]
    least = np.maximum(np.abs(offsets).max(axis=(2, 3)), _REACH).argmin(axis=0)
    each = np.arange(len(directions))
    weights, offsets = size * weights[least, each], offsets[least, each]
    advances = np.einsum("dlx,dx->dl", offsets @ axes.T, directions)
    offsets = np.where(advances[..., None] < 0, -offsets, offsets)
    return Stencils(offsets, weights, np.abs(advances))


def distinct_offsets(stencils: Stencils) -> np.ndarray:
    """Every offset (m, 3) that the stencils use, ahead or behind."""
    offsets = stencils.offsets.reshape(-1, 3)
    return np.unique(np.vstack([offsets, -offsets]), axis=0)


def link_table(domain: Domain, offsets: np.ndarray) -> dict[tuple[int, ...], np.ndarray]:
    """For each offset, the voxel (n,) at its other end; the voxel itself where the link is cut.

    A link is cut unless the voxels around its middle are in the mask too, so none jumps a gap.
    """
    own = np.arange(domain.count, dtype=np.uint32)
    middles = {
        offset: set(product(*({step // 2, -(-step // 2)} for step in offset))) - {(0, 0, 0)}
        for offset in map(tuple, offsets.tolist())
    }
    wanted = sorted(set(middles).union(*middles.values()))
    parts = chunks(len(wanted), _OFFSETS_AT_ONCE)
    tables = parallel_map(lambda part: domain.neighbour_table(wanted[part]), parts)
    table = dict(zip(wanted, (row for rows in tables for row in rows), strict=True))
    missing = {middle: table[middle] == own for middle in set().union(*middles.values())}
    for offset, around in middles.items():
        for middle in around:
            np.copyto(table[offset], own, where=missing[middle])
    return table
