"""Tell noise from anatomy by the finest detail in 3×3×3 patches.

Along each axis a patch splits into its mean, slope and curvature (orders 0, 1 and 2). Anatomy
has little energy in the band that is curved along every axis, and white noise has as much
there as anywhere. Lowering the order along one axis shows the noise's correlation along it.
"""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from functools import reduce

import numpy as np

from .._numerics.threads import chunks, parallel_map
from .lattice import Lattice, weighted_sums

_FILTERS = np.array([[1, 1, 1], [1, 0, -1], [1, -2, 1]]) / np.sqrt([[3], [2], [6]])
_FEWEST_PATCHES = 8
# Measured on tensors of clean 3 mm brain scans: along one axis, anatomy has this many times more
# energy at order 0 than at order 2, and the finest band holds at most this share of the slopes'.
_ANATOMY_RATIO = 2.0
_ANATOMY_LEAK = 0.035
_LARGEST_ANATOMY_SHARE = 0.8
_LEAST_SPECTRUM = 0.04
_TAPS = 4

WHITE = np.zeros((3, 2))


@dataclass
class Spectrum:
    """What the patches say about the noise of some channels.

    Attributes
    ----------
    variance
        (n,) of one channel, as a multiple of the variance that was expected.
    correlation
        (3, 2): along each axis of the lattice, between voxels one and two steps apart.
    """

    variance: np.ndarray
    correlation: np.ndarray


