"""Small band-passed copies of the volumes around the tissue, at several scales."""

from __future__ import annotations

import numpy as np

from .._numerics.threads import parallel_map
from .poses import Frame
from .resampling import covered, moved
from .series import Series

_MOST_POINTS, _FEWEST_POINTS = 36_000, 400  # of tissue, in the finest and the coarsest level
_MOST_LEVELS = 3
# In a level's voxels. Anisotropy and gain vary slowly, so the wider blur is taken away.
_BLURS = 0.55, 1.8
_RIM, _ROOM = 2, 3  # voxels around the tissue that are compared, and that it may move into
_MEDIAN_SAMPLES = 5000
_TOLERANCE = 0.015  # of a level's voxel
_NEARLY_NONE = 0.15  # of the wider blur may fall on voxels that were masked away
_CELLS = 4  # along each axis
_LEAST_MARGIN = 0.75  # voxels from a volume's face, within which its mirror image shows
_FEWEST_CLEAR = _MOST_POINTS / 20  # places clear of a mask's edge; with fewer, the edge counts too
_SIZE_STEP = 1.03  # between the voxel sizes that are tried for the finest level


class Level:
    """The series at one scale.

    Attributes
    ----------
    places
        The flat numbers of the voxels that are compared, a cell of the tissue at a time.
    cells
        The slices of `places` that make up the cells.
    """

    def __init__(
        self, series: Series, frame: Frame, tissue: np.ndarray, size: float, is_finest: bool
    ) -> None:
        from scipy import ndimage

        self.series, self.frame, self.is_finest = series, frame, is_finest
        grid, indices = series.grid, np.nonzero(tissue)
        steps = np.where(frame.flat, 1, np.maximum(size / grid.spacing, 1))
        widths = np.where(frame.flat, 1e-3, size / grid.spacing)
        self.size, self.tolerance = size, _TOLERANCE * size
        """In mm: a voxel, and the least step that changes what the level shows."""
        self.to_grid, self._filters, self._box = np.diag([*steps, 1]), [], []
        for axis, (step, width) in enumerate(zip(steps, widths, strict=True)):
            low = max(indices[axis].min() - _ROOM * round(step), 0)
            high = min(indices[axis].max() + _ROOM * round(step) + 1, grid.shape[axis])
            count = max(round((high - low) / step), 1)
            positions = (high - low - 1) / 2 + step * (np.arange(count) - (count - 1) / 2)
            squares = np.square(np.arange(high - low) - positions[:, None])
            kernels = np.exp(-squares / (2 * np.square(width * np.array(_BLURS)))[:, None, None])
            kernels = np.where(kernels > 1e-5, kernels, 0) / kernels.sum(axis=2, keepdims=True)
            self._filters.append(kernels.astype(np.float32))
            self._box.append(slice(low, high))
            self.to_grid[axis, 3] = low + positions[0]
        self._margin = np.where(frame.flat, 0, np.maximum(widths, _LEAST_MARGIN))
        tissue = tissue[tuple(self._box)]
        self._tissue = tuple(
            each[:: len(each) // _MEDIAN_SAMPLES + 1] for each in np.nonzero(tissue)
        )
        share = self._blurred(tissue, 0)
        self.shape = share.shape
        reach = np.where(frame.flat, 1, 2 * _RIM - 1)
        voxels = np.array(np.nonzero(ndimage.maximum_filter(share > share.max() / 2, reach)))
        low, extent = voxels.min(axis=1, keepdims=True), np.ptp(voxels, axis=1, keepdims=True) + 1
        cell = _CELLS ** np.arange(3) @ ((voxels - low + 0.5) * _CELLS // extent)
        order = np.argsort(cell, kind="stable")
        edges = np.r_[np.unique(cell[order], return_index=True)[1], len(cell)]
        self.cells = list(map(slice, edges[:-1], edges[1:]))
        self._voxels = voxels[:, order].astype(np.float32)
        self.places = np.ravel_multi_index(tuple(voxels[:, order]), self.shape)
        depth = np.where(frame.flat, 1, 2 * _RIM + 1)
        self.interior = ndimage.minimum_filter(share > share.max() / 2, depth).take(self.places)
        """Which of the `places` are clear of the tissue's outline."""
        self._clear = np.ones(len(self.places), bool)
        if is_finest:
            # The edge of a mask that was applied to the scan stays still while the head moves.
            empty = self._blurred(series.empty[tuple(self._box)], 1).take(self.places)
            if np.count_nonzero(clear := empty < _NEARLY_NONE) >= _FEWEST_CLEAR:
                self._clear = clear
        self._from_level = frame.from_index @ self.to_grid
        points = self._from_level[:, :3] @ self._voxels + self._from_level[:, 3:]
        self._flows = (
            np.linalg.inv(self._from_level)[:3] @ frame.generators[frame.free] @ points
        ).astype(np.float32)
        self.images = np.zeros((len(series), *self.shape), np.float32)
        self.fluid: dict[int, np.ndarray] = {}

    def take(self, number: int, volume: np.ndarray) -> None:
        """Keep a volume's detail, relative to its brightness.

        Coarse levels cut off what is brighter than tissue. Every volume then shows the same
        outline, whether its fluid is bright or dark. The finest keeps both for a baseline.
        """
        volume = np.asfortranarray(volume[tuple(self._box)])
        samples = volume[self._tissue]
        brightness = np.abs(samples).mean()

        def detail(image: np.ndarray) -> np.ndarray:
            return (self._blurred(image, 0) - self._blurred(image, 1)) / (brightness or np.inf)

        if not self.is_finest:
            volume = np.minimum(volume, np.median(samples))
        elif self.series.gradients.baselines[number]:
            self.fluid[number] = detail(np.maximum(volume, np.median(samples)))
        self.images[number] = detail(volume)

    def shown(self, image: np.ndarray, pose: np.ndarray) -> np.ndarray:
        """An image of this level with a pose undone."""
        return moved(image, np.linalg.inv(self._from_level) @ pose @ self._from_level, self.shape)

    def seen(self, number: int, pose: np.ndarray) -> np.ndarray:
        """Which `places` a volume shows in this pose, clear of its edge."""
        mapping = self.series.placement(number) @ self.frame.on_indices(pose) @ self.to_grid
        shape = self.series.raw(number).shape
        return covered(mapping, self._voxels, shape, self._margin) & self._clear

    def sensitivity(self, image: np.ndarray) -> np.ndarray:
        """How an image changes (free coordinates, places) with a unit of each coordinate."""
        from scipy import ndimage

        taps = np.array([1, -8, 0, 8, -1]) / 12
        slopes = [ndimage.correlate1d(image, taps, axis).take(self.places) for axis in range(3)]
        return np.einsum("can,an->cn", self._flows, np.array(slopes))

    def local_mean(self, values: np.ndarray, width: int) -> np.ndarray:
        """The mean of values at the `places` over cubes `width` voxels wide."""
        from scipy import ndimage

        image = np.zeros(self.shape, np.float32)
        image.put(self.places, values)
        return ndimage.uniform_filter(image, np.where(self.frame.flat, 1, width)).take(self.places)

    def _blurred(self, volume: np.ndarray, which: int) -> np.ndarray:
        result = np.asarray(volume.T, np.float32, order="C")
        for kernels in reversed(self._filters):
            result = np.tensordot(result, kernels[which], (0, 1))
        return result.T


def make_levels(series: Series, frame: Frame, tissue: np.ndarray, quick: bool) -> list[Level]:
    """The levels, coarsest first, with their images. If `quick`, only the coarsest."""
    spacing, count = series.grid.spacing[~frame.flat], np.count_nonzero(tissue)
    sizes = spacing.min() * _SIZE_STEP ** np.arange(200)
    points = count * np.minimum(spacing / sizes[:, None], 1).prod(axis=1)
    finest = float(sizes[np.argmax(points <= _MOST_POINTS)])
    chosen = [finest * 2**number for number in range(_MOST_LEVELS)]
    chosen[1:] = [size for size in chosen[1:] if np.interp(size, sizes, points) >= _FEWEST_POINTS]
    chosen = chosen[-1:] if quick else chosen
    levels = parallel_map(lambda s: Level(series, frame, tissue, s, s == finest), chosen[::-1])
    fill_levels(levels, series, range(len(series)))
    return levels


def fill_levels(levels: list[Level], series: Series, numbers: range | list[int]) -> None:
    """Make some volumes' images again."""

    def fill(number: int) -> None:
        volume = series.volume(number)
        if not np.array_equal(placement := series.placement(number), np.eye(4)):
            volume = moved(volume, placement, series.grid.shape)
        for level in levels:
            level.take(number, volume)

    parallel_map(fill, numbers)
