"""Steps and drift in the scanner's gain, from the volumes' brightness."""

from __future__ import annotations

import numpy as np

from .series import Series, contrast_terms

_ERROR = 0.007  # of a volume's median log brightness
_MISFIT = 0.1  # of the brightness that direction explains, a tensor misses about this share
_SURE_CHANGE, _LEAST_CHANGE = 5.0, 0.03  # standard errors; log gain
_MOST_CHANGES = 4  # with more, it is not the gain that changes
_LEAST_TERM = 0.05  # of the largest singular value: the directions do not span a smaller term
_UNKNOWN = 0.05  # the standard error of a log gain from which it would show in FA and MD
_FREE = 100  # the variance of a log brightness about which nothing is known


def find_gains(
    series: Series, groups: list[np.ndarray], levels: np.ndarray
) -> tuple[np.ndarray, list[int]]:
    """Each volume's gain (volumes,) over the reference's, from its log brightness in its group.

    Each run has a gain of its own. Other changes are added one by one, while the brightness shows
    one that no tensor explains. The list holds the runs, from 0, whose step in gain nothing shows.
    """
    count, numbers = len(series), np.concatenate(groups)
    covariance = _ERROR**2 * np.eye(count)
    for group in groups:
        terms = contrast_terms(series.gradients, group)
        explained = terms @ np.linalg.lstsq(terms, levels[group], rcond=_LEAST_TERM)[0]
        covariance[group, group] += np.square(_MISFIT * np.ptp(explained))
        # The group's mean is free, and its anisotropy nearly so.
        covariance[np.ix_(group, group)] += terms @ terms.T + _FREE
    whitening = np.linalg.inv(np.linalg.cholesky(covariance[np.ix_(numbers, numbers)]))
    time = np.arange(count)
    steps = time[:, None] >= time
    # One odd volume is no change of gain; it only gets a term so as not to pass for one.
    changes = np.column_stack([np.eye(count), steps, time / count])
    target, candidates = whitening @ levels[numbers], whitening @ changes[numbers]

    def solver(chosen: list[int]) -> np.ndarray:
        # Runs that share no kind of volume cannot be compared, and keep their gains.
        design = candidates[:, chosen]
        return np.linalg.solve(design.T @ design + np.eye(len(chosen)), design.T)

    chosen = runs = list(count + series.starts[1:])
    for _ in range(_MOST_CHANGES + 1):
        unexplained = np.eye(len(numbers)) - candidates[:, chosen] @ solver(chosen)
        squares = np.square(unexplained @ candidates).sum(axis=0) + 1
        sizes = np.abs(unexplained @ target @ unexplained @ candidates) / squares
        sureness = sizes * np.sqrt(squares) * (sizes > _LEAST_CHANGE)
        sureness[[count, count + min(1, count - 1), 2 * count - 1]] = 0
        if sureness.max() < _SURE_CHANGE:
            break
        chosen = [*chosen, int(sureness.argmax())]
    else:
        chosen = runs
    logs = changes[:, chosen] @ (solver(chosen) @ target * (np.array(chosen) >= count))
    design = candidates[:, runs]
    errors = np.sqrt(np.diag(np.linalg.inv(design.T @ design + np.eye(len(runs)))))
    return np.exp(logs - logs[series.reference]), (np.flatnonzero(errors > _UNKNOWN) + 1).tolist()
