"""Make the corrected scan: each volume resampled once, and what it lacks predicted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.cholesky import covariance_root, solve
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .._volumes import GradientTable
from .geometry import Geometry
from .resampling import covered, moved
from .series import contrast_terms
from .warp import Warp

_CONTRAST_RIDGE = 0.1  # about the noise's variance over that of a contrast term
_GUESS_WEIGHT = 1e-3  # of a missing sample's stand-in, which decides only where all are missing
_SPOILT_SHARE = 0.25  # a sample that takes more than this from a dropped slice is missing
# Of what the whole scan knows of any part of a tensor. With less, its noise is ten times as large.
_LEAST_INFORMATION = 0.01
_JUST_BEYOND = 0.5  # voxels: the last slice's profile reaches so far
_AS_TRUSTED = 0.8  # of the larger Jacobian; so small a difference in weight changes no fit
_VOXELS_PER_CHUNK = 4096  # their normal equations stay in cache


class Rebuilt(NamedTuple):
    """The float32 `signal` (i, j, k, volumes), and by voxel how many samples are `missing`.

    In the `undetermined` voxels, the others would not give a tensor.
    """

    signal: np.ndarray
    missing: np.ndarray
    undetermined: np.ndarray


def rebuild(geometry: Geometry, gradients: GradientTable, progress: Progress) -> Rebuilt:
    """The series on its grid, with each volume put back. `gradients` are the turned ones."""
    series, mappings, factors = geometry.series, geometry.mappings(), geometry.factors()
    shape = series.grid.shape
    signal = np.empty((*shape, len(series)), np.float32, order="F")
    rows = signal.T.reshape(len(series), -1)

    def place(number: int) -> tuple[np.ndarray, np.ndarray]:
        volume = geometry.put_back(number, mappings[number], series.volume(number))
        np.multiply(volume, np.float32(factors[number]), out=signal[..., number])
        return _missing(geometry, number, mappings[number])

    lost, spoilt = zip(*parallel_map(place, range(len(series)), progress), strict=True)
    if len(left_open := _undetermined(lost, gradients)):
        # Where nothing else gives a tensor, a sample just beyond a volume's face will do.
        points = np.array(np.unravel_index(left_open, shape, order="F"), np.float32)

        def still_lost(number: int) -> np.ndarray:
            inside, near = (
                covered(mappings[number], points, series.raw(number).shape, margin)
                for margin in (0, -_JUST_BEYOND)
            )
            return np.setdiff1d(lost[number], left_open[near & ~inside], assume_unique=True)

        lost = tuple(map(still_lost, range(len(series))))
    for group in series.groups(geometry.found.usable):
        lacking = [np.r_[lost[number], spoilt[number]] for number in group]
        for number, places, values in zip(
            group, lacking, _predicted(rows, group, lacking, gradients), strict=True
        ):
            rows[number, places] = values
        if geometry.warp and np.ptp(np.sign(geometry.warp.scales[group])):
            _trust_the_stretched(rows, group, geometry.warp, gradients)
    _keep_range(geometry, signal)
    counts = np.bincount(np.concatenate(lost), minlength=rows.shape[1]).astype(np.int16)
    undetermined = np.zeros(rows.shape[1], bool)
    undetermined[_undetermined(lost, gradients)] = True
    return Rebuilt(signal, *(each.reshape(shape, order="F") for each in (counts, undetermined)))


def _undetermined(lost: Sequence[np.ndarray], gradients: GradientTable) -> np.ndarray:
    """The flat places at which the volumes that are not `lost` leave part of the tensor open."""
    if np.linalg.matrix_rank(gradients.design) < 7:  # No voxel would have a tensor anyway.
        return np.zeros(0, np.intp)
    places, missing = _table_of(lost)
    basis = np.linalg.qr(gradients.design)[0]
    packed = np.ascontiguousarray(np.packbits(missing, axis=0).T)
    _, first, which = np.unique(packed.view(f"V{packed.shape[1]}"), True, True)
    normal = np.einsum("vp,va,vb->pab", ~missing[:, first], basis, basis, optimize=True)
    return places[np.linalg.eigvalsh(normal)[which.ravel(), 0] < _LEAST_INFORMATION]


def _table_of(lacking: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """All the flat places that some volume lacks, and which (volumes, places) lacks each."""
    places = np.flatnonzero(np.bincount(np.concatenate(lacking)))
    missing = np.zeros((len(lacking), len(places)), bool)
    for row, each in zip(missing, lacking, strict=True):
        row[np.searchsorted(places, each)] = True
    return places, missing


def _missing(geometry: Geometry, number: int, mapping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The flat places in the result that a volume did not measure, and that its dropouts spoil."""
    series, is_still = geometry.series, geometry.is_still(number, mapping)
    raw, shape = series.raw(number), series.grid.shape

    def reached(marked: np.ndarray, least: float = _SPOILT_SHARE) -> np.ndarray:
        share = marked if is_still else moved(marked, mapping, shape)
        if warp := geometry.warp:
            share = warp.carried(share, warp.scales[number])
        return np.flatnonzero(least < share.T)

    lost = spoilt = np.zeros(0, np.intp)
    if not is_still:
        # A line along i is covered if its two ends are, which leaves few voxels to test.
        lines = np.indices((1, *shape[1:]), np.float32).reshape(3, -1, order="F")
        step = np.array([[1], [0], [0]], np.float32)
        ends = [covered(mapping, lines + end * step, raw.shape) for end in (0, shape[0] - 1)]
        cut = np.flatnonzero(~(ends[0] & ends[1]))
        voxels = lines[:, cut, None] + step[..., None] * np.arange(shape[0], dtype=np.float32)
        places = (cut[:, None] * shape[0] + np.arange(shape[0])).ravel()
        lost = places[~covered(mapping, voxels.reshape(3, -1), raw.shape)]
    if raw.dtype.kind == "f" and not (finite := np.isfinite(raw)).all():
        lost = np.union1d(lost, reached(~finite))
    if (absent := series.absent(number)) is not None:
        # As at the volume's edge, a sample is lost once the nearest voxel is.
        lost = np.union1d(lost, reached(absent, 0.5))
    if number in series.dropped:
        axis, slices = series.dropped[number]
        marked = np.zeros(raw.shape, bool)
        np.moveaxis(marked, axis, 0)[slices] = True
        spoilt = reached(marked)
    return lost, spoilt


