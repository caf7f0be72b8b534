"""Correct a scan for head motion and eddy currents, and join the runs of a session."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._correction.poses import SHIFTS, TURNS
from .._correction.rebuilding import rebuild
from .._correction.resampling import kept_variance
from .._correction.series import Series
from .._correction.survey import Survey, survey
from .._errors import InputError, warn
from .._estimation import linear
from .._estimation.scan import Scan
from .._methods.correction import CORRECTION
from .._numerics.blas import single_threaded_blas
from .._progress import SILENT, Progress, ProgressCallback
from .._volumes import DWI, Volume
from .._volumes.domain import Domain
from .common import Mask, domain_of, make_record, require_kind, warn_of_signal

# Beyond these, what a pose cannot undo is large too: motion within a volume, and a changed field.
_MOST_MM, _MOST_DEGREES, _MOST_REPLACED = 10.0, 10.0, 0.05
_VISIBLE_SHARE = 0.4  # of a voxel: the displacement from which an uncorrected fit shows it
_SAME_SHAPE = 0.87  # runs with opposite phase encodings gave 0.77 to 0.83, and alike ones over 0.9
_RESIDUAL_VOXELS = 10_000


def correct(
    dwi: DWI | Sequence[DWI], *, mask: Mask = None, progress: ProgressCallback | None = None
) -> DWI:
    """Undo head motion and eddy currents, and mend dropped slices and changes of gain.

    The result lies where the first baseline lay. Its volumes keep their number and order, and
    its gradients are turned with the head. A scan that needs nothing keeps every sample.

    Parameters
    ----------
    dwi : DWI or a list of them
        A scan, or the runs of one session in the order of scanning, which are joined.
    mask : Volume, array or "none"
        The tissue to align, as it lies in the first baseline. As in `fit`.
    progress : callable
        As in `fit`.

    Returns
    -------
    DWI
        ``record.figures`` holds the "poses" and what else was done; see docs/motion.md.
        ``record.maps["missing"]`` counts each voxel's samples that had to be predicted.

    References
    ----------
    .. [1] Rohde GK et al. Magnetic Resonance in Medicine 51(1):103–114, 2004.
    .. [2] Leemans A, Jones DK. Magnetic Resonance in Medicine 61(6):1336–1349, 2009.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> scan = dtr.simulate(dtr.phantom(shape=(20, 20, 10)))
    >>> max(dtr.correct(scan).record.figures["displacement_mm"])
    0.0
    """
    runs: list[Any] = list(dwi) if isinstance(dwi, list | tuple) else [dwi]
    for run in runs or [None]:
        require_kind("correct", run, DWI)
    report = Progress(progress, "Correcting motion")
    report(0)
    series = Series(runs)
    tissue = domain_of(series.home, mask)
    warn_of_runs(series, tissue)
    return correct_series(series, tissue.mask, report)


def warn_of_runs(series: Series, tissue: Domain) -> None:
    """Warn of each run whose signal contradicts its table. The tissue is the home run's."""
    for run in series.runs:
        warn_of_signal(run, tissue if run is series.home else None)


def correct_series(series: Series, tissue: np.ndarray, report: Progress) -> DWI:
    """`correct`, once the runs have been examined and their tissue (i, j, k) found."""
    with single_threaded_blas():
        found = survey(series, tissue, report.part(0, 0.6))
        result, missing = _apply(series, found, report.part(0.6, 1))
    figures = _figures(series, found)
    before = _residual(series.home, tissue) if len(series.starts) == 1 else None
    figures["residual_before"] = before
    figures["residual"] = before if result is series.home else _residual(result, tissue)
    figures["noise_kept"] = _noise_kept(series, found, tissue)
    figures["missing_samples"] = missing[tissue].sum()
    _warn(figures, series)
    if found.run_likeness < _SAME_SHAPE:
        warn(
            f"The runs' baselines correlate by only {found.run_likeness:.2f} once aligned. "
            "Opposite phase encodings do that, and such runs must not be joined. Check the runs."
        )
    report(1)
    record = make_record(CORRECTION, {}, figures, {"missing": Volume(series.grid, missing)})
    return replace(result, record=record)


def join(series: Series) -> DWI:
    """Runs on one grid as one scan, with no sample changed."""
    runs = series.runs
    if len(runs) == 1:
        return runs[0]
    if not all(run.grid.matches(series.grid) for run in runs):
        raise InputError(
            "The runs lie on different grids, so joining them must move data. Leave the "
            "correction on, or process each run by itself."
        )
    signal = np.concatenate([run.signal for run in runs], axis=3)
    return DWI(series.grid, signal, series.gradients, phase_encoding=series.phase_encoding)


def _apply(series: Series, found: Survey, progress: Progress) -> tuple[DWI, np.ndarray]:
    frame, poses, gradients = found.frame, found.poses(), series.gradients
    if not (found.motion or series.dropped or len(series.starts) > 1 or np.ptp(found.gains)):
        return series.home, np.zeros(series.grid.shape, np.int16)
    if found.motion:
        turned = frame.turned(gradients.directions, frame.poses(found.motion.head))
        gradients = replace(gradients, directions=turned)
    mappings = series.mappings(frame.on_indices(poses))
    # A stretched volume has spread its signal over more voxels.
    factors = np.linalg.det(poses) / found.gains
    groups = series.groups(found.usable)
    signal, missing = rebuild(series, mappings, factors, gradients, groups, progress)
    return DWI(series.grid, signal, gradients, phase_encoding=series.phase_encoding), missing


