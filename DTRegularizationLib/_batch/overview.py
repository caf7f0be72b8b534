"""A cohort's summary table and index page."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np

from .._errors import InputError, warn
from .._io.bundles import LIMITS
from .._io.formats.spreadsheets import read_text, rows_under, write_csv
from .._io.storage.atomic import staged
from .._measurement.rows import COLUMNS
from .._numerics.robust import robust_spread
from .._pipeline.provenance import recorded_runs
from .._report.cohort import cohort_methods, group_sections
from .._report.markup import Html, document, note, number, table, tag
from .._volumes.measurements import Row
from .dataset import GENERATOR, write_description
from .job import JobOutcome
from .participants import cell_of
from .tables import NAMING, TABLE_NAME, WIDE_NAME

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
    *("protocol", "method", "warning_count", "template_fit", "unwarped_by"),
)
_UNWRITTEN = ("covariates", "methods", "version", "thumbnail", "tracking", "remarks")
OWN_COLUMNS = frozenset((*_COLUMNS, *_UNWRITTEN, *NAMING, *COLUMNS))
"""The names that no column of participants.tsv may take."""
_RERUN = "Call batch on all the scans with the same options."
_MUST_AGREE = {
    "method": ("settings", _RERUN),
    "tracking": ("limits of tracking", _RERUN),
    "version": ("releases", _RERUN),
    "unwarped_by": ("corrections of distortion", "Give each scan a reversed run, or none."),
    "protocol": ("protocols", "Balance them across the groups, and model the column protocol."),
}
_MOST_REMARKS = 12
_FEWEST_TO_COMPARE = 4
# Iglewicz and Hoaglin's limit for the modified z-score.
_UNUSUAL_SCORE = 3.5


def scan_rows(
    outcomes: Sequence[JobOutcome], covariates: Mapping[str, Row], folder: Path
) -> list[dict[str, Any]]:
    """Each scan's row of the summary. One that this call did not find keeps its "covariates"."""
    known, summary = {}, folder / "summary.csv"
    with suppress(InputError):
        for old in rows_under(summary, read_text(summary, "summary"), ("scan",)) or ():
            known[old.get("scan")] = {k: cell_of(v) for k, v in old.items() if k not in OWN_COLUMNS}
    rows = [_row(outcome) for outcome in outcomes]
    for row, reasons in zip(rows, find_unusual(rows), strict=True):
        before, now = known.get(row["scan"], {}), covariates.get(row["scan"], {})
        given = {key: cell for key, cell in now.items() if key != "group" or cell is not None}
        row["covariates"] = {"group": before.get("group")} | (given if now else before)
        row |= row["covariates"] | {"unusual": "; ".join(reasons)}
    return rows


def write_overview(
    scans: Sequence[dict[str, Any]], measured: Sequence[Row], skipped: Sequence[str], folder: Path
) -> None:
    """Write summary.csv, index.html and the data set's description."""
    mixed = list(_mixed(scans))
    for text in mixed:
        warn(text)
    more = dict.fromkeys(name for row in scans for name in row["covariates"])
    tables = [name for name in (WIDE_NAME, TABLE_NAME) if (folder / name).exists()]
    page = _index(scans, measured, [*tables, "summary.csv"], mixed, skipped)
    with staged(folder) as stage:
        write_description(folder, stage)
        (stage / "index.html").write_text(page, "utf-8", errors="replace")
        write_csv(stage / "summary.csv", [*_COLUMNS, *more], scans)


def _row(outcome: JobOutcome) -> dict[str, Any]:
    job, found = outcome.job, outcome.findings or {}
    row: dict[str, Any] = {"scan": job.name, "status": outcome.status, "error": outcome.error}
    row["input"] = " + ".join(map(str, job.sources))
    run = job.earlier_run()
    if run is None:
        return row
    if outcome.error:  # The figures are those of the results that stand, and so is the input.
        row["input"] = " + ".join(map(str, recorded_runs(run)))
    row["report"] = (job.folder / f"{job.name}_report.html").relative_to(job.root).as_posix()
    row |= {key: run.get(key) for key in ("protocol", "methods", "version")}
    row |= {key: found.get(key) for key in ("thumbnail", "template_fit")}
    row["method"] = next((each["method"] for each in found.get("rows", ())), None)
    # Limits of tracking change only the bundles.
    if any(each["kind"] == "bundle" for each in found.get("rows", ())):
        limits = {k: v for k, v in run["requested"].items() if k in LIMITS}
        row["tracking"] = " ".join(f"{k}={v}" for k, v in sorted(limits.items())) or "default"
    figures = run.get("correction") or {}
    sought = "reverse" if "reversed_volumes" in figures else "to_anatomy" in figures and "anatomy"
    row["unwarped_by"] = sought or "nothing"
    row["warning_count"], row["remarks"] = len(run["warnings"]), found.get("warnings")
    return row | run["summary"] | {"warnings": " ".join(run["warnings"])}


def _mixed(scans: Sequence[dict[str, Any]]) -> Iterator[str]:
    for key, (what, advice) in _MUST_AGREE.items():
        counts = Counter(row[key] for row in scans if row.get(key))
        if len(counts) > 1:
            kinds = "; ".join(f"“{kind}” in {count}" for kind, count in counts.most_common(5))
            yield (
                f"The cohort mixes {len(counts)} {what}: {kinds}. Their values differ for that "
                f"reason alone. {advice}"
            )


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


def _index(
    rows: Sequence[dict[str, Any]],
    measured: Sequence[Row],
    tables: Sequence[str],
    mixed: Sequence[str],
    skipped: Sequence[str],
) -> str:
    remarks = [tag("p", text, class_="warning") for text in mixed] + [
        tag("p", _link(row), f": {label}{row[key]}", class_="warning")
        for key, label in (("error", "error: "), ("unusual", "unusual: "), ("warnings", ""))
        for row in rows
        if row.get(key)
    ]
    remarks += [
        tag("p", _link(row), ": " + " ".join(row["remarks"]), class_="warning")
        for row in rows
        if row.get("remarks")
    ]
    if rest := remarks[_MOST_REMARKS:]:
        remarks[_MOST_REMARKS:] = [tag("details", tag("summary", f"{len(rest)} more"), *rest)]
    done = [row for row in rows if "report" in row]
    links = (tag("span", tag("a", name, href=name), " ") for name in tables)
    return document(
        f"{GENERATOR}: {len(rows)} scans",
        tag("p", "Tables: ", *links, class_="legend"),
        tag("h2", "Look at these first"),
        *(remarks or [tag("p", "Nothing stands out.")]),
        *map(note, skipped),
        *group_sections(done, measured),
        tag("h2", "All scans"),
        note(
            f"A figure is unusual if it lies more than {_UNUSUAL_SCORE} robust standard deviations "
            f"from the cohort's median. That takes {_FEWEST_TO_COMPARE} scans or more."
        ),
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
        *cohort_methods(done, measured),
    )
