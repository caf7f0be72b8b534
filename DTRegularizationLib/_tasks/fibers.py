"""Track fibers, and draw their texture."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

from .._methods import find_method
from .._numerics.domain import Domain
from .._progress import Progress, ProgressCallback
from .._volumes import Fibers, Peaks, TensorField, Volume
from .common import Mask, checked_options, domain_of, make_record, require_kind


def track(
    source: TensorField | Peaks,
    *,
    mask: Mask = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Fibers:
    """Trace deterministic streamlines along tensors, or along the peaks that `enhance` found.

    Parameters
    ----------
    mask, progress
        As in `fit`. Fibers stop at the mask's edge.
    options
        Where to start (``seeds``, ``seed_points``, ``seed_count``, ``seed_fa``), when to stop
        (``min_fa``, ``max_angle``, ``max_length``), what to keep (``min_length``, ``include``,
        ``exclude``), the ``step`` in mm, and ``point_tensors``.

    Returns
    -------
    Fibers in RAS mm, with "FA" (on peaks "strength") and "RGB" at each point, and "tensors" on
    request. If none is found, the result is empty and a `DataWarning` says why.
    """
    require_kind("track", source, TensorField, Peaks)
    method = find_method("track")
    options = checked_options(method, options, source.grid)
    report = Progress(progress, "Tracking")
    report(0)
    domain = domain_of(source, mask)
    if mask is None and isinstance(source, Peaks):
        domain = _with_rim(domain)
    fibers, chosen, figures = method.load()(source, domain, report, **options)
    report(1)
    return replace(fibers, record=make_record(method, options | chosen, figures))


def _with_rim(domain: Domain) -> Domain:
    """A voxel more all round, so that the steps in an oblique bundle's outline stop no fiber."""
    from scipy import ndimage

    return Domain(domain.grid, ndimage.maximum_filter(domain.mask, 3))


def texture(
    tensors: TensorField,
    *,
    mask: Mask = None,
    progress: ProgressCallback | None = None,
    **options: Any,
) -> Volume:
    """Draw the fibers as strokes of smeared noise (Tschumperlé and Deriche 2003).

    Parameters
    ----------
    mask, progress
        As in `fit`.
    options
        Where to draw (``region``, ``slab``, ``slab_position``, ``slab_thickness``; by default a
        slab through the centre), and how (``scale``, ``passes``, ``color``, ``seed``).

    Returns
    -------
    A volume on its own finer grid: float32 from 0 to the local FA, or uint8 RGB with ``color``.
    """
    require_kind("texture", tensors, TensorField)
    method = find_method("texture")
    options = checked_options(method, options, tensors.grid)
    report = Progress(progress, "Drawing the texture")
    report(0)
    domain = domain_of(tensors, mask)
    grid, data = method.load()(domain.gather(tensors.components), domain, report, **options)
    report(1)
    return Volume(grid, data, make_record(method, options, {}))
