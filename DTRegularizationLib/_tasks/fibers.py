"""Track fibers, and draw their texture."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Never, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import warn
from .._methods import REGION_OPTIONS, find_method
from .._methods.fibers import has_places
from .._progress import Progress, ProgressCallback
from .._volumes import Fibers, Peaks, TensorField, Volume
from .._volumes.domain import Domain
from .alignment import find_alignment, grid_of, places_on_scan
from .common import Mask, checked_options, domain_of, given_options, make_record, require_kind

Labels: TypeAlias = Volume | np.ndarray


def track(
    source: TensorField | Peaks,
    *,
    mask: Mask = None,
    progress: ProgressCallback | None = None,
    seeds: Labels | None = None,
    seed_points: ArrayLike | None = None,
    seed_count: int | None = None,
    seed_fa: float | None = None,
    min_fa: float | None = None,
    max_angle: float | None = None,
    step: float | None = None,
    min_length: float | None = None,
    max_length: float | None = None,
    include: Labels | Sequence[Labels] | None = None,
    exclude: Labels | Sequence[Labels] | None = None,
    template: Volume | None = None,
    point_tensors: bool | None = None,
    **unknown: Never,
) -> Fibers:
    """Trace deterministic streamlines along tensors [1]_, or along the peaks of `enhance`.

    An option left at None has its default. On peaks, a peak's length takes the place of FA.

    Parameters
    ----------
    source : TensorField or Peaks
        The field to follow.
    mask, progress
        As in `fit`. Fibers stop at the mask's edge.
    seeds : Volume or array
        Start in this label map, and not in all white matter.
    seed_points : array (n, 3)
        Start at these RAS points, in mm.
    seed_count : int
        About how many seeds to spread. By default one in each voxel, and at most 15,000, or
        200,000 with `seeds` or `include`.
    seed_fa, min_fa : float
        Without seeds, start where FA reaches 0.3; and stop where it falls below 0.15.
    max_angle : float
        Stop at a turn of more than this in one step: 35 degrees.
    step : float
        The distance between points, in mm: half the shortest side of a voxel.
    min_length, max_length : float
        Drop shorter fibers, and stop at this length, in mm. Both follow from the grid.
    include, exclude : Volume, array or a list of them
        Keep the fibers that touch every label of each `include`, and none of any `exclude`.
        A map of fractions is one region.
    template : Volume
        An FA map in whose space the seeds, points and regions lie. See `align`.
    point_tensors : bool
        Store the tensor at each point.

    Returns
    -------
    Fibers
        In RAS mm, with "FA" (on peaks "strength") and "RGB" at each point, and "tensors" on
        request. If none is found, the result is empty and a `DataWarning` says why.

    References
    ----------
    .. [1] Basser PJ, Pajevic S, Pierpaoli C, Duda J, Aldroubi A. In vivo fiber tractography using
           DT-MRI data. Magnetic Resonance in Medicine 44(4):625–632, 2000.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> fibers = dtr.track(dtr.phantom("ring"), seed_points=[[0, 0, 0]])
    >>> len(fibers)
    1
    """
    arguments = dict(locals())
    require_kind("track", source, TensorField, Peaks)
    method = find_method("track")
    report = Progress(progress, "Tracking")
    options, placed, fit = tracking_options(source, given_options(method, arguments), mask, report)
    report = report.part(0.5 if fit else 0, 1)
    report(0)
    domain = tracking_domain(source, mask)
    fibers, chosen, figures = method.load()(source, domain, report, **placed)
    report(1)
    regions = {"seeds": placed["seeds"]} if placed["seeds"] else {}
    for name in REGION_OPTIONS:
        regions |= {f"{name} {n}": each for n, each in enumerate(placed[name] or (), 1)}
    return replace(fibers, record=make_record(method, options | chosen, figures | fit, regions))


def tracking_options(
    source: TensorField | Peaks, given: Mapping[str, Any], mask: Mask, progress: Progress
) -> tuple[dict[str, Any], dict[str, Any], dict[str, float]]:
    """Every option as it is recorded, the same in the scan's space, and the template's fit."""
    template, grid = given.get("template"), source.grid
    rest = {**given, "template": None}
    options = checked_options(find_method("track"), rest, grid_of(template, grid))
    if template is not None and has_places(options):
        found = find_alignment(source, template, mask, progress.part(0, 0.5))
        placed = places_on_scan(options, grid, found)
        return options | {"template": "given"}, placed, {"template_fit": found.fit}
    if template is not None:
        warn("The template was not used, since no seeds or regions were given to carry from it.")
    return options, places_on_scan(options, grid, None), {}


def tracking_domain(source: TensorField | Peaks, mask: Mask) -> Domain:
    """The voxels that fibers may enter."""
    domain = domain_of(source, mask)
    if mask is not None or not isinstance(source, Peaks):
        return domain
    from scipy import ndimage

    # A voxel more all round, so that the steps in an oblique bundle's outline stop no fiber.
    return Domain(domain.grid, ndimage.maximum_filter(domain.mask, 3))


def texture(
    tensors: TensorField,
    *,
    mask: Mask = None,
    progress: ProgressCallback | None = None,
    published: bool | None = None,
    region: Labels | None = None,
    slab: str | None = None,
    slab_position: float | None = None,
    slab_thickness: float | None = None,
    scale: int | None = None,
    passes: int | None = None,
    color: bool | None = None,
    seed: int | None = None,
    **unknown: Never,
) -> Volume:
    """Draw the fibers as strokes of smeared noise [1]_. An option left at None has its default.

    Parameters
    ----------
    tensors : TensorField
        The field to draw.
    mask, progress
        As in `fit`.
    published : bool
        Leave out the stretch of the contrast, which the paper does not have.
    region : Volume or array
        Draw in this label map, and not in a slab.
    slab : {"axial", "coronal", "sagittal"}
        The slab's plane. By default that of the slices if they are thick, else axial.
    slab_position, slab_thickness : float
        In mm. By default three voxels through the mask's centre.
    scale : int
        How many times finer the texture's grid is: 5.
    passes : int
        Steps of the flow, 30. More give longer strokes.
    color : bool
        Colour the strokes by direction.
    seed : int
        Of the noise.

    Returns
    -------
    Volume
        On its own finer grid: float32 from 0 to the local FA, or uint8 RGB with `color`.

    References
    ----------
    .. [1] Tschumperlé D, Deriche R. Variational frameworks for DT-MRI estimation, regularization
           and visualization. ICCV 2003.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> dtr.texture(dtr.phantom("ring", shape=(12, 12, 3)), scale=2).data.shape[:2]
    (24, 24)
    """
    arguments = dict(locals())
    require_kind("texture", tensors, TensorField)
    method = find_method("texture")
    options = checked_options(method, given_options(method, arguments), tensors.grid)
    report = Progress(progress, "Drawing the texture")
    report(0)
    domain = domain_of(tensors, mask)
    grid, data = method.load()(domain.gather(tensors.components), domain, report, **options)
    report(1)
    return Volume(grid, data, make_record(method, options, {}))
