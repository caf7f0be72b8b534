"""Candidate corrections to a filtered field, each of which turns with the anatomy.

None of them assumes what brains look like: `refine` finds their weights anew for every scan.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._noise.lattice import BASIS, DEVIATOR, SCALARS, Lattice
from .._numerics.symmetric import to_matrices

_MATRICES = to_matrices(BASIS[DEVIATOR]).astype(np.float32)
_FLAT = _MATRICES.reshape(5, 9)
_PRODUCT = np.einsum("aij,bjk,cik->abc", _MATRICES, _MATRICES, _MATRICES).reshape(25, 5)
"""Takes the outer product of two deviators' channels to the deviator of their matrix product."""


@dataclass(frozen=True)
class Scales:
    """Typical sizes in a filtered field, which make the features free of units."""

    anisotropy: float
    step: float  # the squared difference of neighbouring deviators
    scalar_steps: np.ndarray
    noise: np.ndarray  # (n,): the variance over its median

    @classmethod
    def of(cls, lattice: Lattice, filtered: np.ndarray, variance: np.ndarray) -> Scales:
        """From the filtered field, and the variance (n,) of the noise before filtering."""
        sample = slice(None, None, lattice.count // 2000 + 1)
        table = np.delete(lattice.patches[sample], len(lattice.offsets) // 2, axis=1)
        centres, columns = np.nonzero(table < lattice.count)
        steps = np.square(filtered[table[centres, columns]] - filtered[sample][centres])
        noise = float(np.median(variance))
        # In flat tissue, what is left of the noise sets the scale.
        least = 0.01 * noise
        return cls(
            float(np.median(_norm(filtered[sample, DEVIATOR])) + least**0.5),
            float(np.median(steps[:, DEVIATOR].sum(axis=1)) + least),
            np.sqrt(np.median(steps[:, SCALARS], axis=0) + np.float32(least)),
            variance / np.float32(noise),
        )


class Features:
    """The features of one filtered field."""

    def __init__(
        self, lattice: Lattice, values: np.ndarray, filtered: np.ndarray, scales: Scales
    ) -> None:
        self.lattice, self.scales, self.filtered = lattice, scales, filtered
        self.removed = values - filtered
        # The last row stands for every voxel outside the data.
        self._residual = np.zeros((lattice.count + 1, values.shape[1]), np.float32)
        self._residual[:-1] = self.removed / (0.3 + 0.7 * scales.noise[:, None])
        self._sizes = _norm(filtered[:, DEVIATOR])
        blurred = lattice.local_mean(filtered, own=1.3)
        self._wide = lattice.local_mean(blurred, own=1.3) - blurred

        self._around = np.flatnonzero(lattice.offsets.any(axis=1))
        offsets = lattice.offsets[self._around]
        steps = np.square(offsets).sum(axis=1)
        self._window = np.exp(-0.7 * (steps - 1)).astype(np.float32)
        towards = offsets * lattice.spacing
        towards = (towards / np.linalg.norm(towards, axis=1, keepdims=True)).astype(np.float32)
        self._dyads = (towards[:, :, None] * towards[:, None]).reshape(-1, 9) @ _FLAT.T
        self._slopes = towards.T * self._window
        self._fixed = np.vstack([offsets.T**2 / steps, steps > 1]).astype(np.float32) * self._window

    def __call__(self, part: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Deviators (m, features, 5), scalars (m, features), and gates (m, gates) for both."""
        scales, window, dyads = self.scales, self._window, self._dyads
        table = self.lattice.patches[part][:, self._around]
        residuals = self._residual.take(table, axis=0, mode="clip")
        own = np.arange(part.start, part.stop, dtype=np.int32)[:, None]
        table = np.where(table < self.lattice.count, table, own)
        centre, size = self.filtered[part], self._sizes[part, None]
        count = len(centre)
        steps = self.filtered.take(table, axis=0)
        steps -= centre[:, None]

        axis = centre[:, DEVIATOR] / np.sqrt(size**2 + (scales.anisotropy / 2) ** 2)
        square = (axis[:, :, None] * axis[:, None]).reshape(count, 25) @ _PRODUCT
        distance = np.einsum("mkc,mkc->mk", steps[..., DEVIATOR], steps[..., DEVIATOR])
        distance /= scales.step
        alike, along = 1 / (1 + distance), axis @ dyads.T
        growth = self._sizes.take(table) - size
        edges = [
            _squash(steps[..., 5 + scalar] / (2 * step))
            for scalar, step in enumerate(scales.scalar_steps)
        ]
        contrasts = [*edges, *(edge**2 for edge in edges)]
        relative = growth / (growth + 2 * size + scales.anisotropy)
        kernels = np.stack(
            [
                along,
                square @ dyads.T,
                alike,
                4 / (4 + distance),
                alike * along,
                relative,
                *contrasts,
            ],
            axis=1,
        )
        kernels *= window
        means = [
            weights @ field for field in (steps, residuals) for weights in (self._fixed, kernels)
        ]
        means += [field[part, None] for field in (self._wide, self.removed, self._residual)]
        averages = np.concatenate(means, axis=1)

        gain = (steps[..., DEVIATOR] @ axis[:, :, None])[..., 0]
        shapes = np.stack([*contrasts, alike, growth, gain, np.abs(gain)], axis=1)
        structure = (shapes.reshape(-1, len(window)) @ (dyads * window[:, None])).reshape(
            count, -1, 5
        )
        selves = [centre[:, DEVIATOR], square, axis]
        for field in steps, residuals:
            moments = ((dyads.T * window) @ field)[..., DEVIATOR]
            selves.append(moments.reshape(count, 25) @ _PRODUCT)
        deviators = np.concatenate(
            [
                averages[..., DEVIATOR],
                structure,
                np.stack(selves, axis=1),
                *self._gradient_products(steps, edges, axis),
            ],
            axis=1,
        )
        scalars = np.column_stack(
            [averages[..., SCALARS].reshape(count, -1), size, gain @ window, growth @ window]
        )
        roughness = distance @ (window / window.sum())
        gates = np.column_stack(
            [
                np.ones_like(size),
                (size - scales.anisotropy) / (size + scales.anisotropy),
                _squash(0.75 * np.log(scales.noise[part])),
                _squash(3 * (centre[:, 5] / 3**0.5 - 1)),
                (roughness - 1) / (roughness + 1),
            ][:GATES]
        )
        return deviators, scalars, gates

    def _gradient_products(
        self, steps: np.ndarray, edges: list[np.ndarray], axis: np.ndarray
    ) -> list[np.ndarray]:
        """Deviators made of two gradients: fibers tend to run along the edges of tissue."""
        count = len(steps)
        gradient = np.ascontiguousarray((self._slopes @ steps)[..., DEVIATOR])
        matrices = (gradient.reshape(-1, 5) @ _FLAT).reshape(count, 3, 3, 3)
        divergence = matrices[:, 0, 0] + matrices[:, 1, 1] + matrices[:, 2, 2]
        rise = (gradient @ axis[:, :, None])[..., 0]
        scale = np.float32(self.scales.step**-0.5)
        vectors = np.stack(
            [*(edge @ self._slopes.T for edge in edges), divergence * scale, rise * scale], axis=1
        )
        vectors /= np.sqrt(_norm(vectors) + 2)[..., None]
        first, second = np.triu_indices(vectors.shape[1])
        pairs = vectors[:, first, :, None] * vectors[:, second, None]
        turned = vectors @ matrices.swapaxes(1, 2).reshape(count, 3, 9)
        return [vectors @ gradient] + [
            (product.reshape(-1, 9) @ _FLAT.T).reshape(count, -1, 5) for product in (pairs, turned)
        ]


GATES = 3


def _norm(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("...c,...c->...", vectors, vectors))


def _squash(values: np.ndarray) -> np.ndarray:
    """From all numbers to those between −1 and 1."""
    return values / np.sqrt(1 + values * values)
