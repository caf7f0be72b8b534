"""Statistics of tensors in regions, and in and along bundles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._io.names import PathLike
from .._measurement.bundles import Sampler
from .._measurement.rows import MEASURES, bundle_rows, region_rows, table_of
from .._methods.fibers import ENDS
from .._numerics.maps import compute_maps
from .._progress import Progress, ProgressCallback
from .._volumes import Fibers, TensorField, Volume
from .._volumes.fibers import picked
from .._volumes.measurements import Measurements
from .._volumes.recipes import recipe_of
from .._volumes.regions import Names, as_regions
from .alignment import Outlines, find_alignment, regions_of, regions_on_scan
from .common import Mask, domain_of, require_kind


def measure(
    tensors: TensorField,
    *,
    regions: Outlines | None = None,
    fibers: Fibers | Mapping[str, Fibers] | None = None,
    template: Volume | None = None,
    names: Names | PathLike | None = None,
    start: str | None = None,
    mask: Mask = None,
    progress: ProgressCallback | None = None,
) -> Measurements:
    """The mean, median and standard deviation of FA, MD, AD and RD, by region and by bundle.

    Parameters
    ----------
    tensors
        Voxels without a tensor are left out of every statistic.
    regions
        A label map on any grid, or a mask for each name; those may overlap. A probability map,
        or a stack (i, j, k, n) of them, gives weighted statistics. With neither regions nor
        fibers, the whole mask is measured.
    fibers
        A bundle, or one for each name. Each gets a row, and a profile of 100 more [1]_. Fibers
        with `groups` are measured group by group.
    template
        An FA map in whose space the regions lie. See `align`. Fibers lie in the scan's.
    names
        The labels' names: by number, in order from label 1, or in a file as for ``--names``.
    start : {"left", "right", "posterior", "anterior", "inferior", "superior"}
        The end at which each profile starts. By default the left, posterior or inferior one,
        on the axis along which the ends differ most.
    mask, progress
        As in `fit`.

    Returns
    -------
    Measurements
        Rows of the kinds "region", "bundle" and "profile", in mm and mm²/s. A region's statistics
        are over its voxels, and the others over fibers.

    References
    ----------
    .. [1] Yeatman JD, Dougherty RF, Myall NJ, Wandell BA, Feldman HM. Tract profiles of white
       matter properties: automating fiber-tract quantification. PLoS ONE 7(11):e49790, 2012.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> tensors = dtr.phantom("ring")
    >>> white = dtr.maps(tensors, names="fa")["fa"].data > 0.5
    >>> (row,) = dtr.measure(tensors, regions={"white": white}).rows
    >>> row["name"], row["fa_median"] > 0.5
    ('white', True)
    """
    require_kind("measure", tensors, TensorField)
    bundles, start = _bundles(fibers), ENDS.checked(start)
    report = Progress(progress, "Measuring")
    report(0)
    if regions is not None:
        outlined = regions_of(regions, names, tensors.grid, template)
        found = (
            None
            if template is None
            else find_alignment(tensors, template, mask, report.part(0, 0.4))
        )
        outlined = regions_on_scan(outlined, tensors.grid, found)
    elif template is not None or names is not None:
        warn("The template or names were not used, since no regions were given.")
    # What the user has outlined is tissue, whatever it looks like.
    is_outlined = regions is not None or fibers is not None
    domain = domain_of(tensors, "none" if is_outlined and mask is tensors.mask is None else mask)
    maps = np.array([row for _, row in compute_maps(domain.gather(tensors.components), MEASURES)])
    if regions is None:
        outlined = as_regions({} if bundles else {"mask": domain.mask}, tensors.grid)
    rows = region_rows(outlined, maps, domain) if outlined else []
    for number, (name, bundle) in enumerate(bundles.items()):
        report(0.5 + 0.5 * number / len(bundles))
        sample = Sampler(maps, domain)
        for group, part in _groups(str(name), bundle):
            rows += bundle_rows(group, part, sample, start)
    method = recipe_of(tensors.record) if tensors.record else "unknown"
    report(1)
    return table_of([row | {"method": method} for row in rows])


def _bundles(fibers: Any) -> Mapping[str, Fibers]:
    if fibers is None:
        return {}
    bundles = fibers if isinstance(fibers, Mapping) else {"fibers": fibers}
    if not bundles or not all(isinstance(bundle, Fibers) for bundle in bundles.values()):
        raise InputError("The option fibers holds no fibers; give streamlines, as track makes.")
    if not all(np.isfinite(bundle.points).all() for bundle in bundles.values()):
        raise InputError("The fibers have points that are NaN or infinite. Export them again.")
    return bundles


def _groups(name: str, fibers: Fibers) -> Iterator[tuple[str, Fibers]]:
    if not fibers.groups:
        yield name, fibers
        return
    for group, numbers in fibers.groups.items():
        yield f"{name} {group}", picked(fibers, np.unique(numbers))
    rest = np.setdiff1d(np.arange(len(fibers)), np.concatenate([*fibers.groups.values()]))
    if len(rest):
        yield f"{name} (in no group)", picked(fibers, rest)
