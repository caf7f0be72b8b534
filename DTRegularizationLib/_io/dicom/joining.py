"""Several series on one grid as one scan."""

from __future__ import annotations

import shutil
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..._errors import InputError, warn
from ..._volumes import DWI, GradientTable
from ..formats import nifti
from ..gradients.scans import blank_volumes_kept
from ..reading import Reading
from .listing import BASELINE_B, Series

# A baseline that is this much too bright adds 6 % to a brain's diffusivity at b = 1000.
_MOST_GAIN = 1.05
_AS_RUNS = "Convert each with dtreg convert --series, and give the files to dtreg run together."


def can_join(scan: Series, other: Series) -> bool:
    """Whether both have the same voxels, and no phase encodings that are known to differ."""
    shorter, longer = sorted((scan.phase_encoding or "", other.phase_encoding or ""), key=len)
    return scan.shares_grid(other) and longer.startswith(shorter)


def join(chosen: Sequence[Series], scratch: Path) -> Path:
    """A NIfTI file of the series' volumes in their order, with what table they have."""
    first = chosen[0]
    for other in chosen[1:]:
        if not can_join(first, other):
            what = "phase encoding" if first.shares_grid(other) else "grid or study"
            raise InputError(
                f"Series {first.number} and {other.number} differ in their {what}, so they are "
                f"not one scan. {_AS_RUNS}"
            )
    file = scratch / f"DICOM series {','.join(str(series.number) for series in chosen)}.nii"
    scans = [_as_stored(series, scratch) for series in chosen]
    if len(chosen) > 1:
        _warn_of_differences(chosen, scans)
    signal = np.concatenate([scan.signal for scan in scans], axis=3)
    none = GradientTable(np.zeros(signal.shape[3]), np.zeros((signal.shape[3], 3)))
    nifti.write(DWI(scans[0].grid, signal, none), file, None)
    _write_table(np.hstack([_table(series) for series in chosen]), file)
    most_stated = max(chosen, key=lambda series: len(series.phase_encoding or ""))
    shutil.copy(most_stated.file.with_suffix(".json"), file.with_suffix(".json"))
    return file


def _table(series: Series) -> np.ndarray:
    return np.zeros((4, series.volumes)) if series.table is None else series.table


def _write_table(table: np.ndarray, scan: Path) -> None:
    np.savetxt(scan.with_suffix(".bval"), table[:1])
    np.savetxt(scan.with_suffix(".bvec"), table[1:])


def _as_stored(series: Series, scratch: Path) -> DWI:
    """Every volume, so that the reading options count those of the joined scan."""
    _write_table(np.zeros((4, series.volumes)), none := scratch / "none")
    with blank_volumes_kept():
        reading = Reading(bval=none.with_suffix(".bval"), bvec=none.with_suffix(".bvec"))
        scan = nifti.read(series.file, reading)
    assert isinstance(scan, DWI)
    return scan


def _warn_of_differences(chosen: Sequence[Series], scans: Sequence[DWI]) -> None:
    names = f"DICOM series {' and '.join(str(series.number) for series in chosen)}"
    for key, what in (("EchoTime", "echo"), ("RepetitionTime", "repetition")):
        times = sorted({1000 * series.sidecar[key] for series in chosen if key in series.sidecar})
        if len(times) > 1:
            warn(
                f"{names} have {what} times from {times[0]:g} to {times[-1]:g} ms. That changes "
                "their contrast, which the fit takes for diffusion."
            )
    levels = [
        np.nanmean(scan.signal[..., series.table[0] < BASELINE_B])
        for series, scan in zip(chosen, scans, strict=True)
        if series.table is not None and series.table[0].min() < BASELINE_B
    ]
    if len(levels) < len(chosen):
        warn(
            f"{names} do not each have a baseline, so they were taken to have the same gain. If "
            "the scanner tuned itself anew between them, all diffusivities are off."
        )
    elif max(levels) > _MOST_GAIN * min(levels):
        warn(
            f"The baselines of {names} differ in brightness by {1 - min(levels) / max(levels):.0%}"
            f", and were joined as they are. {_AS_RUNS} That matches their gains."
        )
