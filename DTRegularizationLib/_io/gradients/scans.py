"""Make a scan of samples and the gradient table that came with them."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from ..._errors import InputError, warn
from ..._volumes import DWI, GradientTable, Grid
from ..._volumes.gradients import LARGEST_BASELINE_B, LENGTH_TOLERANCE, find_baselines
from ..doubts import frame_of_b_table
from ..frames import cure_matrix
from ..reading import Reading
from .tables import Table

_SHELL_SPREAD = 1.05
_keeps_blanks = ContextVar("keeps_blanks", default=False)


@contextmanager
def blank_volumes_kept() -> Iterator[None]:
    """A block in which scans are read with their empty volumes, for a job that does not fit."""
    token = _keeps_blanks.set(True)
    try:
        yield
    finally:
        _keeps_blanks.reset(token)


def make_scan(grid: Grid, signal: np.ndarray, table: Table, reading: Reading) -> DWI:
    """The scan in RAS, less the volumes that cannot be fitted. It takes over `signal`."""
    bvals, vectors = _unit_vectors(table, reading.length_encodes_b)
    directed = vectors.any(axis=1)
    kept = np.ones(len(bvals), bool)
    kept[list(table.skipped)] = False
    for numbers in reading.skip_volumes:
        if numbers[-1] > len(kept):
            raise InputError(
                f"--skip-volumes names volume {numbers[-1]}, and the scan has {len(kept)}. Count "
                "the file's volumes from 1."
            )
        kept[numbers[0] - 1 : numbers[-1]] = False
    if (traces := kept & ~directed & ~_references(bvals, kept)).any():
        warn(
            f"Left out {numbered('volume', traces)}: b = {bvals[traces].max():g} without a "
            "direction is probably the scanner's trace image. If it is a baseline, set its "
            "b-value to 0 or give --length-encodes-b."
        )
        kept &= ~traces
    # A scan that is all blank is refused by whatever would compute from it.
    blank = kept & _blank_volumes(signal) & (not _keeps_blanks.get())
    if blank.any() and (kept & ~blank).any():
        warn(
            f"Left out {numbered('volume', blank)}: no sample there is above zero, which would "
            "spoil every tensor. Check that the scan was exported whole."
        )
        kept &= ~blank
    if reading.max_b is not None:
        high = bvals > _SHELL_SPREAD * reading.max_b
        weighted = kept & (bvals > LARGEST_BASELINE_B) & ~find_baselines(bvals)
        if weighted.any() and high[weighted].all() and not reading.may_be_baselines:
            raise InputError(
                f"--max-b {reading.max_b:g} leaves no diffusion-weighted volume; the lowest shell "
                f"has b = {bvals[weighted].min():g}. Give at least that."
            )
        kept &= ~high
    if not kept.any():
        raise InputError(f"None of the {len(kept)} volumes can be used. Check {table.source}.")
    for new, old in enumerate(np.flatnonzero(kept)):
        if new != old:
            signal[..., new] = signal[..., old]
    signal, frame = signal[..., : np.count_nonzero(kept)], table.frame
    if table.b_comes_first:
        as_written = DWI(grid, signal, GradientTable(bvals[kept], vectors[kept]))
        frame = frame_of_b_table(as_written, table.source)
    directions = vectors @ (frame @ cure_matrix(reading.fix_gradients)).T
    directions[directed] /= np.linalg.norm(directions[directed], axis=1, keepdims=True)
    gradients = GradientTable(
        bvals[kept],
        directions[kept],
        frame=frame,
        cure=reading.fix_gradients,
        numbers=np.flatnonzero(kept) + 1,
    )
    return DWI(grid, signal, gradients)


def numbered(noun: str, chosen: np.ndarray) -> str:
    """Such as "rows 2, 5", counted from 1."""
    numbers = np.flatnonzero(chosen) + 1
    more = f" and {len(numbers) - 8} more" if len(numbers) > 8 else ""
    return f"{noun}{'s' * (len(numbers) > 1)} {', '.join(map(str, numbers[:8]))}{more}"


def _references(bvals: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The volumes that may lack a direction: baselines, or the low shell that stands for them."""
    low = bvals <= LARGEST_BASELINE_B
    if kept.any():
        low[kept] |= find_baselines(bvals[kept])
    return low


