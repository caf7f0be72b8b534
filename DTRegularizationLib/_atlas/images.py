"""Volumes as SimpleITK holds them. Its physical space here is RAS."""

from __future__ import annotations

from typing import Any, TypeAlias

import numpy as np
import SimpleITK as sitk  # noqa: N813

from .._volumes import Grid

Image: TypeAlias = Any
# SimpleITK blurs no image with fewer voxels along an axis.
_FEWEST_VOXELS = 4
# Voxels that are too fine by less than this are kept, since resampling would save little.
_LEAST_COARSENING = 1.25


def image_of(grid: Grid, data: np.ndarray) -> Image:
    """A float32 image of values (i, j, k)."""
    padded = np.pad(data, [(0, max(_FEWEST_VOXELS - size, 0)) for size in data.shape])
    image = sitk.GetImageFromArray(np.ascontiguousarray(padded.T, np.float32))
    image.SetSpacing(grid.spacing.tolist())
    image.SetOrigin(grid.affine[:3, 3].tolist())
    image.SetDirection(grid.axes.ravel().tolist())
    return image


def values_of(image: Image) -> np.ndarray:
    """An image's values (i, j, k), or its vectors (3, i, j, k)."""
    return sitk.GetArrayFromImage(image).T


def resampled(image: Image, grid: Grid, matrix: np.ndarray | None = None) -> Image:
    """The image at the grid's voxels, once a matrix (4, 4) has moved them; zero beyond its edge."""
    move = np.eye(4) if matrix is None else matrix
    transform = sitk.AffineTransform(move[:3, :3].ravel().tolist(), move[:3, 3].tolist())
    place = grid.affine[:3, 3].tolist(), grid.spacing.tolist(), grid.axes.ravel().tolist()
    return sitk.Resample(image, grid.shape, transform, sitk.sitkLinear, *place)


def blurred(image: Image, sigma: float) -> Image:
    """By a Gaussian of `sigma` mm."""
    return sitk.SmoothingRecursiveGaussian(image, float(sigma))


def box_around(points: np.ndarray, spacing: float, margin: int = 2) -> Grid:
    """A grid along the RAS axes around points (n, 3), which no storage order can change."""
    low, high = points.min(axis=0), points.max(axis=0)
    shape = np.ceil((high - low) / spacing - 1e-3).astype(int) + 1 + 2 * margin
    affine = np.diag([spacing, spacing, spacing, 1.0])
    affine[:3, 3] = (low + high - spacing * (shape - 1)) / 2
    return Grid(tuple(shape), affine)


class Head:
    """An FA map, scaled to its own brightness, with the RAS `points` (n, 3) of its tissue."""

    def __init__(self, grid: Grid, fa: np.ndarray) -> None:
        tissue = fa > 0
        voxels = np.argwhere(tissue)
        self.grid, self.points = grid, grid.to_world(voxels)
        self.centre = self.points.mean(axis=0)
        self.radius = float(np.sqrt(self.points.var(axis=0).sum() + grid.spacing.min() ** 2))
        self._low, self._high = voxels.min(axis=0), voxels.max(axis=0)
        self._fa = image_of(grid, np.minimum(fa / np.quantile(fa[tissue], 0.99), 1.2))
        self._blurred: dict[float, Image] = {}
        # Empty slices may be air, or what a slab or a mask left out.
        seen = np.zeros(grid.shape, bool)
        seen[tuple(map(slice, self._low, self._high + 1))] = True
        self._seen = image_of(grid, seen)

    def own_box(self, voxel: float) -> Grid:
        """Its own voxels around the tissue, made larger along axes on which they are much finer.

        Interpolation between thick slices would invent detail, and blur that within them.
        """
        factors = voxel / self.grid.spacing
        factors[factors < _LEAST_COARSENING] = 1
        shape = np.ceil((self._high - self._low) / factors - 1e-3) + _FEWEST_VOXELS + 1
        inner = np.diag([*factors, 1])
        inner[:3, 3] = (self._low + self._high - factors * (shape - 1)) / 2
        return Grid(tuple(shape), self.grid.affine @ inner)

    def image(self, voxel: float) -> Image:
        """The map on its own grid, blurred for voxels of this many mm."""
        own = self.grid.spacing.min()
        if voxel >= _LEAST_COARSENING * own and voxel not in self._blurred:
            self._blurred[voxel] = blurred(self._fa, 0.4 * np.sqrt(voxel**2 - own**2))
        return self._blurred.get(voxel, self._fa)

    def on(
        self, grid: Grid, voxel: float, matrix: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """That `image` (i, j, k) on a grid, and where there it was scanned. See `resampled`."""
        images = self.image(voxel), self._seen
        values, seen = (values_of(resampled(image, grid, matrix)) for image in images)
        return values, seen > 0.49
