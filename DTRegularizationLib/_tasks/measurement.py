"""Statistics of tensors in regions, and in and along bundles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._measurement.bundles import Sampler, fiber_means, profile_points, with_length
from .._measurement.regions import voxels_by_label, voxels_of
from .._numerics.maps import compute_maps
from .._progress import Progress, ProgressCallback
from .._volumes import Fibers, TensorField, Volume
from .._volumes.domain import Domain
from .._volumes.measurements import Measurements, Row
from .._volumes.resampling import as_label_maps, as_volume
from .common import Mask, domain_of, require_kind

MEASURES = ("fa", "md", "ad", "rd")
_STATISTICS = ("mean", "median", "sd")
_ALWAYS = tuple(f"{name}_{statistic}" for name in MEASURES for statistic in _STATISTICS)
COLUMNS = (
    *("method", "kind", "name", "label"),
    *("voxels", "volume_mm3", "empty_voxels", "fibers", "length_mm", "length_sd_mm"),
    *("point", "position_mm", "r_mm", "a_mm", "s_mm"),
    *_ALWAYS,
)
# The ends of fibers that another program tracked often reach a little past the mask.
_ORDINARY_LOST_SHARE = 0.05
# The mean line of fibers that run all ways is far shorter than they are.
_LEAST_BUNDLE_COHERENCE = 0.6


def measure(
    tensors: TensorField,
    *,
    regions: Volume | np.ndarray | Mapping[str, Volume | np.ndarray] | None = None,
    fibers: Fibers | Mapping[str, Fibers] | None = None,
    mask: Mask = None,
    progress: ProgressCallback | None = None,
) -> Measurements:
    """The mean, median and standard deviation of FA, MD, AD and RD, by region and by bundle.

    Parameters
    ----------
    tensors
        Voxels without a tensor are left out of every statistic.
    regions
        A label map on any grid, or a mask for each name; those may overlap. With neither regions
        nor fibers, the whole mask is measured.
    fibers
        A bundle, or one for each name. Each gets a row, and a profile of 100 more [1]_.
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
    bundles = _bundles(fibers)
    report = Progress(progress, "Measuring")
    report(0)
    # What the user has outlined is tissue, whatever it looks like.
    is_outlined = regions is not None or fibers is not None
    domain = domain_of(tensors, "none" if is_outlined and mask is tensors.mask is None else mask)
    maps = np.array([row for _, row in compute_maps(domain.gather(tensors.components), MEASURES)])
    rows = [] if bundles and regions is None else _region_rows(regions, maps, domain)
    for number, (name, bundle) in enumerate(bundles.items()):
        report((number + 1) / (len(bundles) + 1))
        rows += _bundle_rows(name, bundle, Sampler(maps, domain))
    method = f"{tensors.record.task} {tensors.record.method}" if tensors.record else "unknown"
    rows = [row | {"method": method} for row in rows]
    columns = [name for name in COLUMNS if name in _ALWAYS or any(name in row for row in rows)]
    report(1)
    return Measurements([{name: row.get(name) for name in columns} for row in rows])


def _bundles(fibers: Any) -> Mapping[str, Fibers]:
    if fibers is None:
        return {}
    bundles = fibers if isinstance(fibers, Mapping) else {"fibers": fibers}
    if not bundles or not all(isinstance(bundle, Fibers) for bundle in bundles.values()):
        raise InputError("The option fibers holds no fibers; give streamlines, as track makes.")
    if not all(np.isfinite(bundle.points).all() for bundle in bundles.values()):
        raise InputError("The fibers have points that are NaN or infinite. Export them again.")
    return bundles


def _regions(regions: Any, domain: Domain) -> Iterator[tuple[Row, np.ndarray]]:
    """Each region's name and label, and the places of its voxels."""
    grid = domain.grid
    if regions is None:
        yield {"name": "mask"}, domain.positions
    elif isinstance(regions, Mapping):
        for name, mask in regions.items():
            yield {"name": str(name)}, voxels_of(as_volume(mask, grid, f"region {name}"), grid)
    else:
        layers = as_label_maps(regions, grid, "option regions")
        for number, layer in enumerate(layers, 1):
            start = f"layer {number} " if len(layers) > 1 else ""
            for label, places in voxels_by_label(layer, grid):
                yield {"name": f"{start}label {label}", "label": label}, places


