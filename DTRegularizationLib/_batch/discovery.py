"""Make a job of each of a cohort's scans."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, warn, warnings_to
from .._io import input_files, load, split_name
from .._io.bids import entities
from .._io.formats import nifti
from .._io.gradients.sidecars import read_sidecar, sidecar_files
from .._io.gradients.tables import read_numbers
from .._io.names import NIFTI, NRRD, find_beside
from .._methods.fibers import has_places
from .._pipeline.folder import without_defaults
from .._pipeline.inputs import OFFERED
from .._volumes import DWI
from .._volumes.gradients import LARGEST_BASELINE_B
from .companions import anatomy_for, phase_axis, reversed_for
from .job import Job, filled
from .naming import OF_RUNS, name_of, stated_name, unmarked, without
from .places import placed
from .search import find_scans

_NOT_MAGNITUDE = {"phase": "phase", "real": "real part", "imag": "imaginary part"}
_BASELINES = (
    "it holds only baselines. --join-runs joins such a file to the runs of its name, if it has a "
    "gradient table and their phase encoding"
)
# Between these, b-values are read as ms/µm².
_SMALL_UNIT_B = (0.1, 4.5)


def find_jobs(
    inputs: Sequence[Path], root: Path, options: Mapping[str, Any], *, join_runs: bool = False
) -> list[Job]:
    """A job for each file, and for each diffusion scan of each data set. Skips are warned of."""
    scans = find_scans(inputs, root, options)
    reasons = {scan: _reason_to_skip(scan, options) for scan in scans}
    sessions: dict[object, list[Path]] = {}
    for scan in (scan for scan in scans if not reasons[scan]):
        sessions.setdefault(_session(scan) if join_runs else scan, []).append(scan)
    looks = "reverse" not in options and options.get("correct", True)
    with warnings_to(lambda _: None):  # A damaged sidecar is its job's to tell of.
        offered = {runs[0]: reversed_for(runs) if looks else [] for runs in sessions.values()}
    used = {scan for each in offered.values() for scan in each}
    for scan, reason in reasons.items():
        if join_runs and reason == _BASELINES and (runs := _served(scan, sessions, options)):
            runs.append(scan)
        elif reason and scan not in used:
            warn(f"Skipped {scan}: {reason}.")
    if not sessions:
        raise InputError("Every input was skipped; expected a diffusion-weighted magnitude scan.")
    shared = {"method": "auto", "mask": None} | without_defaults(options)
    if not has_places(shared):  # Then it serves only to measure, and outdates no tensors.
        shared.pop("template", None)
    if shared.get("reverse") == [Path("none")]:
        del shared["reverse"]
    finds_anatomy = shared.get("anatomy") == Path("auto") and shared.pop("anatomy")
    jobs = []
    for first, *others in sessions.values():
        keys = [entities(name_of(run)) for run in (first, *others)]
        unlike = [key for key in OF_RUNS if len({each.get(key) for each in keys}) > 1]
        name = without(scans[first].name, "run", *unlike) if others else scans[first].name
        runs = sorted([first, *others], key=lambda run: int(entities(name_of(run)).get("run", 0)))
        own: dict[str, Any] = {} if "mask" in options else {"mask": _own_mask(first)}
        # A subject's own folder holds one session, so its opposite scan is joined.
        opposite = scans[first].opposite if looks else ()
        runs += [run for run in opposite if _baselines(run, options) not in (None, 1)]
        if spare := offered[first] or [run for run in opposite if run not in runs]:
            own[OFFERED] = spare
        if finds_anatomy and (anatomy := anatomy_for(first)):
            own["anatomy"] = anatomy
        elif finds_anatomy:
            warn(f"{first} has no T1w or T2w scan in BIDS, so its results lie where it lay.")
        jobs.append(Job(tuple(runs), name, root.absolute(), shared | own, group=scans[first].group))
    jobs = placed(jobs, root.absolute())
    for job in jobs:  # Only now is {subject} known.
        job.options.update(
            {k: filled(shared[k], unmarked(job.name), job.source) for k in shared if k in options}
        )
    return jobs


def _session(scan: Path) -> object:
    name = stated_name(scan)
    with warnings_to(lambda _: None):
        return (scan.parent, without(name, *OF_RUNS), phase_axis(scan)) if name else scan


def _served(
    baselines: Path, sessions: Mapping[object, list[Path]], options: Mapping[str, Any]
) -> list[Path]:
    """The runs that a file of baselines joins: its namesakes, or the one scan that has none."""
    near = [runs for runs in sessions.values() if runs[0].parent == baselines.parent]
    runs = sessions.get(_session(baselines), [])
    with suppress(InputError, OSError), warnings_to(lambda _: None):
        if not runs and len(near) == 1 and all(_baselines(r, options) == 0 for r in near[0]):
            runs = near[0]
        if runs and _sense(runs[0]) == _sense(baselines) and isinstance(load(baselines), DWI):
            return runs
    return []


def _sense(scan: Path) -> tuple[object, ...]:
    """Whose scan it is, and what its name and sidecars say of its phase encoding."""
    keys = entities(stated_name(scan) or "")
    stated = (read_sidecar(file).get("PhaseEncodingDirection") for file in sidecar_files(scan))
    return *map(keys.get, ("sub", "ses", "dir")), next(filter(None, stated), None)


def _reason_to_skip(scan: Path, options: Mapping[str, Any]) -> str | None:
    """Why a file that is listed as a scan holds nothing to fit. A bad one is left to its job."""
    stem, extension = split_name(scan)
    if part := _NOT_MAGNITUDE.get(entities(stem).get("part", "")):
        return f"it holds the {part}, and tensors are fitted to the magnitude"
    with suppress(InputError, OSError), warnings_to(lambda _: None):
        is_lone = extension in NIFTI and stated_name(scan) and np.prod(nifti.sizes(scan)[3:]) == 1
        if is_lone or _baselines(scan, options) == 1:
            return _BASELINES
    return None


def _baselines(scan: Path, options: Mapping[str, Any]) -> float | None:
    """The share of baselines in a NIfTI scan's own table, if it has one."""
    if split_name(scan)[1] not in NIFTI or {"bval", "grad"} & set(options):
        return None
    for table in (file for file in input_files(scan)[1:] if "bval" in file.name.lower()):
        bvals = np.concatenate(read_numbers(table))
        low, high = _SMALL_UNIT_B
        return float(
            np.mean(bvals * (1000 if low <= bvals.max() <= high else 1) <= LARGEST_BASELINE_B)
        )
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
