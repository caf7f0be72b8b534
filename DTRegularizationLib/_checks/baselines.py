"""Tests that the volumes which a table lists as baselines are baselines."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._numerics.robust import robust_spread
from .levels import BASELINES_DIFFER, FASTEST, FEWEST_VOXELS, NO_CONTRAST, Levels, as_share

_WIDEST_RANGE = 1.5e-3  # mm²/s: the most that the tissue's mean differs between two directions
_SURE = 3  # spreads by which a volume must stand out of its shell
_FEWEST_IN_SHELL, _FEWEST_IN_RUN = 6, 3  # volumes whose mean level does not hang on direction
_MOST_COMPARED = 4  # baselines are enough to know a map by, and a scan may have a hundred
_UNLIKE_AIR = 2.5  # a map's air differs from the scan's noise by more than this factor
_LEAST_FALL = 0.01  # keeps the log of an ADC finite
# A map resembles what it was made from by this share of its misfit to a baseline, and a margin.
_MAP_MISFIT, _MAP_MARGIN = 0.4, 1e-3


def odd_baselines(scan: Levels) -> Iterator[str]:
    """Baselines that are maps, trace images or weighted volumes, or belong to another run."""
    listed = np.flatnonzero(scan.baselines)
    if not len(listed):
        return
    lowest = scan.shells[0]
    usual = float(np.median(scan.levels[lowest]))
    margin = _SURE * max(BASELINES_DIFFER, robust_spread(scan.levels[lowest]))
    least = max(usual + margin, scan.levels[listed].max() - BASELINES_DIFFER)
    bright = lowest[scan.levels[lowest] > least]
    dim = listed[scan.levels[listed] < usual + BASELINES_DIFFER]
    if len(bright) and len(dim):
        yield (
            f"The table has a baseline at {scan.name(dim)}, where the signal is as dim as a "
            f"weighted one, and b = {scan.bvals[bright].mean():.0f} at {scan.name(bright)}, with "
            f"{as_share(usual - scan.levels[bright].mean())} of that signal. Check that the "
            "table is this scan's, and in its order; --bval and --bvec name another."
        )
    if len(listed) < 2:
        return
    true = _truest_baseline(scan, scan.references)
    slope = max(scan.levels[true] - usual, 0) / max(scan.bvals[lowest].mean(), 1)
    offsets = scan.levels - scan.levels[true] + slope * (scan.bvals - scan.bvals[true])
    # A low shell differs between directions, and perfusion dims it.
    allowed = BASELINES_DIFFER + _WIDEST_RANGE * np.maximum(scan.bvals, scan.bvals[true])
    low = np.setdiff1d(listed, scan.references)
    if len(low) >= _FEWEST_IN_SHELL and (offset := offsets[low].mean()) < -BASELINES_DIFFER:
        yield (
            f"The table gives b = {scan.bvals[low].mean():.0f} to {scan.name(low)}, but they have "
            f"only {as_share(-offset)} of the signal that it would leave, so the signal "
            "contradicts the b-values. If they were scaled twice, leave out --length-encodes-b. "
            "Give the right ones with --bval."
        )
    kinds = {n: _kind_of_map(scan, n, true) for n in listed.tolist() if n != true}
    odd = [n for n, kind in kinds.items() if kind or abs(offsets[n]) > allowed[n]]
    if not odd:
        return
    against = f"{as_share(-offsets[odd[0]])} of the signal of {scan.name([true])}"
    if _is_gain(scan, odd[0], true, offsets[odd[0]]):
        yield (
            f"The baseline at {scan.name(odd[:1])} has {against}, and the weighted volumes after "
            "it differ alike. These look like runs with different gains, which raises FA. run and "
            "correct rescale the runs; fit, and run with --no-correct, do not."
        )
    what = kinds[odd[0]] or "a map that the scanner derived (ADC, FA, trace)"
    as_dim = abs(scan.levels[odd[0]] - usual) < BASELINES_DIFFER
    yield (
        f"The table has a baseline at {scan.name(odd)}, but {'the first' if odd[1:] else 'it'} "
        f"looks like {what}: it has {against}{', as dim as a weighted one' * bool(as_dim)}. That "
        f"biases every tensor. Give {scan.skip(odd)}, or check that the table is this scan's."
    )


def _truest_baseline(scan: Levels, listed: np.ndarray) -> int:
    """The listed baseline that is most surely one. Brightness does not tell: a map has any."""
    falls = scan.levels[listed] - np.median(scan.levels[scan.shells[0]])
    most = FASTEST * scan.bvals[scan.shells[0]].mean()
    impossible = (falls < NO_CONTRAST) | (falls > most)
    others = listed[~impossible][:_MOST_COMPARED]
    derived = [any(_kind_of_map(scan, n, other) for other in others if other != n) for n in listed]
    unlike_air = np.zeros(len(listed), bool)
    if scan.air.shape[1] >= FEWEST_VOXELS:
        noise = np.median(np.abs(scan.air), axis=1).astype(float) + 1e-100
        unlike_air = np.abs(np.log(noise[listed] / np.median(noise[~scan.baselines]))) > np.log(
            _UNLIKE_AIR
        )
    peers = (np.abs(falls[:, None] - falls) < BASELINES_DIFFER).sum(axis=1)
    # A scanner starts a series with its baseline, and appends what it derives.
    leads = np.isin(listed + 1, np.flatnonzero(~scan.baselines))
    return int(
        listed[np.lexsort((listed, ~leads, -peers, unlike_air, np.array(derived), impossible))[0]]
    )


def _kind_of_map(scan: Levels, volume: int, baseline: int) -> str | None:
    """The map, made with a baseline, that a volume resembles far more than that baseline."""
    logs, fall = scan.logs[volume], scan.logs[baseline] - scan.weighted
    maps = {
        "an ADC map": np.log(np.maximum(fall, _LEAST_FALL)),
        "an exponential ADC map": -fall,
        "the scanner's trace image": scan.weighted,
    }
    misfits = {name: robust_spread(logs - values) for name, values in maps.items()}
    best = min(misfits, key=misfits.__getitem__)
    limit = _MAP_MISFIT * robust_spread(logs - scan.logs[baseline]) - _MAP_MARGIN
    return best if misfits[best] < limit else None


def _is_gain(scan: Levels, odd: int, true: int, offset: float) -> bool:
    """Whether the weighted volumes after one baseline differ from another's as the two do."""
    start = np.maximum.accumulate(np.where(scan.baselines, np.arange(len(scan.baselines)), -1))
    like = [np.abs(scan.levels[start] - scan.levels[n]) < BASELINES_DIFFER / 2 for n in (odd, true)]
    for shell in scan.shells:
        first, second = (scan.levels[shell[same[shell]]] for same in like)
        if min(len(first), len(second)) >= _FEWEST_IN_RUN:
            return bool(abs(first.mean() - second.mean() - offset) < abs(offset) / 2)
    return False
