"""Which volumes have the opposite phase encoding, where the files do not say."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._correction.encoding import states_sense
from .._correction.leaps import MEAN_OF, SAME_SHAPE, best_match
from .._correction.matching import Matcher
from .._correction.poses import Frame
from .._correction.series import Series
from .._errors import InputError, warn
from .._volumes import DWI
from .._volumes.gradients import is_token_weighted
from .field import Field
from .pair import FEWEST_DIRECTIONS, ONE_HEAD, Agreement, Side, rough_fit, start_pose

# Of the reference's fine detail. Baselines of one sense share more, unless the head moved.
_PLAINLY_ALIKE = 0.85
_TWO_KINDS = 0.15  # baselines of one series differ by less in that share
_CLEARLY = 1.2  # on public pairs, a run shares twice as much with its own baseline
_SURE_BENEFIT = 0.4  # public pairs reach 0.5 or more, and runs of one sense 0.25 at most


def find_sides(series: Series, tissue: np.ndarray) -> Series:
    """The series with every reversed run marked, and a run that holds both senses cut in two."""
    series = _without_forward(series, tissue)
    baselines = np.flatnonzero(series.gradients.baselines)
    unstated = [int(n) for n in baselines if n != series.reference and _is_open(series, int(n))]
    if not unstated:
        return series
    frame = Frame(series.grid, tissue)
    if frame.flat.sum() > 1:
        return series
    reference = series.volume(series.reference)
    matcher = Matcher(series, frame, tissue, reference, sharpness=2)
    if not matcher.has_structure:
        return series
    turned = series.is_reversed[series.runs_of]
    found = [n for n in unstated if _is_reversed(matcher, tissue, n)]
    if not found:
        return series
    turned[found] = True
    rivals = [matcher, matcher.like(found[0], np.eye(4), sharpness=2)]
    weighted = np.flatnonzero(~series.gradients.baselines)
    ends = (np.diff(weighted) > 1) | (np.diff(series.runs_of[weighted]) > 0)
    for block in np.split(weighted, np.flatnonzero(ends) + 1) if len(weighted) else ():
        # Weighted volumes go with the baseline before them, unless they look more like the other.
        own = baselines[series.runs_of[baselines] == series.runs_of[block[0]]]
        if len(own):
            turned[block] = turned[max(own[own < block[0]], default=own[0])]
        if len(set(turned[own])) != 1 and _is_open(series, block[0]):
            mean = np.mean([series.volume(number) for number in block[:MEAN_OF]], axis=0)
            picture = matcher.picture(block[0], mean)
            shares = [each.nearest(picture, np.eye(4)).share for each in rivals]
            if max(shares) > _CLEARLY * min(shares):
                turned[block] = np.argmax(shares)
    parts = [
        (_part(run, chosen == side), side)
        for run, chosen in zip(series.runs, np.split(turned, series.starts[1:]), strict=True)
        for side in dict.fromkeys(chosen.tolist())
    ]
    return Series(*zip(*parts, strict=True))


def without_stray_directions(series: Series) -> Series:
    """The series less one sense's weighted volumes, if they are few and the other has enough.

    Joined, both senses would share the baselines' blur and only one the weighted volumes'. That
    gives a false FA near 1 wherever the distortion is strong.
    """
    baselines = series.gradients.baselines
    sides = [series.numbers(reverse=reverse) for reverse in (False, True)]
    few, many = sorted(sides, key=lambda numbers: np.count_nonzero(~baselines[numbers]))
    count = int(np.count_nonzero(~baselines[few]))
    is_enough = np.linalg.matrix_rank(series.gradients.design[many], rtol=1e-7) == 7
    if not (0 < count < min(FEWEST_DIRECTIONS, len(few)) and is_enough):
        return series
    warn(
        f"One phase encoding has only {count} diffusion-weighted volume{'s' * (count > 1)}, too "
        "few to join it to the other. Its baselines show the distortion, and the rest was left out."
    )
    kept = np.split(baselines | np.isin(np.arange(len(series)), many), series.starts[1:])
    parts = [
        (replace(_part(run, chosen), phase_encoding=run.phase_encoding), bool(side))
        for run, chosen, side in zip(series.runs, kept, series.is_reversed, strict=True)
        if chosen.any()
    ]
    return Series(*zip(*parts, strict=True))


def _without_forward(series: Series, tissue: np.ndarray) -> Series:
    """A file of reversed baselines may hold the scan's own too, as one for FSL's topup does."""
    runs = list(series.runs)
    for place in np.flatnonzero(series.is_reversed):
        run, numbers = runs[place], np.flatnonzero(series.runs_of == place)
        if len(numbers) < 2 or not run.gradients.baselines.all():
            continue
        reference = series.volume(series.reference)
        matcher = Matcher(series, Frame(series.grid, tissue), tissue, reference, sharpness=2)
        shares = np.array(
            [matcher.nearest(matcher.picture(n), np.eye(4)).share for n in numbers.tolist()]
        )
        if np.ptp(shares) > _TWO_KINDS and shares.max() > SAME_SHAPE:
            forward = shares > (shares.max() + shares.min()) / 2
            runs[place] = _part(run, ~forward)
            warn(
                f"Of the reversed run's {len(numbers)} volumes, these have the scan's own shape, "
                f"and were left out: {run.gradients.named(np.flatnonzero(forward))}."
            )
    is_same = all(new is old for new, old in zip(runs, series.runs, strict=True))
    return series if is_same else Series(runs, series.is_reversed.tolist())


def _is_open(series: Series, number: int) -> bool:
    """Whether a volume's sense is for the images to tell. A sidecar speaks for most of a file."""
    run = series.run_of(number)
    if series.is_reversed[series.runs_of[number]]:
        return False
    return run is series.home or not (states_sense(run) and states_sense(series.home))


