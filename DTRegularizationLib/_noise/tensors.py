"""The noise of a tensor field whose scan is not at hand.

Fitted tensors are noisiest where the signal was weakest: along fibers, and in fluid. How much
so depends on the b-value and on S0, which are unknown, so both effects are measured.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._numerics.symmetric import quadratic_form
from .._progress import SILENT, Progress
from .._volumes.domain import Domain
from .._volumes.gradients import spiral_directions
from .lattice import BASIS, DEVIATOR, PILOT_OWN_WEIGHT, Lattice, weighted_sums
from .measurement import (
    LARGEST_CHANNEL,
    Measurement,
    plausibility,
    unmeasured,
    whitened_variance,
)
from .regions import split_air, split_scalp
from .spectrum import WHITE, Bands

# The noise of a tensor follows 1/S0, which changes within a few voxels.
_MAP_WIDTH = 1.3
_AIR_RATIO, _LEAST_RELATIVE_NOISE = 3.0, 5e-3
_MISLED = 0.88
_SAMPLE_PATCHES = 4000
_WEIGHTINGS = np.linspace(0, 1, 5)  # b times the typical diffusivity
_FLUID_GROWTHS = np.linspace(0, 3, 13)
_ISOTROPIC_RANGE = 0.3, 4.0


_PROFILE = (quadratic_form(spiral_directions(32)) @ BASIS.T).astype(np.float32)
"""From a tensor's channels to its diffusivity along some even directions."""
_PROJECTIONS = np.einsum("ag,gb->gab", np.linalg.pinv(_PROFILE), _PROFILE).reshape(-1, 36)


@dataclass(frozen=True)
class Shape:
    """How noise spreads over the channels: by `factor` (6, 6) in an isotropic tensor, and more
    along a fiber by `weighting`, the b-value times the typical diffusivity.
    """

    factor: np.ndarray
    weighting: float

    def factors(self, lattice: Lattice, pilot: np.ndarray, deviation: np.ndarray) -> np.ndarray:
        """Noise factors (n, 6, 6) that give the deviator's channels this mean deviation (n,)."""

        def of_part(part: slice) -> np.ndarray:
            factor = _stretch(pilot[part], self.weighting) @ self.factor.astype(np.float32)
            sizes = np.sqrt(whitened_variance(factor, np.eye(5, dtype=np.float32)))
            return factor * (deviation[part] / sizes)[:, None, None]

        return lattice.each(of_part)


