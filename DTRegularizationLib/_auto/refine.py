"""Correct a filtered field by the sum of features that lowers its estimated error most.

The truth is unknown, yet Stein's (1981) lemma gives the mean squared error of any estimator
from its response to noise. A twin of the data, with a little noise added, measures that response
(Ramani, Blu and Unser 2008). The error is quadratic in the features' weights, so one linear
system gives the best ones (Blu and Luisier 2007).
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._noise.lattice import DEVIATOR, weighted_sums
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .features import Features, Local, matrix_product

TWIN_NOISE = 0.25
"""How much noise the twin has added, as a fraction of the data's own."""
_ISOTROPIC = slice(5, 6)
_CHUNK, _FOLD_PARTS = 2048, 4
_RIDGES = 400.0 * 5.0 ** np.arange(5)  # in voxels' worth of evidence that a weight is zero
_DISTRUST = 20.0


@dataclass
class _Risk:
    """The estimated error wᵀ·gram·w − 2·gain·w of the gated features' weights w.

    Attributes
    ----------
    doubts
        (ways, weights): how `gain` would change if the noise differed from its model.
    overlaps
        (ways, ways): the products of those differences.
    """

    gram: np.ndarray
    gain: np.ndarray
    doubts: np.ndarray
    overlaps: np.ndarray

    def __add__(self, other: _Risk) -> _Risk:
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return _Risk(*(np.add(mine, theirs, dtype=float) for mine, theirs in pairs))

    def best(self, ridges: np.ndarray) -> np.ndarray:
        """The weights (ridges, weights) of least error.

        A noise level 4% too high would undo half of the gain, so weights that count on the noise's
        model being exact pay a penalty.
        """
        squares = np.diag(self.overlaps)
        penalty = self.doubts.T @ _solve(self.overlaps, self.doubts, 1e-3, squares)
        system, squares = self.gram + _DISTRUST * penalty, np.diag(self.gram)
        return np.array(
            [_solve(system, self.gain[:, None], each, squares)[:, 0] for each in ridges]
        )

    def of(self, weights: np.ndarray) -> np.ndarray:
        return ((weights @ self.gram - 2 * self.gain) * weights).sum(axis=1)


