"""Put a scan on an anatomical one, and find from that the distortion that nothing else shows."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._correction.geometry import Geometry
from .._correction.matching import Matcher, Picture
from .._correction.poses import Frame, turn_degrees
from .._correction.warp import Warp
from .._errors import InputError, warn
from .._progress import Progress
from .._volumes import Grid, Volume
from .contrasts import Contrasts, contrasts_of
from .field import Field
from .prediction import Fit, Prediction

_BLUR = 0.25  # of the scan's voxel, whose own blur the anatomy should share
_BRIGHTEST = 99.5  # a percentile; beyond it are fat and vessels
_BRAIN_HEIGHT = 2.6  # radii of the tissue
_RIVALS = 3  # of the coarse search's best poses, which get a closer look
# Correlations of the detail. On public scans the same head reaches 0.85, and another or its mirror
# image 0.55.
_ALIGNED, _SURE = 0.6, 0.7
_LEAST_GAIN = 0.01  # a field adds 0.1 to that of a real scan, and 0.005 to an undistorted one's


def onto_anatomy(geometry: Geometry, anatomy: Volume, progress: Progress) -> Geometry:
    """The geometry with its move onto a T1 or T2 scan, and with a field if it had none.

    If they cannot be aligned, the user is warned, and the scan stays where it is.
    """
    grid, tissue = geometry.series.grid, geometry.carried(geometry.scanned_tissue)
    # The anatomy shows moves that the scan's own slices may be too few for.
    frame = Frame(grid, tissue)
    frame.free[:] = True
    anatomy, contrasts = _reduced(anatomy, grid), contrasts_of(geometry, tissue)
    progress(0.2)
    stated = geometry.series.phase_axis
    axes = [stated] if stated is not None else np.flatnonzero(~frame.flat).tolist()
    fields = [Field(frame, tissue, axis) for axis in axes[: 1 if geometry.warp else None]]
    levels = [Prediction(fields[0], contrasts, anatomy, level) for level in range(3)]

    def rigid_fit(starts: list[np.ndarray]) -> Fit:
        rivals = [levels[1].improve(pose, rigid=True) for pose in starts]
        return levels[2].improve(max(rivals, key=lambda each: each.likeness).pose, rigid=True)

    if (fit := rigid_fit([np.eye(4)])).likeness < _SURE:
        fit = rigid_fit([fit.pose, *_search(geometry, frame, tissue, contrasts, anatomy)])
    progress(0.5)
    figures, warp = dict(geometry.figures), geometry.warp
    is_unwarped = "reversed_volumes" in figures or geometry.series.home.readout_time == 0
    if not is_unwarped and fit.likeness > 0:
        field = fields[0]
        if len(fields) > 1:
            field = max(fields, key=lambda each: _rough(each, contrasts, anatomy, fit).likeness)
            levels = [Prediction(field, contrasts, anatomy, level) for level in (1, 2)]
        warped = fit
        for level in levels:
            warped = level.improve(warped.pose, rigid=False)
        if warped.likeness > fit.likeness + _LEAST_GAIN:
            shifts = _inverted(field.on_grid(), field.axis, grid.spacing[field.axis])
            fit, warp = warped, Warp(grid, field.axis, shifts, np.ones(len(geometry.series)))
            figures["unwarped_by"] = "anatomy"
    likeness = {"anatomy_likeness": round(fit.likeness, 3)}
    if not fit.likeness > _ALIGNED:
        warn(
            "The scan could not be aligned to the anatomy: at best, their detail correlates by "
            f"{fit.likeness:.2f}. The anatomy was not used, and the results lie where the scan "
            "lay. Check that it is a T1 or T2 scan of the same head, and covers it."
        )
        return replace(geometry, figures=geometry.figures | likeness)
    if fit.likeness < _SURE:
        warn(
            f"The scan matches the anatomy poorly: their detail correlates by only "
            f"{fit.likeness:.2f}. Look at the outlines in the report before you use its labels."
        )
    move = frame.to_world @ fit.pose @ np.linalg.inv(frame.to_world)
    figures |= likeness | {
        "to_anatomy": move + 0.0,
        "anatomy_mm": round(float(np.linalg.norm(fit.pose[:3, 3])), 2),
        "anatomy_degrees": round(float(turn_degrees(fit.pose)), 2),
    }
    return replace(geometry, warp=warp, to_anatomy=move, figures=figures)


def _reduced(anatomy: Volume, scan: Grid) -> Volume:
    """The anatomy with no more detail than the scan has, and values from 0 to 1."""
    values = np.nan_to_num(anatomy.data.astype(np.float32), False, 0, 0, 0)
    some = values[::2, ::2, ::2]
    low, high = np.percentile(some, [100 - _BRIGHTEST, _BRIGHTEST])
    if len(np.unique(some.ravel()[:: some.size // 50_000 + 1].clip(low, high))) < 3:
        raise InputError("The anatomy is empty or a mask. Give a T1 or T2 scan of the head.")
    values.clip(low, high, out=values)
    blur = max(_BLUR * scan.spacing.min(), 0.3 * anatomy.grid.spacing.min())
    picture = Picture(values, anatomy.grid, np.eye(4), blur)
    affine = anatomy.grid.affine @ np.linalg.inv(picture.from_frame)
    return Volume(Grid(picture.image.shape, affine), (picture.image - low) / np.float32(high - low))


def _search(
    geometry: Geometry, frame: Frame, tissue: np.ndarray, contrasts: Contrasts, anatomy: Volume
) -> list[np.ndarray]:
    """The best few poses, from where the headers put the head and from the top of the anatomy."""
    matcher = Matcher(geometry.series, frame, tissue, contrasts.baseline, also=[contrasts.weighted])
    to_own = np.linalg.solve(anatomy.grid.affine, frame.to_world)
    picture = Picture(anatomy.data, anatomy.grid, to_own, matcher.blur)
    places = np.argwhere(picture.image > picture.image.mean())
    points = np.column_stack([places, np.ones(len(places))]) @ np.linalg.inv(picture.from_frame).T
    heights = points @ frame.to_world[2]
    centred = np.eye(4)
    centred[:, 3] = points[heights > heights.max() - _BRAIN_HEIGHT * frame.radius].mean(axis=0)
    starts = [np.eye(4), centred, *(centred @ matcher.far_starts())]
    matches = [matcher.nearest(picture, start, far=False) for start in starts]
    matches += [matcher.nearest(picture, start) for start in starts[:2]]
    poses: list[np.ndarray] = []
    for pose, _ in sorted(matches, key=lambda match: -match.share):
        if all(frame.displacement(np.linalg.solve(each, pose)) > matcher.blur for each in poses):
            poses.append(pose)
    return poses[:_RIVALS]


def _rough(field: Field, contrasts: Contrasts, anatomy: Volume, fit: Fit) -> Fit:
    """What a field along one axis can gain, at the coarser levels."""
    for level in 0, 1:
        fit = Prediction(field, contrasts, anatomy, level).improve(fit.pose, rigid=False)
    return fit


def _inverted(shifts: np.ndarray, axis: int, spacing: float) -> np.ndarray:
    """The shifts in mm at the voxels where signal belongs, from those at which it was seen."""
    lines = np.moveaxis(shifts, axis, 2)
    # The lines lie far apart on one axis, so that one interpolation serves them all.
    own = np.arange(lines.size).reshape(lines.shape)
    own += 4 * lines.shape[2] * (own // lines.shape[2])
    true = np.maximum.accumulate(own - lines / spacing, axis=2)
    wanted = own.clip(true[..., :1], true[..., -1:])
    result = np.interp(wanted.ravel(), true.ravel(), lines.ravel()).reshape(lines.shape)
    return np.moveaxis(result.astype(np.float32), 2, axis)
