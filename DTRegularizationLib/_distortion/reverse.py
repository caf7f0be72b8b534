"""Align a series whose runs have opposite phase encodings."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._correction.geometry import Geometry
from .._correction.resampling import moved
from .._correction.series import Series
from .._correction.survey import Survey, survey
from .._correction.warp import Warp
from .._errors import InputError, warn
from .._progress import Progress
from .field import Field
from .pair import FEWEST_DIRECTIONS, ONE_HEAD, Agreement, Side, fit_pair, not_one_head, start_pose
from .sides import best_axis

_AGREED = 0.68  # the likeness below which a real pair had kept some of its distortion
_NEGLIGIBLE = 0.1  # of a voxel; noise alone gives a field of nearly this size
_LEAST_PEAK = 0.015  # of the tissue's radius: 0.75 mm in a head


def unwarp_by_reverse(whole: Series, home: Geometry, progress: Progress) -> Geometry:
    """The geometry of a series' forward runs, with the field that its reversed runs show.

    Those are joined to them if they hold weighted volumes.
    """
    frame, tissue, series = home.found.frame, home.scanned_tissue, whole.side(reverse=True)
    if any(run.readout_time == 0 for run in whole.runs):
        raise InputError(
            "One of the runs has been unwarped already, and the other not. Give both as they left "
            "the scanner, or the unwarped one alone."
        )
    first = int(whole.numbers(reverse=True)[series.reference])
    start = start_pose(whole, frame, tissue, first)
    back = np.linalg.inv(whole.by_header(first) @ frame.on_indices(start))
    own_tissue = moved(tissue, back, series.grid.shape) > 0.5
    if not own_tissue.any():
        raise not_one_head("they do not overlap")
    other = Geometry(series, survey(series, own_tissue, progress.part(0, 0.6)), own_tissue)
    groups = _shared_groups(whole, home, other)
    if (axis := whole.phase_axis) is None:
        axis = best_axis(whole, frame, tissue, first)[0]
    times = [series.home.readout_time, home.series.home.readout_time]
    scale = -times[0] / times[1] if times[0] and times[1] else -1.0
    sides = [
        Side([each.mean(pair[number]) for pair in groups], each.series.grid, each_scale)
        for number, (each, each_scale) in enumerate(((home, 1.0), (other, scale)))
    ]
    progress(0.7)
    field = Field(frame, tissue, axis)
    agreement = fit_pair(field, sides[0], sides[1], start)
    if agreement.likeness < ONE_HEAD:
        raise not_one_head(f"unwarped, their detail correlates by only {agreement.likeness:.2f}")
    shifts = field.on_grid()
    peak = np.percentile(np.abs(shifts[tissue] - np.median(shifts[tissue])), 99.5)
    if agreement.likeness < _AGREED:
        warn(
            f"The opposite runs still differ once unwarped: their detail correlates by only "
            f"{agreement.likeness:.2f}. Some distortion remains, or they are of different "
            "sessions. Look at the report's picture of the shifts."
        )
    elif peak < _LEAST_PEAK * frame.radius and not whole.states_senses:
        warn(
            "The reversed run is distorted just as the scan is, so next to nothing was unwarped. "
            "Both probably have the same phase encoding. Check that the right run was given."
        )
    is_joined = not whole.gradients.baselines[whole.numbers(reverse=True)].all()
    if not is_joined and peak < _NEGLIGIBLE * frame.grid.spacing[axis]:
        return replace(home, figures={"reversed_volumes": len(series)})
    result = _joined(whole, home, other, agreement) if is_joined else home
    scales = np.where(result.series.is_reversed[result.series.runs_of], scale, 1)
    figures = {
        "unwarped_by": "reverse",
        "reversed_volumes": len(series),
        "reverse_joined": is_joined,
        "reverse_likeness": round(agreement.likeness, 3),
    }
    return replace(result, warp=Warp(frame.grid, axis, shifts, scales), figures=figures)


def _shared_groups(whole: Series, home: Geometry, other: Geometry) -> list[list[np.ndarray]]:
    """For the baselines and the lowest shell, if both sides have them: each side's volumes."""
    numbers = whole.numbers(reverse=False), whole.numbers(reverse=True)
    usable = np.zeros(len(whole), bool)
    usable[numbers[0]], usable[numbers[1]] = home.found.usable, other.found.usable
    shared = []
    for group in whole.groups(usable):
        pair = [np.flatnonzero(np.isin(side, group)) for side in numbers]
        is_weighted = not whole.gradients.baselines[group[0]]
        if min(map(len, pair)) >= (FEWEST_DIRECTIONS if is_weighted else 1):
            shared.append(pair)
            if is_weighted:
                break
    if not shared:
        raise InputError(
            "The scan and its reversed run share neither a baseline nor six directions of one "
            "b-value, so they cannot be compared. If a baseline of the scan's own phase encoding "
            "is in a file by itself, put a .bval and a .bvec of its name beside it."
        )
    return shared


def _joined(whole: Series, home: Geometry, other: Geometry, agreement: Agreement) -> Geometry:
    """Both sides as one series, whose leaps are the head's poses."""
    frame, count = home.found.frame, len(whole)
    between = np.linalg.solve(frame.to_world, other.found.frame.to_world)
    links = np.array(agreement.poses)[np.where(other.series.gradients.baselines, 0, -1)]
    found = Survey.of_none(frame, count)
    found.verdict, found.disagreement = "moved", home.found.disagreement
    found.phase_axis = home.found.phase_axis
    found.refused_mm = max(home.found.refused_mm, other.found.refused_mm)
    for side, is_reversed in (home, False), (other, True):
        own, numbers = side.found, whole.numbers(reverse=is_reversed)
        heads, poses, gains = own.head(), own.poses(), own.gains
        if is_reversed:
            onward = np.linalg.inv(between)
            heads = between @ heads @ onward @ agreement.poses[0]
            poses, gains = between @ poses @ onward @ links, gains * agreement.gain
        found.leaps[numbers], found.steps[numbers] = heads, np.linalg.solve(heads, poses)
        found.usable[numbers], found.gains[numbers] = own.usable, gains
        runs = np.flatnonzero(whole.is_reversed == is_reversed).tolist()
        found.likeness |= {runs[run]: share for run, share in own.likeness.items()}
        found.unknown_gains += [runs[run] for run in own.unknown_gains]
        whole.dropped |= {int(numbers[n]): slices for n, slices in side.series.dropped.items()}
    whole.leaps = frame.on_indices(found.leaps)
    whole.reference = int(whole.numbers(reverse=False)[home.series.reference])
    return Geometry(whole, found, home.scanned_tissue)