class Bands:
    """The filters that split a lattice's patches into bands, and the patches that are whole.

    Where the mask is too thin for whole cubes, the patches are squares or lines.
    """

    def __init__(self, lattice: Lattice, usable: np.ndarray | None = None) -> None:
        self.lattice = lattice
        good = np.append(np.ones(lattice.count, bool) if usable is None else usable, False)
        present = lattice.each(lambda part: good.take(lattice.patches[part], mode="clip"))
        thick = [axis for axis in range(3) if lattice.shape[axis] > 2]
        self.axes: list[int] = []
        self.centres = np.zeros(0, int)
        for dimensions in range(len(thick), 0, -1):
            for axes in map(list, itertools.combinations(thick, dimensions)):
                columns = np.flatnonzero(~np.delete(lattice.offsets, axes, axis=1).any(axis=1))
                centres = np.flatnonzero(present[:, columns].all(axis=1))
                if len(centres) > len(self.centres):
                    self.axes, self.columns, self.centres = axes, columns, centres
            if len(self.centres) >= max(_FEWEST_PATCHES, good.sum() / 10):
                break
        self.enough = len(self.centres) >= _FEWEST_PATCHES
        self.filters = reduce(np.kron, [_FILTERS] * len(self.axes), np.ones((1, 1), np.float32))
        self.filters = self.filters.astype(np.float32)
        self.orders = np.array(list(itertools.product(range(3), repeat=len(self.axes))))

    def thin(self, count: int) -> None:
        """Keep about `count` patches, or a third of them if that is more."""
        step = min(len(self.centres) // count + 1, 3)
        self.centres = self.centres[self.lattice.places[:, self.centres].sum(axis=0) % step == 0]

    def table(self, centres: np.ndarray) -> np.ndarray:
        """The voxels (m, places) of the patches about some of `centres`."""
        return self.lattice.patches[centres][:, self.columns]

    def energies(self, field: np.ndarray, expected: np.ndarray) -> np.ndarray:
        """Mean squares (patches, bands) over the channels, over the variance (n,) expected."""
        average = np.full(field.shape[1], 1 / field.shape[1], np.float32)

        def of_part(part: slice) -> np.ndarray:
            table = self.table(self.centres[part])
            bands = weighted_sums(self.filters, field, table)
            return (np.square(bands, out=bands) @ average).T / (expected[table] @ self.filters.T**2)

        return np.concatenate(parallel_map(of_part, chunks(len(self.centres), 2048)))

    def measure(self, energies: np.ndarray, width: float, *, anatomy: bool) -> Spectrum:
        """The noise that band energies show, mapped with a Gaussian `width` voxels wide.

        `anatomy` says that the channels hold tensors, and not just a fit's residuals.
        """
        below_finest = (2 - self.orders).sum(axis=1)
        along_one = (self.orders < 2).sum(axis=1) <= 1
        fine = energies[:, below_finest <= (len(self.axes) > 1)].mean(axis=1)
        typical = float(np.median(fine))
        if not typical > 0:
            return Spectrum(np.zeros(self.lattice.count, np.float32), WHITE)
        # The coarse bands have noise of their own, so choosing patches by them biases nothing.
        coarse = energies[:, ~along_one & (below_finest < 2 * len(self.axes))]
        logs = np.log(np.maximum(fine / typical, 1e-2))
        pattern = self._spread(logs, np.ones_like(logs), width)
        quiet = np.ones(len(logs), bool)
        if coarse.size:
            busy = np.log(coarse.mean(axis=1) / typical + 1e-6) - pattern[self.centres]
            excess = busy - np.median(busy)
            pattern = self._spread(logs, 1 / (1 + np.exp(np.minimum(3 * excess, 30))), width)
            quiet = excess <= 0
        relative = energies / np.exp(pattern[self.centres, None])
        means = _trimmed_mean(relative[quiet])
        finest = max(means[-1], 1e-12)
        # For each axis, the bands of order 0 and 1 along it and of order 2 along the others.
        lowered = -1 - np.outer(3 ** np.arange(len(self.axes))[::-1], [2, 1])
        ratios = np.maximum(means[lowered] / finest, 1e-3)

        share = 0.0
        if anatomy and len(self.axes) > 1:
            share = self._anatomy_share(relative / np.float32(finest), ratios[:, 0])
            ratios /= 1 + share * (_ANATOMY_RATIO - 1) * np.array([1, 0.6])
        correlation = WHITE.copy()
        correlation[self.axes] = [_correlation(mean, slope, len(logs)) for mean, slope in ratios]
        level = means[-1] * (1 - share) / self.finest_gain(correlation)
        middle = np.median(pattern)
        # Where most fine detail is anatomy, its pattern says little about the noise's.
        variance = level * np.exp(middle + (1 - share) * (pattern - middle))
        return Spectrum(variance.astype(np.float32), correlation)

    def _anatomy_share(self, relative: np.ndarray, ratios: np.ndarray) -> float:
        """Anatomy's share of the finest band: the lesser of two signs of it.

        `relative` are the energies over the finest band's, and `ratios` those at order 0 along
        each axis.
        """
        least = ratios.min()
        # Scanners leave one axis uncorrelated, so what that one shows is anatomy.
        by_axis = (least - 1) / (_ANATOMY_RATIO - 1)
        slopes = np.median(relative[:, self.orders.sum(axis=1) == 1].mean(axis=1))
        by_slopes = _ANATOMY_LEAK * (slopes / np.prod(ratios / least) - 1)
        share = np.clip(min(by_axis, by_slopes), 0, _LARGEST_ANATOMY_SHARE)
        # Anatomy is alike along all axes, so detail that differs between them is noise.
        return float(share * np.sqrt(least / ratios.max()))

    def finest_gain(self, correlation: np.ndarray) -> float:
        """The finest band's energy in noise of variance 1 with this correlation."""
        return float(np.prod(1 + correlation[self.axes] @ [-4 / 3, 1 / 3]))

    def _spread(self, values: np.ndarray, weights: np.ndarray, width: float) -> np.ndarray:
        """A smooth map (n,) of the patches' values. Far from any patch it is their mean."""
        sums = np.zeros((2, self.lattice.count), np.float32)
        mean = np.average(values, weights=weights)
        sums[:, self.centres] = weights * (values - mean), weights
        top, bottom = parallel_map(lambda row: self.lattice.blur(row, width), sums)
        return mean + top / (bottom + 0.02 * bottom.max())


def _trimmed_mean(energies: np.ndarray) -> np.ndarray:
    """Means of the columns, with the few values that no Gaussian noise gives held down."""
    typical = np.median(energies[:: len(energies) // 4000 + 1], axis=0)
    return np.minimum(energies, 15 * typical).mean(axis=0, dtype=float)


def _correlation(mean_ratio: float, slope_ratio: float, patches: int) -> tuple[float, float]:
    """Correlations at one and two steps, from the energy at orders 0 and 1 over that at 2."""
    # Few patches give ratios that are mostly chance.
    support = patches / (patches + 500)
    mean_ratio = np.clip(mean_ratio, 1, 30) ** support
    slope_ratio = np.clip(slope_ratio, mean_ratio**0.5, mean_ratio)
    # The orders' energies are 1 + 4ρ₁/3 + 2ρ₂/3, 1 − ρ₂ and 1 − 4ρ₁/3 + ρ₂/3, which sum to 3.
    curved = 3 / (mean_ratio + slope_ratio + 1)
    second = 1 - slope_ratio * curved
    return 0.75 * (1 + second / 3 - curved), second


def colouring_filter(correlation: np.ndarray) -> np.ndarray:
    """Taps that give white noise these correlations at one and two steps, and variance 1."""
    frequencies = 2 * np.pi * np.fft.fftfreq(64)
    power = 1 + 2 * correlation @ np.cos(np.outer([1, 2], frequencies))
    taps = np.roll(np.fft.ifft(np.sqrt(np.maximum(power, _LEAST_SPECTRUM))).real, _TAPS)
    taps = taps[: 2 * _TAPS + 1]
    return taps / np.linalg.norm(taps)
