"""Correct a scan for head motion and eddy currents, and join the runs of a session."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._checks.signal import examine
from .._correction.doubts import VISIBLE_SHARE, doubts_of
from .._correction.geometry import Geometry
from .._correction.poses import SHIFTS, TURNS
from .._correction.rebuilding import rebuild
from .._correction.resampling import kept_variance
from .._correction.series import Series
from .._correction.survey import Survey, survey
from .._distortion.anatomy import onto_anatomy
from .._distortion.reverse import unwarp_by_reverse
from .._distortion.sides import find_sides, without_stray_directions
from .._errors import InputError, warn
from .._estimation import linear
from .._estimation.scan import Scan
from .._masking.shapes import grown
from .._methods.correction import CORRECTION
from .._numerics.blas import single_threaded_blas
from .._progress import SILENT, Progress
from .._volumes import DWI, Volume
from .._volumes.domain import Domain
from .._volumes.images import Baselines, Offered
from .common import Mask, domain_of, make_record, require_kind, warn_of_signal

_MASK_DOUBT = 2  # voxels
_RESIDUAL_VOXELS = 10_000


def series_of(runs: Sequence[Any], reverse: Any) -> Series:
    """A user's runs, and one or a list that they call reversed. Plain volumes are that too."""
    extra = [] if reverse is None else reverse if isinstance(reverse, list | tuple) else [reverse]
    every: list[Any] = [
        (Baselines.of(run) or run) if isinstance(run, Volume) else run for run in (*runs, *extra)
    ]
    for run in every if runs else [None]:
        require_kind("a correction of several runs", run, DWI)
    turned = [n >= len(runs) or isinstance(run, Baselines) for n, run in enumerate(every)]
    if all(turned):
        raise InputError(
            "None of the inputs has a gradient table, so none is a diffusion scan. Put the scan's "
            ".bval and .bvec beside it."
        )
    return Series(every, turned)


def warn_of_runs(series: Series, tissue: Domain) -> None:
    """Warn of each run whose signal contradicts its table. The tissue is the home run's."""
    for run in series.runs:
        warn_of_signal(run, tissue if run is series.home else None)


def sort_senses(series: Series, tissue: Domain, mask: Mask) -> tuple[Series, Domain]:
    """The series with its reversed volumes marked, and the tissue of its first other baseline."""
    with single_threaded_blas():
        marked = find_sides(series, tissue.mask)
    if len(marked.runs) > len(series.runs):
        run = marked.side(reverse=True).runs[0]
        named = run.gradients.named(list(range(len(run.gradients))))
        warn(
            f"The file holds two phase encodings: the shape in volume{'s' * (not named.isdigit())} "
            f"{named} is distorted the opposite way. That was used to undo the distortion. To "
            f"leave it out instead, give --skip-volumes {named}."
        )
    marked = without_stray_directions(marked)
    return marked, tissue if marked.home is series.home else domain_of(marked.home, mask)


def align_volumes(series: Series, tissue: Domain, progress: Progress) -> Geometry:
    """The volumes' motion, dropped slices and gains, and the field that any reversed runs show."""
    forward = series.side(reverse=False)
    share = 1 if forward is series else 0.5
    with single_threaded_blas():
        found = survey(forward, tissue.mask, progress.part(0, share))
        home = Geometry(forward, found, tissue.mask)
        if forward is series:
            return home
        try:
            return unwarp_by_reverse(series, home, progress.part(share, 1, "Finding distortion"))
        except InputError as error:
            if not all(isinstance(run, Offered) for run in series.side(reverse=True).runs):
                raise
            warn(f"The reversed run cannot be used, so the distortion stays. {error}")
            return home


def place(geometry: Geometry, anatomy: Volume, progress: Progress) -> Geometry:
    """The geometry with its move onto an anatomical scan, and its field if it had none."""
    with single_threaded_blas():
        return onto_anatomy(geometry, anatomy, progress)