class TensorNoise:
    """The noise of the `usable` tensor rows (6, n), which must be one or more.

    Attributes
    ----------
    deviation
        On the lattice, the root-mean-square noise of the five channels of a voxel's deviator.
    """

    def __init__(
        self, tensors: np.ndarray, domain: Domain, usable: np.ndarray | None = None
    ) -> None:
        usable = holds_data(tensors) if usable is None else usable
        self.lattice = lattice = Lattice(domain, tensors, usable)
        values = lattice.channels(tensors)
        self.unmeasured = unmeasured(lattice, values)
        values -= values @ self.unmeasured.T @ self.unmeasured
        self.values = values.clip(-LARGEST_CHANNEL, LARGEST_CHANNEL, out=values)
        self.deviation = np.zeros(lattice.count, np.float32)
        self.correlation = WHITE
        weights = plausibility(values)
        self._pilot = lattice.local_mean(values, PILOT_OWN_WEIGHT, weights)
        # A lone failed fit says nothing, and would outweigh thousands of voxels in the learning.
        failed = (weights < 0.5) & (lattice.local_mean(weights, own=1) > 0.8)
        np.copyto(values, self._pilot, where=failed)
        self._shape = Shape(np.eye(6), 0.0)
        bands = Bands(lattice)
        self.measurable = bands.enough
        if bands.enough:
            growth = self._learn(bands)
            whitening = np.linalg.inv(self._shape.factor[DEVIATOR, DEVIATOR]).astype(np.float32)
            expected = np.exp(growth * _fluid(self._pilot))
            energies = bands.energies(self.values[:, DEVIATOR] @ whitening.T, expected)
            spectrum = bands.measure(energies, _MAP_WIDTH, anatomy=True)
            self.deviation = np.sqrt(spectrum.variance * expected)
            self.correlation = spectrum.correlation

    @property
    def unit(self) -> float:
        """Of `deviation`, in mm²/s."""
        return self.lattice.unit

    def relative_noise(self) -> np.ndarray:
        """The noise (n,) over the tensor's size."""
        size = np.maximum(self.values[:, 5], np.float32(0.1))
        return np.maximum(self.deviation / size, np.float32(_LEAST_RELATIVE_NOISE))

    def measurement(self, progress: Progress = SILENT) -> Measurement:
        """The tensors, with noise of the size `deviation` and of the measured shape."""
        progress(0)
        lattice, pilot = self.lattice, self._pilot
        factor = self._shape.factors(lattice, pilot, self.deviation)
        return Measurement(lattice, self.values, factor, self.correlation)

    def _learn(self, bands: Bands) -> float:
        """Set the noise's shape and weighting; return how its log variance grows in fluid."""
        table = bands.table(bands.centres[:: len(bands.centres) // _SAMPLE_PATCHES + 1])
        every = weighted_sums(bands.filters, self.values, table)
        noisy = every[-1, :, DEVIATOR].any(axis=1)
        table, every = table[noisy], every[:, noisy].astype(float)
        if len(table) < 50:
            return 0.0
        finest, shares = every[-1], np.square(bands.filters[-1])
        pilot = weighted_sums(shares, self._pilot, table)
        fits = []
        for weighting in _WEIGHTINGS:
            stretch = _stretch(pilot, weighting)[:, DEVIATOR, DEVIATOR].astype(float)
            shape, sizes = _tyler(np.linalg.solve(stretch, finest[:, DEVIATOR, None])[..., 0])
            volume = np.linalg.slogdet(stretch)[1].mean() + np.log(np.diag(shape)).sum()
            fits.append((2.5 * np.log(sizes).mean() + volume, weighting, shape))
        factor = np.eye(6)
        _, weighting, factor[DEVIATOR, DEVIATOR] = min(fits, key=lambda fit: fit[0])

        # Mean diffusivity has much fine anatomy, so only its quietest patches show the noise.
        busy = np.square(every[bands.orders.sum(axis=1) == 1, :, 5]).sum(axis=0)
        squares = np.median(np.square(finest[busy <= np.quantile(busy, 0.25)]), axis=0)
        ratio = squares[5] / (squares[DEVIATOR].mean() + 1e-30)
        factor[5, 5] = np.sqrt(np.clip(ratio, *_ISOTROPIC_RANGE))
        self._shape = Shape(factor, weighting)

        fluid, power = _fluid(self._pilot)[table], np.square(finest[:, DEVIATOR]).sum(axis=1)
        spreads = [np.log(power / (np.exp(g * fluid) @ shares)).var() for g in _FLUID_GROWTHS]
        return float(_FLUID_GROWTHS[np.argmin(spreads)])


def tensor_regions(tensors: np.ndarray, domain: Domain) -> list[TensorNoise]:
    """The noise of tensor rows (6, n): of the brain, then of scalp and air if there is much."""
    if not holds_data(tensors).any():
        return []
    whole = TensorNoise(tensors, domain)
    masks = split_air(whole.lattice, whole.values, whole.relative_noise(), _AIR_RATIO)
    head, *air = [TensorNoise(tensors, domain, mask) for mask in masks] or [whole]
    if masks := split_scalp(head.lattice, head.relative_noise()):
        # Far from its coils a brain is noisy too. It is split only if that misled the estimate.
        brain = TensorNoise(tensors, domain, masks[0])
        before = np.median(head.deviation[masks[0][head.lattice.voxels]]) * head.unit
        if np.median(brain.deviation) * brain.unit < _MISLED * before:
            return [brain, TensorNoise(tensors, domain, masks[1]), *air]
    return [head, *air]


def holds_data(tensors: np.ndarray) -> np.ndarray:
    """Which of the rows (6, n) are finite and not zero."""
    return np.isfinite(tensors).all(axis=0) & tensors.any(axis=0)


def _fluid(pilot: np.ndarray) -> np.ndarray:
    """From 0 at the typical diffusivity towards 1 in fluid."""
    return np.tanh(np.maximum(pilot[:, 5] / np.float32(3**0.5) - 1, 0))


def _stretch(pilot: np.ndarray, weighting: float) -> np.ndarray:
    """Matrices (m, 6, 6) that multiply the noise along each direction by exp(b·gᵀDg)."""
    exponents = np.float32(weighting) * pilot[:, DEVIATOR] @ _PROFILE[:, DEVIATOR].T
    return (np.exp(exponents.clip(-1.5, 1.5)) @ _PROJECTIONS).reshape(-1, 6, 6)


def _tyler(deviators: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A factor (5, 5) of the rows' covariance, with a mean variance of 1, and their squared sizes.

    An uneven gradient scheme makes some channels far noisier than others. This is Tyler's (1987)
    estimate, which the noise's size in each row does not affect.
    """
    shape, sizes = np.eye(5), np.square(deviators).sum(axis=1)
    # Some imagined isotropic rows steady a small sample, and one of low rank.
    imagined = 20 / len(deviators) + 0.01
    for _ in range(6):
        scatter = (deviators.T / sizes) @ deviators
        shape = (5 * scatter / scatter.trace() + imagined * np.eye(5)) / (1 + imagined)
        sizes = np.einsum("pa,pa->p", deviators @ np.linalg.inv(shape), deviators)
    return np.linalg.cholesky(shape), sizes
