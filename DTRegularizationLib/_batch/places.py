"""Match a call's scans with the results in a cohort's folder, so that none is doubled or lost."""

from __future__ import annotations

import os
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from .._errors import InputError, warnings_to
from .._io import input_files
from .._io.bids import entities
from .._pipeline.provenance import describe_file, read_run_json
from .job import Job
from .naming import marked, name_of, stated_name, unmarked, without

_RECORD = "_run.json"


@dataclass(frozen=True, eq=False)
class _Earlier:
    """A result in the folder, the hashes of the files that it came from, and its mask's desc."""

    job: Job
    hashes: set[str]
    mask_desc: str


def earlier_jobs(root: Path) -> list[Job]:
    """The jobs whose results stand in a cohort's folder."""
    return [earlier.job for earlier in _earlier(root)]


def _earlier(root: Path) -> list[_Earlier]:
    found = []
    for file in sorted(root.glob(f"sub-*/**/dwi/sub-*{_RECORD}")):
        record = read_run_json(file)
        if record is None:
            continue
        inputs = [entry for entry in record["inputs"] if isinstance(entry, dict)]
        runs = [entry for entry in inputs if entry.get("is_run")] or inputs[:1]
        sources = tuple(Path(run["path"]) for run in runs)
        job = Job(sources, file.name.removesuffix(_RECORD), root.absolute(), record["requested"])
        if job.folder == file.parent.absolute():
            mask = job.earlier_files().get("mask", file)
            hashes = {str(entry.get("sha256")) for entry in inputs}
            found.append(_Earlier(job, hashes, entities(mask.name).get("desc", "brain")))
    return found


def placed(jobs: Sequence[Job], root: Path) -> list[Job]:
    """The jobs under names that no other scan has, each knowing which result it replaces."""
    earlier = _earlier(root)
    matches = _matches(jobs, earlier)
    others = set(earlier) - set(matches.values())
    # The name of a scan that is gone is free again.
    taken = {each.job.name.lower() for each in others if each.job.source.exists()}
    taken |= {match.job.name.lower() for match in matches.values()}
    result = []
    for number, job in enumerate(jobs):
        former = matches[number].job.name if number in matches else None
        if former and (unmarked(former) == job.name or not stated_name(job.source)):
            job = replace(job, name=former)
        else:
            is_taken = job.name.lower() in taken and job.name.lower() != (former or "").lower()
            name = marked(job.name, job.source) if is_taken else job.name
            job = replace(job, name=name, former_name=former)
        taken.add(job.name.lower())
        result.append(job)
    return _with_own_masks(result, earlier)


def _matches(jobs: Sequence[Job], earlier: Sequence[_Earlier]) -> dict[int, _Earlier]:
    """For each job's number, the result of the same scan: at the same place, or else a copy."""
    by_place = {_place(each.job): each for each in earlier}
    places = enumerate(map(_place, jobs))
    matches = {number: by_place.pop(place) for number, place in places if place in by_place}
    unmatched: dict[tuple[str, ...], list[_Earlier]] = {}
    for each in by_place.values():
        unmatched.setdefault(_kin(each.job), []).append(each)
    copies = []
    for number, job in enumerate(jobs):
        candidates = [] if number in matches else unmatched.get(_kin(job), [])
        if candidates and (content := _content(job)):
            copies += [(number, each) for each in candidates if content <= each.hashes]
    # First those of the same name, in case two loose scans are copies of each other.
    copies.sort(key=lambda pair: name_of(jobs[pair[0]].source) != name_of(pair[1].job.source))
    claimed = set()
    for number, each in copies:
        if number not in matches and each not in claimed:
            matches[number] = each
            claimed.add(each)
    return matches


def _place(job: Job) -> tuple[str, ...]:
    # Not the file itself, which git-annex links to one place for all scans of equal content.
    return tuple(str(Path(os.path.realpath(path.parent), path.name)) for path in job.sources)


def _kin(job: Job) -> tuple[str, ...]:
    """What a copy has in common with its original: the subject if stated, or the file's name."""
    return tuple(stated_name(path) or path.name for path in job.sources)


def _content(job: Job) -> set[str]:
    """The hashes of a scan's files, less the sidecars, which the first release did not read."""
    try:
        with warnings_to(lambda _: None):
            files = [file for path in job.sources for file in input_files(path)]
        return {describe_file(file)["sha256"] for file in files if file.suffix != ".json"}
    except (InputError, OSError):
        return set()


def _with_own_masks(jobs: Sequence[Job], earlier: Sequence[_Earlier]) -> list[Job]:
    """A name has one desc, so of scans that differ in theirs alone, only one gets desc-brain."""
    owners: dict[str, dict[str, str]] = defaultdict(dict)
    for each in earlier:
        owners[without(each.job.name, "desc")][each.mask_desc] = each.job.name
    result = []
    for job in jobs:
        siblings = owners[without(job.name, "desc")]
        held = [desc for desc, name in siblings.items() if name in (job.name, job.former_name)]
        own = entities(job.name).get("desc", "raw") + "Brain"
        free = [desc for desc in ("brain", own, f"{own}{len(siblings)}") if desc not in siblings]
        desc = [*held, *free][0]
        siblings[desc] = job.name
        result.append(replace(job, mask_desc=desc))
    return result
