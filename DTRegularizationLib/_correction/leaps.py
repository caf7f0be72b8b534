"""Find the moves that are too large for the fine alignment, and whether runs show one head."""

from __future__ import annotations

from collections import Counter

import numpy as np

from .._errors import InputError
from .._numerics.threads import parallel_map
from .matching import Match, Matcher, Picture
from .poses import Frame
from .series import Series

# In blurs, about 10 mm in a head. The fine alignment reaches further, and across contrasts the
# match itself errs by up to 5 mm.
_LEAST_LEAP = 3.0
# Of the explained share. A volume that falls below the first against its group has moved, and a
# leap must raise it by the second.
_FALLEN, _CLEAR_GAIN = 0.8, 1.2
_LEAST_SHARE = 0.2  # strongly weighted volumes of real heads reach 0.33, and misplaced ones 0.1
_SURE_SHARE = 0.85  # so good a match has no rival
_MOST_FAILURES = 3  # searches, after which a kind of volume is taken to show too little
# On public scans, other people share 0.05 to 0.28 of their fine detail, opposite phase encodings
# 0.29 to 0.51, and the runs of a session 0.86 or more.
_ONE_HEAD, SAME_SHAPE = 0.35, 0.75
MEAN_OF = 6  # volumes, over which anisotropy and noise fade


def find_leaps(first: Matcher) -> np.ndarray:
    """Rigid poses (volumes, 4, 4) that stay the same from one large move to the next.

    `first` compares with the reference. It places the first volume of each other contrast, with
    which the rest of that contrast are then compared.
    """
    series = first.series
    leaps = np.tile(np.eye(4), (len(series), 1, 1))
    groups = series.groups(np.ones(len(series), bool))
    group_of = {int(number): index for index, group in enumerate(groups) for number in group}
    matchers = {group_of[series.reference]: first}
    pictures = parallel_map(first.picture, range(len(series)))
    usual: dict[tuple[int, int], float] = {}
    failures = Counter[tuple[int, int]]()
    for step, stop in (1, len(series)), (-1, -1):
        for number in range(series.reference + step, stop, step):
            leaps[number] = leap = leaps[number - step]
            group, run = kind = group_of[number], series.runs_of[number]
            matcher, picture = matchers.get(group, first), pictures[number]
            share = matcher.share(picture, leap)
            if share >= _FALLEN * usual.get(kind, np.inf) or failures[kind] == _MOST_FAILURES:
                continue
            best = best_match(matcher, picture, leap, run != series.runs_of[number - step])
            if best.share < max(_LEAST_SHARE, _FALLEN**2 * usual.get(kind, 0)):
                failures[kind] += 1
                continue
            if is_far(matcher, leap, best.pose) and best.share > _CLEAR_GAIN * share:
                leaps[number], share = best
            if group in matchers:
                usual[kind] = share
            else:
                matchers[group] = first.like(number, leaps[number])
    return leaps


def is_far(matcher: Matcher, start: np.ndarray, pose: np.ndarray) -> bool:
    """Whether a pose lies so far from the start that the fine alignment might not reach it."""
    distance = matcher.frame.displacement(np.linalg.solve(start, pose))
    return bool(distance > _LEAST_LEAP * matcher.blur)


def best_match(matcher: Matcher, picture: Picture, start: np.ndarray, widely: bool) -> Match:
    """The nearest match. If that is far off, poor or to be sought `widely`, the best of many."""
    best = matcher.nearest(picture, start)
    is_plain = best.share > _LEAST_SHARE and not is_far(matcher, start, best.pose)
    if best.share > _SURE_SHARE or (is_plain and not widely):
        return best
    rivals = [matcher.nearest(picture, start, far=False)]
    rivals += [matcher.nearest(picture, start @ far) for far in matcher.far_starts()]
    rivals.append(best)
    # A symmetric object matches in many poses. Of those that do about as well, the nearest counts.
    least = max(match.share for match in rivals) / np.sqrt(_CLEAR_GAIN)
    good = [match for match in rivals if match.share >= least]
    return min(
        good, key=lambda match: matcher.frame.displacement(np.linalg.solve(start, match.pose))
    )


def run_likeness(
    series: Series, frame: Frame, tissue: np.ndarray, leaps: np.ndarray
) -> dict[int, float]:
    """By run from 0, the share of its fine detail that the home run explains at best.

    Only like contrasts tell heads apart, so a run that shares none with the home run is left out,
    as all are if that shows nothing to compare. Runs that match in no pose are refused.
    """
    runs, home = series.runs_of, series.runs_of[series.reference]
    found: dict[int, float] = {}
    for group in series.groups(np.ones(len(series), bool)):
        others = set(runs[group].tolist()) - {home} - found.keys()
        if not others or home not in runs[group]:
            continue
        volume, own_leap = _mean(series, group[runs[group] == home], leaps)
        matcher = Matcher(series, frame, tissue, volume, sharpness=2)
        for run in others if matcher.has_structure else ():
            numbers = group[runs[group] == run]
            volume, leap = _mean(series, numbers, leaps)
            start = leap @ np.linalg.inv(own_leap)
            found[run] = matcher.nearest(matcher.picture(numbers[0], volume), start).share
            if found[run] < _ONE_HEAD:
                raise InputError(
                    f"Runs {min(home, run) + 1} and {max(home, run) + 1} do not show one head: in "
                    f"no pose do they share more than {found[run]:.0%} of their detail. They are "
                    "of different people, hardly overlap, or have other phase encodings. Only "
                    "the runs of one session can be joined; dtreg batch takes each scan by itself."
                )
    return found


def _mean(series: Series, numbers: np.ndarray, leaps: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the first few volumes that share the first one's leap, and that leap."""
    alike = [n for n in numbers if np.array_equal(leaps[n], leaps[numbers[0]])][:MEAN_OF]
    return np.mean([series.volume(number) for number in alike], axis=0), leaps[numbers[0]]
