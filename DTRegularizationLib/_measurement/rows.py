"""The table's columns, and its rows for regions, bundles and profiles."""

from __future__ import annotations

import numpy as np

from .._errors import InputError, warn
from .._methods.fibers import ENDS
from .._volumes import Fibers
from .._volumes.domain import Domain
from .._volumes.measurements import Measurements, Row
from .._volumes.regions import Regions
from .bundles import Sampler, fiber_lengths, fiber_means, profile_points
from .regions import ORDINARY_CUT_SHARE, voxel_volume, voxels_of

MEASURES = ("fa", "md", "ad", "rd")
_STATISTICS = ("mean", "median", "sd")
_ALWAYS = tuple(f"{name}_{statistic}" for name in MEASURES for statistic in _STATISTICS)
COLUMNS = (
    *("method", "kind", "name", "label"),
    *("voxels", "volume_mm3", "empty_voxels", "fibers", "length_mm", "length_sd_mm"),
    *("point", "position_mm", "r_mm", "a_mm", "s_mm"),
    *_ALWAYS,
    "outside_mm3",
)
# The ends of fibers that another program tracked often reach a little past the mask.
_ORDINARY_LOST_SHARE = 0.05
# Regions at the surface often have a layer of voxels outside the mask.
_ORDINARY_EMPTY_SHARE = 0.25
# The mean line of fibers that run all ways is far shorter than they are.
_LEAST_BUNDLE_COHERENCE = 0.6
# The sine of 15°, by which heads lie differently in a scanner.
_LEAST_SLANT = 0.26


def table_of(rows: list[Row]) -> Measurements:
    """The rows with the columns that any of them has, in order."""
    columns = [name for name in COLUMNS if name in _ALWAYS or any(name in row for row in rows)]
    return Measurements([{name: row.get(name) for name in columns} for row in rows])


def region_rows(regions: Regions, maps: np.ndarray, domain: Domain) -> list[Row]:
    """A row for each region, from maps (measures, voxels)."""
    numbers = np.full(domain.mask.size, -1, np.int32)
    numbers[domain.positions] = np.arange(domain.count)
    rows: list[Row] = []
    lacking, cut, hollow = [], [], []
    found = zip(regions.entries.items(), voxels_of(regions, domain.grid), strict=True)
    for (name, region), (places, weights, outside) in found:
        known = numbers[places] >= 0
        inside = numbers[places][known]
        volume = weights.sum() * voxel_volume(domain.grid)
        row: Row = {"kind": "region", "name": name, "volume_mm3": _rounded(volume)}
        row |= {"voxels": len(places), "empty_voxels": len(places) - len(inside)}
        if region.number:
            row["label"] = region.number
        if outside:
            row["outside_mm3"] = _rounded(outside)
        if not len(inside):
            lacking.append(str(row["name"]))
        elif (share := outside / (volume + outside)) > ORDINARY_CUT_SHARE:
            cut.append(f"{row['name']} ({share:.0%})")
        if (
            len(inside)
            and (share := 1 - weights[known].sum() / weights.sum()) > _ORDINARY_EMPTY_SHARE
        ):
            hollow.append(f"{name} ({share:.0%})")
        rows.append(row | _statistics(maps[:, inside], weights[known]))
    if len(lacking) == len(rows):
        raise InputError(
            "The regions cover no tensor. Give regions that are in register with the tensors."
        )
    if lacking:
        warn(f"These regions cover no tensor, and have no values: {_listed(lacking)}.")
    if cut:
        warn(
            f"Part of these regions lies beyond the scan's edge: {_listed(cut)}. Their rows "
            "describe only the rest."
        )
    if hollow:
        warn(
            f"The mask cuts these regions, so that part of them has no tensors: {_listed(hollow)}. "
            "Their rows describe only the rest."
        )
    return rows


def _listed(names: list[str]) -> str:
    return ", ".join(names[:5]) + f" and {len(names) - 5} more" * (len(names) > 5)


def bundle_rows(name: str, fibers: Fibers, sample: Sampler, start: str | None) -> list[Row]:
    """The bundle's row, and those of its profile from one of `ENDS`."""
    whole: Row = {"kind": "bundle", "name": str(name), "fibers": len(fibers)}
    lengths = fiber_lengths(fibers)
    if not lengths.any():
        warn(f"The bundle {name} has no fibers with a length, and so no values.")
        return [whole]
    measured, means = fiber_means(fibers, lengths, sample)
    if not measured.any():
        raise InputError(
            f"The bundle {name} meets no tensor. Give fibers that are in register with the tensors."
        )
    if (lost := 1 - measured.sum() / lengths.sum()) > _ORDINARY_LOST_SHARE:
        warn(f"{lost:.0%} of the bundle {name} lies outside the tensors, and was left out.")
    whole |= {"length_mm": _rounded(lengths.mean()), "length_sd_mm": _deviation(lengths)}
    rows = [whole | _statistics(means)]
    way = np.vstack([np.eye(3), -np.eye(3)])[ENDS.choices.index(start)] if start else None
    lines = profile_points(fibers, lengths, way)
    centre = lines.mean(axis=0, dtype=float)
    span = centre[-1] - centre[0]
    if way is not None and span @ way < _LEAST_SLANT * np.linalg.norm(span):
        warn(
            f"Neither end of {name!r} is clearly the {start} one, so its profile may start at "
            "either. Choose a side on which the ends differ."
        )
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


def _statistics(values: np.ndarray, weights: np.ndarray | None = None) -> Row:
    """Of each measure's values (measures, n), without those that are NaN."""
    row: Row = {}
    known = np.isfinite(values[0])
    weights = None if weights is None or (weights == 1).all() else weights[known]
    for name, some in zip(MEASURES, values[:, known], strict=True) if known.any() else ():
        some = some.astype(float)
        row[f"{name}_mean"] = _rounded(np.average(some, weights=weights))
        row[f"{name}_median"] = _rounded(
            np.median(some)
            if weights is None
            else np.quantile(some, 0.5, weights=weights, method="inverted_cdf")
        )
        row[f"{name}_sd"] = _deviation(some, weights)
    return row


def _deviation(values: np.ndarray, weights: np.ndarray | None = None) -> float | None:
    return _rounded(float(np.cov(values, aweights=weights)) ** 0.5) if len(values) > 1 else None


def _rounded(value: float) -> float:
    """To the digits that float32 tensors carry."""
    return float(f"{value:.7g}")
