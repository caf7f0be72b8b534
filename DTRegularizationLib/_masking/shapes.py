"""Smoothing, thresholds and morphology of images (i, j, k) on a grid.

SciPy gets them transposed, because it runs several times faster along memory.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._volumes import Grid

# Two classes are tissue and background only if the darker has less than this share of the other.
_BACKGROUND_SHARE = 0.45


def close_axes(grid: Grid) -> list[int]:
    """The axes along which neighbours resemble each other: not across thick or few slices."""
    is_close = (grid.spacing < 2.5 * grid.spacing.min()) & (np.array(grid.shape) > 4)
    return [axis for axis in range(3) if is_close[axis]]


def box_mean(image: np.ndarray, grid: Grid) -> np.ndarray:
    """The mean over three voxels along each close axis."""
    from scipy import ndimage

    size = [3 if axis in close_axes(grid) else 1 for axis in (2, 1, 0)]
    return ndimage.uniform_filter(image.T, size, mode="nearest").T


def background_threshold(image: np.ndarray) -> float | None:
    """A level a little above the background, by Otsu's two classes; None if there is none."""
    # On a square-root scale a bright rim near the coils does not become a class of its own.
    roots = np.sqrt(np.maximum(image.ravel(order="K"), 0))
    top = np.quantile(roots, 0.999) or roots.max()
    if not top > roots.min():
        return None
    counts = np.bincount((np.minimum(roots / top, 1) * 255).astype(np.uint8), minlength=256)
    sums = np.cumsum(counts * (np.arange(256) + 0.5))
    below = np.cumsum(counts)
    above = below[-1] - below
    dark, bright = sums / np.maximum(below, 1), (sums[-1] - sums) / np.maximum(above, 1)
    split = np.argmax(below * (bright - dark) ** 2 * above)
    if dark[split] ** 2 >= _BACKGROUND_SHARE * bright[split] ** 2:
        return None
    return float(((dark[split] + bright[split]) / 2 * top / 255) ** 2)


def grown(
    mask: np.ndarray, grid: Grid, steps: int = 1, within: np.ndarray | None = None
) -> np.ndarray:
    """A mask dilated by its face neighbours along the close axes, into `within` only."""
    axes = close_axes(grid)
    for _ in range(steps):
        wider = mask.copy(order="K")
        for axis in axes:
            target, source = wider.swapaxes(0, axis), mask.swapaxes(0, axis)
            target[1:] |= source[:-1]
            target[:-1] |= source[1:]
        mask = wider if within is None else mask | (wider & within)
    return mask


def shrunk(mask: np.ndarray, grid: Grid, steps: int = 1) -> np.ndarray:
    """A mask eroded likewise. The image's edge does not erode it."""
    return ~grown(~mask, grid, steps)


def parts(mask: np.ndarray, axes: Sequence[int] = (0, 1, 2)) -> tuple[np.ndarray, int]:
    """The number from 1 of each voxel's part, as joined along some axes, and the parts' count."""
    from scipy import ndimage

    structure = ndimage.generate_binary_structure(3, 1)
    for axis in {0, 1, 2} - set(axes):
        structure.swapaxes(0, axis)[::2] = False
    numbers, count = ndimage.label(mask.T, structure.T)
    return numbers.T, count


def filled(mask: np.ndarray, axes: Sequence[int]) -> np.ndarray:
    """A mask with the holes filled that it encloses along these axes."""
    numbers, count = parts(~mask, axes)
    is_outside = np.zeros(count + 1, bool)
    for axis in axes:
        is_outside[numbers.swapaxes(0, axis)[[0, -1]]] = True
    return mask | ~is_outside[numbers.T].T if is_outside.any() else mask


def main_parts(mask: np.ndarray, grid: Grid, regrow: int = 2) -> np.ndarray:
    """The large parts of a mask, cut free of thin bridges. `regrow` steps of those grow back."""
    depth = max(2, round(np.cbrt(np.count_nonzero(mask)) / 17))
    cores = shrunk(mask, grid, depth)
    if np.count_nonzero(cores) <= 0.25 * np.count_nonzero(mask):
        return mask
    numbers = parts(cores)[0].T
    sizes = np.bincount(numbers[cores.T])
    return grown((sizes >= 0.1 * sizes.max())[numbers].T, grid, depth + regrow, mask)
