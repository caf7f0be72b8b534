"""What a study says of its scans' subjects: the columns of participants.tsv, or else the group."""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Container, Sequence
from functools import cache
from itertools import pairwise
from pathlib import Path

from .._errors import InputError, warn
from .._io import split_name
from .._io.bids import entities
from .._io.formats.spreadsheets import read_text, rows_under
from .._io.names import find_beside, label_of
from .._volumes.measurements import Row
from .job import Job
from .naming import stated_name

_IDS = ("participant_id", "participant", "subject", "id")
# From a scan to the folder above its group: dwi, session, subject, group, study.
_MOST_LEVELS = 5
# A comma before three digits may separate thousands, and a leading zero marks a code.
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+|,(?!\d{3}$)\d+)?([eE][-+]\d\d)?")


def covariates_of(jobs: Sequence[Job], taken: Container[str]) -> dict[str, Row]:
    """The columns for each job's name. Those of a `taken` name get "participant_" in front."""
    read, found, unlisted = cache(_table_in), {}, {}
    sharing: dict[int, list[str]] = defaultdict(list)
    for job in jobs:
        table = next(filter(None, map(read, job.source.parents[:_MOST_LEVELS])), None)
        row = _row_for(job, table[1]) if table else None
        if table and row is None:
            unlisted[job.name] = table[0]
        if row is not None and not stated_name(job.source):
            sharing[id(row)].append(job.name)
        cells = {
            f"participant_{k}" if k in taken else k: cell_of(v) for k, v in (row or {}).items()
        }
        group = cells.pop("group", None)
        found[job.name] = {"group": job.group or None if group is None else group} | cells
    for name, path in list(unlisted.items())[:1]:
        warn(
            f"{len(unlisted)} of the {len(jobs)} scans have no row in {path}, or several, such "
            f"as {name}. "
            "Give each subject one row, with its label or its folder's name as participant_id."
        )
    for names in [names for names in sharing.values() if len(names) > 1][:1]:
        warn(
            f"{' and '.join(names)} are one participant's scans, and each has its own rows in the "
            "tables. Do not count them as independent."
        )
    return found


def cell_of(text: str) -> str | int | float | None:
    """A number where the text is plainly one, and None for BIDS's n/a."""
    if not _NUMBER.fullmatch(number := text.replace("−", "-")):
        return None if text.lower() in ("", "n/a") else text
    return int(number) if number.lstrip("-").isdecimal() else float(number.replace(",", "."))


def _table_in(folder: Path) -> tuple[Path, dict[str, list[dict[str, str]]]] | None:
    """A folder's table, and its rows by their subject."""
    path = find_beside(folder / "any", ("participants.tsv", "participants.csv"))
    if path is None:
        return None
    rows = rows_under(path, read_text(path, "participants"), _IDS)
    if rows is None:
        raise InputError(f"{path} has no column participant_id. Add it, with tabs between columns.")
    listed: dict[str, list[dict[str, str]]] = {}
    for row in rows:
        row = {k.lower() if k.lower() in (*_IDS, "group") else k: v for k, v in row.items() if k}
        own = listed.setdefault(_plain(row.pop(next(key for key in _IDS if key in row))), [])
        own += [row] * (row not in own)
    return path, listed


def _row_for(job: Job, listed: dict[str, list[dict[str, str]]]) -> dict[str, str] | None:
    own, scan = entities(job.name), job.source
    steps = [*scan.parent.parts, scan.name if scan.is_dir() else split_name(scan)[0]]
    # Only what lies right in the group's folder, since deeper ones may be numbered sessions.
    below = [step for above, step in pairwise(steps) if above == job.group][-1:] or steps[:-3:-1]
    stated = entities(stated_name(scan) or "").get("sub")
    words = [own["sub"], *([stated] if stated else below)]
    rows = next(filter(None, (listed.get(_plain(word)) for word in words)), [])
    # A subject may have a row for each session, and two groups may use the same numbers.
    for key, word in ("session_id", own.get("ses", "")), ("group", job.group):
        if len(rows) > 1:
            rows = [row for row in rows if _plain(row.get(key, word)) == _plain(word)]
    return rows[0] if len(rows) == 1 else None


def _plain(label: str) -> str:
    """As labels are written in the names of results, and as a spreadsheet leaves a number."""
    plain = label_of(re.sub("^(sub|ses)-", "", label.lower())).lower()
    return str(int(plain)) if plain.isdecimal() else plain
