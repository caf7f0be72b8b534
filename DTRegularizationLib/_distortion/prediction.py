"""An anatomical scan as a diffusion scan predicts it, and the pose and field that make that hold.

The anatomy is moved, not the scan (Bhushan et al. 2015), so the field is that at the distorted
voxels. Only the brain's interior is compared, since scalp and skull would draw a false rim.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._correction.matching import Picture
from .._correction.poses import RIGID
from .._correction.resampling import covered
from .._correction.warp import LEAST_JACOBIAN
from .._volumes import Volume
from .contrasts import Contrasts
from .field import Field, Lattice, Term

# Each level's voxel size and blur in units of the tissue's radius, and its most steps.
_LEVELS = (0.16, 0.11, 6), (0.1, 0.06, 6), (0.05, 0.025, 5)
_STIFFNESS = 0.02  # on a real pair, the field is then nearest to the one that both runs show
_SETTLED = 0.02  # of a level's voxel
_DETAIL = 5  # voxels; what is broader is shading, or tissue that the scan cannot tell apart
_PILE_UP, _TREND = 0.5, 3  # the weight of the scan's brightness, and the degree of its shading
_PILE_FLOOR = 0.2  # coils and tissue alone change the brightness by this share
_MEDIAN_SQUARE = 0.455  # of a normal variable with unit variance
_DARKEST = 0.1  # of the usual brightness
# On less, anything matches: a cord reached 0.7 with a brain.
_FEWEST_VOXELS, _LEAST_OVERLAP = (100, 400, 2500), 0.2


class Fit(NamedTuple):
    """A pose (4, 4) from the scan's frame to the anatomy, and the correlation of their detail."""

    pose: np.ndarray
    likeness: float


class Prediction:
    """The scan and the anatomy at a `level` from 0 to 2, on a lattice of a field."""

    def __init__(self, field: Field, contrasts: Contrasts, anatomy: Volume, level: int) -> None:
        from scipy import ndimage

        frame, (size, blur, self._rounds) = field.frame, _LEVELS[level]
        self._lattice = lattice = Lattice(field, size * frame.radius)
        blur *= frame.radius
        to_own = np.linalg.solve(anatomy.grid.affine, frame.to_world)
        self._anatomy = Picture(anatomy.data, anatomy.grid, to_own, blur)
        self._used = used = ndimage.minimum_filter(lattice.share > 0.5, 3)
        self._fewest = max(_FEWEST_VOXELS[level], _LEAST_OVERLAP * used.sum())
        self._places = lattice.points[:, ndimage.maximum_filter(used, 3).ravel()]

        def seen(values: np.ndarray) -> np.ndarray:
            picture = Picture(values, frame.grid, np.linalg.inv(frame.from_index), blur)
            return self._sampled(picture, lattice.to_frame, self._places)

        self._ratios = [seen(each) for each in contrasts.ratios()]
        maps = [*self._ratios, *map(seen, contrasts.levels())]
        self._details = [each - lattice.local_mean(each, used, _DETAIL) for each in maps]
        self._brightness = np.log(np.maximum(seen(contrasts.weighted), _DARKEST))

    def improve(self, pose: np.ndarray, *, rigid: bool) -> Fit:
        """The fit that descent reaches from a pose. Unless `rigid`, the field changes too."""
        lattice = self._lattice
        lattice.take_field()
        likeness, weights = 0.0, [self._used, self._used]
        for _ in range(self._rounds):
            shifts = lattice.shifts() * (not rigid)
            values, used = self._shifted(shifts, pose)
            if used.sum() < self._fewest:
                return Fit(pose, 0.0)
            detail = values - lattice.local_mean(values, used, _DETAIL)
            errors, weights[0] = self._unexplained(detail, self._details, weights[0], used)
            if not detail[used].any():
                return Fit(pose, 0.0)
            likeness = float(np.corrcoef(detail[used], (detail - errors)[used])[0, 1])
            # The anatomy's own slopes, from those of its shifted image.
            slopes, field = lattice.slopes(values), lattice.slopes(shifts)
            gathered = np.maximum(1 - field[2], LEAST_JACOBIAN)
            along = slopes[2] / gathered
            own = [slopes[0] + along * field[0], slopes[1] + along * field[1], along]
            moves = lattice.changes(own, RIGID)
            terms = [Term(errors, weights[0], -along / 2, -along / 2, moves, self._details)]
            if not rigid:
                # Where the scan is brighter than its tissue explains, signal has piled up.
                patterns = [*self._ratios, values, *lattice.trends(_TREND)]
                piled = self._brightness - np.log(gathered)
                errors, weights[1] = self._unexplained(
                    piled, patterns, weights[1], used, _PILE_FLOOR
                )
                slope = 1 / (gathered * np.float32(lattice.spacing[2]))
                terms.append(Term(errors, _PILE_UP * weights[1], slope, -slope, {}, patterns))
            steps, change = lattice.step(terms, None if rigid else _STIFFNESS)
            pose = pose @ lattice.field.frame.poses(steps[0])
            if max(change, np.abs(steps).max()) < _SETTLED * lattice.spacing.min():
                break
        return Fit(pose, likeness)

    def _shifted(self, shifts: np.ndarray, pose: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The anatomy where each voxel's signal came from, and the used voxels that it covers."""
        lattice, picture = self._lattice, self._anatomy
        where = tuple(self._places.astype(np.intp))
        points = self._places - np.outer([0, 0, 1 / lattice.spacing[2]], shifts[where])
        mapping, used = pose @ lattice.to_frame, self._used.copy()
        used[where] &= covered(picture.from_frame @ mapping, points, picture.image.shape, 1)
        return self._sampled(picture, mapping, points), used

    def _sampled(self, picture: Picture, mapping: np.ndarray, points: np.ndarray) -> np.ndarray:
        """An image of the lattice, whose used voxels and their neighbours lie at `points`."""
        from scipy import ndimage

        rows, image = (picture.from_frame @ mapping)[:3], np.zeros(self._lattice.shape, np.float32)
        image[tuple(self._places.astype(np.intp))] = ndimage.map_coordinates(
            picture.image, rows[:, :3] @ points + rows[:, 3:], order=1, mode="nearest"
        )
        return image

    def _unexplained(
        self,
        values: np.ndarray,
        patterns: Sequence[np.ndarray],
        weights: np.ndarray,
        used: np.ndarray,
        floor: float = 0,
    ) -> tuple[np.ndarray, np.ndarray]:
        """The errors of a regression, and new weights. A tumour in one scan alone gets little."""
        errors = values - self._lattice.fitted(values, patterns, weights * used)
        squares = np.square(errors)
        usual = np.float32(max(np.median(squares[used]) / _MEDIAN_SQUARE, floor**2))
        variance = usual + self._lattice.local_mean(squares, used)
        return errors, used / np.maximum(variance, np.float32(1e-12))