def _blank_volumes(signal: np.ndarray) -> np.ndarray:
    # The middle slice settles it for nearly every volume, without a pass over the scan.
    blank = np.array(~(signal[:, :, signal.shape[2] // 2] > 0).any(axis=(0, 1)))
    for volume in np.flatnonzero(blank):
        blank[volume] = not (signal[..., volume] > 0).any()
    return blank


def _unit_vectors(table: Table, length_encodes_b: bool) -> tuple[np.ndarray, np.ndarray]:
    """b-values in s/mm², and vectors of length 1 or 0."""
    vectors = np.where(np.isnan(table.vectors).any(axis=1, keepdims=True), 0, table.vectors)
    if not vectors.any() and not (table.bvals >= 0).any():
        # Slicer gives a run of baselines alone b = 0/0, and saves that as -1e299.
        return np.zeros(len(vectors)), vectors
    wrong = ~((table.bvals >= 0) & (table.bvals < 1e12) & (np.abs(vectors) < 1e6).all(axis=1))
    if wrong.any():
        first = wrong.argmax()
        raise InputError(
            f"The gradient table has no usable numbers in {numbered('row', wrong)} (b = "
            f"{table.bvals[first]:g}, vector {vectors[first].tolist()}); expected a finite "
            "b-value of 0 or more and a unit vector. Mend the table."
        )
    # A file of baselines alone has no b-value that would show a unit.
    bvals = _in_seconds_per_mm2(table.bvals) if len(vectors) > 1 and vectors.any() else table.bvals
    lengths = np.linalg.norm(vectors, axis=1)
    directed = lengths > 1e-4
    weighted = directed & (bvals > LARGEST_BASELINE_B)
    off = weighted & (np.abs(lengths - 1) > LENGTH_TOLERANCE)
    # Converters that scale each vector to its shell also write the shells' own b-values.
    counted = off.any() and _lengths_repeat(bvals[weighted], lengths[weighted])
    if length_encodes_b:
        if counted:
            warn(
                f"The b-values that go with {table.source}, {_span(bvals[weighted])}, "
                "already follow the vectors' squared lengths. --length-encodes-b scales them a "
                f"second time, to {_span((bvals * lengths**2)[weighted])}; leave it out."
            )
        even = 0 if table.even_bvals is None else np.clip(table.even_bvals, 0, 1e12)
        bvals = np.where(directed, bvals * lengths**2, even)
    elif off.any() and not counted:
        shown = ", ".join(f"{length:.3g}" for length in lengths[off][:8])
        raise InputError(
            f"In {table.source}, the vectors of {numbered('row', off)} have the length "
            f"{shown}; expected 1. If length encodes the b-value (b × length²), give "
            "--length-encodes-b. If not, scale them to length 1."
        )
    return bvals, vectors * (directed / np.maximum(lengths, 1e-4))[:, None]


def _lengths_repeat(bvals: np.ndarray, lengths: np.ndarray) -> bool:
    """Whether b-values differ, and in proportion to their vectors' squared lengths."""
    nominal = bvals / lengths**2
    return bool(bvals.max() > 1.15 * bvals.min() and nominal.max() < 1.1 * nominal.min())


def _span(bvals: np.ndarray) -> str:
    return f"{bvals.min():.0f} to {bvals.max():.0f}"


def _in_seconds_per_mm2(bvals: np.ndarray) -> np.ndarray:
    largest = bvals.max()
    for unit, factor, low, high in (("ms/µm²", 1e3, 0.1, 4.5), ("s/m²", 1e-6, 1e7, np.inf)):
        if low <= largest <= high:
            warn(f"The b-values reach {largest:g}, so they were read as {unit}, not s/mm².")
            return bvals * factor
    if 0 < largest <= LARGEST_BASELINE_B:
        warn(f"The b-values reach only {largest:g}. They were read as s/mm²; check their unit.")
    return bvals
