"""A cohort's summary table and index page."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from .._io.formats.spreadsheets import write_csv
from .._io.storage.atomic import staged
from .._numerics.robust import robust_spread
from .._pipeline.provenance import recorded_runs
from .._report.markup import Html, document, note, number, table, tag
from .dataset import GENERATOR, write_description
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
    "motion_mm": ("motion (mm)", 1, 0.25),
    "replaced_slices": ("replaced slices", 1, 0.25),
}
# Of these, little is never a fault. Their median is often zero, so the least spread is absolute.
_FAULTS = {"motion_mm": 0.2, "replaced_slices": 2.0}
_COLUMNS = (
    "scan",
    "status",
    "input",
    *(key for key in _FIGURES if key not in _FAULTS),
    "repaired",
    "unusual",
    "warnings",
    "error",
    "report",
    *_FAULTS,
)
_FEWEST_TO_COMPARE = 4
# Iglewicz and Hoaglin's limit for the modified z-score.
_UNUSUAL_SCORE = 3.5


def write_overview(outcomes: Sequence[JobOutcome], skipped: Sequence[str], folder: Path) -> None:
    """Write summary.csv, index.html and the data set's description."""
    rows = [_row(outcome) for outcome in outcomes]
    for row, reasons in zip(rows, find_unusual(rows), strict=True):
        row["unusual"] = "; ".join(reasons)
    with staged(folder) as stage:
        write_description(folder, stage)
        (stage / "index.html").write_text(_index(rows, skipped), "utf-8", errors="replace")
        write_csv(stage / "summary.csv", _COLUMNS, rows)


def _row(outcome: JobOutcome) -> dict[str, Any]:
    job = outcome.job
    row = {"scan": job.name, "status": outcome.status, "input": " + ".join(map(str, job.sources))}
    row["error"] = outcome.error
    run = job.earlier_run()
    if run is None:
        return row
    if outcome.error:  # The figures are those of the results that stand, and so is the input.
        row["input"] = " + ".join(map(str, recorded_runs(run)))
    report = (job.folder / f"{job.name}_report.html").relative_to(job.root).as_posix()
    return row | run["summary"] | {"warnings": " ".join(run["warnings"]), "report": report}


def find_unusual(rows: Sequence[dict[str, Any]]) -> list[list[str]]:
    """For each scan, the figures that lie far from the cohort's median."""
    reasons: list[list[str]] = [[] for _ in rows]
    for key, (heading, _, least_spread) in _FIGURES.items():
        known = {index: row[key] for index, row in enumerate(rows) if row.get(key) is not None}
        if len(known) < _FEWEST_TO_COMPARE:
            continue
        values = np.array(list(known.values()), float)
        median = np.median(values)
        spread = max(robust_spread(values), least_spread * abs(median))
        spread = max(spread, _FAULTS.get(key, 0))
        for index, value in known.items():
            distance = value - median if key in _FAULTS else abs(value - median)
            if distance > _UNUSUAL_SCORE * spread:
                side = "high" if value > median else "low"
                reasons[index].append(f"{side} {heading.split(' (')[0]}")
    return reasons


def _link(row: dict[str, Any]) -> Html:
    return (
        tag("a", row["scan"], href=quote(row["report"]))
        if "report" in row
        else tag("b", row["scan"])
    )


def _index(rows: Sequence[dict[str, Any]], skipped: Sequence[str]) -> str:
    remarks = [
        tag("p", _link(row), f": {label}{row[key]}", class_="warning")
        for key, label in (("error", "error: "), ("unusual", "unusual: "), ("warnings", ""))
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
        *map(note, skipped),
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
