"""How well a volume of any contrast lies on the reference, and in which rigid pose it does best.

The reference's brightness is cut into ramps, for air, tissue and fluid, which are then blurred. A
volume matches as far as some mixture of them explains it: a correlation ratio (Roche et al. 1998)
that blurring does not spoil.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._numerics.threads import parallel_map
from .._volumes import Grid
from .poses import RIGID, SHIFTS, TURNS, Frame, turn_degrees
from .resampling import covered, moved
from .series import Series

_KNEES = 0.5, 1, 1.6, 4  # of the tissue's median, at which the ramps end
_BLUR = 1 / 14  # of the tissue's radius: 3.5 mm in a head, which leaves its ventricles and folds
_LEAST_BLUR = 0.6  # voxels
_STEP = 1.3  # blurs between the samples of a blurred image
# In blurs. The outline draws a volume from afar, and the detail is free of the coils' shading.
_OUTLINE, _SHADING = 2.5, 2.5
_POINTS = 4000
_RIM = 2  # samples around the tissue that are compared
_LEAST_DETAIL = 0.08  # of the brightness: an outline gives twice as much, and noise at SNR 10 half
_LEAST_OVERLAP = 0.3  # of the points; on fewer, anything matches
_ROUNDS, _SETTLED, _LONGEST = 15, 0.05, 3.0  # the last two are steps, in blurs
_DAMPING = 0.02  # of the usual shift's weight, so that a symmetric object is not turned
# Of what the plainest move shows. Cords and balls reach 0.003, and a slab of a head 0.024.
_LEAST_SHOWN = 0.01
LARGEST_TURN = 60  # degrees; no head coil has room for more
_FAR_TURN, _FAR_SHIFT = 0.35, 0.5  # of the tissue's radius: 20°, and 25 mm in a head


class Match(NamedTuple):
    """A pose (4, 4), and the share of a volume's detail that the reference then explains."""

    pose: np.ndarray
    share: float


class Picture:
    """A volume, blurred and thinned on its own axes. `from_frame` (4, 4) leads to its samples."""

    def __init__(self, volume: np.ndarray, grid: Grid, to_own: np.ndarray, blur: float) -> None:
        steps = np.maximum(_STEP * blur / grid.spacing, 1)
        thinning, image = np.diag([*steps, 1]), np.asarray(volume.T, np.float32, order="C")
        for axis in (2, 1, 0):
            size, width = grid.shape[axis], blur / grid.spacing[axis]
            count = max(round(size / steps[axis]), 1)
            places = (size - 1) / 2 + steps[axis] * (np.arange(count) - (count - 1) / 2)
            kernel = np.exp(
                -np.square((np.arange(size) - places[:, None]) / width).clip(max=60) / 2
            )
            kernel /= kernel.sum(axis=1, keepdims=True)
            image = np.tensordot(image, kernel.astype(np.float32), (0, 1))
            thinning[axis, 3] = places[0]
        self.image, self.from_frame = image.T, np.linalg.inv(thinning) @ to_own
        self._blur = blur / (grid.spacing * steps)
        self.detail = self.image - self._blurred(_SHADING)
        """The image less its shading."""

    @cached_property
    def outline(self) -> np.ndarray:
        """The image, blurred further."""
        return self._blurred(_OUTLINE)

    def _blurred(self, blurs: float) -> np.ndarray:
        from scipy import ndimage

        return ndimage.gaussian_filter(self.image, blurs * self._blur, mode="nearest", truncate=3)