def _predicted(
    rows: np.ndarray, group: np.ndarray, lacking: list[np.ndarray], gradients: GradientTable
) -> list[np.ndarray]:
    """Each volume's values at the places that it lacks, from the others' in the same voxels."""
    places, missing = _table_of(lacking)
    columns = [np.searchsorted(places, each) for each in lacking]
    design, fit = _design(gradients, group), np.empty((7, len(places)), np.float32)

    def fit_part(part: slice) -> None:
        weights = np.where(missing[:, part], _GUESS_WEIGHT, 1)
        # A voxel that no volume measured keeps the mirror image of its neighbours.
        weights /= weights.max(axis=0)
        fit[:, part] = _fitted(design, weights, rows[np.ix_(group, places[part])])

    parallel_map(fit_part, chunks(len(places), _VOXELS_PER_CHUNK))
    return [row @ fit[:, each] for row, each in zip(design, columns, strict=True)]


def _trust_the_stretched(
    rows: np.ndarray, group: np.ndarray, warp: Warp, gradients: GradientTable
) -> None:
    """Draw the samples that were squeezed, and so blurred, to what the group predicts.

    A plain fit of the result is then a fit with each sample weighted by its Jacobian.
    """
    scales, which = np.unique(warp.scales[group], return_inverse=True)
    jacobians = np.array([warp.jacobian(scale).ravel("F") for scale in scales])
    trust = jacobians / jacobians.max(axis=0)
    places, design = np.flatnonzero(trust.min(axis=0) < _AS_TRUSTED), _design(gradients, group)

    def draw(part: slice) -> None:
        where, weights = np.ix_(group, places[part]), trust[np.ix_(which, places[part])]
        predicted = design @ _fitted(design, weights, rows[where])
        rows[where] = predicted + weights * (rows[where] - predicted)

    parallel_map(draw, chunks(len(places), _VOXELS_PER_CHUNK))


def _design(gradients: GradientTable, group: np.ndarray) -> np.ndarray:
    return np.column_stack([np.ones(len(group)), contrast_terms(gradients, group)])


def _fitted(design: np.ndarray, weights: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The amounts (7, voxels) of a group's mean and contrasts in values (volumes, voxels)."""
    ridge = np.r_[0, np.full(6, _CONTRAST_RIDGE)]
    return solve(design, covariance_root(design, weights, ridge), weights * values)


def _keep_range(geometry: Geometry, signal: np.ndarray) -> None:
    """Interpolation rings: keep magnitudes from going negative, and a zeroed background zero."""
    series, empty = geometry.series, geometry.series.empty
    if warp := geometry.warp:
        empty = np.all([warp.carried(empty, scale) for scale in np.unique(warp.scales)], axis=0)
    least = 0 if series.is_magnitude else -np.inf

    def limit(number: int) -> None:
        volume = signal[..., number]
        np.maximum(volume, least, out=volume)
        np.copyto(volume, 0, where=empty)

    parallel_map(limit, range(len(series)))