class Correction:
    """The weights of the gated features, and of the gates in the estimate's uncertainty."""

    def __init__(self, data: Features, twin: Features, progress: Progress) -> None:
        inner = data.lattice.inner
        probe = data.measurement.linearized(data.filtered)[1]
        step, twin_probe = twin.measurement.linearized(twin.filtered)
        step -= TWIN_NOISE * twin_probe
        # The noise that gets through, times the noise, is also the variance that is left (Tweedie).
        change = (twin.filtered - data.filtered)[:, DEVIATOR] / TWIN_NOISE
        left = np.einsum("nc,nc->n", change, probe[:, DEVIATOR])

        def of_part(part: slice) -> tuple[_Risk, _Risk, np.ndarray]:
            old, new = data(part), twin(part)
            old_trust, trust = data.trust[part] * inner[part], twin.trust[part] * inner[part]
            target, risks = step[part].T.copy(), []
            for channels, before, after, old_ways, ways in zip(
                (DEVIATOR, _ISOTROPIC),
                (old.deviators, old.scalars),
                (new.deviators, new.scalars),
                _variations(data, old, probe, part),
                _variations(twin, new, twin_probe, part),
                strict=True,
            ):
                # The step holds the data's noise. By Stein's lemma, its product with a feature is
                # that of the probe with the feature's change.
                responses = _products(after, new.gates * trust, ways)
                responses -= _products(before, old.gates * old_trust, old_ways)
                responses /= TWIN_NOISE
                gain = _products(after, new.gates * trust, target[None, channels])[0] - responses[0]
                flat = (old_ways * np.sqrt(old_trust)).reshape(len(ways), -1)
                risks.append(
                    _Risk(_gram(after, new.gates * np.sqrt(trust)), gain, responses, flat @ flat.T)
                )
            terms = np.vstack([old.gates * old_trust * data.measurement.variance[part], left[part]])
            return risks[0], risks[1], old.gates * old_trust @ terms.T

        parts = chunks(len(inner), min(_CHUNK, -(-len(inner) // (2 * _FOLD_PARTS))))
        deviators, scalars, moments = zip(*parallel_map(of_part, parts, progress), strict=True)
        count, certainty = int(inner.sum()), data.measurement.CERTAINTY
        self._deviators, self._scalars = parallel_map(
            lambda risks: certainty * _validated(risks, count).reshape(len(moments[0]), -1).T,
            (deviators, scalars),
        )
        total = np.sum(moments, axis=0, dtype=float)
        weights = _solve(total[:, :-1], total[:, -1:], 40 / count, np.diag(total))
        self._uncertainty = weights[:, 0].astype(np.float32)

    def __call__(self, features: Features, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
        """The corrected field (n, channels), and the variance (n,) left in the whole deviator."""
        result, left = features.filtered.copy(), features.trust.copy()

        def correct(part: slice) -> None:
            local = features(part)
            for channels, weights, terms in (
                (DEVIATOR, self._deviators, local.deviators),
                (_ISOTROPIC, self._scalars, local.scalars),
            ):
                result[part, channels] += np.einsum("fm,fcm->cm", weights @ local.gates, terms).T
            left[part] *= self._uncertainty @ local.gates

        parallel_map(correct, chunks(len(result), _CHUNK), progress)
        return result, left.clip(0, 5) * features.measurement.variance


def _variations(
    features: Features, local: Local, probe: np.ndarray, part: slice
) -> tuple[np.ndarray, np.ndarray]:
    """The probe (ways, channels, m) of the deviator and of the isotropic part, then its variants.

    They stand for noise of another size under each gate, another correlation along each axis,
    and another spread about the fiber.
    """
    lattice, own = features.lattice, probe[part].T.copy()
    faces = (np.abs(lattice.offsets) == np.eye(3)[:, None]).all(axis=2).astype(np.float32)
    table = lattice.patches[part]
    table = np.where(table < lattice.count, table, table[:, len(lattice.offsets) // 2, None])
    ways = np.concatenate([local.gates[:, None] * own, weighted_sums(faces, probe, table).mT])
    axis = local.axis / np.sqrt(np.square(local.axis).sum(axis=0) + np.float32(0.01))
    spreads = [axis * (axis * own[DEVIATOR]).sum(axis=0), matrix_product(axis, own[DEVIATOR])]
    gated = [gate * spread for spread in spreads for gate in local.gates[:2]]
    return np.concatenate([ways[:, DEVIATOR], gated]), ways[:, _ISOTROPIC]


def _products(features: np.ndarray, gates: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Sums (targets, gates × features) of gated features (f, c, m) times targets (t, c, m)."""
    gated = (targets[:, None] * gates[:, None]).reshape(len(targets) * len(gates), -1)
    return (gated @ features.reshape(len(features), -1).T).reshape(len(targets), -1)


def _gram(features: np.ndarray, gates: np.ndarray) -> np.ndarray:
    """The gated features' products with each other, summed over voxels and channels."""
    total = np.zeros((len(gates) * len(features),) * 2, np.float32)
    for channel in features.swapaxes(0, 1):
        gated = (gates[:, None] * channel).reshape(len(total), -1)
        total += gated @ gated.T
    return total


def _validated(risks: tuple[_Risk, ...], count: int) -> np.ndarray:
    """The best weights, under the ridge with which each half of the parts serves the other best."""
    first, second = (sum(risks[half + 2 :: 2], risks[half]) for half in range(2))
    ridges = 2 * _RIDGES / count
    errors = first.of(second.best(ridges)) + second.of(first.best(ridges))
    return (first + second).best(ridges[[errors.argmin()]] / 2)[0].astype(np.float32)


def _solve(system: np.ndarray, sides: np.ndarray, ridge: float, squares: np.ndarray) -> np.ndarray:
    """Solve with `ridge` times the unknowns' `squares` added to the diagonal."""
    sizes = np.sqrt(squares, dtype=float)[:, None] + 1e-12
    scaled = system / sizes / sizes.T + ridge * np.eye(len(system))
    return np.linalg.solve(scaled, sides / sizes) / sizes
