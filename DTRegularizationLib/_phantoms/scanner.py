"""A scanner to measure tensor fields with, and the error of what is made of its scans."""

from __future__ import annotations

from numbers import Integral

import numpy as np

from .._errors import InputError
from .._numerics.maps import WHITE_MATTER_FA, compute_maps, degrees_between
from .._tasks.common import require_kind
from .._volumes import DWI, GradientTable, TensorField
from .._volumes.gradients import spiral_directions


def even_gradients(count: int, b: float = 1000.0) -> GradientTable:
    """One baseline, then `count` directions that repel each other and their opposites."""
    if not (isinstance(count, Integral) and 1 <= int(count) <= 1000):
        raise InputError(
            f"The gradients are {count!r}; give a number of directions from 1 to 1000, or a "
            "GradientTable."
        )
    points = spiral_directions(count)
    for stride in np.geomspace(0.5, 1e-3, 200) / np.sqrt(count):
        cosines = points @ points.T
        np.fill_diagonal(cosines, 0)
        push = ((1 + cosines) ** -1.5 - (1 - cosines) ** -1.5) @ points
        push -= points * (push * points).sum(axis=1, keepdims=True)
        points += stride * push / max(np.linalg.norm(push, axis=1).max(), 1e-12)
        points /= np.linalg.norm(points, axis=1, keepdims=True)
    return GradientTable(np.r_[0, np.full(count, b)], np.vstack([np.zeros(3), points]))


def simulate(
    tensors: TensorField,
    *,
    gradients: GradientTable | int = 12,
    snr: float | None = 20.0,
    s0: np.ndarray | float = 1000.0,
    seed: int = 0,
) -> DWI:
    """Scan a tensor field, with Rician noise. Voxels with a zero tensor are background.

    Parameters
    ----------
    gradients
        A table, or a number of evenly spread directions at b = 1000 s/mm² after one baseline.
    snr
        The tissue's median S0 over the standard deviation of the noise; None for no noise.
    s0
        The signal without diffusion weighting: a number, or an array (i, j, k).
    seed
        Of the noise.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> dtr.simulate(dtr.phantom(shape=(8, 8, 4)), gradients=6).signal.shape
    (8, 8, 4, 7)
    """
    require_kind("simulate", tensors, TensorField)
    if snr is not None and not snr > 0:
        raise InputError(f"The SNR is {snr}; give a number above 0, or None for no noise.")
    table = gradients if isinstance(gradients, GradientTable) else even_gradients(gradients)
    tissue = tensors.components.any(axis=-1)
    level = np.asarray(s0 * tissue, np.float32)
    sigma = float(np.median(level[tissue])) / snr if snr and tissue.any() else 0.0
    random = np.random.default_rng(seed)
    signal = np.empty((*tensors.grid.shape, len(table)), np.float32, order="F")
    for volume, weighting in enumerate(table.design[:, :6].astype(np.float32)):
        real, imaginary = sigma * random.standard_normal((2, *level.shape), np.float32)
        clean = level * np.exp(tensors.components @ weighting)
        signal[..., volume] = np.hypot(clean + real, imaginary)
    return DWI(tensors.grid, signal, table)


def mean_direction_error(tensors: TensorField, truth: TensorField) -> float:
    """The mean angle in degrees between principal directions, in the truth's white matter."""
    found, true = (
        dict(compute_maps(field.components.reshape(-1, 6).T, ("fa", "v1")))
        for field in (tensors, truth)
    )
    return float(degrees_between(found["v1"], true["v1"])[true["fa"] > WHITE_MATTER_FA].mean())
