"""Keep of the measured poses what head motion and eddy currents can explain.

The head walks at random, with steps that are mostly alike and now and then large. Eddy currents
stretch, shear and shift a volume along the phase axis, nearly in proportion to its gradient (Rohde
et al. 2004). How large each of these is in this scan is learned from the measurements, by
maximizing their evidence (MacKay 1992), so a part that they do not show is shrunk to nothing.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .evidence import Evidence
from .poses import RIGID, SHEARS, SHIFTS, STRETCHES, TURNS, Frame
from .series import Series

_ROUNDS = 20
_FIRST_VARIANCE = 4.0  # mm²
_USUAL_STEPS = 2.0  # a step's size is pulled towards the usual one as by this many more coordinates


@dataclass(frozen=True)
class Motion:
    """The coordinates (volumes, 12) of the `whole` poses, and of the `head`'s part in them.

    `evidence` is the log of how much likelier the measurements are than if nothing had moved.
    """

    whole: np.ndarray
    head: np.ndarray
    phase_axis: int
    evidence: float


def explain(series: Series, frame: Frame, poses: np.ndarray, evidence: list[Evidence]) -> Motion:
    """The most probable motion behind measured poses (volumes, 4, 4)."""
    mixtures = np.vstack([each.mixtures for each in evidence])
    variances = np.vstack([np.tile(each.variance, (len(each.mixtures), 1)) for each in evidence])
    measured = mixtures @ frame.coordinates(poses)
    stated = series.phase_encoding
    axes = ["ijk".index(stated[0])] if stated else np.flatnonzero(~frame.flat)
    candidates = [_with_axis(series, frame, mixtures, measured, variances, int(a)) for a in axes]
    return max(candidates, key=lambda motion: motion.evidence)


def _with_axis(
    series: Series,
    frame: Frame,
    mixtures: np.ndarray,
    measured: np.ndarray,
    variances: np.ndarray,
    axis: int,
) -> Motion:
    table, count = series.gradients, len(series)
    weighting = table.bvals * ~table.baselines
    drive = table.directions * np.sqrt(weighting / max(weighting.max(), 1e-9))[:, None]
    walk, apart = np.tri(count)[:, 1:], np.eye(count)
    beside = [(axis + 1) % 3, (axis + 2) % 3]
    eddy = np.isin(np.arange(12), [STRETCHES[axis], *SHEARS[beside]])

    def fitted(
        values: np.ndarray, causes: list[tuple[np.ndarray, np.ndarray]], jerks: bool = False
    ) -> tuple[list[np.ndarray], float]:
        relative = [(a - a[series.reference], on & frame.free) for a, on in causes]
        return _posterior(mixtures, values, variances, relative, jerks)

    # Motion within a volume strains it too, along any axis.
    strains, evidence = fitted(measured, [(drive, eddy), (apart, eddy), (apart, ~RIGID)])
    distortion = np.sum(strains, axis=0)
    # A shear along one axis is half a turn, which is not the head's.
    distortion[:, TURNS[beside]] = (strains[0] + strains[1])[:, SHEARS[beside]] * [1, -1]
    shift = np.arange(12) == SHIFTS[axis]
    (head, shifted), more = fitted(
        measured - mixtures @ distortion, [(walk, RIGID), (drive, shift)], jerks=True
    )
    head = head @ frame.shown
    null = -np.sum(np.square(measured) / variances + np.log(variances), where=frame.free) / 2
    return Motion(head + shifted + distortion, head, axis, evidence + more - null)


def _posterior(
    mixtures: np.ndarray,
    measured: np.ndarray,
    variances: np.ndarray,
    causes: list[tuple[np.ndarray, np.ndarray]],
    jerks: bool,
) -> tuple[list[np.ndarray], float]:
    """Each cause's part (volumes, 12) in the coordinates, and the measurements' log evidence.

    A cause is some patterns (volumes, k) and the coordinates (12,) that they act on. Their
    amplitudes share a variance, but with `jerks` each pattern of the first has one of its own.
    """
    used = np.any([on for _, on in causes], axis=0)
    patterns = np.hstack([each for each, _ in causes])
    owner = np.concatenate([np.full(each.shape[1], n) for n, (each, _) in enumerate(causes)])
    acts = np.array([on[used] for _, on in causes])[owner].T
    design, values = mixtures @ patterns, measured.T[used, :, None]
    noise = variances.T[used, :, None] * np.eye(len(mixtures))
    sizes = np.full(len(owner), _FIRST_VARIANCE)
    for _ in range(_ROUNDS):
        prior = sizes * acts
        covariance = design * prior[:, None] @ design.T + noise
        inverse = np.linalg.inv(covariance)
        amplitudes = prior * (design.T @ inverse @ values)[..., 0]
        known = (prior * (inverse @ design * design).sum(axis=1)).sum(axis=0)
        squares = np.square(amplitudes).sum(axis=0)
        sizes = (np.bincount(owner, squares) / (np.bincount(owner, known) + 1e-12))[owner]
        if jerks:
            # Student's t: the usual size is the harmonic mean of each step's own.
            usual = 1 / np.mean(1 / (prior[:, owner == 0].max(axis=0) + 1e-12))
            own = (_USUAL_STEPS * usual + squares) / (_USUAL_STEPS + known)
            sizes = np.where(owner == 0, own, sizes)
    parts = [np.zeros((len(patterns), 12)) for _ in causes]
    for number, part in enumerate(parts):
        part[:, used] = patterns * (owner == number) @ amplitudes.T
    misfit = (values.mT @ inverse @ values).sum() + np.linalg.slogdet(covariance)[1].sum()
    return parts, -float(misfit) / 2
