"""What a correction did: in words, as the table of poses, and as the report's section."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import numpy as np

from .._correction.doubts import replaced_count
from .._tasks.result import RunResult
from .._volumes import DWI, Record
from .distortion import describe_distortion
from .markup import Html, note, number, table, tag

_LEFT, _WIDTH, _BASE, _HEIGHT = 50, 900, 150, 130
_WEIGHTED, _BASELINE, _REPLACED = "#1c6dd0", "#8a94a1", "#d98e04"
_MOST_LABELS = 35
_UNMOVED = {
    "still": "The volumes lay on one another, so none was moved.",
    "no better": "No alignment made the volumes agree better, so none was moved.",
    "featureless": "The volumes share no structure to align them by, so none was moved.",
    "too small": "The tissue is too small or thin to show motion, so no volume was moved.",
}


def describe_correction(record: Record | None) -> str:
    """What `correct` did to a scan, in a few sentences; nothing if it did not run."""
    if record is None:
        return ""
    return " ".join([*_describe_motion(record.figures), *describe_distortion(record.figures)])


def _describe_motion(figures: dict[str, Any]) -> list[str]:
    parts = [f"{figures['runs']} runs were joined."] if figures["runs"] > 1 else []
    parts.append(
        _UNMOVED[figures["verdict"]]
        if figures["verdict"] != "moved" and not any(figures["displacement_mm"])
        else f"The volumes were aligned to volume {figures['reference']}, by a median "
        f"{figures['motion_mm']:.1f} mm and at most {max(figures['displacement_mm']):.1f} mm."
    )
    if figures["in_plane_only"] and figures["verdict"] in ("moved", "still"):
        parts.append("The slices are few or thick, so only motion within them was sought.")
    if count := replaced_count(figures):
        parts.append(f"{count} dropped slice{'s were' if count > 1 else ' was'} replaced.")
    if voxels := figures.get("left_out_voxels"):
        parts.append(f"{voxels} voxel{'s' * (voxels > 1)} had too few samples for a tensor.")
    if (change := max(figures["gains"]) / min(figures["gains"]) - 1) >= 0.005:
        parts.append(f"A change in gain of {change:.0%} was evened out.")
    return parts


def pose_table(corrected: DWI) -> str:
    """A corrected scan's poses as tab-separated text, a row for each volume. See docs/motion.md."""
    assert corrected.record is not None
    figures = corrected.record.figures
    replaced = {entry["volume"]: len(entry["slices"]) for entry in figures["replaced_slices"]}
    header = ["volume", "b", "displacement_mm"]
    header += [
        f"{name}_{axis}_{unit}"
        for name, unit in (("shift", "mm"), ("turn", "degrees"))
        for axis in "ras"
    ]
    header += ["gain", "replaced_slices", "placed", *(f"m{r}{c}" for r in "123" for c in "1234")]
    lines = ["\t".join([*header, "format_version"])]
    for row, b in enumerate(corrected.gradients.bvals):
        cells = [row + 1, b, figures["displacement_mm"][row]]
        cells += [*figures["shift_mm"][row], *figures["turn_degrees"][row], figures["gains"][row]]
        cells += [replaced.get(row + 1, 0), int(row + 1 not in figures["unplaced"])]
        cells += [*np.ravel(figures["poses"][row][:3]), 1]
        lines.append("\t".join(f"{cell:.8g}" for cell in cells))
    return "\n".join(lines) + "\n"


def motion_section(result: RunResult) -> Iterator[Html]:
    """What the correction did; nothing if tensors were given."""
    if result.gradients is None:
        return
    yield tag("h2", "Motion")
    if result.correction is None:
        yield tag("p", "The correction was turned off.")
        return
    figures = result.correction.figures
    yield tag("p", " ".join(_describe_motion(figures)))
    if any(figures["displacement_mm"]):
        yield note(
            "How far each volume lay from the first baseline, eddy currents included. Baselines "
            "are grey, and volumes with a replaced slice orange."
        )
        yield _bars(figures, result.gradients.baselines)
    rows: list[tuple[Any, ...]] = [
        (
            "Residual of the plain fit (signal units)",
            figures["residual_before"],
            figures["residual"],
        )
    ]
    if figures["disagreement"]:
        shares = (100 * share for share in figures["disagreement"])
        rows.append(("Difference in detail between volumes (% of their brightness)", *shares))
    yield table(
        ("In the mask", "As scanned", "Corrected"),
        [(label, *map(number, values)) for label, *values in rows],
    )
    if figures["replaced_slices"]:
        yield note("The slices that had dropped out and were replaced, counted from 0.")
        yield _slice_map(
            figures["replaced_slices"], result.tensors.grid.shape, len(result.gradients)
        )
    else:
        yield note("No slice had dropped out.")


def _slice_map(replaced: list[dict[str, Any]], shape: tuple[int, ...], volumes: int) -> Html:
    count = max(shape["ijk".index(entry["axis"])] for entry in replaced)
    width, height = _WIDTH / volumes, _HEIGHT / count
    parts = [tag("rect", x=_LEFT, y=_BASE - _HEIGHT, width=_WIDTH, height=_HEIGHT, fill="#f1f3f6")]
    for entry in replaced:
        for index in entry["slices"]:
            place = {"x": _LEFT + (entry["volume"] - 1) * width, "y": _BASE - (index + 1) * height}
            place |= {"width": width, "height": max(height, 2)}
            title = tag("title", f"Volume {entry['volume']}, {entry['axis']} = {index}")
            sizes = {key: f"{value:.1f}" for key, value in place.items()}
            parts.append(tag("rect", title, **sizes, fill=_REPLACED))
    for text, share in (0, 0), ("Slice", 0.5), (count - 1, 1):
        parts.append(tag("text", text, x=_LEFT / 2, y=_BASE - share * _HEIGHT + 4))
    return _by_volume(parts, volumes)


def _by_volume(parts: list[Html], volumes: int) -> Html:
    """A chart of these parts over the volumes' numbers."""
    for row in range(0, volumes, volumes // _MOST_LABELS + 1):
        x = _LEFT + (row + 0.5) * _WIDTH / volumes
        parts.append(tag("text", row + 1, x=f"{x:.1f}", y=_BASE + 15))
    parts.append(tag("text", "Volume", x=_LEFT + _WIDTH / 2, y=_BASE + 33))
    return tag("svg", *parts, viewBox="0 0 960 190", font_size=12, text_anchor="middle", role="img")


def _bars(figures: dict[str, Any], baselines: np.ndarray) -> Html:
    displacements = figures["displacement_mm"]
    top, step = float(np.ceil(max(displacements))), _WIDTH / len(displacements)
    replaced = {entry["volume"] for entry in figures["replaced_slices"]}
    parts = []
    for share in 0, 0.5, 1:
        y = _BASE - share * _HEIGHT
        parts.append(tag("line", x1=_LEFT, x2=_LEFT + _WIDTH, y1=y, y2=y, stroke="#d5dae1"))
        parts.append(tag("text", f"{share * top:g} mm", x=_LEFT / 2, y=y + 4))
    for row, displacement in enumerate(displacements):
        x, height = _LEFT + (row + 0.1) * step, _HEIGHT * displacement / top
        fill = _REPLACED if row + 1 in replaced else _BASELINE if baselines[row] else _WEIGHTED
        place = {"x": x, "y": _BASE - height, "width": 0.8 * step, "height": height}
        parts.append(tag("rect", **{key: f"{v:.1f}" for key, v in place.items()}, fill=fill))
    return _by_volume(parts, len(displacements))
