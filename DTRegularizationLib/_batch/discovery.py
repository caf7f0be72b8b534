"""Find a cohort's scans, and make a job of each."""

from __future__ import annotations

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, warn, warnings_to
from .._io import input_files, split_name
from .._io.bids import entities
from .._io.formats import nifti
from .._io.gradients.tables import read_numbers
from .._io.names import NIFTI, NRRD, find_beside
from .._pipeline.folder import without_defaults
from .._volumes.gradients import LARGEST_BASELINE_B
from .job import Job, filled
from .naming import name_of, stated_name, without
from .places import placed

_NOT_MAGNITUDE = {"phase": "phase", "real": "real part", "imag": "imaginary part"}
# Between these, b-values are read as ms/µm².
_SMALL_UNIT_B = (0.1, 4.5)


def find_jobs(
    inputs: Sequence[Path], root: Path, options: Mapping[str, Any], *, join_runs: bool = False
) -> list[Job]:
    """A job for each file, and for each diffusion scan of each data set. Skips are warned of."""
    paths = (Path(os.path.normpath(path.absolute())) for path in inputs)
    scans = dict.fromkeys(scan for path in paths for scan in _scans_in(path))
    sessions: dict[object, list[Path]] = {}
    for scan in scans:
        if reason := _reason_to_skip(scan, options):
            warn(f"Skipped {scan}: {reason}.")
        elif join_runs and (name := stated_name(scan)):
            sessions.setdefault((scan.parent, without(name, "run")), []).append(scan)
        else:
            sessions[scan] = [scan]
    if not sessions:
        raise InputError("Every input was skipped; expected a diffusion-weighted magnitude scan.")
    shared = {"method": "auto", "mask": None} | without_defaults(options)
    jobs = []
    for first, *others in sessions.values():
        name = without(name_of(first), "run") if others else name_of(first)
        own = {key: filled(value, name, first) for key, value in shared.items()}
        if "mask" not in options:
            own["mask"] = _own_mask(first)
        jobs.append(Job((first, *others), name, root.absolute(), own))
    return placed(jobs, root.absolute())


def _scans_in(path: Path) -> list[Path]:
    if not path.is_dir():
        return [path]
    scans = sorted([*_bids_scans(path), *_hcp_scans(path)])
    if not scans:
        raise InputError(
            f"{path} is a folder with no sub-*/[ses-*/]dwi/*_dwi.nii[.gz] in it; expected a BIDS "
            "data set, or HCP subjects. For other scans, name their files. Convert DICOM first, "
            "with dtreg convert, under names that do not tell of the patients."
        )
    return scans


def _bids_scans(dataset: Path) -> Iterator[Path]:
    endings = tuple(f"_dwi{extension}" for extension in NIFTI + NRRD)
    for levels in ("sub-*", "sub-*/ses-*"):
        found = dataset.glob(f"{levels}/dwi/sub-*")
        yield from (scan for scan in found if scan.name.lower().endswith(endings))


def _hcp_scans(folder: Path) -> Iterator[Path]:
    for levels in ("T1w", "*/T1w"):
        found = folder.glob(f"{levels}/Diffusion*/data.nii*")
        yield from (scan for scan in found if split_name(scan)[1] in NIFTI and stated_name(scan))


def _reason_to_skip(scan: Path, options: Mapping[str, Any]) -> str | None:
    """Why a file that is listed as a scan holds nothing to fit. A bad one is left to its job."""
    stem, extension = split_name(scan)
    if part := _NOT_MAGNITUDE.get(entities(stem).get("part", "")):
        return f"it holds the {part}, and tensors are fitted to the magnitude"
    if extension not in NIFTI:
        return None
    baselines_only = "it holds only baselines, as a scan with reversed phase encoding does"
    with suppress(InputError, OSError), warnings_to(lambda _: None):
        if stated_name(scan) and np.prod(nifti.sizes(scan)[3:]) == 1:
            return baselines_only
        tables = [file for file in input_files(scan)[1:] if "bval" in file.name.lower()]
        if tables and not {"bval", "grad"} & set(options):
            largest = np.concatenate(read_numbers(tables[0])).max()
            low, high = _SMALL_UNIT_B
            if largest <= LARGEST_BASELINE_B and not low <= largest <= high:
                return baselines_only
    return None


def _own_mask(scan: Path) -> Path | None:
    """The brain mask that a preprocessing pipeline left beside its scan."""
    if not stated_name(scan):
        return None
    own = entities(split_name(scan)[0])
    if not own:
        return find_beside(scan, [f"nodif_brain_mask{extension}" for extension in NIFTI])
    fitting = []
    for mask in sorted(scan.parent.glob("sub-*_mask.*")):
        stem, extension = split_name(mask)
        keys = entities(stem)
        is_brain = keys.pop("desc", None) == "brain" and extension in NIFTI + NRRD
        if is_brain and keys.items() <= own.items() and keys.get("space") == own.get("space"):
            fitting.append(mask)
    return max(fitting, key=lambda mask: mask.name.count("_"), default=None)
