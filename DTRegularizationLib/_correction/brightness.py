"""How bright each volume and each slice is, and which slices dropped out."""

from __future__ import annotations

import numpy as np

from .._numerics.robust import MAD_TO_DEVIATION
from .._numerics.threads import parallel_map
from .resampling import covered
from .series import Series, contrast_terms

_POINTS = 20_000
_FEWEST_IN_SLICE = 25
_LEAST_LOSS = 0.1  # of a slice's log signal
_LOSS_OVER_SPREAD = 1.5  # anisotropy darkens a slice by less than its voxels vary between volumes
_DARK_SHARE = 0.65  # of a slice's voxels must have lost half as much as the slice
_LEAST_SPARE, _UNEXPLAINED = 0.2, 0.3  # of a volume, and of a loss, that a tensor must leave open
_LOG_LIMIT = 2.0  # so that a sample near zero does not decide a mean
_LEAST_CORE = 0.25  # of the tissue must be clear of its outline, or it is thin and all of it counts
_EDGE_MARGIN = 0.01  # voxels, so that rounding stays inside the volume
_SURE_LOSS = 5  # standard errors of a slice's mean
_VARIANCE_FLOOR = 0.25  # of the mean variance, so that no calm voxel decides a slice
_LEAST_TERM = 0.02  # of the largest singular value: the directions do not span a smaller term


