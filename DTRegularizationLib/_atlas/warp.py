"""The smooth warp that follows the affine map: symmetric demons (Vercauteren et al. 2009)."""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk  # noqa: N813

from .._progress import Progress
from .._volumes import Grid
from .images import Head, Image, blurred, image_of, resampled, values_of

# As shares of the head's radius: each level's voxel and the blur of the field, then its steps.
# In an adult they go from 6 and 8 mm to 2 and 4. With less blur the warp follows single voxels.
_LEVELS = ((0.096, 0.128, 20), (0.064, 0.09, 12), (0.032, 0.064, 12))
# No part of the scan maps to less than this share of its volume.
_LEAST_JACOBIAN = 0.15
# Of a `Head`'s brightness. Less is air.
_FAINTEST = 0.02
# What is finer than this share of the radius counts in the fit.
_DETAIL = 0.1
# The reach of a lesion as such a share, 5 mm, and the most that it lowers FA by. Less is fluid.
_LESION, _MOST_GAIN = 0.08, 2.0
# A template that covers less of the scan than this finds some patch that it resembles.
_LEAST_OVERLAP = 0.1


def find_warp(
    scan: Head, template: Head, affine: np.ndarray, radius: float, progress: Progress
) -> tuple[Grid, np.ndarray, float]:
    """A grid, the shifts (3, i, j, k) in mm that come before `affine`, and the `_fit`."""
    field = None
    for number, (share, blur, steps) in enumerate(_LEVELS):
        progress(number / len(_LEVELS))
        grid = scan.own_box(share * radius)
        fixed, seen = scan.on(grid, share * radius)
        moving, known = template.on(grid, share * radius, affine)
        moving = _matched(moving, fixed, seen)
        # Beyond a slab's faces each image is the other, so that no face is taken for an edge.
        fixed, moving = np.where(seen, fixed, moving), np.where(known, moving, fixed)
        demons = sitk.FastSymmetricForcesDemonsRegistrationFilter()
        demons.SetNumberOfIterations(steps)
        demons.SetMaximumRMSError(0)
        demons.SetMaximumUpdateStepLength(1)
        demons.SetStandardDeviations((blur * radius / grid.spacing).tolist())
        images = [image_of(grid, each) for each in (fixed, moving)]
        if field is None:
            field = demons.Execute(*images)
        else:
            field = resampled(field, grid)
            restored = _restored(images[0], _warped(images[1], field), radius)
            field = demons.Execute(image_of(grid, restored), images[1], field)
    while _least_jacobian(values_of(field), grid) < _LEAST_JACOBIAN:
        field = blurred(field, share * radius)
    shifts = values_of(field)
    tissue = seen & (fixed > _FAINTEST)
    fit = _fit(images[0], _warped(images[1], field), tissue & known, _DETAIL * radius)
    overlap = float(known[tissue].mean()) if tissue.any() else 0
    return grid, shifts, fit * min(overlap / _LEAST_OVERLAP, 1)


def _warped(image: Image, field: Image) -> Image:
    copy = sitk.Cast(field, sitk.sitkVectorFloat64)
    return sitk.Resample(image, sitk.DisplacementFieldTransform(copy))


def _restored(fixed: Image, warped: Image, radius: float) -> np.ndarray:
    """The scan, brightened where it is darker than the template all around.

    Demons would push a tract out of a lesion, and so hide the lesion from the tract's mean.
    """
    # Cubes, so that the tracts count and not the tissue between them.
    own, usual = (blurred(each * each * each, _LESION * radius) for each in (fixed, warped))
    gain = np.cbrt((values_of(usual) + 1e-3) / (values_of(own) + 1e-3)).clip(1, _MOST_GAIN)
    return values_of(fixed) * gain


def _matched(values: np.ndarray, like: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The values with the histogram of others, in the tissue that both have."""
    both = seen & (values > _FAINTEST) & (like > _FAINTEST)
    if not both.any():
        return values
    shares = np.linspace(0.05, 0.99, 8)
    return np.interp(
        values, *(np.r_[0, np.quantile(each[both], shares)] for each in (values, like))
    )


def _least_jacobian(shifts: np.ndarray, grid: Grid) -> float:
    axes = grid.affine[:3, :3]
    a, b, c = np.stack(np.gradient(shifts, axis=(1, 2, 3))) + axes.T[:, :, None, None, None]
    return float(((a * np.cross(b, c, axis=0)).sum(axis=0) / np.linalg.det(axes)).min())


def _fit(fixed: Image, warped: Image, tissue: np.ndarray, sigma: float) -> float:
    """The correlation of the two images' detail. Any two heads share a bright middle."""
    one, other = (values_of(each - blurred(each, sigma))[tissue] for each in (fixed, warped))
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-12))