def _figures(series: Series, found: Survey) -> dict[str, Any]:
    frame, poses = found.frame, found.poses()
    head = found.motion.head if found.motion else np.zeros((len(series), 12))
    to_world = np.eye(4)
    to_world[:3] = np.column_stack([frame.axes, frame.centre])
    radians = head[:, TURNS] * frame.generators[TURNS].max()
    displacement = frame.displacement(poses)
    return {
        "verdict": found.verdict,
        "reference": series.reference + 1,
        "runs": len(series.starts),
        "in_plane_only": bool(frame.flat.any()),
        "phase_axis": "ijk"[found.motion.phase_axis] if found.motion else None,
        "poses": (to_world @ poses @ np.linalg.inv(to_world)).round(7) + 0.0,
        "shift_mm": (frame.poses(head)[:, SHIFTS, 3] @ frame.axes.T).round(4) + 0.0,
        # A rotation vector changes sign in a mirrored frame.
        "turn_degrees": np.degrees(radians @ frame.axes.T * np.linalg.det(frame.axes)).round(4)
        + 0.0,
        "displacement_mm": displacement.round(4),
        "motion_mm": np.median(np.delete(displacement, series.reference))
        if len(series) > 1
        else 0.0,
        "gains": found.gains.round(5),
        "replaced_slices": [
            {"volume": number + 1, "axis": "ijk"[axis], "slices": slices}
            for number, (axis, slices) in sorted(series.dropped.items())
        ],
        "unplaced": np.flatnonzero(~found.usable) + 1,
        "disagreement": found.disagreement,
    }


def _noise_kept(series: Series, found: Survey, tissue: np.ndarray) -> float:
    """The share of the noise's deviation in the tissue that resampling has left."""
    points = np.array(np.nonzero(tissue))[:, :: np.count_nonzero(tissue) // _RESIDUAL_VOXELS + 1]
    shares = [
        kept_variance(mapping[:3, :3] @ points + mapping[:3, 3:], series.softness(number))
        for number, mapping in enumerate(series.mappings(found.frame.on_indices(found.poses())))
    ]
    return float(np.sqrt(np.mean(shares)))


def _residual(dwi: DWI, tissue: np.ndarray) -> float | None:
    """The plain fit's median residual in the signal's unit; None if it has no spare volume."""
    if len(dwi.gradients) <= 7:
        return None
    places = np.flatnonzero(tissue.T)
    some = np.zeros(tissue.shape, bool, order="F")
    some.T.put(places[:: len(places) // _RESIDUAL_VOXELS + 1], True)
    try:
        scan = Scan(dwi, Domain(dwi.grid, some))
    except InputError:  # A series need not determine a tensor to be aligned.
        return None
    fit = linear.least_squares(scan, weighted=True)
    residuals = linear.residual(scan, fit[:6], linear.signal_at_zero(fit[6]))
    return float(np.median(residuals))


def replaced_count(figures: dict[str, Any]) -> int:
    """How many slices the figures of a correction list as replaced."""
    return sum(len(entry["slices"]) for entry in figures["replaced_slices"])


def _warn(figures: dict[str, Any], series: Series) -> None:
    if len(unplaced := figures["unplaced"]):
        warn(
            f"Volume{'s' * (len(unplaced) > 1)} {series.gradients.named(unplaced - 1)} could not "
            "be aligned, being empty or unlike the others, and moved only as the neighbours in "
            "time did. Look at the scan, and leave out what is spoilt with --skip-volumes."
        )
    farthest = figures["displacement_mm"].max()
    turn = np.linalg.norm(figures["turn_degrees"], axis=1).max()
    if farthest > _MOST_MM or turn > _MOST_DEGREES:
        warn(
            f"The head moved by up to {farthest:.0f} mm and {turn:.0f}°, too much for the "
            "correction to be trusted. Look through the corrected volumes, or scan again."
        )
    slices = len(series) * min(series.grid.shape)
    if (replaced := replaced_count(figures)) > _MOST_REPLACED * slices:
        warn(
            f"{replaced} of the {slices} slices had dropped out, too many for their replacement "
            "to be trusted. Look through the corrected volumes, or scan again."
        )


def misalignment(dwi: DWI, mask: np.ndarray) -> str | None:
    """A warning if a quick look finds that a scan's volumes do not lie on one another."""
    if dwi.record is not None:
        return None
    voxel = dwi.grid.spacing.min()
    # The quick look settles large motion and none. What is between gets a close one.
    for quick in True, False:
        with single_threaded_blas():
            found = survey(Series([dwi]), mask, SILENT, quick)
        displacement = found.frame.displacement(found.poses())
        if displacement.max() < _VISIBLE_SHARE * voxel:
            return None
        if displacement.max() > voxel:
            break
    return (
        f"The volumes look misaligned: they lie a median {np.median(displacement):.1f} mm and up "
        f"to {displacement.max():.1f} mm from the first baseline, which blurs the tensors and "
        "turns them at edges. Use run, which corrects that, or correct before fit."
    )
