"""The smooth warp that follows the affine map: symmetric demons (Vercauteren et al. 2009)."""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk  # noqa: N813

from .._progress import Progress
from .._volumes import Grid
from .images import Head, Image, blurred, box_around, image_of, resampled, values_of

# Each level's voxel, as a share of the head's radius (6 and 3 mm in an adult), and its steps.
_LEVELS = ((0.09, 20), (0.048, 12))
# The blur of the field after each step, in voxels. With less, the warp follows single voxels.
_STIFFNESS = 1.3
# No part of the template shrinks to less than this share of its volume.
_LEAST_JACOBIAN = 0.15


def find_warp(
    scan: Head, template: Head, affine: np.ndarray, radius: float, progress: Progress
) -> tuple[Grid, np.ndarray, float]:
    """A grid, the shifts (3, i, j, k) in mm that come before `affine`, and the `_fit`."""
    field = None
    for number, (share, steps) in enumerate(_LEVELS):
        progress(number / len(_LEVELS))
        grid = box_around(scan.points, share * radius)
        (fixed, seen), (moving, known) = scan.on(grid), template.on(grid, affine)
        seen &= known
        moving = _matched(moving, fixed, seen)
        # Beyond a slab's faces each image is the other, so that no face is taken for an edge.
        fixed, moving = np.where(seen, fixed, moving), np.where(known, moving, fixed)
        demons = sitk.FastSymmetricForcesDemonsRegistrationFilter()
        demons.SetNumberOfIterations(steps)
        demons.SetMaximumRMSError(0)
        demons.SetStandardDeviations(_STIFFNESS)
        images = [image_of(grid, each) for each in (fixed, moving)]
        field = demons.Execute(*images, *([] if field is None else [resampled(field, grid)]))
    while _least_jacobian(field) < _LEAST_JACOBIAN:
        field = blurred(field, grid.spacing[0])
    shifts = values_of(field)
    warped = sitk.Resample(
        images[1], sitk.DisplacementFieldTransform(sitk.Cast(field, sitk.sitkVectorFloat64))
    )
    return grid, shifts, _fit(images[0], warped, seen & (fixed > 0.02))


def _matched(values: np.ndarray, like: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """The values with the histogram of others, in the tissue that both have."""
    both = seen & (values > 0.02) & (like > 0.02)
    if not both.any():
        return values
    shares = np.linspace(0.05, 0.99, 8)
    return np.interp(
        values, *(np.r_[0, np.quantile(each[both], shares)] for each in (values, like))
    )


def _least_jacobian(field: Image) -> float:
    slopes = np.stack(np.gradient(values_of(field), field.GetSpacing()[0], axis=(1, 2, 3)))
    a, b, c = slopes + np.eye(3)[:, :, None, None, None]
    return float((a * np.cross(b, c, axis=0)).sum(axis=0).min())


def _fit(fixed: Image, warped: Image, tissue: np.ndarray) -> float:
    """The correlation of the two images' detail. Any two heads share a bright middle."""
    sigma = 2 * fixed.GetSpacing()[0]
    one, other = (values_of(each - blurred(each, sigma))[tissue] for each in (fixed, warped))
    return float(one @ other / (np.linalg.norm(one) * np.linalg.norm(other) + 1e-12))
