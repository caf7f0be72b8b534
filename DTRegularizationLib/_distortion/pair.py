"""The field that makes images of opposite phase encodings agree, and the move between them.

Signal piles up in one where it thins out in the other (Andersson, Skare and Ashburner 2003). What
a gain, a coil's shading or an echo time would explain is not asked of the field.
"""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from typing import Literal, NamedTuple

import numpy as np

from .._correction.leaps import best_match, is_far
from .._correction.matching import LARGEST_TURN, Matcher, Picture
from .._correction.poses import RIGID, SHIFTS, Frame, turn_degrees
from .._correction.resampling import at_faces, covered, unwarped
from .._correction.series import Series
from .._correction.warp import LEAST_JACOBIAN
from .._errors import InputError
from .._volumes import Grid
from .field import Field, Lattice, Term

# Each level's voxel size and blur in units of the tissue's radius, and its most steps.
_LEVELS = (0.26, 0.2, 8), (0.16, 0.11, 6), (0.1, 0.06, 5), (0.05, 0.025, 5)
_STIFFNESS = 0.1  # less gains nothing on real pairs, and more misses the peaks over the sinuses
_SETTLED = 0.01  # of a level's voxel
_TREND = 3  # the degree of the shading
_KNEES = 0.5, 1.0, 1.5  # of the usual brightness: fluid and tissue change apart with the echo time
# Even matching images differ by this share of their usual brightness, and of their own.
_FLOOR, _RELATIVE = 0.05, 0.05
_LOCAL = 0.3  # the weight of what a neighbourhood leaves unexplained, as pulsating fluid does
_CLEARLY = 0.05  # of likeness
_LARGEST = 90  # a percentile
_DETAIL, _GAIN = 3, 5  # voxels: the width of what counts as detail, and of a local gain
FEWEST_DIRECTIONS = 6
"""In the mean of fewer, anisotropy would pass for pile-up."""
ONE_HEAD = 0.55
"""The least likeness of a pair. Public ones reach 0.7 or more, and different people 0.35."""


class Side(NamedTuple):
    """The mean `images` of one phase encoding on their `grid`, a baseline's first.

    A mm of the field shifts them by `scale` mm.
    """

    images: Sequence[np.ndarray]
    grid: Grid
    scale: float


class Agreement(NamedTuple):
    """How the other side's images compare with the home side's, once both are unwarped.

    Attributes
    ----------
    poses
        Each image's (4, 4).
    gain, likeness
        Of the first: its brightness as a multiple, and the correlation of the fine detail.
    benefit
        Where the field is largest, how much it explains of the detail that no rigid move does.
    """

    poses: list[np.ndarray]
    gain: float
    likeness: float
    benefit: float


