"""Tests that the volumes of a shell differ only as their directions explain."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._numerics.robust import robust_spread
from .._numerics.symmetric import quadratic_form
from .levels import BASELINES_DIFFER, NO_CONTRAST, Levels, as_share

_ABOVE_REFERENCE = 1.1  # a shell within this factor of the reference's b has no fall to judge
_CLEAR_FALL = 5 * NO_CONTRAST  # only against such a fall does a volume without one stand out
_NO_FALL = NO_CONTRAST / 3  # six volumes have no spare one, so only this counts against them
_DOUBT = 2  # standard errors that noise may leave in a level
# A wrong b-value moves a volume's median as far as its mean: by this share of it, up to a limit.
_THROUGHOUT, _LARGEST_EXCESS = 0.7, 0.6
_FOURTH_ORDER = 30  # volumes are enough for its 15 terms, which crossing fibers have
_VOLUMES_PER_STRAY = 6  # with more strays, there are two groups
_STRAY, _FAINT_STRAY = 2.5, 4  # allowed misfits by which one volume is at fault
_GROUP_GAP = 0.4  # of the widest gap between falls, also parts two groups
_LEAST_TERM = 1e-3  # of the largest singular value: the directions do not span a smaller term
_LEAST_SPARE = 0.02  # of a volume's variance must be left to its residual
# Whole brains stay under half of this misfit: a constant, a share of the fall, and one of the
# anisotropy, since tissue of one direction departs further from a tensor the higher b is.
_MISFIT, _MISFIT_PER_FALL, _MISFIT_PER_ANISOTROPY = 0.03, 0.05, 0.35
_SHORTEST_BLOCK, _SPARE_FOR_STEP = 3, 5  # volumes; with fewer, a step is not told from strays
# A step must be this share of the fall and so many doubts high, and shrink the misfit so much.
_STEP_SHARE, _STEP_DOUBTS, _STEP_GAIN = 0.2, 4, 3


def odd_weighted(scan: Levels) -> Iterator[str]:
    """Volumes of one shell whose levels no function of their directions explains."""
    for shell in scan.shells:
        b = scan.b(shell)
        if scan.bvals[shell].min() <= _ABOVE_REFERENCE * scan.reference_b or len(shell) < 6:
            continue
        # The small differences of b within a shell are taken out.
        falls = (scan.reference - scan.levels[shell]) * b / (scan.bvals[shell] - scan.reference_b)
        usual = float(np.median(falls))
        unweighted = (np.abs(falls) < NO_CONTRAST) & (usual > _CLEAR_FALL)
        doubt = _DOUBT * scan.scatter(shell) / np.sqrt(scan.logs.shape[1])
        odd = _unexplained(falls, scan.table.directions[shell], doubt, faint=scan.is_faint(shell))
        if len(shell) == 6:  # Any six levels fit a tensor, but none that is so thin.
            odd = np.abs(falls) < _NO_FALL if unweighted.any() else unweighted
        if odd.any() and not odd.all():
            # Motion changes a volume's mean, at the rim and in dropped slices, but not most voxels.
            excess = falls - np.median(falls[~odd])
            in_most = np.median(scan.medians[shell[~odd]]) - scan.medians[shell]
            odd &= in_most * np.sign(excess) > _THROUGHOUT * np.minimum(
                np.abs(excess), _LARGEST_EXCESS
            )
        if odd.all() or not odd.any():
            continue
        # Odd volumes may lie on both sides of the rest.
        worst = falls[odd][np.abs(falls[odd] - usual).argmax()]
        found = float(np.median(falls[odd & (np.abs(falls - worst) <= abs(worst - usual) / 2)]))
        usual = float(np.median(falls[~odd]))
        if unweighted[odd].all():
            cause = "Those equal the baseline"
        elif found > 0 and usual > 0:
            implied = float(f"{scan.reference_b + b * found / usual:.2g}")
            cause = f"If that is right for the others, they have about b = {implied:.0f}"
            cause += " (several shells listed as one), or they are damaged or have another gain"
        else:
            cause = "They may be no diffusion images"
        yield (
            f"The table gives b = {scan.bvals[shell].mean():.0f} to {len(shell)} volumes, but the "
            f"tissue keeps {as_share(found)} of its signal in {scan.name(shell[odd])} and "
            f"{as_share(usual)} in the others, which their directions do not explain. {cause}. "
            f"Give the right b-values with --bval, or give {scan.skip(shell[odd])}."
        )


def _unexplained(
    falls: np.ndarray, directions: np.ndarray, doubt: float, *, faint: bool
) -> np.ndarray:
    """Which of a shell's falls (n,) are at fault, if they do not fit their directions.

    `doubt` is what noise leaves in a fall. In a `faint` shell only a few gross ones count.
    """
    basis = angular_basis(directions)
    block = _odd_block(falls, basis, doubt) & (not faint)
    kept = np.ones(len(falls), bool)
    for _ in range(len(falls) // _VOLUMES_PER_STRAY + 1):
        errors, allowed = _misfits(falls[kept], basis[kept])
        scattered = np.sqrt(np.mean(errors**2)) > allowed + doubt and not faint
        limit = (_FAINT_STRAY if faint else _STRAY) * (allowed + doubt)
        if not scattered and np.abs(errors).max() < limit:
            break
        kept[np.flatnonzero(kept)[np.abs(errors).argmax()]] = False
    else:
        kept[:] = False
    if np.count_nonzero(~kept) != 1 and block.any():
        return block
    if kept.any() and not (abs(falls[~kept] - falls[kept].mean()) < np.ptp(falls[kept]) / 2).any():
        return ~kept
    # They are no strays, so they are groups. The largest, or else the darkest, is believed.
    order = np.argsort(-falls)
    gaps = -np.diff(falls[order])
    groups = np.split(order, np.flatnonzero(gaps > max(_GROUP_GAP * gaps.max(), NO_CONTRAST)) + 1)
    return ~np.isin(np.arange(len(falls)), max(groups, key=len))


def angular_basis(directions: np.ndarray) -> np.ndarray:
    """Columns (n, terms) that span a tensor's signal, or with many directions a crossing's."""
    basis = quadratic_form(directions)
    if len(basis) < _FOURTH_ORDER:
        return basis
    return (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)


def orthonormal(basis: np.ndarray) -> np.ndarray:
    """Orthonormal columns for what a basis (n, terms) spans."""
    axes, sizes, _ = np.linalg.svd(basis, full_matrices=False)
    return axes[:, sizes > _LEAST_TERM * sizes[0]]


def _misfits(falls: np.ndarray, basis: np.ndarray) -> tuple[np.ndarray, float]:
    """Residuals (n,) of equal variance, and the size that healthy tissue stays under."""
    axes = orthonormal(basis)
    fitted = axes @ (axes.T @ falls)
    errors = (falls - fitted) / np.sqrt(np.maximum(1 - (axes**2).sum(axis=1), _LEAST_SPARE))
    usual = abs(np.median(falls))
    anisotropy = max(usual**2, 1) * robust_spread(fitted)
    return errors, float(_MISFIT + _MISFIT_PER_FALL * usual + _MISFIT_PER_ANISOTROPY * anisotropy)


def _odd_block(falls: np.ndarray, basis: np.ndarray, doubt: float) -> np.ndarray:
    """The volumes before or after a step in the falls, if one step explains what a tensor cannot.

    Shells are mostly acquired one after the other, and a tensor alone can mimic much of that.
    """
    count, axes = len(falls), orthonormal(basis)
    if count < axes.shape[1] + _SPARE_FOR_STEP:
        return np.zeros(count, bool)
    before = np.arange(count)[:, None] < np.arange(_SHORTEST_BLOCK, count - _SHORTEST_BLOCK + 1)
    steps, errors = before - axes @ (axes.T @ before), falls - axes @ (axes.T @ falls)
    heights = errors @ steps / ((steps**2).sum(axis=0) + 1e-9)
    left = np.linalg.norm(errors[:, None] - heights * steps, axis=0)
    best = left.argmin()
    least = max(BASELINES_DIFFER, _STEP_SHARE * np.median(falls)) + _STEP_DOUBTS * doubt
    is_step = abs(heights[best]) > least and left[best] < np.linalg.norm(errors) / _STEP_GAIN
    # The brighter part is named, since a table that lists one shell lists the highest.
    return (before[:, best] == (heights[best] < 0)) & is_step
