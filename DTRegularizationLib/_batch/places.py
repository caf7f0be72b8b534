"""Match a call's scans with the results in a cohort's folder, so that none is doubled or lost."""

from __future__ import annotations

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

from .._errors import InputError, warnings_to
from .._io import input_files
from .._io.bids import entities
from .._pipeline.provenance import describe_file, read_run_json
from .job import Job
from .naming import marked, name_of, stated_name, unmarked, without

_RECORD = "_run.json"


@dataclass(frozen=True, eq=False)
class _Earlier:
    """A result in the folder, and its run.json."""

    job: Job
    record: dict[str, Any]


def earlier_jobs(root: Path) -> list[Job]:
    """The jobs whose results stand in a cohort's folder."""
    return [earlier.job for earlier in _earlier(root)]


def _earlier(root: Path) -> list[_Earlier]:
    found = []
    for file in sorted(root.glob(f"sub-*/**/dwi/sub-*{_RECORD}")):
        if record := read_run_json(file):
            runs = [each for each in record["inputs"] if each.get("is_run")] or record["inputs"][:1]
            sources = tuple(Path(run["path"]) for run in runs)
            job = Job(
                sources, file.name.removesuffix(_RECORD), root.absolute(), record["requested"]
            )
            if job.folder == file.parent.absolute():
                found.append(_Earlier(job, record))
    return found


def placed(jobs: Sequence[Job], root: Path) -> list[Job]:
    """The jobs under names that no other scan has, each knowing which result it replaces."""
    earlier = _earlier(root)
    matches = _matches(jobs, earlier)
    others = [each for each in earlier if each not in matches.values()]
    # The name of a scan that is gone is free again.
    taken = {each.job.name.lower() for each in others if each.job.source.exists()}
    taken |= {match.job.name.lower() for match in matches.values()}
    result = []
    for number, job in enumerate(jobs):
        former = matches[number].job.name if number in matches else None
        if former and (unmarked(former) == job.name or not stated_name(job.source)):
            job = replace(job, name=former)
        else:
            is_taken = job.name.lower() in taken - {(former or "").lower()}
            name = marked(job.name, job.source) if is_taken else job.name
            job = replace(job, name=name, former_name=former)
        taken.add(job.name.lower())
        result.append(job)
    return _with_own_masks(result, earlier)


def _matches(jobs: Sequence[Job], earlier: Sequence[_Earlier]) -> dict[int, _Earlier]:
    """For each job's number, the result of the same scan: at the same place, or else a copy."""
    by_place = {_place(each.job): each for each in earlier}
    matches = {
        n: by_place.pop(_place(job)) for n, job in enumerate(jobs) if _place(job) in by_place
    }
    unmatched: dict[tuple[str, ...], list[_Earlier]] = {}
    for each in by_place.values():
        unmatched.setdefault(_kin(each.job), []).append(each)
    describe = cache(describe_file)
    # First those of the same name, in case two loose scans are copies of each other.
    for needs_name in (True, False):
        for number, job in enumerate(jobs):
            candidates = [] if number in matches else unmatched.get(_kin(job), [])
            for each in candidates:
                is_named = name_of(each.job.source) == name_of(job.source)
                if (is_named or not needs_name) and _is_copy(job, each, describe):
                    matches[number] = each
                    candidates.remove(each)
                    break
    return matches


def _place(job: Job) -> tuple[str, ...]:
    # Not the file itself, which git-annex links to one place for all scans of equal content.
    return tuple(str(Path(os.path.realpath(path.parent), path.name)) for path in job.sources)


def _kin(job: Job) -> tuple[str, ...]:
    """What a copy has in common with its original: the subject if stated, or the file's name."""
    return tuple(stated_name(path) or path.name for path in job.sources)


def _is_copy(job: Job, earlier: _Earlier, describe: Callable[[Path], dict[str, Any]]) -> bool:
    known = {entry.get("sha256") for entry in earlier.record["inputs"]}
    with suppress(InputError, OSError), warnings_to(lambda _: None):
        files = [file for path in job.sources for file in input_files(path)]
        # The first release read no sidecars.
        return all(describe(file)["sha256"] in known for file in files if file.suffix != ".json")
    return False


def _with_own_masks(jobs: Sequence[Job], earlier: Sequence[_Earlier]) -> list[Job]:
    """A name has one desc, so of scans that differ in theirs alone, only one gets desc-brain."""
    owners = {}
    for each in earlier:
        mask = entities(str(each.record.get("outputs", {}).get("mask")))
        owners[without(each.job.name, "desc"), mask.get("desc")] = each.job.name
    result = []
    for job in jobs:
        base, start = without(job.name, "desc"), entities(job.name).get("desc", "raw")
        held = [desc for (at, desc), name in owners.items() if (at, name) == (base, job.name)]
        choices = (*filter(None, held), "brain", f"{start}Brain")
        desc = next(
            desc
            for desc in (*choices, f"{start}Brain{len(owners)}")
            if owners.setdefault((base, desc), job.name) in (job.name, job.former_name)
        )
        result.append(replace(job, mask_desc=desc))
    return result