class Brightness:
    """Each volume's nearest samples at some points of the tissue, over those of its group."""

    def __init__(
        self, series: Series, groups: list[np.ndarray], tissue: np.ndarray, mappings: np.ndarray
    ) -> None:
        """`mappings` (volumes, 4, 4) take the tissue's voxels to each volume's own."""
        from scipy import ndimage

        self.series, self.groups = series, groups
        # At the outline, the nearest sample changes much with a shift of half a voxel.
        core = ndimage.minimum_filter(tissue, 3)
        tissue = core if core.sum() > _LEAST_CORE * tissue.sum() else tissue
        points = np.array(np.nonzero(tissue), np.float32)
        # A share of every slice along every axis, however the axes are stored.
        period = 2 * (points.shape[1] // (2 * _POINTS)) + 1
        self._points = points[:, points.sum(axis=0) % period == 0]
        self._mappings = mappings
        self.levels = np.zeros(len(series))
        """Each volume's median log brightness, over its group's."""
        self._ratios: dict[int, np.ndarray] = {}
        self._surprises: dict[int, np.ndarray] = {}
        self._spreads: dict[int, np.ndarray] = {}
        for group in groups:
            samples = np.array(parallel_map(self._samples, group))
            typical = _medians(samples)
            with np.errstate(all="ignore"):
                ratios = np.log(np.maximum(samples, 0) / np.where(typical > 0, typical, np.nan))
            ratios = ratios.clip(-_LOG_LIMIT, _LOG_LIMIT)
            self.levels[group] = levels = np.nan_to_num(_medians(ratios.T))
            spread = MAD_TO_DEVIATION * _medians(np.abs(ratios - levels[:, None]))
            self._ratios.update(zip(group, ratios, strict=True))
            self._surprises.update(zip(group, _left_out(series, group, ratios), strict=True))
            self._spreads.update(dict.fromkeys(group, spread))

    def dropouts(self) -> dict[int, tuple[int, np.ndarray]]:
        """By volume, the axis and the numbers of the slices that are too dark.

        A file may hold its slices along any axis, so all three are tried.
        """
        numbers = [int(number) for group in self.groups if len(group) > 2 for number in group]
        found = dict(zip(numbers, parallel_map(self._dark_slices, numbers), strict=True))
        dropped: dict[int, tuple[int, np.ndarray]] = {}
        for run in np.split(np.arange(len(self.series)), self.series.starts[1:]):
            own = {int(number): found[number] for number in run if number in found}
            totals = [sum(each[axis].sum() for each in own.values()) for axis in range(3)]
            axis = int(np.argmax(totals))
            dropped |= {n: (axis, np.flatnonzero(a[axis])) for n, a in own.items() if a[axis].any()}
        return dropped

    def _indices(self, number: int) -> tuple[np.ndarray, np.ndarray]:
        """A volume's voxels (3, m) nearest to the points that it covers, and which those are."""
        mapping = self._mappings[number]
        inside = covered(mapping, self._points, self.series.raw(number).shape, _EDGE_MARGIN)
        nearest = np.rint(mapping[:3, :3] @ self._points[:, inside] + mapping[:3, 3:])
        return nearest.astype(np.intp), inside

    def _samples(self, number: int) -> np.ndarray:
        indices, inside = self._indices(number)
        samples = np.full(len(inside), np.nan, np.float32)
        samples[inside] = self.series.raw(number)[tuple(indices)]
        if (absent := self.series.absent(number)) is not None:
            samples[np.flatnonzero(inside)[absent[tuple(indices)]]] = np.nan
        return np.where(np.isfinite(samples), samples, np.float32(np.nan))

    def _dark_slices(self, number: int) -> list[np.ndarray]:
        """For each axis, how surely each slice dropped out; zero if it did not."""
        indices, inside = self._indices(number)
        known = np.isfinite(self._ratios[number][inside])
        ratios, surprises, spreads = (
            each[number][inside][known] for each in (self._ratios, self._surprises, self._spreads)
        )
        squares = np.square(spreads)
        weights = 1 / (squares + squares.sum() / (len(squares) / _VARIANCE_FLOOR + 1) + 1e-6)
        found = [np.zeros(size) for size in self.series.raw(number).shape]
        for slices, sureness in zip(indices[:, known], found, strict=True):
            counts = np.bincount(slices, minlength=len(sureness))
            full = np.flatnonzero(counts >= _FEWEST_IN_SLICE)
            if len(full) < 3:
                continue
            level, surprise, spread = _means(slices, weights, ratios, surprises, spreads)[:, full]
            # Anatomy darkens many slices in a row, and by degrees; a dropout has bright neighbours.
            padded = np.pad(level, 2, "reflect")
            beside = np.maximum(padded[:-4], padded[1:-3]), np.maximum(padded[3:-1], padded[4:])
            loss = np.minimum(np.minimum(*beside), np.median(level) + _LEAST_LOSS / 2) - level
            limit = np.maximum(
                _LEAST_LOSS, spread * (_LOSS_OVER_SPREAD + _SURE_LOSS / np.sqrt(counts[full]))
            )
            is_dark = (loss > limit) & (np.median(surprise) - surprise > _UNEXPLAINED * loss)
            # Where the tissue ends, a slice has only one side to be compared with.
            is_dark[[0, -1]] &= full[[0, -1]] == (0, len(sureness) - 1)
            for row in np.flatnonzero(is_dark):
                near = slice(max(row - 1, 0), row + 2)
                is_sharp = (is_dark[near] | (level[near] > level[row] + loss[row] / 2)).all()
                if (
                    is_sharp
                    and np.mean(ratios[slices == full[row]] < level[row] + loss[row] / 2)
                    > _DARK_SHARE
                ):
                    sureness[full[row]] = loss[row] * counts[full[row]]
        return found


def _means(labels: np.ndarray, weights: np.ndarray, *values: np.ndarray) -> np.ndarray:
    totals = np.maximum(np.bincount(labels, weights), 1e-20)
    return np.array([np.bincount(labels, weights * each) / totals for each in values])


def _left_out(series: Series, group: np.ndarray, ratios: np.ndarray) -> np.ndarray:
    """Log samples less what a tensor through the others predicts; as they are where none can."""
    design = np.column_stack([np.ones(len(group)), contrast_terms(series.gradients, group)])
    spare = np.eye(len(group)) - design @ np.linalg.pinv(design, rcond=_LEAST_TERM)
    own = np.diag(spare)[:, None]
    matrix = np.where(own > _LEAST_SPARE, spare / np.maximum(own, _LEAST_SPARE), np.eye(len(group)))
    return matrix.astype(np.float32) @ np.nan_to_num(ratios)


def _medians(rows: np.ndarray) -> np.ndarray:
    """The columns' medians, without their NaN; many times faster than NumPy's nanmedian."""
    ordered = np.sort(np.ascontiguousarray(rows.T), axis=1)
    counts = np.count_nonzero(~np.isnan(ordered), axis=1)
    every = np.arange(len(ordered))
    return (ordered[every, (counts - 1) // 2] + ordered[every, counts // 2]) / 2
