"""A light denoising of the tensors that guide the enhancement. It mixes no two tissues."""

from __future__ import annotations

from functools import partial

import numpy as np

from .._fibers.slabs import nearest_to_middle
from .._noise import tensor_noise
from .._numerics.primitives import ONE, Index, Tensor, Value, Vector, as_index, exp
from .._numerics.runner import rows, run
from .._numerics.symmetric import (
    add_tensor,
    inner,
    load_tensor,
    scale_tensor,
    subtract_tensor,
    take_tensor,
)
from .._numerics.threads import parallel_map
from .._volumes.domain import Domain

_NOISE_VOXELS = 30_000
# Noise alone sets two tensors apart by this squared distance, in variances.
_NOISE_DISTANCE = 12.0
# Each round's width, as a multiple of that. The first leaves less noise for the second.
_WIDTHS = (2.0, 2 / 3)


def central_noise(tensors: np.ndarray, domain: Domain) -> float:
    """The noise of tensor rows (6, n) around their middle. One number needs no more voxels."""
    kept = nearest_to_middle(domain.grid, domain.indices, _NOISE_VOXELS)
    return tensor_noise(tensors[:, kept], Domain(domain.grid, domain.scatter(kept)))


def pool(tensors: np.ndarray, domain: Domain, variance: float) -> np.ndarray:
    """Tensor rows (6, n), each averaged with those neighbours that differ by little but noise."""
    noise = _NOISE_DISTANCE * variance
    if noise < 1e-18:
        return tensors
    # As in a Wiener filter, a neighbour counts by the noise's share in the typical difference.
    distances = parallel_map(partial(_typical_distance, tensors), domain.neighbours[::2])
    weights = tuple((domain.axis_weights * (noise / np.maximum(noise, distances))).tolist())
    for width in _WIDTHS:
        arguments = tensors, domain.neighbours, weights, 1 / (width * noise)
        tensors = run(_pooled, rows(6, domain.count), *arguments, brief=True)
    return tensors


def _typical_distance(tensors: np.ndarray, ahead: np.ndarray) -> float:
    change = tuple(tensors.take(ahead, axis=1) - tensors)
    squares = inner(change, change)[ahead != np.arange(len(ahead))]
    return float(np.median(squares)) if len(squares) else 0.0


def _pooled(
    i: Index, tensors: np.ndarray, neighbours: np.ndarray, axes: Vector, sharpness: Value
) -> Tensor:
    own = total = load_tensor(tensors, i)
    weights = ONE
    for side in range(6):
        other = take_tensor(tensors, as_index(neighbours[side, i]))
        change = subtract_tensor(other, own)
        weight = axes[side // 2] * exp(-sharpness * inner(change, change))
        total, weights = add_tensor(total, other, weight), weights + weight
    return scale_tensor(total, ONE / weights)