def _region_rows(regions: Any, maps: np.ndarray, domain: Domain) -> list[Row]:
    numbers = np.full(domain.mask.size, -1, np.int32)
    numbers[domain.positions] = np.arange(domain.count)
    voxel_volume = abs(np.linalg.det(domain.grid.affine[:3, :3]))
    rows: list[Row] = []
    for row, places in _regions(regions, domain):
        inside = numbers[places][numbers[places] >= 0]
        row |= {"kind": "region", "voxels": len(places), "empty_voxels": len(places) - len(inside)}
        row["volume_mm3"] = _rounded(len(places) * voxel_volume)
        rows.append(row | _statistics(maps[:, inside]))
    lacking = [str(row["name"]) for row in rows if row.get("fa_mean") is None]
    if len(lacking) == len(rows):
        raise InputError(
            "The regions cover no tensor. Give regions that are in register with the tensors."
        )
    if lacking:
        more = f" and {len(lacking) - 5} more" if len(lacking) > 5 else ""
        warn(f"These regions cover no tensor, and have no values: {', '.join(lacking[:5])}{more}.")
    return rows


def _bundle_rows(name: str, fibers: Fibers, sample: Sampler) -> list[Row]:
    whole: Row = {"kind": "bundle", "name": str(name), "fibers": len(fibers)}
    if not len(with_length(fibers)):
        warn(f"The bundle {name} has no fibers with a length, and so no values.")
        return [whole]
    lengths, measured, means = fiber_means(fibers, sample)
    if not measured.any():
        raise InputError(
            f"The bundle {name} meets no tensor. Give fibers that are in register with the tensors."
        )
    if (lost := 1 - measured.sum() / lengths.sum()) > _ORDINARY_LOST_SHARE:
        warn(f"{lost:.0%} of the bundle {name} lies outside the tensors, and was left out.")
    whole |= {"length_mm": _rounded(lengths.mean()), "length_sd_mm": _deviation(lengths)}
    rows = [whole | _statistics(means)]
    lines = profile_points(fibers)
    centre = lines.mean(axis=0, dtype=float)
    if np.linalg.norm(np.diff(centre, axis=0), axis=1).sum() < (
        _LEAST_BUNDLE_COHERENCE * lengths.mean()
    ):
        warn(
            f"The fibers in {name!r} do not run together, so their profile means little. Select "
            "one bundle, as with --include."
        )
    values = sample(lines.reshape(-1, 3)).reshape(len(MEASURES), *lines.shape[:2])
    for point, position in enumerate(np.linspace(0, lengths.mean(), len(centre))):
        row: Row = {"kind": "profile", "name": str(name), "point": point + 1}
        row["fibers"] = int(np.isfinite(values[0, :, point]).sum())
        row["position_mm"] = _rounded(position)
        row |= dict(zip(("r_mm", "a_mm", "s_mm"), map(_rounded, centre[point]), strict=True))
        rows.append(row | _statistics(values[:, :, point]))
    return rows


def _statistics(values: np.ndarray) -> Row:
    """Of each measure's values (measures, n), without those that are NaN."""
    row: Row = {}
    known = values[:, np.isfinite(values[0])].astype(float)
    for name, some in zip(MEASURES, known, strict=True) if known.size else ():
        row[f"{name}_mean"], row[f"{name}_median"] = map(_rounded, (some.mean(), np.median(some)))
        row[f"{name}_sd"] = _deviation(some)
    return row


def _deviation(values: np.ndarray) -> float | None:
    return _rounded(values.std(ddof=1)) if len(values) > 1 else None


def _rounded(value: float) -> float:
    """To the digits that float32 tensors carry."""
    return float(f"{value:.7g}")
