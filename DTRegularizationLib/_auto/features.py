"""Candidate corrections to a filtered field, each of which turns with the anatomy.

None of them assumes what brains look like: `refine` finds their weights anew for every scan.
Arrays here have the voxels last.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._noise.lattice import BASIS, DEVIATOR, SCALARS, weighted_sums
from .._noise.measurement import Measurement
from .._numerics.symmetric import to_matrices

_MATRICES = to_matrices(BASIS[DEVIATOR]).astype(np.float32)
_OUTER = _MATRICES.reshape(5, 9)
"""Takes the outer product of two vectors to the deviator of its symmetric part."""
_PRODUCT = np.einsum("aij,bjk,cik->cab", _MATRICES, _MATRICES, _MATRICES).reshape(5, 25)
"""Takes the outer product of two deviators' channels to the deviator of their matrix product."""
_APPLY = _MATRICES.transpose(1, 2, 0).reshape(3, 15)
"""Takes the outer product of a vector and a deviator to the deviator times the vector."""
# The rows of a stencil's moments. The means are along each axis, then over the diagonals.
_AXES, _MEANS, _SLOPES, _CURVES = slice(0, 3), slice(0, 4), slice(4, 7), slice(7, 12)


@dataclass
class Local:
    """Some voxels' features.

    Attributes
    ----------
    deviators, scalars
        (features, 5, m) for the deviator, and (features, 1, m) for the isotropic part.
    gates
        (gates, m), between −1 and 1. A feature has a weight under each. The first is 1, and the
        second tells fibers from isotropic tissue.
    axis
        (5, m): the filtered deviator, shortened to a size below 1.
    """

    deviators: np.ndarray
    scalars: np.ndarray
    gates: np.ndarray
    axis: np.ndarray


@dataclass(frozen=True)
class Scales:
    """Typical sizes in a filtered field, which make the features free of units."""

    variance: np.float32  # of the noise before filtering
    anisotropy: np.float32
    deviator_step: np.float32  # between neighbours
    scalar_steps: np.ndarray

    @classmethod
    def of(cls, measurement: Measurement, filtered: np.ndarray) -> Scales:
        steps = np.square(measurement.lattice.some_steps(filtered))
        variance = np.median(measurement.variance)
        # In flat tissue, what is left of the noise sets the scale.
        least = variance / 100
        return cls(
            variance,
            np.median(_norm(filtered[:, DEVIATOR].T)) + np.sqrt(least),
            np.sqrt(np.median(steps[:, DEVIATOR].sum(axis=1)) + least),
            np.sqrt(np.median(steps[:, SCALARS], axis=0) + least),
        )