def corrected(geometry: Geometry, progress: Progress) -> DWI:
    """The scan that a geometry gives, with its record. Warns of what is in doubt."""
    series, found = geometry.series, geometry.found
    tissue = geometry.carried(geometry.scanned_tissue)
    with single_threaded_blas():
        result, missing, left_out = _apply(geometry, tissue, progress)
    is_untouched = result is series.home
    if (move := geometry.to_anatomy) is not None:
        result = replace(result, grid=geometry.grid, gradients=result.gradients.turned(move))
    figures = _figures(series, found) | geometry.figures
    kept = tissue & ~left_out if (tissue & ~left_out).any() else tissue
    before = _residual(series.home, kept) if len(series.starts) == 1 else None
    figures["residual_before"] = before
    figures["residual"] = before if is_untouched else _residual(result, kept)
    figures["noise_kept"] = _noise_kept(geometry, tissue)
    figures["missing_samples"] = missing[tissue].sum()
    figures["left_out_voxels"] = np.count_nonzero(tissue & left_out)
    maps = {"missing": missing}
    if warp := geometry.warp:
        sizes = np.abs(warp.shifts[tissue])
        figures["phase_axis"] = "ijk"[warp.axis]
        figures["distortion_mm"] = np.percentile(sizes, [50, 99]).astype(float).round(2)
        maps |= {"shift": warp.shifts, "noise_gain": warp.noise_gain()}
    for doubt in doubts_of(series, found, figures, int(tissue.sum())):
        warn(doubt)
    if len(series.runs) > 1 and (fault := examine(result, Domain(result.grid, kept)).fault):
        warn(f"Once the runs are joined: {fault}")
    progress(1)
    volumes = {name: Volume(result.grid, values) for name, values in maps.items()}
    return replace(result, record=make_record(CORRECTION, {}, figures, volumes))


def join(series: Series) -> DWI:
    """Runs on one grid as one scan, with no sample changed."""
    runs = [run for run in series.runs if not isinstance(run, Offered)]
    if len(runs) == 1:
        return runs[0]
    if series.is_reversed.any():
        raise InputError(
            "The runs have opposite phase encodings, so they must be unwarped to be joined. Leave "
            "the correction on, or process each run by itself."
        )
    if not all(run.grid.matches(series.grid) for run in runs):
        raise InputError(
            "The runs lie on different grids, so joining them must move data. Leave the "
            "correction on, or process each run by itself."
        )
    signal = np.concatenate([run.signal for run in runs], axis=3)
    return DWI(series.grid, signal, series.gradients, phase_encoding=series.phase_encoding)


def _apply(
    geometry: Geometry, tissue: np.ndarray, progress: Progress
) -> tuple[DWI, np.ndarray, np.ndarray]:
    """The corrected scan; by voxel, how many samples are missing, and whether it was emptied."""
    series, found = geometry.series, geometry.found
    frame, gradients, shape = found.frame, series.gradients, series.grid.shape
    # A gap that all volumes share can stay as it is.
    gaps = {repr(each) for each in series.gaps}
    is_whole = len(series.starts) == 1 and len(gaps) == 1 and not series.dropped
    if is_whole and not found.has_moved and not np.ptp(found.gains) and not geometry.warp:
        return series.home, np.zeros(shape, np.int16), np.zeros(shape, bool)
    if found.has_moved:
        gradients = replace(gradients, directions=frame.turned(gradients.directions, found.head()))
    made = rebuild(geometry, gradients, progress)
    # Emptied, since no fit could tell predicted samples from measured ones. A mask that is made
    # later may reach a little further.
    left_out = made.undetermined & grown(tissue, series.grid, _MASK_DOUBT)
    made.signal[left_out] = 0
    readout = 0.0 if geometry.warp else series.home.readout_time
    result = DWI(
        series.grid,
        made.signal,
        gradients,
        phase_encoding=series.phase_encoding,
        readout_time=readout,
    )
    return result, made.missing, left_out


def _figures(series: Series, found: Survey) -> dict[str, Any]:
    frame, poses = found.frame, found.poses()
    head = frame.coordinates(found.head())
    radians = head[:, TURNS] * frame.generators[TURNS].max()
    displacement = frame.displacement(poses)
    return {
        "verdict": found.verdict,
        "reference": series.reference + 1,
        "runs": len(series.starts),
        "in_plane_only": bool(frame.flat.any()),
        "phase_axis": None if found.phase_axis is None else "ijk"[found.phase_axis],
        "poses": (frame.to_world @ poses @ np.linalg.inv(frame.to_world)).round(7) + 0.0,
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


def _noise_kept(geometry: Geometry, tissue: np.ndarray) -> float:
    """The share of the noise's deviation in the tissue that resampling has left."""
    points = np.array(np.nonzero(tissue))[:, :: np.count_nonzero(tissue) // _RESIDUAL_VOXELS + 1]
    shares = [
        kept_variance(mapping[:3, :3] @ points + mapping[:3, 3:], geometry.series.softness(number))
        for number, mapping in enumerate(geometry.mappings())
    ]
    return round(float(np.sqrt(np.mean(shares))), 3)  # as a file's mark holds it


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
