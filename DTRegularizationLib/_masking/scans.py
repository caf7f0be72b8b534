"""The tissue of a scan: the brain of a head, or else every bright part."""

from __future__ import annotations

import numpy as np

from .._errors import warn
from .._volumes import DWI, Grid
from .head import brain_of, is_head_sized
from .shapes import (
    background_threshold,
    box_mean,
    close_axes,
    filled,
    grown,
    main_parts,
    parts,
    shrunk,
)

# A separate part is like the main one if it has this share of its brightness, and is no speck.
_ALIKE_SHARE, _FEWEST_VOXELS = 0.7, 8
# Eyes and glands are dimmer than the brain, or smaller than this share of it.
_NOTABLE_SHARE = 0.005
# How far from the background's level towards the threshold a cavity's signal may lie.
_CAVITY_SHARE = 0.2
_AIR_KEEPS = 0.9  # of its baseline, under any weighting


def scan_mask(dwi: DWI) -> np.ndarray:
    """The tissue (i, j, k) of a scan; every voxel with signal if the scan shows no background.

    Fluid is bright in the baseline and dark in the weighted volumes, and white matter the
    reverse, so their geometric mean is nearly even over the brain.
    """
    baselines, grid = dwi.gradients.baselines, dwi.grid
    image = weighted = _mean_volume(dwi.signal, ~baselines if not baselines.all() else baselines)
    if baselines.any():
        baseline = _mean_volume(dwi.signal, baselines)
        image = np.sqrt(weighted) * np.sqrt(baseline)
    threshold = background_threshold(smooth := box_mean(image, grid))
    if threshold is None and baselines.any():
        # On a high noise floor only the baseline shows the object. But what is darker there may
        # also be tissue beside fluid, which the weighting dims.
        threshold = background_threshold(smooth := box_mean(baseline, grid))
        if (
            threshold
            and weighted[smooth < threshold].mean()
            > _AIR_KEEPS * baseline[smooth < threshold].mean()
        ):
            image = baseline
        else:
            threshold = None
    if threshold is None:
        return image > 0
    background = float(np.median(smooth.T[threshold >= smooth.T]))
    bright = (smooth > threshold) & (image > 0.7 * threshold)
    # A little way into what is dim but thick, such as a brainstem far from the coils.
    tissue = grown(main_parts(bright, grid), grid, 2, shrunk(image > 0.6 * threshold, grid))
    tissue = filled(tissue, close_axes(grid))
    hollow = smooth < background + _CAVITY_SHARE * (threshold - background)
    if is_head_sized(tissue, hollow, grid):
        others = _parts_alike(bright, tissue, [image, weighted])
        tissue = brain_of(tissue, image, background, grid)
        _warn_of_others(others & ~tissue, tissue, grid)
    else:
        # Smoothing takes a part that is one voxel thin below the threshold.
        tissue |= _parts_alike(bright | (image > 1.5 * threshold), tissue, [image])
    cavities = grown(tissue & hollow & ~bright, grid, 3, image < (background + threshold) / 2)
    return tissue & ~cavities & (image > 0)


def _mean_volume(signal: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    total = np.zeros(signal.shape[:3], np.float32, order="F")
    for volume in np.flatnonzero(chosen):
        samples = signal[..., volume]
        usable = np.isfinite(samples) if samples.dtype.kind == "f" else True
        np.add(total, samples, out=total, where=usable, casting="unsafe")
    return np.maximum(total, 0) / np.count_nonzero(chosen)


def _parts_alike(bright: np.ndarray, main: np.ndarray, images: list[np.ndarray]) -> np.ndarray:
    """The parts of `bright` beyond `main` that are about as bright as it, in each image."""
    marked = bright & ~main
    numbers, count = parts(marked)
    own = numbers.T[marked.T]
    sizes = np.bincount(own, minlength=count + 1)
    alike = sizes >= _FEWEST_VOXELS
    for image in images if main.any() else ():
        sums = np.bincount(own, image.T[marked.T], count + 1)
        alike &= sums > _ALIKE_SHARE * np.median(image.T[main.T]) * sizes
    return alike[numbers.T].T


def _warn_of_others(others: np.ndarray, brain: np.ndarray, grid: Grid) -> None:
    count = np.count_nonzero(others)
    if count > _NOTABLE_SHARE * np.count_nonzero(brain):
        warn(
            f"The automatic mask took the scan for a head, and left out {count} voxels "
            f"({count * grid.spacing.prod() / 1000:.3g} ml) in bright parts beside the brain. To "
            "keep them, give a mask, or --mask none."
        )
