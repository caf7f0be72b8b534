"""Pairs of nearby voxels all over a mask, with their plain fits. A pair tells noise from misfit."""

from __future__ import annotations

import numpy as np

from .._numerics.robust import robust_spread
from .._volumes import DWI
from .._volumes.domain import Domain
from .directions import angular_basis, orthonormal
from .levels import floored_logs
from .tissue import sample_tissue, samples_at, spread_over

_PAIRS, _FEWEST = 4000, 25
_APART = 2  # voxels, at which interpolation no longer ties the noise of two together
_AIR_CONTRAST = 1.25  # air loses less than this factor to the weighting
# Of the tissue's baseline: air has less than the first, and what has less than the second is air.
_AIR_BRIGHTNESS, _SURELY_AIR = 0.5, 0.1
_USUAL = 0.75  # the quantile that stands for the tissue, whose sample may hold some air


class Pairs:
    """A sample of a scan's tissue. Arrays (..., voxels) hold each pair's second in their far half.

    Attributes
    ----------
    references, shell
        The baselines, and the lowest shell above them that is not a stray few volumes.
    air_share, air_level
        The share of the mask that is air, and the shell's signal in the air outside it, or 0.
    bright, dim
        (voxels,): the mean signal in the `references` and in the `shell`.
    fit
        (7, voxels): the tensor and log S0.
    contrasts, residuals, spare
        (shell, voxels): the signal less its mean; the part that no smooth function of direction
        explains; and the degrees of freedom of that.
    noise, scatter
        The magnitudes' deviation, or 0 without spare volumes; and an upper bound of it.
    """

    def __init__(self, dwi: DWI, domain: Domain) -> None:
        self.table = table = dwi.gradients
        shells = table.shells
        self.references = np.flatnonzero(table.baselines) if table.baselines.any() else shells[0]
        shells = [shell for shell in shells if shell is not self.references] or shells
        self.shell = next((shell for shell in shells if len(shell) >= 6), shells[0])

        shape = np.array(dwi.grid.shape)
        own = np.array(np.unravel_index(spread_over(domain.positions, _PAIRS), shape, order="F"))
        other, axis = own.copy(), np.argmax(shape / dwi.grid.spacing)
        other[axis] = (own[axis] + _APART) % shape[axis]
        places = np.array([own, other])[:, :, domain.mask[tuple(other)]]
        signal = np.array([dwi.signal[tuple(each)].T for each in places], float)
        is_known = (np.abs(signal) < 1e30).all(axis=(0, 1))
        places, signal = places[..., is_known], signal[..., is_known]

        is_air = self._is_air(np.abs(signal), np.abs(sample_tissue(dwi, domain).signal))
        self.air_share = float(is_air[0].mean()) if is_air.size else 0.0
        self.air_level = self._air_level(dwi, domain)
        is_tissue = ~is_air.any(axis=0)
        self.are_enough = np.count_nonzero(is_tissue) >= _FEWEST
        self.places = tuple(np.hstack(list(places[..., is_tissue])))
        if self.are_enough:
            self._fit(np.hstack(list(signal[..., is_tissue])))

    def _means(self, signal: np.ndarray) -> list[np.ndarray]:
        return [signal[..., each, :].mean(axis=-2) for each in (self.references, self.shell)]

    def _is_air(self, magnitudes: np.ndarray, tissue: np.ndarray) -> np.ndarray:
        """Which voxels are dark beside a sample of the brighter `tissue`, and show no diffusion."""
        (bright, dim), (usual, usual_dim) = map(self._means, (magnitudes, tissue))
        if not (is_sure := usual > _AIR_CONTRAST * usual_dim).any():
            return np.zeros(bright.shape, bool)
        usual, usual_dim = (np.quantile(each[is_sure], _USUAL) for each in (usual, usual_dim))
        # Noise alone gives some of the air a contrast, but no brightness.
        limit = np.where(bright > _AIR_CONTRAST * dim, _SURELY_AIR, _AIR_BRIGHTNESS)
        # Tissue that only the baseline lacks is no air.
        is_dim = dim < np.maximum(_AIR_CONTRAST * bright, _AIR_BRIGHTNESS * usual_dim)
        return (bright < limit * usual) & is_dim

    def _air_level(self, dwi: DWI, domain: Domain) -> float:
        bright, dim = self._means(samples_at(dwi, np.flatnonzero(~domain.mask.T), _PAIRS))
        has_signal = dim > 0
        if np.count_nonzero(has_signal) < _FEWEST:
            return 0.0
        bright, dim = np.median(bright[has_signal]), np.median(dim[has_signal])
        return float(dim) if bright < _AIR_CONTRAST * dim else 0.0

    def _fit(self, signal: np.ndarray) -> None:
        self.is_magnitude = bool(signal.min() >= 0)
        self.bright, self.dim = self._means(signal)
        # Weighted by the shells' levels, so that one on the noise floor decides nothing.
        weights = np.full((len(signal), 1), np.abs(self.bright).mean())
        for shell in self.table.shells:
            weights[shell] = np.abs(signal[shell]).mean()
        self.fit = np.linalg.lstsq(self.table.design * weights, floored_logs(signal) * weights)[0]

        predicted = np.exp((self.table.design[self.shell] @ self.fit).clip(max=80))
        # Crossing fibers depart from a tensor too, but smoothly.
        smooth = orthonormal(angular_basis(self.table.directions[self.shell]))
        residuals = signal[self.shell] - predicted
        self.residuals = residuals - smooth @ (smooth.T @ residuals)
        self.spare, count = len(self.shell) - smooth.shape[1], len(self.shell)
        apart = np.subtract(*np.hsplit(self.residuals, 2))
        self.noise = robust_spread(apart) * np.sqrt(count / self.spare / 2) if self.spare else 0.0
        self.contrasts = signal[self.shell] - self.dim
        apart = np.subtract(*np.hsplit(self.contrasts, 2))
        self.scatter = robust_spread(apart) * np.sqrt(count / max(count - 1, 1) / 2)
