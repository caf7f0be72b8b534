"""Find what is wrong with a series: its poses, its dropped slices and its gains."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from .._progress import Progress
from .brightness import Brightness
from .evidence import Evidence
from .gains import find_gains
from .leaps import find_leaps, run_likeness
from .levels import Level, fill_levels, make_levels
from .link import link
from .matching import Matcher
from .motion import Motion, explain
from .poses import Frame
from .registration import Comparison
from .series import Series

_COARSE_ROUNDS, _FINE_ROUNDS = 10, 5
_FEWEST_VOXELS = 200
# A scan is still unless motion is beyond doubt and moves a volume by this share of a voxel.
_LEAST_EVIDENCE, _LEAST_MOTION = 10.0, 0.1
# Heads correlate by 0.95 at the coarsest level, and fibers alone by 0.6 at most.
_SHARED_STRUCTURE = 0.7
# Resampling changes a group's disagreement by the first factor. Fluid around a brain shifts its
# baseline's outline, which changes the match across contrasts by up to the second.
_AS_GOOD, _AS_GOOD_ACROSS = 1.02, 1.15
_STRAYED = 0.5  # a change in squared length; eddy currents stretch by a few percent
_USUAL_LIKENESS, _STRANGER = 0.6, 0.4  # correlation of most volumes; the share of it of an odd one
_MOST_VOLUMES = 0.3  # the quantile of the correlations that stands for most volumes


@dataclass
class Survey:
    """What was found.

    Attributes
    ----------
    leaps
        Poses (volumes, 4, 4) for the large moves.
    steps, head_steps
        The poses that count from those, and the head's own part of them, without eddy currents.
        If there are none, `verdict` says why.
    phase_axis
        The one that the eddy currents showed.
    refused_mm
        How far the poses reached that were found and not trusted.
    disagreement
        The volumes' mean difference from those of like b-value, before and after `steps`, as a
        share of their brightness.
    likeness, unknown_gains
        As from `run_likeness` and `find_gains`.
    """

    frame: Frame
    usable: np.ndarray
    gains: np.ndarray
    leaps: np.ndarray
    steps: np.ndarray
    head_steps: np.ndarray
    verdict: str = "too small"
    phase_axis: int | None = None
    refused_mm: float = 0.0
    disagreement: tuple[float, float] | None = None
    likeness: dict[int, float] = field(default_factory=dict)
    unknown_gains: list[int] = field(default_factory=list)

    @classmethod
    def of_none(cls, frame: Frame, count: int) -> Survey:
        """The survey of so many volumes, before anything is found."""
        poses = np.tile(np.eye(4), (3, count, 1, 1))
        return cls(frame, np.ones(count, bool), np.ones(count), poses[0], poses[1], poses[2])

    @property
    def has_moved(self) -> bool:
        """Whether there is any pose to undo."""
        return bool((self.poses() != np.eye(4)).any())

    def poses(self) -> np.ndarray:
        """The whole poses (volumes, 4, 4) to undo."""
        return self.leaps @ self.steps

    def head(self) -> np.ndarray:
        """The head's own part of them."""
        return self.leaps @ self.head_steps


def survey(series: Series, tissue: np.ndarray, progress: Progress, quick: bool = False) -> Survey:
    """Survey a series, and set its `leaps` and `dropped`.

    A `quick` one looks only for motion, coarsely and nearby.
    """
    frame = Frame(series.grid, tissue)
    found = Survey.of_none(frame, len(series))

    def brightness(poses: np.ndarray) -> Brightness:
        mappings = series.mappings(frame.on_indices(poses))
        return Brightness(series, series.groups(found.usable), tissue, mappings)

    if frame.flat.sum() < 2 and np.count_nonzero(tissue) >= _FEWEST_VOXELS:
        matcher = Matcher(series, frame, tissue, series.volume(series.reference))
        if matcher.has_structure:
            frame.give_up(matcher.hidden_moves())
            if not quick:
                _leap(found, matcher, tissue)
        levels = make_levels(series, frame, tissue, quick)
        found.usable = np.array([image.any() for image in levels[-1].images])
        found.verdict = "featureless"
        if not found.usable[series.reference] and found.usable.any():
            series.reference = int(series.groups(found.usable)[0][0])
        if _share_structure(levels[0], series.groups(found.usable), found.steps):
            _find_motion(found, levels, None if quick else brightness, progress.part(0.2, 0.85))
        if found.verdict == "no better" and not matcher.has_structure:
            found.verdict, found.refused_mm = "featureless", 0.0
        if found.verdict == "still" and found.has_moved:
            found.verdict = "moved"
    if not quick and found.usable.any():
        measured = brightness(found.steps)
        series.dropped = measured.dropouts()
        found.gains, found.unknown_gains = find_gains(series, measured.groups, measured.levels)
    progress(1)
    return found


