"""Find a cohort's scans, and give each a BIDS name."""

from __future__ import annotations

import hashlib
import json
import os
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io import split_name
from .._io.names import NIFTI, NRRD
from .job import Job

GENERATOR = "DTRegularization"
FORMAT_VERSION = 1
_BIDS_NAME = re.compile(r"(sub-[A-Za-z0-9+]+(?:_[a-z]+-[A-Za-z0-9+]+)*)_(?:dwi|DWI)")


def require_own_folder(folder: Path) -> None:
    """Refuse a file, and a folder that holds another data set or a newer release's."""
    if folder.is_file():
        raise InputError(f"{folder} is a file; the last name must be the folder for the results.")
    description = folder / "dataset_description.json"
    if not description.exists():
        return
    try:
        content = json.loads(description.read_bytes())
        is_own = content["GeneratedBy"][0]["Name"] == GENERATOR
        is_newer = content.get("DTRegularizationFormatVersion", 0) > FORMAT_VERSION
    except (ValueError, LookupError, TypeError):
        is_own = is_newer = False
    if not is_own:
        raise InputError(
            f"{folder} holds another data set; expected a new folder or one that batch wrote. "
            f"Give one such as {folder / 'derivatives' / 'dtreg'}."
        )
    if is_newer:
        raise InputError(
            f"{folder} was written in a newer format than this release's {FORMAT_VERSION}. Update "
            f"{GENERATOR}, or give another folder."
        )


def find_jobs(inputs: Sequence[Path], root: Path, options: Mapping[str, Any]) -> list[Job]:
    """A job for each file, and for each diffusion scan of each BIDS data set."""
    shared = {
        name: value.absolute() if isinstance(value, Path) else value
        for name, value in ({"method": "auto", "mask": None} | dict(options)).items()
    }
    scans: dict[Path, dict[str, Path]] = {}
    for path in inputs:
        path = Path(os.path.normpath(path.absolute()))
        if path.is_dir():
            scans |= {scan: _inherited_table(scan, path) for scan in _bids_scans(path)}
        else:
            scans[path] = {}
    jobs: dict[str, Job] = {}
    for scan, table in scans.items():
        own = shared if "grad" in shared else table | shared
        job = Job(scan, _entities(scan), root.absolute(), own)
        if job.name.lower() in jobs or _belongs_to_another(job):
            subject, *rest = job.name.split("_")
            mark = hashlib.sha256(os.fsencode(scan)).hexdigest()[:8]
            job = replace(job, name="_".join([f"{subject}x{mark}", *rest]))
        jobs[job.name.lower()] = job
    return list(jobs.values())


def earlier_jobs(root: Path) -> list[Job]:
    """The jobs whose results stand in a cohort's folder."""
    jobs = []
    for record in sorted(root.glob("sub-*/**/dwi/sub-*_run.json")):
        job = Job(Path(), record.name.removesuffix("_run.json"), root.absolute(), {})
        if earlier := job.earlier_run():
            jobs.append(replace(job, source=Path(earlier["inputs"][0]["path"])))
    return jobs


def _bids_scans(dataset: Path) -> list[Path]:
    scans = sorted(
        scan
        for levels in ("sub-*", "sub-*/ses-*")
        for scan in dataset.glob(f"{levels}/dwi/sub-*")
        if scan.name.lower().endswith(tuple(f"_dwi{extension}" for extension in NIFTI + NRRD))
        and "_part-phase" not in scan.name
    )
    if not scans:
        raise InputError(
            f"{dataset} is a folder with no sub-*/[ses-*/]dwi/*_dwi.nii[.gz] in it; expected a "
            "BIDS data set. For other scans, name their files. Convert DICOM first, with "
            "dcm2niix or with Slicer's DWIConvert."
        )
    return scans


def _inherited_table(scan: Path, dataset: Path) -> dict[str, Path]:
    """The nearest bval and bvec whose entities the scan has too: BIDS's inheritance principle."""
    stem, extension = split_name(scan)
    if not extension.startswith(".nii"):
        return {}
    table = {}
    for kind in ("bval", "bvec"):
        fitting = [
            file
            for folder in scan.parents
            if folder.is_relative_to(dataset)
            for file in sorted(folder.glob(f"*dwi.{kind}"), key=lambda file: -len(file.name))
            if set(file.stem.split("_")) <= set(stem.split("_"))
        ]
        # One beside the scan is found anyway, so the job is the same as for the file by name.
        if fitting and fitting[0] != scan.with_name(f"{stem}.{kind}"):
            table[kind] = fitting[0]
    return table


def _entities(scan: Path) -> str:
    stem = split_name(scan)[0]
    # A label such as acq-b1.5 or sub-a-01 breaks BIDS's rule, but still names its subject.
    entities = (part.partition("-") for part in stem.split("_"))
    tidied = "_".join(key + dash + re.sub("[-. ]", "", label) for key, dash, label in entities)
    if match := _BIDS_NAME.fullmatch(tidied):
        return match[1]
    # Loose scans are often all called dwi, each in its subject's folder.
    letters = unicodedata.normalize("NFKD", f"{scan.parent.name} {stem}")
    first, *rest = re.findall("[A-Za-z0-9]+", letters.encode("ascii", "ignore").decode()) or [
        "scan"
    ]
    return "sub-" + (first + "".join(word[0].upper() + word[1:] for word in rest))[-80:]


def _belongs_to_another(job: Job) -> bool:
    """Whether the results under this name are those of another scan that still exists."""
    earlier = job.earlier_run()
    if earlier is None:
        return False
    other = Path(earlier["inputs"][0]["path"])
    return other.exists() and other.resolve() != job.source.resolve()
