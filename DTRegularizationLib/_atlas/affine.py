"""The affine map from a scan to a template: a wide search, then descent on their correlation."""

from __future__ import annotations

from functools import partial
from itertools import product

import numpy as np
import SimpleITK as sitk  # noqa: N813

from .images import Head, box_around, image_of, resampled, values_of

# Voxel sizes as shares of the head's radius: 9 and 6 mm in an adult.
_COARSE, _FINE = 0.14, 0.096
# Descent mends 20° about any axis, so these reach heads that are turned by 45°.
_TURN_DEGREES = 30
_CANDIDATES, _STEPS = 2, 30
# A patch of template with less than this share of the greatest contrast is mostly air.
_LEAST_VARIANCE = 0.2


def find_affine(scan: Head, template: Head, radius: float) -> np.ndarray:
    """The matrix (4, 4) from the scan's RAS to the template's, for heads of `radius` mm."""
    found = _search(scan, template, _COARSE * radius)[:_CANDIDATES]
    for voxel, kind in ((_COARSE, sitk.Similarity3DTransform()), (_FINE, sitk.AffineTransform(3))):
        ends = [_descend(scan, template, voxel * radius, kind, start) for start in found]
        found = [min(ends, key=lambda end: end[0])[1]]
    return found[0]


def _search(scan: Head, template: Head, voxel: float) -> list[np.ndarray]:
    """For each of a few turns, the best of all shifts. A slab has no centre to start from."""
    grid, box = box_around(scan.points, voxel), box_around(template.points, voxel)
    (fixed, seen), moving = scan.on(grid, voxel), template.image(voxel)
    size = [-(-int(each) // 8) * 8 for each in np.add(grid.shape, box.shape)]
    forth, back = (partial(f, s=size, axes=(0, 1, 2)) for f in (np.fft.rfftn, np.fft.irfftn))
    centred = (fixed - fixed[seen].mean()) * seen
    pattern, window = (forth(each).conj() for each in (centred, np.float32(seen)))
    found = []
    for axis, sense in [(0, 0), *product(range(3), (-1, 1))]:
        versor = sitk.VersorTransform(np.eye(3)[axis].tolist(), np.radians(sense * _TURN_DEGREES))
        turn, shift = np.eye(4), np.eye(4)
        turn[:3, :3] = np.reshape(versor.GetMatrix(), (3, 3))
        turn[:3, 3] = template.centre - turn[:3, :3] @ template.centre
        turned = values_of(resampled(moving, box, turn))
        first, second = (forth(each) for each in (turned, turned**2))
        products, sums, squares = (
            back(each) for each in (pattern * first, window * first, window * second)
        )
        variances = squares - sums**2 / seen.sum()
        scores = products / np.sqrt(np.maximum(variances, _LEAST_VARIANCE * variances.max()) + 1e-9)
        best = np.array(np.unravel_index(scores.argmax(), scores.shape))
        shift[:3, 3] = box.to_world(np.where(best < box.shape, best, best - size))
        shift[:3, 3] -= grid.affine[:3, 3]
        found.append((-scores.max(), turn @ shift))
    return [matrix for _, matrix in sorted(found, key=lambda each: each[0])]


def _descend(
    scan: Head, template: Head, voxel: float, transform: sitk.Transform, start: np.ndarray
) -> tuple[float, np.ndarray]:
    """The negative squared correlation at the end, and the matrix."""
    grid = box_around(scan.points, voxel)
    fixed, seen = (image_of(grid, each) for each in scan.on(grid, voxel))
    transform.SetCenter(scan.centre.tolist())
    transform.SetMatrix(start[:3, :3].ravel().tolist())
    transform.SetTranslation((start[:3] @ [*scan.centre, 1] - scan.centre).tolist())
    method = sitk.ImageRegistrationMethod()
    method.SetMetricAsCorrelation()
    method.SetMetricFixedMask(seen > 0)
    method.SetInterpolator(sitk.sitkLinear)
    method.MetricUseFixedImageGradientFilterOff()
    method.MetricUseMovingImageGradientFilterOff()
    method.SetOptimizerAsRegularStepGradientDescent(voxel / 3, voxel / 20, _STEPS, 0.6, 1e-12)
    # The squared distance in mm that a unit of each parameter moves the tissue.
    reach = scan.radius**2
    is_affine = transform.GetNumberOfParameters() == 12
    method.SetOptimizerScales(
        [reach / 3] * 9 + [1] * 3 if is_affine else [3 * reach] * 3 + [1] * 3 + [reach]
    )
    method.SetInitialTransform(transform)
    # Sums over several threads differ from run to run in their last digits.
    method.SetNumberOfWorkUnits(1)
    method.Execute(fixed, template.image(voxel))
    matrix = np.eye(4)
    matrix[:3, :3] = np.reshape(transform.GetMatrix(), (3, 3))
    matrix[:3, 3] = transform.TransformPoint((0, 0, 0))
    return method.GetMetricValue(), matrix
