"""Register a scan's FA with a template's.

1. A search over all shifts and seven turns, so that a slab or a head turned by 30° needs no start.
2. An affine map, by correlation.
3. Symmetric demons on the scan's own voxels, down to 2 mm, with the field blurred by 4 mm. Both
   scale with the head.
4. More blur, if any part would shrink to under 15% of its volume, so that the warp does not fold.
"""

from __future__ import annotations

import numpy as np
import SimpleITK as sitk  # noqa: N813

from .._errors import InputError
from .._numerics.threads import thread_count
from .._progress import Progress
from .._volumes import Volume
from .affine import find_affine
from .alignment import Alignment
from .images import Head
from .warp import find_warp


def register(scan: Volume, template: Volume, progress: Progress) -> Alignment:
    """From two FA maps on any scale, which are zero outside the brain."""
    threads = sitk.ProcessObject.GetGlobalDefaultNumberOfThreads()
    sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(thread_count())
    try:
        fixed, moving = _head(scan, "scan's FA"), _head(template, "template")
        # The larger, since a slab is smaller than its head.
        radius = max(fixed.radius, moving.radius)
        affine = find_affine(fixed, moving, radius)
        warp = find_warp(fixed, moving, affine, radius, progress.part(0.4, 1))
        if not np.isfinite(warp[1]).all():
            raise RuntimeError("The warp is not finite.")
    except RuntimeError as error:
        raise InputError(
            "The template cannot be aligned with the scan: they have too little in common. Give "
            "an FA map of the same kind of brain, and check the voxels' size in both."
        ) from error
    finally:
        sitk.ProcessObject.SetGlobalDefaultNumberOfThreads(threads)
    return Alignment(scan.grid, template.grid, affine, *warp)


def _head(fa: Volume, what: str) -> Head:
    values = np.nan_to_num(fa.data.astype(np.float32), posinf=0).clip(0)
    if not values.any():
        raise InputError(f"The {what} has no value above zero; expected an FA map.")
    return Head(fa.grid, values)
