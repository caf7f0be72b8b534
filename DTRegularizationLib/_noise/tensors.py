"""The noise of a tensor field whose scan is not at hand."""

from __future__ import annotations

import numpy as np

from .._numerics.domain import Domain
from .lattice import DEVIATOR, Lattice
from .measurement import LARGEST_CHANNEL, Measurement
from .spectrum import WHITE, Bands

# The noise of a tensor follows 1/S0, which changes within a few voxels.
_MAP_WIDTH = 1.5


class TensorNoise:
    """The noise of tensor rows (6, n), of which one or more are finite and not zero.

    Attributes
    ----------
    deviation
        On the lattice, the root-mean-square noise of a voxel's six channels.
    typical
        Its median in tissue.
    """

    def __init__(self, tensors: np.ndarray, domain: Domain) -> None:
        self.lattice = Lattice(domain, tensors, holds_data(tensors))
        self.values = self.lattice.channels(tensors).clip(-LARGEST_CHANNEL, LARGEST_CHANNEL)
        self.deviation = np.zeros(self.lattice.count, np.float32)
        self.correlation = WHITE
        self.shape = np.eye(6)
        self.tissue = _tissue(self.lattice, self.values)
        bands = Bands(self.lattice)
        self.measurable = bands.enough
        if bands.enough:
            self.shape = _shape(bands.finest(self.values), self.tissue[bands.centres])
            whitening = np.linalg.inv(self.shape[DEVIATOR, DEVIATOR]).astype(np.float32)
            energies = bands.energies(self.values[:, DEVIATOR] @ whitening.T, None)
            spectrum = bands.measure(energies, _MAP_WIDTH, anatomy=True)
            self.deviation, self.correlation = np.sqrt(spectrum.variance), spectrum.correlation

    @property
    def typical(self) -> float:
        return float(np.median(self.deviation[self.tissue]))

    def measurement(self, deviation: np.ndarray) -> Measurement:
        """The tensors, with noise of this size (n,) and of the measured shape and correlation."""
        factor = deviation[:, None, None] * self.shape.astype(np.float32)
        return Measurement(self.lattice, self.values, factor, self.correlation)


def holds_data(tensors: np.ndarray) -> np.ndarray:
    """Which of the rows (6, n) are finite and not zero."""
    return np.isfinite(tensors).all(axis=0) & tensors.any(axis=0)


def _tissue(lattice: Lattice, values: np.ndarray) -> np.ndarray:
    """Air has no diffusivity on average, so its tensors scatter widely about zero."""
    sizes = np.column_stack([values[:, 5], np.linalg.norm(values, axis=1)])
    mean, size = lattice.local_mean(sizes).T
    tissue = mean > 0.6 * size
    return tissue if tissue.mean() > 0.02 else np.ones_like(tissue)


def _shape(finest: np.ndarray, tissue: np.ndarray) -> np.ndarray:
    """A factor (6, 6) of the channels' covariance, with a mean variance of 1.

    An uneven gradient scheme makes some channels far noisier than others. This is Tyler's (1987)
    estimate, which the noise's size in each patch does not affect.
    """
    finest = finest[tissue & finest[:, DEVIATOR].any(axis=1)].astype(float)
    shape = np.eye(6)
    deviators = finest[:, DEVIATOR]
    for _ in range(6 if len(finest) else 0):
        sizes = np.einsum("pa,pa->p", deviators @ np.linalg.inv(shape[:5, :5]), deviators)
        scatter = (deviators.T / sizes) @ deviators
        # Some imagined isotropic patches steady a small sample, and one of low rank.
        imagined = 20 / len(finest) + 0.01
        shape[:5, :5] = (5 * scatter / scatter.trace() + imagined * np.eye(5)) / (1 + imagined)
    if len(finest):
        # Mean diffusivity has much fine anatomy, so its band is only an upper bound.
        squares = np.median(np.square(finest), axis=0)
        shape[5, 5] = np.clip(squares[5] / (squares[:5].mean() + 1e-30), 0.1, 1)
    return np.linalg.cholesky(6 * shape / shape.trace())