def _is_reversed(matcher: Matcher, tissue: np.ndarray, number: int) -> bool:
    series, picture = matcher.series, matcher.picture(number)
    if not picture.image.any() or matcher.share(picture, np.eye(4)) > _PLAINLY_ALIKE:
        return False
    if best_match(matcher, picture, np.eye(4), widely=False).share > _PLAINLY_ALIKE:
        return False
    try:
        agreement = best_axis(series, matcher.frame, tissue, number)[1]
    except InputError:  # It is no pair, and the runs' own check says why.
        return False
    # The scanner that writes such runs may have undone most of the distortion itself.
    run = series.run_of(number)
    is_token = run is not series.home and is_token_weighted(run.gradients.baselines)
    return agreement.likeness > ONE_HEAD and (is_token or agreement.benefit > _SURE_BENEFIT)


def best_axis(
    series: Series, frame: Frame, tissue: np.ndarray, number: int
) -> tuple[int, Agreement]:
    """The voxel axis along which a rough field best makes a volume agree with the reference."""
    home = Side([series.volume(series.reference)], series.grid, 1)
    other = Side([series.volume(number)], series.run_of(number).grid, -1)
    start = start_pose(series, frame, tissue, number)
    stated = series.phase_axis
    axes = np.flatnonzero(~frame.flat).tolist() if stated is None else [stated]
    trials = [(a, rough_fit(Field(frame, tissue, a), home, other, start)[0]) for a in axes]
    return max(trials, key=lambda each: each[1].likeness)


def _part(run: DWI, chosen: np.ndarray) -> DWI:
    """Some of a run's volumes. Which of them its stated sense is true of is not known."""
    if chosen.all():
        return run
    table, places = run.gradients, np.flatnonzero(chosen)
    numbers = (places + 1) if table.numbers is None else np.asarray(table.numbers)[places]
    table = replace(
        table, bvals=table.bvals[places], directions=table.directions[places], numbers=numbers
    )
    is_block = places[-1] - places[0] + 1 == len(places)
    signal = run.signal[..., places[0] : places[-1] + 1] if is_block else run.signal[..., places]
    axis = run.phase_encoding and run.phase_encoding[0]
    return replace(run, signal=signal, gradients=table, phase_encoding=axis)
