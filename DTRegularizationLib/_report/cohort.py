"""A cohort's groups side by side: their figures, regions, profiles and thumbnails."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, TypeAlias
from urllib.parse import quote

import numpy as np

from .._measurement.regions import ORDINARY_CUT_SHARE
from .._methods.fibers import ENDS
from .markup import COLORS, Html, note, table, tag
from .methods import PROFILE_PROSE, TEMPLATE_PROSE, methods_section

Rows: TypeAlias = Sequence[Mapping[str, Any]]

_MEASURES = {"fa_mean": ("FA", 1), "md_mean": ("MD", 1000)}
_QUALITY = {"motion_mm": "Motion (mm)", "replaced_slices": "Replaced slices", "snr": "SNR"}
_LEFT, _WIDTH, _BASE, _HEIGHT = 45, 420, 170, 150


def _group_of(row: Mapping[str, Any]) -> str:
    """The name under which a scan is shown."""
    return "no group" if row.get("group") is None else str(row["group"])


def _sorted_by(rows: Iterable[Mapping[str, Any]], *keys: str) -> dict[Any, dict[str, list[Any]]]:
    """The rows that agree in these keys, by group."""
    found: dict[Any, dict[str, list[Any]]] = defaultdict(lambda: defaultdict(list))
    for row in rows:
        found[tuple(row[key] for key in keys)][_group_of(row)].append(row)
    return found


def _spread(rows: Rows, key: str, scale: float = 1, digits: int = 3) -> str:
    values = scale * np.array([row[key] for row in rows if row.get(key) is not None], float)
    if len(values) < 2:
        return f"{values[0]:.{digits}f}" if len(values) else "–"
    return f"{values.mean():.{digits}f}\xa0±\xa0{values.std(ddof=1):.{digits}f}"


def group_sections(scans: Rows, measured: Rows) -> Iterator[Html]:
    """From a row for each scan with results, and the rows of the cohort's table."""
    groups = dict(sorted(_sorted_by(scans)[()].items()))
    names = list(groups) if list(groups) != ["no group"] else ["all scans"]
    yield tag("h2", "Groups")
    yield note(
        "Mean ± standard deviation over scans. Motion and noise change FA, so where the groups "
        "differ in them, take them as covariates."
    )
    yield table(
        ("Group", "Scans", *_QUALITY.values()),
        (
            (name, len(rows), *(_spread(rows, key, digits=1) for key in _QUALITY))
            for name, rows in zip(names, groups.values(), strict=False)
        ),
    )
    yield from _thumbnails(dict(zip(names, groups.values(), strict=False)))
    known = [row for row in measured if row.get("fa_mean") is not None]
    if wholes := _sorted_by((row for row in known if row["kind"] != "profile"), "kind", "name"):
        yield tag("h2", "Regions and bundles")
        yield note(
            "Mean ± standard deviation of the scans' means; “cut” counts those in which the scan's "
            "edge takes part of the region. MD is in 10⁻³ mm²/s. These are the values to "
            "publish; no test was run."
        )
        headings = [f"{what}, {name}" for what, _ in _MEASURES.values() for name in names]
        yield table(
            ("Name", *headings, "Scans", "Cut"),
            (
                (
                    name,
                    *(
                        _spread(own[g], k, scale)
                        for k, (_, scale) in _MEASURES.items()
                        for g in groups
                    ),
                    " + ".join(str(len(own[group])) for group in groups),
                    sum(map(_is_cut, (row for rows in own.values() for row in rows))) or "",
                )
                for (_, name), own in wholes.items()
            ),
        )
    for (name,), own in _sorted_by((r for r in known if r["kind"] == "profile"), "name").items():
        yield tag("h2", f"Along {name}")
        yield note(f"Each group's mean and standard deviation; MD in 10⁻³ mm²/s. {_way(own)}")
        lines = {label: own[group] for label, group in zip(names, groups, strict=True)}
        yield tag("div", *(_profile(lines, key) for key in _MEASURES), class_="charts")


def _is_cut(row: Mapping[str, Any]) -> bool:
    return (row.get("outside_mm3") or 0) > ORDINARY_CUT_SHARE * (row.get("volume_mm3") or 0)


