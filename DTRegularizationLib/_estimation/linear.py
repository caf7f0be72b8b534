"""Least-squares fits of the log signal, voxel by voxel."""

from __future__ import annotations

import numpy as np

from .._errors import InputError
from .._numerics.cholesky import covariance_root, solve
from .._numerics.eigen import repair
from .._numerics.outcome import Outcome
from .._numerics.runner import rows
from .._numerics.threads import parallel_map
from .._progress import SILENT, Progress
from .scan import Scan

_LEAST_LOG_WEIGHT = np.float32(-23)


def solve_weighted(basis: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """For each voxel, the x (7, n) that minimizes Σ weights · (values − basis · x)².

    `basis` is (volumes, 7) and best orthonormal; `weights` and `values` are (volumes, n).
    """
    weights = weights.astype(float)
    root = covariance_root(basis, weights)
    return solve(basis, root, np.multiply(weights, values, out=weights))


def least_squares(scan: Scan, *, weighted: bool, progress: Progress = SILENT) -> np.ndarray:
    """Rows (7, n): the tensor in RAS and mm²/s, then log S0.

    The noise of a log signal is σ/S, so the weighted fit weights each sample by the square of
    the signal that the ordinary fit predicts (Salvador et al. 2005). Missing samples are left
    out; a voxel whose other samples determine no tensor gets a zero one.
    """
    basis, triangle = np.linalg.qr(scan.design)
    to_parameters = np.linalg.inv(triangle)
    narrow_basis = basis.astype(np.float32)
    result = rows(7, scan.domain.count)

    def fit_part(part: slice) -> None:
        logs, missing = scan.log_signal(part)
        # Taking out each voxel's level keeps float32's digits for the attenuation.
        level = logs.max(axis=0)
        logs -= level
        fit = narrow_basis.T @ logs
        if missing is not None:
            damaged = np.flatnonzero(missing.any(axis=0))
            lost = _undetermined(basis, missing[:, damaged])
            partial = solve_weighted(basis, ~missing[:, damaged], logs[:, damaged])
            fit[:, damaged] = np.where(lost, 0, partial)
        if weighted and len(basis) > 7:
            predicted = narrow_basis @ fit
            logs -= predicted
            predicted -= predicted.max(axis=0)
            predicted *= 2
            weights = np.exp(np.maximum(predicted, _LEAST_LOG_WEIGHT, out=predicted), out=predicted)
            if missing is not None:
                weights[missing] = 0
            fit = fit + solve_weighted(basis, weights, logs)
        if missing is not None:
            fit[:, damaged[lost]] = 0
        result[:, part] = to_parameters @ fit
        result[6, part] += level

    parallel_map(fit_part, scan.parts, progress)
    return result


def _undetermined(basis: np.ndarray, missing: np.ndarray) -> np.ndarray:
    patterns, which = np.unique(missing, axis=1, return_inverse=True)
    normal = np.einsum("vp,va,vb->pab", ~patterns, basis, basis)
    return (np.linalg.eigvalsh(normal)[:, 0] < 1e-6)[which.ravel()]


def signal_at_zero(log_s0: np.ndarray) -> np.ndarray:
    """S0 from its logarithm, which a wild fit can put beyond float32."""
    return np.exp(np.minimum(log_s0, np.float32(80)))


def residual(scan: Scan, tensors: np.ndarray, s0: np.ndarray) -> np.ndarray:
    """The root-mean-square difference (n,) between measured and predicted signal."""
    weighting = scan.design[:, :6].astype(np.float32)

    def of_part(part: slice) -> np.ndarray:
        predicted = s0[part].astype(float) * signal_at_zero(weighting @ tensors[:, part])
        errors = scan.signal(part) - predicted
        finite = np.isfinite(errors)
        squares = np.square(errors).sum(axis=0, where=finite) / np.maximum(finite.sum(axis=0), 1)
        return np.minimum(np.sqrt(squares), np.finfo(np.float32).max).astype(np.float32)

    return np.concatenate(parallel_map(of_part, scan.parts))


def _outcome(fit: np.ndarray, project: bool) -> Outcome:
    outcome = Outcome(fit[:6], maps={"s0": signal_at_zero(fit[6])})
    if project:
        outcome.tensors, outcome.figures["repaired"] = repair(outcome.tensors)
    return outcome


def ols(scan: Scan, progress: Progress, *, project: bool) -> Outcome:
    """Ordinary least squares (Tschumperlé and Deriche 2003, Eq. 3), with log S0 fitted too."""
    return _outcome(least_squares(scan, weighted=False, progress=progress), project)


def wls(scan: Scan, progress: Progress, *, project: bool) -> Outcome:
    """Weighted least squares."""
    return _outcome(least_squares(scan, weighted=True, progress=progress), project)


def direct(scan: Scan, progress: Progress, *, project: bool) -> Outcome:
    """D = Σ log(S0/Sₖ) · Gₖ, with Gₖ dual to the six bₖ·gₖgₖᵀ (Tschumperlé and Deriche, Eq. 2).

    The rows of the design matrix's inverse are that dual basis, so with six directions the
    ordinary fit computes this sum. Several baselines give S0 as their geometric mean.
    """
    count = int((~scan.gradients.baselines).sum())
    if count != 6:
        raise InputError(
            f"The scan has {count} diffusion-weighted volumes, and the direct method takes "
            "exactly 6. Use the method wls or auto, which take any number."
        )
    return ols(scan, progress, project=project)
