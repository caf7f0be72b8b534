"""Tell tissue from background."""

from __future__ import annotations

import numpy as np

from ._numerics.symmetric import deviator, inner, load_tensor, trace
from ._volumes import DWI, Grid, TensorField

# Two classes are tissue and background only if the darker has less than this share of the other.
_BACKGROUND_SHARE = 0.45
# Tissue has next to no tensors with a negative trace; background has more than this share.
_NEGATIVE_SHARE = 0.02


def scan_mask(dwi: DWI) -> np.ndarray:
    """The tissue (i, j, k) of a scan; every voxel with signal if the scan shows no background.

    Fluid is bright in the baseline and dark in the weighted volumes, and white matter the
    reverse, so their geometric mean is nearly even over the brain.
    """
    baselines = dwi.gradients.baselines
    image = _mean_volume(dwi.signal, ~baselines if not baselines.all() else baselines)
    if baselines.any():
        image = np.sqrt(image) * np.sqrt(_mean_volume(dwi.signal, baselines))
    smooth = _box_mean(image, dwi.grid)
    threshold = _background_threshold(smooth)
    if threshold is None:
        return image > 0
    bright = (smooth > threshold) & (image > 0.7 * threshold)
    return _main_parts(bright, dwi.grid, dim=image > 0.6 * threshold) & (image > 0)


def tensor_mask(tensors: TensorField) -> np.ndarray:
    """The tissue (i, j, k) of a tensor field.

    A fit without a mask fills the background with tensors that scatter widely about a small
    trace, which is often negative. Where no such region shows, every tensor is kept.
    """
    grid = tensors.grid
    rows = np.moveaxis(tensors.components, -1, 0)
    present = (rows != 0).any(axis=0)
    if present.mean() < 0.45:  # A head fills less than this, so the field was masked already.
        return present
    # Clipped at ten times free water, so that a wild tensor decides nothing for its neighbours.
    every = load_tensor(np.clip(np.nan_to_num(rows), -0.03, 0.03), slice(None))
    size, spread = trace(every), deviator(every)
    negative = present & (size <= 0)
    if np.count_nonzero(negative) < _NEGATIVE_SHARE * np.count_nonzero(present) / 4:
        return present
    local = load_tensor(np.array([_box_mean(row, grid) for row in spread]), slice(None))
    scatter = np.sqrt(np.maximum(_box_mean(inner(spread, spread), grid) - inner(local, local), 0))
    clarity = np.maximum(_box_mean(size, grid), 0) / np.maximum(scatter, 1e-12)
    clarity = np.minimum(clarity, 20) * present
    threshold = _background_threshold(clarity[present])
    if threshold is None:
        return present
    tissue = _main_parts(clarity > threshold, grid)
    from scipy import ndimage

    # The tissue's rim has background among its neighbours, which blurs its clarity.
    tissue = ndimage.binary_dilation(tissue, _neighbourhood(grid), iterations=2) & present
    rest = present & ~tissue
    is_background = np.count_nonzero(negative & rest) > _NEGATIVE_SHARE * np.count_nonzero(rest)
    return tissue if is_background and tissue.any() else present


def _mean_volume(signal: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    total = np.zeros_like(signal[..., 0], np.float32)
    for volume in np.flatnonzero(chosen):
        samples = signal[..., volume]
        usable = np.isfinite(samples) if samples.dtype.kind == "f" else True
        np.add(total, samples, out=total, where=usable, casting="unsafe")
    return np.maximum(total, 0) / np.count_nonzero(chosen)


def _close_axes(grid: Grid) -> np.ndarray:
    """The axes along which neighbours resemble each other: not across thick or few slices."""
    return (grid.spacing < 2.5 * grid.spacing.min()) & (np.array(grid.shape) > 4)


def _neighbourhood(grid: Grid) -> np.ndarray:
    offsets = np.abs(np.moveaxis(np.indices((3, 3, 3)), 0, -1) - 1)
    return (offsets.sum(axis=-1) <= 1) & (offsets <= _close_axes(grid)).all(axis=-1)


def _box_mean(image: np.ndarray, grid: Grid) -> np.ndarray:
    from scipy import ndimage

    return ndimage.uniform_filter(image.T, 1 + 2 * _close_axes(grid)[::-1], mode="nearest").T


def _background_threshold(image: np.ndarray) -> float | None:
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


def _main_parts(mask: np.ndarray, grid: Grid, dim: np.ndarray | None = None) -> np.ndarray:
    """The large connected parts of a mask, cut free of thin bridges, with their holes filled.

    They grow a little into the thick parts of `dim`, such as a brainstem far from the coils.
    """
    from scipy import ndimage

    # Transposed, because ndimage runs several times faster along memory.
    mask, structure = np.ascontiguousarray(mask.T), _neighbourhood(grid).T
    depth = max(2, round(np.cbrt(np.count_nonzero(mask)) / 17))
    cores = ndimage.binary_erosion(mask, structure, iterations=depth, border_value=1)
    if np.count_nonzero(cores) > 0.25 * np.count_nonzero(mask):
        labels, _ = ndimage.label(cores)
        sizes = np.bincount(labels.ravel())
        sizes[0] = 0
        large = (sizes >= 0.1 * sizes.max())[labels]
        mask = ndimage.binary_dilation(large, structure, iterations=depth + 2, mask=mask)
    if dim is not None:
        thick = ndimage.binary_erosion(dim.T, structure, border_value=1)
        mask = ndimage.binary_dilation(mask, structure, iterations=2, mask=thick)
    labels, count = ndimage.label(~mask, structure)
    outside = np.zeros(count + 1, bool)
    for axis in np.flatnonzero(_close_axes(grid)[::-1]):
        outside[labels.take([0, -1], axis=axis)] = True
    return (mask | ~outside[labels]).T if outside.any() else mask.T