def _way(groups: Mapping[str, Rows]) -> str:
    rows = [row for each in groups.values() for row in each]
    places = np.array([[row[key] for key in ("r_mm", "a_mm", "s_mm")] for row in rows])
    points = np.array([row["point"] for row in rows])
    slope = (points - points.mean()) @ places
    axis = int(np.abs(slope).argmax())
    return f"Point 1 is the {ENDS.choices[axis + 3 * (slope[axis] < 0)]} end."


def _profile(groups: Mapping[str, Rows], key: str) -> Html:
    label, scale = _MEASURES[key]
    curves = {}
    for index, (name, rows) in enumerate(groups.items()):
        if rows:
            points, values = np.array([(row["point"], scale * row[key]) for row in rows]).T
            at, which, counts = np.unique(points, return_inverse=True, return_counts=True)
            mean = np.bincount(which, values) / counts
            squares = np.bincount(which, (values - mean[which]) ** 2)
            curves[name] = index, at, mean, np.sqrt(squares / np.maximum(counts - 1, 1))
    top = np.ceil(5 * max((mean + sd).max() for *_, mean, sd in curves.values())) / 5 or 1

    def path(at: np.ndarray, values: np.ndarray) -> str:
        xs, ys = _LEFT + _WIDTH * (at - 1) / 99, _BASE - _HEIGHT * values.clip(0) / top
        return " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(xs, ys, strict=True))

    parts = [tag("text", label, x=_LEFT, y=12, text_anchor="start")]
    for share in 0, 0.5, 1:
        y = _BASE - share * _HEIGHT
        parts.append(tag("line", x1=_LEFT, x2=_LEFT + _WIDTH, y1=y, y2=y, stroke="#d5dae1"))
        parts.append(tag("text", f"{share * top:.2g}", x=_LEFT - 6, y=y + 4))
        parts.append(tag("text", max(round(100 * share), 1), x=_LEFT + share * _WIDTH + 5, y=186))
    for name, (index, at, mean, sd) in curves.items():
        color = COLORS[index % len(COLORS)]
        band = f"{path(at, mean + sd)} {path(at[::-1], (mean - sd)[::-1])}"
        parts.append(tag("polygon", points=band, fill=color, fill_opacity=0.15))
        parts.append(tag("polyline", points=path(at, mean), stroke=color, fill="none"))
        parts.append(tag("text", name, x=_LEFT + _WIDTH, y=_BASE - 6 - 14 * index, fill=color))
    return tag("svg", *parts, viewBox="0 0 480 195", font_size=12, text_anchor="end", role="img")


def _thumbnails(groups: Mapping[str, Rows]) -> Iterator[Html]:
    yield note("Each scan's FA and regions, with the patient's right on the left.")
    for name, rows in groups.items():
        yield tag("h3", name)
        pictures = (
            tag(
                "a",
                tag("img", src=row["thumbnail"], alt=""),
                row["scan"],
                href=quote(row["report"]),
            )
            for row in rows
            if row["thumbnail"]
        )
        yield tag("div", *pictures, class_="thumbnails")


def cohort_methods(scans: Rows, measured: Rows) -> Iterator[Html]:
    """The scans' paragraphs as one. A sentence that holds for only some says for how many."""
    told = [row["methods"] or {} for row in scans]
    counts = Counter(sentence for prose in told for sentence in prose)
    order: list[str] = []
    for prose in map(list, told):
        for before, sentence in zip([None, *prose], prose, strict=False):
            if sentence not in order:
                order.insert(order.index(before) + 1 if before else 0, sentence)
    references = {sentence: cited for prose in told for sentence, cited in prose.items()}
    merged: dict[str, Sequence[str]] = {}
    for sentence in order:
        some = f" ({counts[sentence]} of {len(scans)} scans)" * (counts[sentence] < len(scans))
        merged[f"{sentence[:-1]}{some}."] = references[sentence]
    merged |= TEMPLATE_PROSE if any(row.get("template_fit") for row in measured) else {}
    merged |= PROFILE_PROSE if any(row["kind"] == "profile" for row in measured) else {}
    protocols = Counter(row["protocol"] for row in scans if row["protocol"])
    kinds = "; ".join(f"{kind} in {count}" for kind, count in protocols.most_common())
    versions = " and ".join(sorted({row["version"] for row in scans}))
    first = f"{len(scans)} diffusion scans" + f" (weighted volumes and voxels: {kinds})" * bool(
        kinds
    )
    if scans:
        yield from methods_section(
            f"{first} were processed with DTRegularization {versions}.", merged
        )
