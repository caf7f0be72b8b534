"""Take the scalp off a head's mask.

A scan is a head if a ball of 6 cm fits into its tissue, and that is not hollow. Scalp is then told
by being less than half as bright as the brain beneath it.
"""

from __future__ import annotations

from itertools import combinations

import numpy as np
from numpy.typing import ArrayLike

from .._numerics.blas import single_threaded_blas
from .._volumes import Grid
from .shapes import close_axes, filled, grown, main_parts, shrunk

# A newborn's brain has room for a ball of this radius in mm; a phantom's bundles and a cord do not.
_HEAD_RADIUS = 30.0
# What changes slowly is computed on samples this far apart, in mm.
_COARSE_STEP = 5.0
# Coils change the brain's brightness over this distance in mm, and anatomy over less.
_COIL_REACH = 10.0
# Shares of the nearby brain's brightness. Skull has less than the first, and scalp mostly less
# than the second. What has the third is kept even where it is thin, as the medulla is.
_SKULL_SHARE, _SCALP_SHARE, _SURE_SHARE = 0.1, 0.5, 0.75
# Noise alone seldom reaches this many times the background's level.
_ABOVE_NOISE = 1.6
# In mm: fissures up to twice the first are closed, and thin parts are followed for the second.
_FISSURE, _THIN_REACH = 6.0, 20.0


def is_head_sized(tissue: np.ndarray, hollow: np.ndarray, grid: Grid) -> bool:
    """Whether a head's ball fits inside, and the deeper half is not mostly `hollow`.

    What the image cuts off counts as inside.
    """
    from scipy import ndimage

    strides = _steps(grid, _COARSE_STEP)
    coarse = tuple(slice(None, None, stride) for stride in strides)
    if tissue[coarse].all():
        return False
    depth = ndimage.distance_transform_edt(tissue[coarse], grid.spacing * strides)
    return bool(depth.max() > _HEAD_RADIUS and hollow[coarse][depth > depth.max() / 2].mean() < 0.5)


def brain_of(tissue: np.ndarray, image: np.ndarray, background: float, grid: Grid) -> np.ndarray:
    """The brain (i, j, k) within a head's bright tissue, with a rim of the fluid around it.

    Near the coils, scalp outshines the middle of the brain, but not the cortex beneath it.
    """
    box = tuple(_span(tissue.any(axis=others)) for others in ((1, 2), (0, 2), (0, 1)))
    brain = np.zeros_like(tissue)
    with single_threaded_blas():
        brain[box] = _brain_of(tissue[box].copy("F"), image[box].copy("F"), background, grid)
    return brain


def _span(present: ArrayLike) -> slice:
    """From the first to the last, and one more at each end for the rim."""
    places = np.flatnonzero(present)
    return slice(max(places[0] - 1, 0), places[-1] + 2)


def _brain_of(tissue: np.ndarray, image: np.ndarray, background: float, grid: Grid) -> np.ndarray:
    brain = tissue
    for _ in range(2):  # The first level still has scalp in it.
        relative = image / _local_level(image, shrunk(brain, grid), grid)
        brain = main_parts(tissue & (relative > _SCALP_SHARE), grid, regrow=0)
    brain = grown(brain, grid, _steps(grid, _THIN_REACH).max(), tissue & (relative > _SURE_SHARE))
    has_signal = (relative > _SKULL_SHARE) & (image > _ABOVE_NOISE * background)
    brain = grown(brain, grid, 1, has_signal)
    steps = _steps(grid, _FISSURE).max()
    padded = np.pad(brain, steps)
    closed = shrunk(grown(padded, grid, steps), grid, steps)[(slice(steps, -steps),) * 3]
    brain |= closed & has_signal
    # Slice by slice, since a dark nucleus or lesion may be cut open by the edge of a slab.
    for enclosed in [filled(brain, plane) for plane in combinations(close_axes(grid), 2)]:
        brain |= enclosed & tissue
    return filled(brain, close_axes(grid))


def _steps(grid: Grid, millimetres: float) -> np.ndarray:
    return np.maximum(np.rint(millimetres / grid.spacing), 1).astype(int)


def _local_level(image: np.ndarray, inside: np.ndarray, grid: Grid) -> np.ndarray:
    """The image's mean over those voxels `inside` that lie near each voxel."""
    # Gaussian weights from each voxel to coarse samples and back, as a matrix for each axis.
    kernels = []
    for size, spacing in zip(image.shape[::-1], grid.spacing[::-1], strict=True):
        places = np.arange(size) * spacing
        samples = np.linspace(0, places[-1], int(places[-1] / _COARSE_STEP) + 2)
        weights = np.exp(-(((samples[:, None] - places) / _COIL_REACH) ** 2))
        kernels.append(np.where(weights > 1e-6, weights, 0).astype(np.float32))
    sums, weights = (_mixed(each.T, kernels) for each in (image * inside, inside))
    faint = 1e-4 * weights.max() + 1e-30  # Far from everything, the level is the whole mean.
    level = (sums + faint * image.T[inside.T].mean()) / (weights + faint)
    return _mixed(level, [(kernel / kernel.sum(axis=0)).T for kernel in kernels]).T


def _mixed(array: np.ndarray, matrices: list[np.ndarray]) -> np.ndarray:
    """An array with a matrix applied along each of its three axes."""
    first, second, third = matrices
    return np.tensordot(first, second @ (array.astype(np.float32, copy=False) @ third.T), 1)
