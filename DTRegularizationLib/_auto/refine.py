"""Correct a filtered field by the sum of features that lowers its estimated error most.

The truth is unknown, yet Stein's (1981) lemma gives the mean squared error of any estimator
from its response to noise. A twin of the data, with a little noise added, measures that response
(Ramani, Blu and Unser 2008). The error is quadratic in the features' weights, so one linear
system gives the best ones (Blu and Luisier 2007).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._noise.lattice import DEVIATOR, SCALARS
from .._noise.measurement import Measurement
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .features import Features, Scales

TWIN_NOISE = 0.15
"""How much noise the twin has added, as a fraction of the data's own."""
_CHUNK = 1024
_TRAINING_VOXELS = 60_000
_RIDGE_VOXELS = 400.0
_SCALAR_RIDGE = 3.0
_WA = 0.0
_WP = 1.0
_RESTORE = 0.3


@dataclass
class Pair:
    """A field (n, channels) before and after the patch filter."""

    values: np.ndarray
    filtered: np.ndarray


def refine(measurement: Measurement, data: Pair, twin: Pair, progress: Progress) -> np.ndarray:
    """The corrected field (n, channels)."""
    lattice = measurement.lattice
    variance = measurement.deviator_variance()
    scales = Scales.of(lattice, data.filtered, variance)
    features = Features(lattice, data.values, data.filtered, scales)
    parts = chunks(lattice.count, _CHUNK)
    training = parts[:: -(-lattice.count // _TRAINING_VOXELS)]
    weights = _train(features, twin, data.values, training, progress.part(0, 0.5))
    result = data.filtered.copy()

    def correct(part: slice) -> None:
        deviators, scalars, gates = features(part)
        result[part, DEVIATOR] += ((gates @ weights[0][..., 0])[:, None] @ deviators)[:, 0]
        result[part, SCALARS] += np.einsum("mg,gmc->mc", gates, scalars @ weights[1])

    parallel_map(correct, parts, progress.part(0.5, 1))
    return result


def _train(
    features: Features, twin: Pair, values: np.ndarray, parts: list[slice], progress: Progress
) -> list[np.ndarray]:
    """Weights (gates, features, outputs) of the deviator features, then of the scalar ones."""
    scales = features.scales
    twin_features = Features(features.lattice, twin.values, twin.filtered, scales)
    # Voxels with much noise say little about the weights.
    trust = (0.3 + 0.7 * scales.noise[:, None]) ** (-_WP / 2)
    size = np.linalg.norm(features.filtered[:, :5], axis=1, keepdims=True)
    trust = trust * (1 + _WA * size / (size + 2 * scales.anisotropy)) ** 0.5

    def sums_of(part: slice) -> list[np.ndarray]:
        *before, gates_before = features(part)
        *after, gates = twin_features(part)
        gates, gates_before = gates * trust[part], gates_before * trust[part]
        probe = (twin.values[part] - values[part]) * trust[part] / TWIN_NOISE**2
        # With F the features and n the noise, the truth's product with F is the data's less
        # E[F·n], and by Stein's lemma that is the change in F times the probe.
        target = (values[part] - twin.filtered[part]) * trust[part] - probe
        sums = []
        for channels, old, new in zip((DEVIATOR, SCALARS), before, after, strict=True):
            products = _products(new, gates, target[:, channels])
            products += _products(old, gates_before, probe[:, channels])
            sums += [_gram(new, gates), products]
        return [*sums, gates]

    results = parallel_map(sums_of, parts, progress)
    totals = [sum(result[entry].astype(float) for result in results) for entry in range(4)]
    ridge = _RIDGE_VOXELS / sum(part.stop - part.start for part in parts)
    gate_count = results[0][4].shape[1]
    return [
        _solve(gram, products, factor * ridge).reshape(gate_count, -1, products.shape[1])
        for gram, products, factor in ((*totals[:2], 1), (*totals[2:], _SCALAR_RIDGE))
    ]


def _products(features: np.ndarray, gates: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Sums (gates × features, outputs) of gated features times a target (m, channels)."""
    if features.ndim == 3:
        return (gates.T @ (features @ target[:, :, None])[..., 0]).reshape(-1, 1)
    return (features.T @ (gates.T[:, :, None] * target)).reshape(-1, target.shape[1])


def _gram(features: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """The gated features' products with each other, summed over voxels and channels."""
    rows = np.ascontiguousarray(features.T).reshape(-1, features.shape[1], len(gates))
    gated = rows[:, None] * np.ascontiguousarray(gates.T)[:, None]
    return sum(block @ block.T for block in gated.reshape(len(rows), -1, len(gates)))


def _solve(gram: np.ndarray, products: np.ndarray, ridge: float) -> np.ndarray:
    sizes = np.sqrt(np.diag(gram))[:, None] + 1e-12
    system = gram / sizes / sizes.T + ridge * np.eye(len(gram))
    return (np.linalg.solve(system, products / sizes) / sizes).astype(np.float32)