class View:
    """An image on a grid, as a lattice sees it in about this `pose`."""

    def __init__(
        self, lattice: Lattice, image: np.ndarray, grid: Grid, blur: float, pose: np.ndarray
    ) -> None:
        field = lattice.field
        to_own = np.linalg.solve(grid.affine, field.frame.to_world)
        self._picture, self._lattice = Picture(image, grid, to_own, blur), lattice
        rows = (self._picture.from_frame @ pose)[:3, :3]
        lengths = np.linalg.norm(rows, axis=1)
        self._axis = axis = int(np.abs(rows[:, field.axis] / lengths).argmax())
        self._samples_per_mm = np.float32(lengths[axis] * np.sign(rows[axis, field.axis]))

    def unwarped(self, shifts: np.ndarray, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image with shifts in mm and a pose undone, and which voxels it covers."""
        lattice, image = self._lattice, self._picture.image
        mapping = self._picture.from_frame @ pose @ lattice.to_frame
        margin = np.where(np.arange(3) == self._axis, -np.inf, 0)
        seen = covered(mapping, lattice.points, image.shape, margin).reshape(lattice.shape)
        return unwarped(image, mapping, self._axis, self._samples_per_mm * shifts), seen


def not_one_head(why: str) -> InputError:
    """The refusal of a pair."""
    return InputError(
        f"The scan and its reversed run do not show one head in one contrast: {why}. They are of "
        "different people, or one is no echo-planar image. Give the same session's reversed run; "
        "a T1 or T2 scan goes with --anatomy."
    )


def start_pose(series: Series, frame: Frame, tissue: np.ndarray, number: int) -> np.ndarray:
    """A volume's pose (4, 4) if it lies far from the reference. Distortion biases a near one."""
    matcher = Matcher(series, frame, tissue, series.volume(series.reference))
    pose = best_match(matcher, matcher.picture(number), np.eye(4), widely=False).pose
    return pose if is_far(matcher, np.eye(4), pose) else np.eye(4)


def fit_pair(field: Field, home: Side, other: Side, start: np.ndarray) -> Agreement:
    """Find a field, from a `start` (4, 4) for the other side's pose."""
    rough, rigid = rough_fit(field, home, other, start)
    if rough.benefit > 0:
        return rough._replace(poses=_descend(field, (home, other), rough.poses, _LEVELS[-1:]))
    # The brightness told of shifts that the detail does not have, as where the scanner has
    # unwarped the images itself. So only the detail is followed.
    field.amplitudes *= 0
    poses = [rigid] * len(rough.poses)
    return rough._replace(poses=_descend(field, (home, other), poses, _LEVELS[-2:], "detail"))


def rough_fit(
    field: Field, home: Side, other: Side, start: np.ndarray
) -> tuple[Agreement, np.ndarray]:
    """What a field reaches without the finest level, and the best pose with no field."""
    found = _judged(field, home, other, start)
    if not np.allclose(start, np.eye(4)):
        # Strong distortion can itself look like a far move, so that must do clearly better.
        amplitudes = field.amplitudes
        with suppress(InputError):
            unmoved = _judged(field, home, other, np.eye(4))
            if unmoved[0].likeness > found[0].likeness - _CLEARLY:
                return unmoved
        field.amplitudes = amplitudes
    return found


def _judged(
    field: Field, home: Side, other: Side, start: np.ndarray
) -> tuple[Agreement, np.ndarray]:
    """A rough field is judged at the finest level: at its own, it can mimic any difference."""
    field.amplitudes = np.zeros_like(field.amplitudes)
    rigid = _descend(field, (home, other), [start], _LEVELS[:-1], "pose")[0]
    poses = _descend(field, (home, other), [start] * len(home.images), _LEVELS[:-1])
    size, blur = np.multiply(_LEVELS[-1][:2], field.frame.radius)
    lattice = Lattice(field, size)
    lattice.take_field()
    pair, shifts = _Pair(lattice, (home, other), 0, blur, poses[0]), lattice.shifts()
    inside = lattice.share > 0.5
    even = np.full_like(shifts, np.median(shifts[inside]))
    sizes = np.abs(shifts - even)
    zone = sizes >= np.percentile(sizes[inside], _LARGEST)
    likeness, after, gain = pair.likeness(shifts, poses[0], zone)
    # An even field is a rigid move too, and may have come nearer than the pose alone.
    before = max(pair.likeness(s, p, zone)[1] for s, p in ((0 * even, rigid), (even, poses[0])))
    return Agreement(poses, gain, likeness, 1 - (1 - after) / max(1 - before, 1e-6)), rigid


def _descend(
    field: Field,
    sides: Sequence[Side],
    poses: list[np.ndarray],
    levels: Sequence[tuple[float, float, int]],
    mode: Literal["all", "pose", "detail"] = "all",
) -> list[np.ndarray]:
    """The poses of the other side's images. The field changes too, unless the mode is "pose"."""
    frame, rigid = field.frame, mode == "pose"
    # A move along the phase axis cannot be told from an even field, and is taken for one. Each
    # side's link from its baselines to its weighted volumes errs a little, in any direction.
    even = np.arange(12) == SHIFTS[field.axis]
    frees = [RIGID & frame.free & (rigid | ~even), RIGID & frame.free][: len(poses)]
    for size, blur, rounds in levels:
        lattice = Lattice(field, size * frame.radius)
        lattice.take_field()
        pairs = [
            _Pair(lattice, sides, number, blur * frame.radius, pose)
            for number, pose in enumerate(poses)
        ]
        for _ in range(rounds):
            shifts = lattice.shifts()
            terms = [
                pair.term(shifts, pose, free, mode == "detail")
                for pair, pose, free in zip(pairs, poses, frees, strict=True)
            ]
            steps, change = lattice.step(terms, None if rigid else _STIFFNESS)
            # A symmetric object, or a wrong one, would be turned round and round.
            steps /= max(np.abs(steps).max() / lattice.spacing.max(), 1)
            moved = [pose @ frame.poses(step) for pose, step in zip(poses, steps, strict=True)]
            poses = moved if (turn_degrees(np.array(moved)) < LARGEST_TURN).all() else poses
            if max(change, np.abs(steps).max()) < _SETTLED * lattice.spacing.min():
                break
    return poses


class _Pair:
    """Both sides' views of one contrast."""

    def __init__(
        self, lattice: Lattice, sides: Sequence[Side], number: int, blur: float, pose: np.ndarray
    ) -> None:
        self._lattice, self._trends = lattice, lattice.trends(_TREND)
        self._scales = [np.float32(side.scale) for side in sides]
        self._views = [
            View(lattice, side.images[number], side.grid, blur, each)
            for side, each in zip(sides, (np.eye(4), pose), strict=True)
        ]

    def _unwarped(
        self, shifts: np.ndarray, pose: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
        """Both images in units of their usual brightness, where they count, and the gain."""
        lattice, scales = self._lattice, self._scales
        one = self._views[0].unwarped(scales[0] * shifts, np.eye(4))[0]
        two, seen = self._views[1].unwarped(scales[1] * shifts, pose)
        used = seen & lattice.near
        if not (two * lattice.share)[used].sum() > 0:
            raise not_one_head("they do not overlap")
        gain = two[used].sum() / one[used].sum()
        unit = np.average(one, weights=lattice.share * used)
        return one / unit, two / (unit * gain), used, float(gain)

    def likeness(
        self, shifts: np.ndarray, pose: np.ndarray, zone: np.ndarray
    ) -> tuple[float, float, float]:
        """The correlation of the fine detail in the tissue and in a zone of it, and the gain."""
        one, two, used, gain = self._unwarped(shifts, pose)
        used &= self._lattice.share > 0.5
        details = np.array([a - self._lattice.local_mean(a, used, _DETAIL) for a in (one, two)])
        whole, part = (
            float(both[0] @ both[1] / max(np.prod(np.linalg.norm(both, axis=1)), 1e-12))
            for both in (details[:, used], details[:, used & zone])
        )
        return whole, part, gain

    def term(self, shifts: np.ndarray, pose: np.ndarray, free: np.ndarray, detail: bool) -> Term:
        """Their difference, and how that changes with the field and the `free` coordinates."""
        lattice, scales = self._lattice, self._scales
        one, two, used, _ = self._unwarped(shifts, pose)
        mean, errors = (one + two) / 2, one - two
        patterns = [mean * trend for trend in self._trends]
        patterns += [np.minimum(mean, np.float32(knee)) for knee in _KNEES]
        variance = _FLOOR**2 + np.square(_RELATIVE * mean)
        errors = errors - lattice.fitted(errors, patterns, used / variance)
        if detail:
            sums, sizes = (
                lattice.local_mean(a * mean / variance, used, _GAIN) for a in (errors, mean)
            )
            errors -= mean * sums / np.maximum(sizes, 1)
        weights = used / (variance + _LOCAL * lattice.local_mean(np.square(errors), used))

        slopes = lattice.slopes(shifts)
        jacobians = [np.maximum(1 + scale * slopes[2], LEAST_JACOBIAN) for scale in scales]
        first, second = one / jacobians[0], two / jacobians[1]
        faces = at_faces(scales[0] * first - scales[1] * second) / np.float32(lattice.spacing[2])
        # A pose moves the image, and leaves the field where it is.
        *across, along = lattice.slopes(second)
        own = [scales[1] * slopes[a] * along - jacobians[1] * across[a] for a in range(2)]
        moves = lattice.changes([*own, -along], free)
        return Term(errors, weights, faces[..., 1:], -faces[..., :-1], moves, patterns)
