"""Where a correction gave up, is in doubt or left something out, in the user's terms."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .leaps import SAME_SHAPE
from .poses import turn_degrees
from .series import Series
from .survey import Survey

VISIBLE_SHARE = 0.4
"""Of a voxel: the displacement from which an uncorrected fit shows it."""
# Within a run, what a pose cannot undo is large too beyond these: motion within a volume, and a
# changed field.
_MOST_MM, _MOST_DEGREES, _MOST_REPLACED = 10.0, 10.0, 0.05
_MOST_LEFT_OUT = 0.02  # of the tissue; a moving head loses less at the ends of a whole-brain scan
_LIKE_ECHO_TIMES = 2e-3  # seconds, over which tissue and fluid drift apart by 2%
_LIKE_READOUTS = 1.1  # their ratio; the largest shifts then lie about 1 mm apart


def replaced_count(figures: dict[str, Any]) -> int:
    """How many slices the figures of a correction list as replaced."""
    return sum(len(entry["slices"]) for entry in figures["replaced_slices"])


def doubts_of(series: Series, found: Survey, figures: dict[str, Any], voxels: int) -> Iterator[str]:
    """The warnings on a correction with these figures, of so many voxels of tissue."""
    yield from _of_alignment(series, found)
    yield from _of_runs(series, found)
    slices = len(series) * min(series.grid.shape)
    if (replaced := replaced_count(figures)) > _MOST_REPLACED * slices:
        yield (
            f"{replaced} of the {slices} slices had dropped out, too many for their replacement "
            "to be trusted. Look through the corrected volumes, or scan again."
        )
    if (count := figures["left_out_voxels"]) > _MOST_LEFT_OUT * voxels:
        yield (
            f"{count} of the mask's {voxels} voxels were measured by too few volumes, having moved "
            "out of the field of view or into an empty slice. They get no tensor."
        )


def _of_alignment(series: Series, found: Survey) -> Iterator[str]:
    frame = found.frame
    why = ""
    if found.refused_mm > VISIBLE_SHARE * frame.grid.spacing.min():
        why = "they seem to lie apart, but no poses made them agree better"
    elif found.verdict == "too small":
        why = "the tissue is too small or thin to show motion"
    elif found.verdict == "featureless" and (len(series.runs) > 1 or found.has_moved):
        why = "they share no structure to align them by"
    if why:
        yield (
            f"The volumes could not be aligned{' exactly' * found.has_moved}: {why}. Any motion "
            "remains, and blurs the tensors and turns them at edges. Look through the volumes, and "
            "leave out what is spoilt with --skip-volumes."
        )
    if len(unplaced := np.flatnonzero(~found.usable)):
        yield (
            f"Volume{'s' * (len(unplaced) > 1)} {series.gradients.named(unplaced)} could not "
            "be aligned, being empty or unlike the others, and moved only as the neighbours in "
            "time did. Look at the scan, and leave out what is spoilt with --skip-volumes."
        )
    poses, heads = found.poses(), found.head()
    # Between runs the head may lie anywhere; their likeness tells whether that did harm.
    firsts = series.starts[series.runs_of]
    farthest = frame.displacement(np.linalg.solve(heads[firsts], poses)).max()
    turn = turn_degrees(np.linalg.solve(heads[firsts], heads)).max()
    if farthest > _MOST_MM or turn > _MOST_DEGREES:
        yield (
            f"The head moved by up to {farthest:.0f} mm and {turn:.0f}°, too much for the "
            "correction to be trusted. Look through the corrected volumes, or scan again."
        )


def _of_runs(series: Series, found: Survey) -> Iterator[str]:
    for run, share in found.likeness.items():
        if share < SAME_SHAPE:
            yield (
                f"Run {run + 1} differs in shape from the first baseline's: once aligned, they "
                f"share only {share:.0%} of their detail. Scans of different days do that. So "
                "does the opposite phase encoding; give such a run with --reverse."
            )
    for run in found.unknown_gains:
        yield (
            f"The gain of run {run + 1} cannot be determined, since it shares too few b-values and "
            "directions with the runs before it. If the scanner scaled them differently, MD and FA "
            "are wrong. A baseline in each run would settle it."
        )
    times = [run.echo_time for run in series.runs if run.echo_time]
    if times and np.ptp(times) > _LIKE_ECHO_TIMES:
        yield (
            f"The runs' echo times differ, from {1e3 * min(times):g} to {1e3 * max(times):g} ms. "
            "That changes fluid and tissue by different factors, which no gain evens out, so MD "
            "and FA are biased. Process each run by itself if it has a baseline and six directions."
        )
    for sense in np.unique(series.is_reversed):
        times = [t for run in series.side(reverse=sense).runs if (t := run.readout_time)]
        if times and max(times) > _LIKE_READOUTS * min(times):
            yield (
                f"Runs of one phase encoding have readout times from {1e3 * min(times):.3g} to "
                f"{1e3 * max(times):.3g} ms, so they are distorted unlike, and do not match near "
                "the sinuses and ears. Process each by itself, with the reversed run."
            )
