"""Make the corrected scan: each volume resampled once, and what it lacks predicted."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._numerics.cholesky import covariance_root, solve
from .._numerics.threads import chunks, parallel_map
from .._progress import Progress
from .._volumes import GradientTable
from .resampling import covered, moved
from .series import Series, contrast_terms

_CONTRAST_RIDGE = 0.1  # about the noise's variance over that of a contrast term
_GUESS_WEIGHT = 1e-3  # of a missing sample's stand-in, which decides only where all are missing
_SPOILT_SHARE = 0.25  # a sample that takes more than this from a dropped slice is missing
# Of what the whole scan knows of any part of a tensor. With less, its noise is ten times as large.
_LEAST_INFORMATION = 0.01
_JUST_BEYOND = 0.5  # voxels: the last slice's profile reaches so far
_VOXELS_PER_CHUNK = 4096  # their normal equations stay in cache


class Rebuilt(NamedTuple):
    """The float32 `signal` (i, j, k, volumes), and by voxel how many samples are `missing`.

    In the `undetermined` voxels, the others would not give a tensor.
    """

    signal: np.ndarray
    missing: np.ndarray
    undetermined: np.ndarray


def rebuild(
    series: Series,
    mappings: np.ndarray,
    factors: np.ndarray,
    gradients: GradientTable,
    groups: list[np.ndarray],
    progress: Progress,
) -> Rebuilt:
    """The series on its grid, with each volume put back.

    `mappings` (volumes, 4, 4) take the result's voxels to each volume's own, and `factors`
    (volumes,) scale it. `gradients` are the turned ones.
    """
    shape = series.grid.shape
    signal = np.empty((*shape, len(series)), np.float32, order="F")
    rows = signal.T.reshape(len(series), -1)
    is_still = [
        series.is_on_grid(number) and np.allclose(mapping, np.eye(4), atol=1e-9)
        for number, mapping in enumerate(mappings)
    ]

    def place(number: int) -> tuple[np.ndarray, np.ndarray]:
        volume = series.volume(number)
        if not is_still[number]:
            volume = moved(volume, mappings[number], shape, series.softness(number))
        np.multiply(volume, np.float32(factors[number]), out=signal[..., number])
        return _missing(series, number, mappings[number], is_still[number])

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
    for group in groups:
        lacking = [np.r_[lost[number], spoilt[number]] for number in group]
        for number, places, values in zip(
            group, lacking, _predicted(rows, group, lacking, gradients), strict=True
        ):
            rows[number, places] = values
    _keep_range(series, signal)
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


def _missing(
    series: Series, number: int, mapping: np.ndarray, is_still: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The flat places in the result that a volume did not measure, and that its dropouts spoil."""
    raw, shape = series.raw(number), series.grid.shape

    def reached(marked: np.ndarray, least: float = _SPOILT_SHARE) -> np.ndarray:
        share = marked if is_still else moved(marked, mapping, shape)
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
    design = np.column_stack([np.ones(len(group)), contrast_terms(gradients, group)])
    ridge, fit = np.r_[0, np.full(6, _CONTRAST_RIDGE)], np.empty((7, len(places)), np.float32)

    def fit_part(part: slice) -> None:
        weights = np.where(missing[:, part], _GUESS_WEIGHT, 1)
        # A voxel that no volume measured keeps the mirror image of its neighbours.
        weights /= weights.max(axis=0)
        values = rows[np.ix_(group, places[part])]
        fit[:, part] = solve(design, covariance_root(design, weights, ridge), weights * values)

    parallel_map(fit_part, chunks(len(places), _VOXELS_PER_CHUNK))
    return [row @ fit[:, each] for row, each in zip(design, columns, strict=True)]


def _keep_range(series: Series, signal: np.ndarray) -> None:
    """Interpolation rings: keep magnitudes from going negative, and a zeroed background zero."""
    empty = series.empty
    least = 0 if series.is_magnitude else -np.inf

    def limit(number: int) -> None:
        volume = signal[..., number]
        np.maximum(volume, least, out=volume)
        np.copyto(volume, 0, where=empty)

    parallel_map(limit, range(len(series)))
