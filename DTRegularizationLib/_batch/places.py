"""Match a call's scans with the results in a cohort's folder, so that none is doubled or lost."""

from __future__ import annotations

import os
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from .._errors import warn
from .._io import split_name
from .._io.bids import entities
from .._pipeline.provenance import read_run_json, recorded_runs, shared_runs
from .job import Job, remove
from .naming import OF_RUNS, fuller, marked, stated_name, unmarked, without

_RECORD = "_run.json"


@dataclass(frozen=True, eq=False)
class _Earlier:
    """A result in the folder, its run.json, and its mask's desc."""

    job: Job
    record: dict[str, Any]
    mask_desc: str


def earlier_jobs(root: Path) -> list[Job]:
    """The jobs whose results stand in a cohort's folder."""
    return [replace(earlier.job, is_earlier=True) for earlier in _earlier(root)]


def _earlier(root: Path) -> list[_Earlier]:
    found = []
    for file in sorted(root.glob(f"sub-*/**/dwi/sub-*{_RECORD}")):
        record = read_run_json(file)
        if record is None:
            continue
        sources = recorded_runs(record)
        job = Job(sources, file.name.removesuffix(_RECORD), root.absolute(), record["requested"])
        if job.folder == file.parent.absolute():
            mask = job.earlier_files().get("mask", file)
            found.append(_Earlier(job, record, entities(mask.name).get("desc", "brain")))
    return found


def placed(jobs: Sequence[Job], root: Path) -> list[Job]:
    """The jobs under names that no other scan has, each knowing which result it replaces."""
    earlier = _earlier(root)
    matches = _matches(jobs, earlier)
    taken = {each.job.name.lower() for each in earlier}
    # Neither of two namesakes gets the name, so that their order does not matter.
    longer = [fuller(job.name, job.source, job.group) for job in jobs]
    uses, longer_uses = (Counter(map(str.lower, each)) for each in ([j.name for j in jobs], longer))
    contested = {entities(name)["sub"] for name, count in uses.items() if count > 1}
    result = []
    for number, job in enumerate(jobs):
        former = matches[number].job.name if number in matches else None
        if former and (
            unmarked(former) in (job.name, longer[number]) or not stated_name(job.source)
        ):
            job = replace(job, name=former)
        else:
            names = [job.name] * (entities(job.name.lower())["sub"] not in contested)
            names += [longer[number]] * (longer_uses[longer[number].lower()] == 1)
            free = (n for n in names if n.lower() not in taken - {(former or "").lower()})
            job = replace(job, name=next(free, marked(job.name, job.source)), former_name=former)
        taken.add(job.name.lower())
        result.append(job)
    return _with_own_masks(result, earlier)


def retire(finished: Sequence[Job], root: Path) -> None:
    """Delete a joined result whose runs now have their own, and those of runs that were joined."""
    sessions: dict[str, list[Job]] = defaultdict(list)
    for job in finished:
        sessions[unmarked(without(job.name, *OF_RUNS))].append(job)
    for each in _earlier(root):
        old, new = each.job, sessions[unmarked(without(each.job.name, *OF_RUNS))]
        if old.name in (job.name for job in new) or all(len(j.sources) == 1 for j in (old, *new)):
            continue
        shared = shared_runs((run for job in new for run in job.content()), each.record)
        if shared >= len(old.sources):
            remove(old.all_files(), root.absolute())
        elif shared:
            warn(f"{old.name} joins runs of which some have their own results. Both are listed.")


def _matches(jobs: Sequence[Job], earlier: Sequence[_Earlier]) -> dict[int, _Earlier]:
    """For each job's number, the result of the same content, or else the one in its place.

    Whether the latter may be replaced is left to the job, which reads the scan anyway.
    """
    by_place = {_place(each.job): each for each in earlier}
    at_place = {n: by_place[_place(job)] for n, job in enumerate(jobs) if _place(job) in by_place}
    strangers = {_kin(job) for number, job in enumerate(jobs) if number not in at_place}
    by_kin = defaultdict(list)
    for each in earlier:
        by_kin[_kin(each.job)].append(each)
    # Ranked: the same content, the same place, and last a namesake that is gone.
    pairs = [((2, False), number, each) for number, each in at_place.items()]
    for number, job in enumerate(jobs):
        candidates = by_kin[_kin(job)] if _kin(job) in strangers else []
        content = job.content() if candidates else []
        for each in candidates:
            old = each.job.source
            if shared_runs(content, each.record):
                # Two loose scans may be copies of each other, so the likest paths go first.
                rank = old != job.source, old.parent.name != job.source.parent.name
                pairs.append((rank, number, each))
            elif (stated_name(old) or old.parent == job.source.parent) and not old.exists():
                pairs.append(((3, False), number, each))
    matches, claimed = {}, set()
    for _, number, each in sorted(pairs, key=lambda pair: pair[0]):
        if number not in matches and each not in claimed:
            matches[number] = each
            claimed.add(each)
    return matches


def _place(job: Job) -> tuple[str, ...]:
    # Not the file itself, which git-annex links to one place for all scans of equal content.
    return tuple(str(Path(os.path.realpath(path.parent), path.name)) for path in job.sources)


def _kin(job: Job) -> str:
    """What a copy has in common with its original: the subject if stated, or the file's name."""
    name = stated_name(job.source) or split_name(job.source)[0]
    return without(name, *OF_RUNS) if len(job.sources) > 1 else name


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
