"""The tissue of a tensor field."""

from __future__ import annotations

import numpy as np

from .._numerics.symmetric import deviator, inner, load_tensor, trace
from .._volumes import TensorField
from .shapes import background_threshold, box_mean, close_axes, filled, grown, main_parts

# Tissue has next to no tensors with a negative trace; background has more than this share.
_NEGATIVE_SHARE = 0.02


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
    local = load_tensor(np.array([box_mean(row, grid) for row in spread]), slice(None))
    scatter = np.sqrt(np.maximum(box_mean(inner(spread, spread), grid) - inner(local, local), 0))
    clarity = np.maximum(box_mean(size, grid), 0) / np.maximum(scatter, 1e-12)
    clarity = np.minimum(clarity, 20) * present
    threshold = background_threshold(clarity[present])
    if threshold is None:
        return present
    tissue = filled(main_parts(clarity > threshold, grid), close_axes(grid))
    # The tissue's rim has background among its neighbours, which blurs its clarity.
    tissue = grown(tissue, grid, 2) & present
    rest = present & ~tissue
    is_background = np.count_nonzero(negative & rest) > _NEGATIVE_SHARE * np.count_nonzero(rest)
    return tissue if is_background and tissue.any() else present
