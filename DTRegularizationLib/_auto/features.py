"""What the network sees of each voxel: the filtered tensor, what was removed, and the noise."""

from __future__ import annotations

import numpy as np

from .._noise.lattice import BASIS, DEVIATOR
from .._noise.measurement import Measurement
from .._numerics.eigen import decompose

# Where each input stands. The first three hold the channels of a tensor and of log S0.
FILTERED, REMOVED, DETAIL = slice(0, 7), slice(7, 14), slice(14, 21)
SPREAD = slice(21, 26)  # the removed deviator, times the noise's covariance
LEVELS, IS_SCAN = slice(26, 29), 29  # the noise in the deviator, the trace and log S0
SPACING, CORRELATION = slice(30, 33), slice(33, 36)  # along each axis
# Of the whole scan: how rough it is along each axis, and how much of the noise was removed.
ROUGHNESS, SHARE_REMOVED = slice(36, 39), 39
COUNT = 40

_LIMIT = 6.0  # no input grows beyond this, however wild a voxel is
# Of the typical diffusivity: the noise of a short scan, and the most that a correction may move.
_USUAL_NOISE, _LARGEST_STEP = 0.1, 0.35
_DETAIL_OWN_WEIGHT = 1.65  # of a voxel in its local mean, against 1 for a neighbour
# The weights were trained with these gains, which bring each input's spread near 1.
_TENSOR_GAIN, _LOG_GAIN, _SPREAD_GAIN, _CORRELATION_GAIN = 3, 2, 2, 3
_LEAST_MD = np.float32(0.1)  # of the typical one, so that its log stays finite
_LEAST_DETAIL_UNIT = np.float32(_USUAL_NOISE / 3)  # in a clean scan, detail is anatomy
_LOG_SPACING_LIMIT, _LOG_NOISE_LIMIT = 1, 3  # beyond these, the training saw too little
_LEAST_GAP = np.float32(0.02)  # of the noise, so that equal eigenvalues have a finite log gap
_USUAL_ROUGHNESS, _USUAL_SHARE_REMOVED = 0.15, 0.6
_SAMPLE = 20_000  # voxels that stand for the whole scan
_TINY = np.float32(1e-6)


class Features:
    """The inputs for a measurement and its `filtered` values (n, channels)."""

    def __init__(self, measurement: Measurement, filtered: np.ndarray) -> None:
        self.measurement, self.filtered = measurement, filtered
        lattice = measurement.lattice
        self._detail = filtered - lattice.local_mean(filtered, _DETAIL_OWN_WEIGHT)
        logs = np.log(lattice.spacing)
        self._constants = np.r_[
            filtered.shape[1] == 7,
            (logs - logs.mean()).clip(-_LOG_SPACING_LIMIT, _LOG_SPACING_LIMIT),
            _CORRELATION_GAIN * measurement.correlation[:, 0],
            _of_whole_scan(measurement, filtered),
        ]

    def __call__(self, part: slice) -> tuple[np.ndarray, np.ndarray]:
        """Some voxels' inputs (m, COUNT), and the unit (m, 7) of the network's corrections."""
        factor, channels = self.measurement.factor[part], self.filtered.shape[1]
        filtered, removed, detail, noise = np.zeros((4, len(factor), 7), np.float32)
        filtered[:, :channels], detail[:, :channels] = self.filtered[part], self._detail[part]
        removed[:, :channels] = self.measurement.values[part] - self.filtered[part]
        noise[:, DEVIATOR] = self.measurement.variance[part, None]
        noise[:, 5:channels] = np.einsum("nab,nab->na", factor[:, 5:], factor[:, 5:])
        noise = np.sqrt(noise) + _TINY
        removed /= noise

        inputs = np.empty((len(factor), COUNT), np.float32)
        inputs[:, FILTERED] = _TENSOR_GAIN * filtered
        inputs[:, 5] = _LOG_GAIN * np.log(
            np.maximum(filtered[:, 5] / np.float32(3**0.5), _LEAST_MD)
        )
        inputs[:, 6] = _LOG_GAIN * filtered[:, 6]
        inputs[:, REMOVED] = removed
        inputs[:, DETAIL] = detail / np.hypot(noise, _LEAST_DETAIL_UNIT)
        rows = factor[:, DEVIATOR] / noise[:, :1, None]
        mixed = np.einsum("nab,na->nb", rows, removed[:, DEVIATOR])
        spread = np.einsum("nab,nb->na", rows, mixed) - removed[:, DEVIATOR]
        inputs[:, SPREAD] = _SPREAD_GAIN * spread
        levels = np.log(noise[:, 4:] / np.float32(_USUAL_NOISE))
        inputs[:, LEVELS] = levels.clip(-_LOG_NOISE_LIMIT, _LOG_NOISE_LIMIT)
        inputs[:, IS_SCAN:] = self._constants
        inputs /= np.sqrt(1 + np.square(inputs / np.float32(_LIMIT)))
        return inputs, noise / np.sqrt(1 + np.square(noise / np.float32(_LARGEST_STEP)))


def size_of(field: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The length (m, 1) of a field's deviators and the noise's `unit`, added in quadrature."""
    return ((field[:, DEVIATOR] ** 2).sum(1)[:, None] + unit[:, :1] ** 2) ** 0.5


def _of_whole_scan(measurement: Measurement, filtered: np.ndarray) -> np.ndarray:
    """The inputs `ROUGHNESS` and `SHARE_REMOVED`, which tell coarse anatomy from smooth."""
    lattice, some = measurement.lattice, slice(None, None, len(filtered) // _SAMPLE + 1)
    own, steps = filtered[some, DEVIATOR], np.full(3, _USUAL_ROUGHNESS)
    for axis, column in np.argwhere((lattice.offsets == np.eye(3)[:, None]).all(axis=2)):
        beside = lattice.patches[some, column]
        if (present := beside < lattice.count).any():
            change = filtered[beside[present], DEVIATOR] - own[present]
            steps[axis] = np.linalg.norm(change, axis=1).mean()
    removed = np.square(measurement.values[some, DEVIATOR] - own).mean(axis=1)
    share = np.minimum(removed / (measurement.variance[some] + _TINY**2), _LIMIT).mean()
    roughness = np.log(np.maximum(steps / _USUAL_ROUGHNESS, np.exp(-_LOG_NOISE_LIMIT)))
    return np.r_[roughness, _TENSOR_GAIN * (share - _USUAL_SHARE_REMOVED)]


def gap_inputs(estimate: np.ndarray, unit: np.ndarray) -> np.ndarray:
    """The log gaps (m, 2) from the first eigenvalue to the others, over the noise's `unit` (m,)."""
    values = decompose(BASIS.T.astype(np.float32) @ estimate[:, :6].T, brief=True)[0]
    return np.log((values[0] - values[1:]) / unit + _LEAST_GAP).T
