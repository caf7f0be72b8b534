"""Scans in a folder of DICOM files. We count the images; dcm2niix decodes pixels and gradients."""

from __future__ import annotations

import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from ..._errors import InputError, warn
from ..._volumes.images import DWI, Baselines, Offered
from ..formats import nifti
from ..names import Item
from ..packages import import_package
from ..reading import Reading
from .choice import choose, lone_baselines
from .headers import read_headers
from .joining import can_join, join
from .listing import BASELINE_B, Series, list_series


def read(folder: Path, reading: Reading, *, reverse: bool = False) -> list[Item]:
    """The folder's one diffusion series, or those that `reading` chooses, as one scan.

    With `reverse`, those of the opposite phase encoding follow it, each as a run of its own.
    """
    import_package("dcm2niix", "Reading DICOM")
    groups, damaged = read_headers(folder)
    if not groups:
        raise InputError(
            f"This folder holds no DICOM images{' that are whole' * bool(damaged)}. Name a folder "
            "of DICOM files, or a NRRD or NIfTI file. For a BIDS data set, use dtreg batch."
        )
    with tempfile.TemporaryDirectory(prefix="dtreg-") as scratch:
        found = list_series(groups, Path(scratch))
        may_be_lone = reading.may_be_baselines and not reading.series
        if may_be_lone and (lone := lone_baselines(found, folder)):
            return [Baselines(**vars(nifti.read(join([lone], Path(scratch)), reading.shared)))]
        chosen = choose(found, reading, folder, reverse)
        for series in chosen:
            if series.fault:
                raise InputError(series.fault)
            for doubt in series.doubts:
                warn(f"DICOM series {series.number} {doubt}")
        if count := sum(file.parent in {s.first.file.parent for s in chosen} for file in damaged):
            warn(
                f"Of the DICOM files beside the scan, {count} could not be read. If they are part "
                "of it, volumes are missing; copy or export the series again."
            )
        first = next((series for series in chosen if series.kind == "scan"), chosen[0])
        opposite = [series for series in chosen if reverse and series.is_opposite(first)]
        forward = [series for series in chosen if all(series is not each for each in opposite)]
        if not reading.names_table:
            _offer_baselines(forward, found)
        runs = [_as_one(forward, Path(scratch), reading)]
        for series in opposite:
            run = _as_one([series], Path(scratch), replace(reading.shared, may_be_baselines=True))
            is_unasked = series.kind == "baselines" and not reading.series
            runs.append(Offered.among(run) if is_unasked and isinstance(run, DWI) else run)
        return runs


def _as_one(chosen: Sequence[Series], scratch: Path, reading: Reading) -> Item:
    is_ready = len(chosen) == 1 and chosen[0].volumes > 1 and chosen[0].kind != "baselines"
    return nifti.read(chosen[0].file if is_ready else join(chosen, scratch), reading)


def _offer_baselines(chosen: Sequence[Series], found: Sequence[Series]) -> None:
    """They are not joined unasked, since many scanners do not state which are reversed."""
    if any(series.table is None or series.table[0].min() < BASELINE_B for series in chosen):
        return
    numbers = ",".join(str(series.number) for series in chosen)
    for other in found:
        if other.kind == "baselines" and can_join(chosen[0], other):
            warn(
                f"DICOM series {numbers} has no baseline, and series {other.number} has one on the "
                "same grid. Unless its phase encoding was reversed, read both with --series "
                f"{other.number},{numbers}."
            )
