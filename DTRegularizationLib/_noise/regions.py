"""Keep the brain apart from air and scalp, whose noise would otherwise set every figure.

`relative_noise` (n,) goes with a tensor's noise over its size. Each function gives masks over the
domain of the clear voxels and of the noisy ones, or none if few are noisy.
"""

from __future__ import annotations

import numpy as np

from .lattice import DEVIATOR, Lattice

_CLEAREST_SHARE = 0.15
_LEAST_DIFFUSIVITY = 0.3
_AIR_SHARE, _SCALP_SHARE = 0.15, 0.3
_SCALP_RATIO = 1.65
_ROUNDS = 3
_FEWEST_VOXELS = 500


def split_air(
    lattice: Lattice, field: np.ndarray, relative_noise: np.ndarray, ratio: float
) -> list[np.ndarray]:
    """Air is `ratio` times noisier than the clearest tissue, or has no diffusivity on average."""
    solid = lattice.local_mean(field[:, 5:6], own=1)[:, 0] > _LEAST_DIFFUSIVITY
    if not solid.any():
        return []
    clear = solid & (relative_noise <= ratio * np.quantile(relative_noise[solid], _CLEAREST_SHARE))
    if clear.mean() > 1 - _AIR_SHARE:
        return []
    # Neighbours vote, so that neither region is left in crumbs. Air makes the rim of the tissue
    # look noisy, so that is taken back where its tensors are plausible.
    plausible = np.linalg.norm(field[:, DEVIATOR], axis=1) < field[:, 5] - _LEAST_DIFFUSIVITY
    for _ in range(_ROUNDS):
        votes = lattice.local_mean(clear[:, None], own=1)[:, 0]
        clear = votes > np.where(clear | plausible, 0.15, 0.7)
    return _regions(lattice, clear, _AIR_SHARE)


def split_scalp(lattice: Lattice, relative_noise: np.ndarray) -> list[np.ndarray]:
    """Without S0, scalp and muscle show only as broad regions of somewhat more noise."""
    excess = np.log(
        relative_noise / np.float32(_SCALP_RATIO * np.quantile(relative_noise, _CLEAREST_SHARE))
    )
    return _regions(lattice, lattice.blur(excess.clip(-1, 1), 1.5) < 0, _SCALP_SHARE)


def _regions(lattice: Lattice, clear: np.ndarray, least_share: float) -> list[np.ndarray]:
    noisy = np.count_nonzero(~clear)
    if min(lattice.count - noisy, noisy) < _FEWEST_VOXELS or noisy < least_share * lattice.count:
        return []
    return [lattice.on_domain(region, 0) > 0 for region in (clear, ~clear)]