class Matcher:
    """Compares a series' volumes with a reference `volume` on its grid, around the tissue.

    `sharpness` divides the blur, and `also` holds other images of the reference's tissue.
    """

    def __init__(
        self,
        series: Series,
        frame: Frame,
        tissue: np.ndarray,
        volume: np.ndarray,
        sharpness: int = 1,
        also: Sequence[np.ndarray] = (),
    ) -> None:
        from scipy import ndimage

        self.series, self.frame, self._tissue = series, frame, tissue
        self.blur = max(_BLUR * frame.radius / sharpness, _LEAST_BLUR * series.grid.spacing.min())
        """In mm."""
        usual = np.median(volume[tissue])
        images = [*(np.minimum(volume, k * usual) for k in _KNEES), *also, tissue]
        *ramps, own = parallel_map(lambda image: self.picture(series.reference, image), images)
        self._whole = ramps[len(_KNEES) - 1]
        inside = own.image > own.image.max() / 2
        places = np.array(np.nonzero(ndimage.maximum_filter(inside, 2 * _RIM + 1)))
        places = places[:, places.sum(axis=0) % (places.shape[1] // _POINTS + 1) == 0]
        where = tuple(places)
        self.points = np.linalg.inv(own.from_frame) @ np.vstack([places, np.ones(len(where[0]))])
        self.has_structure = bool(self._whole.detail[where].std() > _LEAST_DETAIL * abs(usual))
        """Whether the reference shows anything to match, unlike an even medium."""
        self._ramps = {
            kind: np.array([np.ones(len(where[0])), *(getattr(r, kind)[where] for r in ramps)]).T
            for kind in ("outline", "detail")
        }

    @property
    def _free(self) -> np.ndarray:
        return np.flatnonzero(RIGID & self.frame.free)

    def like(self, number: int, pose: np.ndarray, sharpness: int = 1) -> Matcher:
        """A matcher whose reference is another volume, which lies in this pose."""
        series, volume = self.series, self.series.volume(number)
        mapping = series.by_header(number) @ self.frame.on_indices(pose)
        if not np.allclose(mapping, np.eye(4)):
            volume = moved(volume, mapping, series.grid.shape)
        return Matcher(series, self.frame, self._tissue, volume, sharpness)

    def picture(self, number: int, volume: np.ndarray | None = None) -> Picture:
        """A volume as it is compared, or other values on its grid."""
        to_own = self.series.by_header(number) @ np.linalg.inv(self.frame.from_index)
        volume = self.series.volume(number) if volume is None else volume
        return Picture(volume, self.series.run_of(number).grid, to_own, self.blur)

    def share(self, picture: Picture, pose: np.ndarray) -> float:
        """The share of a picture's detail that is explained in a pose."""
        seen, places = self._places(picture, pose)
        if not seen.any():
            return 0.0
        values, ramps = _sampled(picture.detail, places), self._ramps["detail"][seen]
        errors = values - ramps @ np.linalg.lstsq(ramps, values)[0]
        return float(1 - errors.var() / values.var()) if values.var() > 0 else 0.0

    def nearest(self, picture: Picture, start: np.ndarray, *, far: bool = True) -> Match:
        """The best match that descent reaches from a pose that may be `far` from it."""
        pose = start
        if far:
            # Shifts come first, or a head that the field of view cuts off would be rolled over.
            pose = self._descend(picture, "outline", pose, turns=False)
            pose = self._descend(picture, "outline", pose)
        pose = self._descend(picture, "detail", pose)
        is_possible = turn_degrees(pose) < LARGEST_TURN
        return Match(pose, self.share(picture, pose)) if is_possible else Match(start, 0.0)

    def far_starts(self) -> np.ndarray:
        """Poses (n, 4, 4) that lie well to either side of none, in each free coordinate."""
        sizes = np.zeros(12)
        sizes[SHIFTS], sizes[TURNS] = _FAR_SHIFT, _FAR_TURN
        steps = np.diag(sizes * self.frame.radius)[self._free]
        return self.frame.poses(np.vstack([steps, -steps]) @ self.frame.shown)

    def hidden_moves(self) -> np.ndarray:
        """Rigid moves (12, n) that the reference's shape hides, as a cord's turn about its axis."""
        seen, places = self._places(self._whole, np.eye(4))
        changes = self._changes(self._whole, _slopes(self._whole.outline), np.eye(4), seen, places)
        sizes, moves = np.linalg.eigh(changes.T @ changes)
        return np.eye(12)[:, self._free] @ moves[:, sizes < _LEAST_SHOWN * sizes[-1]]

    def _changes(
        self,
        picture: Picture,
        slopes: list[np.ndarray],
        pose: np.ndarray,
        seen: np.ndarray,
        places: np.ndarray,
    ) -> np.ndarray:
        """How an image with these slopes changes (m, free) with a unit of each coordinate."""
        moves = (picture.from_frame @ pose)[:3] @ self.frame.generators[self._free]
        flows = moves @ self.points[:, seen]
        return np.einsum("can,an->nc", flows, [_sampled(each, places) for each in slopes])

    def _places(self, picture: Picture, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Which points a picture shows in a pose, and where (3, m); none if those are too few."""
        mapping = picture.from_frame @ pose
        seen = covered(mapping, self.points[:3], picture.image.shape)
        seen &= seen.mean() > _LEAST_OVERLAP
        return seen, mapping[:3] @ self.points[:, seen]

    def _descend(
        self, picture: Picture, kind: str, pose: np.ndarray, turns: bool = True
    ) -> np.ndarray:
        image: np.ndarray = getattr(picture, kind)
        slopes = _slopes(image)
        for _ in range(_ROUNDS):
            seen, places = self._places(picture, pose)
            if not seen.any():
                break
            values, ramps = _sampled(image, places), self._ramps[kind][seen]
            changes = self._changes(picture, slopes, pose, seen, places)
            changes *= turns | np.isin(self._free, SHIFTS)
            explained = ramps @ np.linalg.lstsq(ramps, values)[0]
            # The image's own strength is fitted too, or it would flee to where it is flat.
            design = np.column_stack([changes, values])
            design -= design.mean(axis=0)
            normal = design.T @ design
            damping = (
                _DAMPING * np.diag(normal)[:-1].mean() * (np.arange(len(normal)) < len(self._free))
            )
            *change, strength = np.linalg.lstsq(normal + np.diag(damping), design.T @ explained)[0]
            if not strength > 0:
                break
            step = np.zeros(12)
            step[self._free] = np.array(change) / strength
            step = step @ self.frame.shown
            length = np.linalg.norm(step) / self.blur
            pose = pose @ self.frame.poses(step / max(length / _LONGEST, 1))
            if length < _SETTLED:
                break
        return pose


def _slopes(image: np.ndarray) -> list[np.ndarray]:
    return [np.gradient(image, axis=a) if n > 1 else 0 * image for a, n in enumerate(image.shape)]


def _sampled(image: np.ndarray, places: np.ndarray) -> np.ndarray:
    from scipy import ndimage

    return ndimage.map_coordinates(image, places, float, order=1, mode="nearest")