class Features:
    """The features of a measurement after its first and its second filter."""

    def __init__(
        self, measurement: Measurement, first: np.ndarray, filtered: np.ndarray, scales: Scales
    ) -> None:
        self.measurement, self.scales = measurement, scales
        self.first, self.filtered = first, filtered
        self.lattice = lattice = measurement.lattice
        self.noise = measurement.variance / scales.variance
        self.trust = 1 / (0.3 + 0.7 * self.noise)
        """(n,): about 1, and less where there is more noise."""
        self._field = lattice.extended(filtered)
        # The last channel becomes the deviator's size.
        self._field[:, -1] = _norm(self._field[:, DEVIATOR].T)
        # The last row stands for the halo, and the last channel counts the voxels with data.
        self._residual = np.zeros((lattice.count + 1, self._field.shape[1]), np.float32)
        self._residual[:-1, :-1] = (measurement.values - filtered) * self.trust[:, None]
        self._residual[:-1, -1] = 1
        blurred = lattice.local_mean(filtered, own=1.3)
        self._wide = lattice.local_mean(blurred, own=1.3) - blurred

        offsets = lattice.offsets
        steps = np.square(offsets).sum(axis=1)
        window = (steps > 0) * np.exp(-0.7 * (steps - 1))
        towards = (offsets * lattice.spacing).T
        towards /= np.maximum(np.linalg.norm(towards, axis=0), 1e-12)
        dyads = _OUTER @ (towards[:, None] * towards).reshape(9, -1)
        shapes = np.vstack([offsets.T**2 / np.maximum(steps, 1), steps > 1, towards, dyads])
        self._stencil = (shapes * window).astype(np.float32)
        self._differences = self._stencil - np.outer(self._stencil.sum(axis=1), steps == 0)
        self._neighbours = self._stencil[_AXES].sum()

    def __call__(self, part: slice) -> Local:
        scales, table = self.scales, self.lattice.patches[part]
        # Moments (12, channels + 1, m) of the filtered field, and of what the filter removed.
        field = weighted_sums(self._differences, self._field, table).swapaxes(1, 2).copy()
        residual = weighted_sums(self._stencil, self._residual, table).swapaxes(1, 2).copy()
        centre, own = self._field[part].T.copy(), self._residual[part, :-1].T.copy()
        size = centre[-1]
        axis = centre[DEVIATOR] / np.sqrt(size**2 + (scales.anisotropy / 2) ** 2)
        gradient = field[_SLOPES, DEVIATOR] / scales.deviator_step
        structure = np.einsum("icm,jcm->ijm", gradient, gradient).reshape(9, -1)
        roughness = structure[::4].sum(axis=0) * (3 / self._neighbours) ** 2
        missing = 1 - residual[_AXES, -1].sum(axis=0) / self._neighbours

        smoothings = [
            *field[_MEANS, :-1],
            *residual[_MEANS, :-1],
            *(np.einsum("am,acm->cm", axis, each[_CURVES, :-1]) for each in (field, residual)),
            own,
            own / self.trust[part],
            self._wide[part].T,
            (self.first[part] - self.filtered[part]).T,
        ]
        means = [each[_AXES, DEVIATOR].sum(axis=0) for each in (field, residual)]
        deviators = [
            *(each[DEVIATOR] for each in smoothings),
            # The tensor's own size and shape, and smoothing that changes these but not its axes.
            *(centre[DEVIATOR], axis, matrix_product(axis, axis)),
            *(axis * _dot(axis, each) for each in (*means, own[DEVIATOR])),
            *(matrix_product(axis, each) for each in (*means, own[DEVIATOR])),
            *(axis * row for row in (*own[SCALARS], *field[_AXES, 5:].sum(axis=0))),
            # The shapes of ridges and edges: in each scalar, in the mask, and in the deviator.
            *(curve for each in (field, residual) for curve in each[_CURVES, 5:].swapaxes(0, 1)),
            *(_PRODUCT @ each[_CURVES, DEVIATOR].reshape(25, -1) for each in (field, residual)),
            np.einsum("acm,cm->am", field[_CURVES, DEVIATOR], axis),
            _OUTER @ structure / (1 + roughness),
            *self._gradient_products(field, residual, gradient, axis),
            *self._noise_shapes(part, own),
            *(missing * each[DEVIATOR] for each in (centre, own)),
        ]
        gates = [
            np.ones_like(size),
            (size - scales.anisotropy) / (size + scales.anisotropy),
            _squash(0.75 * np.log(self.noise[part] + np.float32(1e-6))),
            _squash(3 * (centre[5] / np.float32(3**0.5) - 1)),
            (roughness - 1) / (roughness + 1),
        ]
        scalars = [
            *(row for each in smoothings for row in each[SCALARS]),
            *(_dot(axis, mean) for mean in means),
            *(np.einsum("aam->m", each[_CURVES, DEVIATOR]) for each in (field, residual)),
            *(gates[0], size, field[_AXES, -1].sum(axis=0), missing),
        ]
        return Local(np.array(deviators), np.array(scalars)[:, None], np.array(gates), axis)

    def _noise_shapes(self, part: slice, own: np.ndarray) -> list[np.ndarray]:
        """What the class's mean noise misses of a voxel's own covariance."""
        factor = np.moveaxis(self.measurement.factor[part], 0, -1).copy()
        factor /= np.sqrt(self.measurement.variance[part])
        whitened = np.einsum("abm,am->bm", factor[DEVIATOR], own[DEVIATOR])
        return [np.einsum("abm,bm->am", factor[DEVIATOR], row) for row in (whitened, factor[5])]

    def _gradient_products(
        self, field: np.ndarray, residual: np.ndarray, gradient: np.ndarray, axis: np.ndarray
    ) -> list[np.ndarray]:
        """Deviators made of two gradients: fibers tend to run along the edges of tissue."""
        edges = field[_SLOPES, 5:-1].swapaxes(0, 1) / self.scales.scalar_steps[:, None, None]
        divergence = _APPLY @ gradient.reshape(15, -1)
        vectors = np.array([*edges / 2, divergence, np.einsum("icm,cm->im", gradient, axis)])
        vectors /= np.sqrt(np.einsum("vim,vim->vm", vectors, vectors) + 8)[:, None]
        first, second = np.triu_indices(len(vectors))
        pairs = (vectors[first, :, None] * vectors[second, None]).reshape(len(first), 9, -1)
        return [
            *(_OUTER @ pairs),
            *np.einsum("vim,icm->vcm", vectors, gradient),
            *np.einsum("vim,icm->vcm", vectors, residual[_SLOPES, DEVIATOR]),
        ]


def matrix_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """The deviator (5, m) of the symmetric product of two deviators."""
    return _PRODUCT @ (first[:, None] * second).reshape(25, -1)


def _dot(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return np.einsum("cm,cm->m", first, second)


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(_dot(vectors, vectors))


def _squash(values: np.ndarray) -> np.ndarray:
    """From all numbers to those between −1 and 1."""
    return values / np.sqrt(1 + values * values)
