"""A cohort's summary table and index page."""

from __future__ import annotations

import csv
import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from .._io.atomic import staged
from .._report.markup import Html, document, note, table, tag
from .._report.page import number
from .._version import VERSION
from .discovery import FORMAT_VERSION, GENERATOR
from .job import JobOutcome

# Key in run.json's summary: its heading, the scale to show it in, and the least spread expected
# between ordinary scans, as a share of the median.
_FIGURES = {
    "fa": ("median FA", 1, 0.04),
    "md": ("median MD (10⁻³ mm²/s)", 1000, 0.03),
    "mask_ml": ("mask (ml)", 1, 0.08),
    "snr": ("SNR", 1, 0.1),
    "turn_degrees": ("direction change (°)", 1, 0.1),
    "fibers": ("fibers", 1, 0.12),
}
_COLUMNS = (
    "scan",
    "status",
    "input",
    *_FIGURES,
    "repaired",
    "unusual",
    "warnings",
    "error",
    "report",
)
_FEWEST_TO_COMPARE = 4
# Iglewicz and Hoaglin's limit for the modified z-score.
_UNUSUAL_SCORE = 3.5


def write_overview(outcomes: Sequence[JobOutcome], folder: Path) -> None:
    """Write summary.csv, index.html and dataset_description.json."""
    rows = [_row(outcome) for outcome in outcomes]
    for row, reasons in zip(rows, find_unusual(rows), strict=True):
        row["unusual"] = "; ".join(reasons)
    description = {
        "Name": f"{GENERATOR} tensors, maps and fibers",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": GENERATOR, "Version": VERSION}],
        "DTRegularizationFormatVersion": FORMAT_VERSION,
    }
    with staged(folder) as stage:
        (stage / "dataset_description.json").write_text(json.dumps(description, indent=2) + "\n")
        (stage / "index.html").write_text(_index(rows), "utf-8", errors="replace")
        # The byte-order mark tells a spreadsheet that this is UTF-8.
        with (stage / "summary.csv").open("w", -1, "utf-8-sig", "replace", newline="") as file:
            writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
            writer.writerow(_COLUMNS)
            writer.writerows([_inert(row.get(column)) for column in _COLUMNS] for row in rows)


def _row(outcome: JobOutcome) -> dict[str, Any]:
    job = outcome.job
    row = {"scan": job.name, "status": outcome.status, "input": str(job.source)}
    run = None if outcome.error else job.earlier_run()
    if run is None:
        return row | {"error": outcome.error}
    report = (job.folder / job.names["report"]).relative_to(job.root).as_posix()
    return row | run["summary"] | {"warnings": " ".join(run["warnings"]), "report": report}


def _inert(cell: Any) -> Any:
    """Text that a spreadsheet would take for a formula gets an apostrophe in front."""
    if isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")):
        return "'" + cell
    return cell


def find_unusual(rows: Sequence[dict[str, Any]]) -> list[list[str]]:
    """For each scan, the figures that lie far from the cohort's median."""
    reasons: list[list[str]] = [[] for _ in rows]
    for key, (heading, _, least_spread) in _FIGURES.items():
        known = {index: row[key] for index, row in enumerate(rows) if row.get(key) is not None}
        if len(known) < _FEWEST_TO_COMPARE:
            continue
        values = np.array(list(known.values()), float)
        median = np.median(values)
        spread = max(1.4826 * np.median(np.abs(values - median)), least_spread * abs(median))
        for index, value in known.items():
            if abs(value - median) > _UNUSUAL_SCORE * spread:
                side = "high" if value > median else "low"
                reasons[index].append(f"{side} {heading.split(' (')[0]}")
    return reasons


def _link(row: dict[str, Any]) -> Html:
    return (
        tag("a", row["scan"], href=quote(row["report"]))
        if "report" in row
        else tag("b", row["scan"])
    )


def _index(rows: Sequence[dict[str, Any]]) -> str:
    remarks = [
        tag("p", _link(row), f": {label}{row[key]}", class_="warning")
        for key, label in (("error", "no result. "), ("unusual", "unusual: "), ("warnings", ""))
        for row in rows
        if row.get(key)
    ]
    return document(
        f"{GENERATOR}: {len(rows)} scans",
        note(
            f"A figure is unusual if it lies more than {_UNUSUAL_SCORE} robust standard deviations "
            f"from the cohort's median. That takes {_FEWEST_TO_COMPARE} scans or more."
        ),
        tag("h2", "Look at these first"),
        *(remarks or [tag("p", "Nothing stands out.")]),
        tag("h2", "All scans"),
        table(
            ("scan", "status", *(heading for heading, _, _ in _FIGURES.values())),
            (
                (
                    _link(row),
                    row["status"],
                    *(number(row.get(key), scale) for key, (_, scale, _) in _FIGURES.items()),
                )
                for row in rows
            ),
        ),
    )
