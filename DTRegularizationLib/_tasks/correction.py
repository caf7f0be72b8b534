"""Correct a scan for head motion and eddy currents, and join the runs of a session."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._correction.doubts import VISIBLE_SHARE, doubts_of
from .._correction.poses import SHIFTS, TURNS
from .._correction.rebuilding import rebuild
from .._correction.resampling import kept_variance
from .._correction.series import Series
from .._correction.survey import Survey, survey
from .._errors import InputError, warn
from .._estimation import linear
from .._estimation.scan import Scan
from .._masking.shapes import grown
from .._methods.correction import CORRECTION
from .._numerics.blas import single_threaded_blas
from .._progress import SILENT, Progress, ProgressCallback
from .._volumes import DWI, Volume
from .._volumes.domain import Domain
from .common import Mask, domain_of, make_record, require_kind, warn_of_signal

_MASK_DOUBT = 2  # voxels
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
        result, missing, left_out = _apply(series, found, tissue, report.part(0.6, 1))
    figures = _figures(series, found)
    kept = tissue & ~left_out if (tissue & ~left_out).any() else tissue
    before = _residual(series.home, kept) if len(series.starts) == 1 else None
    figures["residual_before"] = before
    figures["residual"] = before if result is series.home else _residual(result, kept)
    figures["noise_kept"] = _noise_kept(series, found, tissue)
    figures["missing_samples"] = missing[tissue].sum()
    figures["left_out_voxels"] = np.count_nonzero(tissue & left_out)
    for doubt in doubts_of(series, found, figures, int(tissue.sum())):
        warn(doubt)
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


def _apply(
    series: Series, found: Survey, tissue: np.ndarray, progress: Progress
) -> tuple[DWI, np.ndarray, np.ndarray]:
    """The corrected scan; by voxel, how many samples are missing, and whether it was emptied."""
    frame, gradients, shape = found.frame, series.gradients, series.grid.shape
    # A gap that all volumes share can stay as it is.
    gaps = {repr(each) for each in series.gaps}
    is_whole = len(series.starts) == 1 and len(gaps) == 1 and not series.dropped
    if is_whole and not found.has_moved and not np.ptp(found.gains):
        return series.home, np.zeros(shape, np.int16), np.zeros(shape, bool)
    if found.has_moved:
        gradients = replace(gradients, directions=frame.turned(gradients.directions, found.head()))
    mappings = series.mappings(frame.on_indices(found.steps()))
    # A stretched volume has spread its signal over more voxels.
    factors = np.linalg.det(found.poses()) / found.gains
    made = rebuild(series, mappings, factors, gradients, series.groups(found.usable), progress)
    # Emptied, since no fit could tell predicted samples from measured ones. A mask that is made
    # later may reach a little further.
    left_out = made.undetermined & grown(tissue, series.grid, _MASK_DOUBT)
    made.signal[left_out] = 0
    result = DWI(series.grid, made.signal, gradients, phase_encoding=series.phase_encoding)
    return result, made.missing, left_out


def _figures(series: Series, found: Survey) -> dict[str, Any]:
    frame, poses = found.frame, found.poses()
    head = frame.coordinates(found.head())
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
        for number, mapping in enumerate(series.mappings(found.frame.on_indices(found.steps())))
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


def misalignment(dwi: DWI, mask: np.ndarray) -> str | None:
    """A warning if a quick look finds that a scan's volumes do not lie on one another."""
    if dwi.record is not None:
        return None
    voxel = dwi.grid.spacing.min()
    # The quick look settles large motion and none. All else gets a close one.
    for quick in True, False:
        with single_threaded_blas():
            found = survey(Series([dwi]), mask, SILENT, quick)
        displacement = found.frame.displacement(found.poses())
        is_lost = quick and (found.verdict == "featureless" or found.refused_mm > voxel)
        if displacement.max() < VISIBLE_SHARE * voxel and not is_lost:
            return None
        if displacement.max() > voxel:
            break
    return (
        f"The volumes look misaligned: they lie a median {np.median(displacement):.1f} mm and up "
        f"to {displacement.max():.1f} mm from the first baseline, which blurs the tensors and "
        "turns them at edges. Use run, which corrects that, or correct before fit."
    )
