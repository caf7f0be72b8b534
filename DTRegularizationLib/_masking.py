"""Tell tissue from background."""

from __future__ import annotations

import numpy as np

from ._volumes import DWI, Grid, TensorField

# Two classes are tissue and background only if the darker has less than this share of the other.
_BACKGROUND_SHARE = 0.45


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
    return _main_parts(bright, dwi.grid) & (image > 0)


def tensor_mask(tensors: TensorField) -> np.ndarray:
    """The tissue (i, j, k) of a tensor field.

    A fit without a mask fills the background with tensors whose trace scatters about zero,
    since noise does not decay with b. Where there are none of those, every tensor is kept.
    """
    components = tensors.components
    present = (components != 0).any(axis=-1)
    with np.errstate(invalid="ignore"):
        trace = np.nan_to_num(
            components[..., 0] + components[..., 3] + components[..., 5], posinf=0
        )
    if np.count_nonzero(present & (trace <= 0)) < 0.1 * np.count_nonzero(present):
        return present
    mostly_positive = _box_mean((trace > 0).astype(np.float32), tensors.grid) > 0.85
    tissue = _main_parts(mostly_positive, tensors.grid)
    if not tissue.any():
        return present
    from scipy import ndimage

    # The vote is lost at the tissue's rim, which lies beside the background.
    rim = ndimage.binary_dilation(tissue, _neighbourhood(tensors.grid)) & (trace > 0)
    return (tissue | rim) & present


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


def _main_parts(mask: np.ndarray, grid: Grid) -> np.ndarray:
    """The large connected parts of a mask, cut free of thin bridges, with their holes filled."""
    from scipy import ndimage

    # Transposed, because ndimage runs several times faster along memory.
    mask, structure = np.ascontiguousarray(mask.T), _neighbourhood(grid).T
    cores = ndimage.binary_erosion(mask, structure, iterations=2, border_value=1)
    if np.count_nonzero(cores) > 0.25 * np.count_nonzero(mask):
        labels, _ = ndimage.label(cores)
        sizes = np.bincount(labels.ravel())
        sizes[0] = 0
        large = (sizes >= 0.1 * sizes.max())[labels]
        mask = ndimage.binary_dilation(large, structure, iterations=3, mask=mask)
    labels, count = ndimage.label(~mask, structure)
    outside = np.zeros(count + 1, bool)
    for axis in np.flatnonzero(_close_axes(grid)[::-1]):
        outside[labels.take([0, -1], axis=axis)] = True
    return (mask | ~outside[labels]).T if outside.any() else mask.T