def _leap(found: Survey, matcher: Matcher, tissue: np.ndarray) -> None:
    series, found.leaps = matcher.series, find_leaps(matcher)
    found.likeness = run_likeness(series, found.frame, tissue, found.leaps)
    # The others keep an exact identity, and so need no resampling.
    leapt = (found.leaps != np.eye(4)).any(axis=(1, 2))
    series.leaps[leapt] = found.frame.on_indices(found.leaps[leapt])


def _share_structure(level: Level, groups: list[np.ndarray], poses: np.ndarray) -> bool:
    """Whether volumes look alike at a coarse level. Fibers alone look different in each."""
    likeness = [Comparison(level, group, poses).likeness() for group in groups if len(group) > 1]
    return bool(groups) and (
        not likeness or np.median(np.concatenate(likeness)) > _SHARED_STRUCTURE
    )


def _find_motion(
    found: Survey,
    levels: list[Level],
    brightness: Callable[[np.ndarray], Brightness] | None,
    progress: Progress,
) -> None:
    series, poses = levels[0].series, found.steps.copy()
    for number, level in enumerate(levels):
        progress(number / len(levels))
        is_last = level is levels[-1]
        if is_last and brightness:
            series.dropped = brightness(poses).dropouts()
            fill_levels([level], series, list(series.dropped))
        rounds = _FINE_ROUNDS if is_last and number else _COARSE_ROUNDS
        for _ in range(2):
            groups = series.groups(found.usable)
            evidence, comparisons = _align(level, groups, poses, rounds)
            poses = poses @ np.linalg.inv(poses[series.reference])
            if not np.abs(poses[:, :3, :3].mT @ poses[:, :3, :3] - np.eye(3)).max() < _STRAYED:
                found.verdict, found.refused_mm = "no better", np.inf
                return
            strangers = _strangers(comparisons, series.reference) if number or is_last else []
            if not strangers:
                break
            found.usable[strangers] = False
    if evidence:
        _judge(
            found, levels[len(levels) // 2], groups, explain(series, found.frame, poses, evidence)
        )


def _align(
    level: Level, groups: list[np.ndarray], poses: np.ndarray, rounds: int
) -> tuple[list[Evidence], list[Comparison]]:
    """Improve the poses (volumes, 4, 4) in place: within each group, then group to group."""
    evidence = []
    comparisons: list[Comparison] = []
    for group in groups:
        for _ in range(rounds):
            comparison = Comparison(level, group, poses)
            steps, found = comparison.steps()
            poses[group] = poses[group] @ level.frame.poses(-steps)
            if np.linalg.norm(steps, axis=1).max() < level.tolerance:
                break
        evidence += found
        if comparisons:
            pose, linked = link(comparison, comparisons[-1], poses)
            poses[group] = poses[group] @ pose
            comparison.mean = level.shown(comparison.mean, pose)
            evidence.append(linked)
        comparisons.append(comparison)
    return evidence, comparisons


def _strangers(comparisons: list[Comparison], reference: int) -> list[int]:
    """The volumes that look nothing like the others of their group, where those look alike."""
    strangers = []
    for comparison in comparisons:
        likeness = comparison.likeness()
        if len(likeness) > 2 and (usual := np.quantile(likeness, _MOST_VOLUMES)) > _USUAL_LIKENESS:
            strangers += [int(n) for n in comparison.group[likeness < _STRANGER * usual]]
    return [number for number in strangers if number != reference]


def _judge(found: Survey, level: Level, groups: list[np.ndarray], motion: Motion) -> None:
    """Accept the motion only if it is sure, matters, and makes the volumes agree no less."""
    frame = found.frame
    poses, still = frame.poses(motion.whole), frame.poses(0 * motion.whole)
    voxel = frame.grid.spacing[~frame.flat].min()
    found.verdict = "still"
    if motion.evidence < _LEAST_EVIDENCE or frame.displacement(poses).max() < _LEAST_MOTION * voxel:
        return
    totals, across = np.zeros(2), 1.0
    below: list[Comparison] = []
    for group in groups:
        # A group's common move cannot make it agree better or worse; it is judged across groups.
        common = frame.poses(motion.whole[group].mean(axis=0))
        pair = [Comparison(level, group, each) for each in (still, poses @ np.linalg.inv(common))]
        where = pair[0].shared & pair[1].shared & (pair[0].seen == pair[1].seen).all(axis=0)
        totals += [len(group) * each.disagreement(where) for each in pair]
        pair[1].move(common, poses)
        if below:
            where = pair[0].shared & pair[1].shared & below[0].shared & below[1].shared
            unlike = [own.unlikeness(other, where) for own, other in zip(pair, below, strict=True)]
            across *= unlike[1] / unlike[0]
        below = pair
    before, after = totals / sum(map(len, groups))
    found.disagreement = before, after
    if after <= _AS_GOOD * before and after * across <= _AS_GOOD_ACROSS * before:
        found.verdict, found.phase_axis = "moved", motion.phase_axis
        found.steps, found.head_steps = poses, frame.poses(motion.head)
    else:
        found.verdict, found.refused_mm = "no better", float(frame.displacement(poses).max())
