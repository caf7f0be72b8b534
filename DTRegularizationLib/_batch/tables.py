"""A cohort's measurements as one table, long and wide."""

from __future__ import annotations

import csv
import shutil
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import warn
from .._io.bids import entities
from .._io.formats.spreadsheets import write_csv
from .._io.storage.atomic import staged
from .._measurement.bundles import PROFILE_POINTS, backward
from .._measurement.rows import COLUMNS, MEASURES
from .._volumes.measurements import Row
from .job import JobOutcome

TABLE_NAME, WIDE_NAME = "measurements.csv", "measurements_wide.csv"
NAMING = ("scan", "subject", "session")
QUALITY = ("protocol", "motion_mm", "snr", "warning_count", "template_fit")


def gather(
    outcomes: Sequence[JobOutcome], scans: Sequence[Mapping[str, Any]], folder: Path
) -> list[Row]:
    """Write both tables, and return the long one. `scans` are the outcomes' rows in the summary."""
    rows: list[Row] = []
    wide: list[Row] = []
    profiles: dict[object, list[list[Row]]] = defaultdict(list)
    for outcome, scan in zip(outcomes, scans, strict=True):
        own, found = entities(outcome.job.name), outcome.findings or {}
        start: Row = {"scan": outcome.job.name, "subject": f"sub-{own['sub']}"}
        start |= {"session": f"ses-{own['ses']}"} if "ses" in own else {}
        start |= scan["covariates"] | {key: scan.get(key) for key in QUALITY}
        mine = [row | start for row in found.get("rows", ())]
        for place, row in enumerate(mine):
            if row.get("point") == 1 and not found.get("starts", {}).get(row["name"]):
                profiles[row["name"]].append(mine[place : place + PROFILE_POINTS])
        rows += mine
        wide += [start | _across(mine)] if mine else []
    for each in profiles.values():
        _start_alike(each)
    if rows:
        _write(rows, wide, folder, is_whole=not any(outcome.error for outcome in outcomes))
    elif (folder / TABLE_NAME).exists():
        warn(f"Nothing was measured, so {folder / TABLE_NAME} is still the earlier table.")
    return rows


def _across(rows: Sequence[Row]) -> Row:
    """One scan's means, as columns such as "Fornix_fa"."""
    cells: Row = {"method": rows[0]["method"]}
    for row in (row for row in rows if row["kind"] != "profile"):
        name = f"{row['name']}_bundle" if row["kind"] == "bundle" else row["name"]
        cells |= {f"{name}_{measure}": row[f"{measure}_mean"] for measure in MEASURES}
    return cells


def _start_alike(profiles: Sequence[list[Row]]) -> None:
    """Reverse those of one bundle's profiles that run against the others, as a diagonal one may."""
    places = [[[row[f"{axis}_mm"] for axis in "ras"] for row in rows] for rows in profiles]
    for rows, is_backward in zip(profiles, backward(np.array(places)), strict=True):
        if is_backward:
            kept = ("point", "position_mm")
            turned = [{k: v for k, v in row.items() if k not in kept} for row in reversed(rows)]
            for row, cells in zip(rows, turned, strict=True):
                row.update(cells)


def _write(rows: Sequence[Row], wide: Sequence[Row], folder: Path, is_whole: bool) -> None:
    """Replace the tables. If that costs rows, the earlier long one is kept beside them."""
    present, across = (dict.fromkeys(name for row in each for name in row) for each in (rows, wide))
    known = [name for name in (*NAMING, *COLUMNS) if name in present]
    if not any(row.get("outside_mm3") for row in rows):
        known = [name for name in known if name != "outside_mm3"]
    columns = [name for name in present if name not in (*NAMING, *COLUMNS, *QUALITY)] + [*QUALITY]
    table = folder / TABLE_NAME
    with staged(folder) as stage:
        write_csv(stage / TABLE_NAME, known + columns, rows)
        first = [name for name in NAMING if name in present] + columns
        write_csv(stage / WIDE_NAME, list(dict.fromkeys([*first, *across])), wide)
        # Without a fault, a scan's rows go only with its results.
        keys = ("kind", "name") if is_whole else ("scan", "kind", "name")
        if table.is_file() and _listed(table, keys) - _listed(stage / TABLE_NAME, keys):
            copies = (table.with_stem(f"{table.stem}-{number}") for number in count(1))
            copy = next(path for path in copies if not path.exists())
            shutil.copyfile(table, stage / copy.name)
            warn(f"The new table lacks rows of the earlier one, which is kept as {copy}.")


def _listed(table: Path, keys: Sequence[str]) -> set[tuple[str | None, ...]]:
    with table.open(encoding="utf-8-sig", errors="replace", newline="") as file:
        # Regions take the place of the mask's row, which any call can make again.
        rows = (row for row in csv.DictReader(file) if "scan" in keys or row.get("name") != "mask")
        return {tuple(map(row.get, keys)) for row in rows}
