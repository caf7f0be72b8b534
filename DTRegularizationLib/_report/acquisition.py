"""The scan itself: its protocol in words, its baseline under the mask, and its gradients."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from .._tasks.result import RunResult
from .._volumes import Volume
from .._volumes.domain import Domain
from .markup import COLORS, Html, note, tag
from .pictures import Camera, Plane, grey, strip

_OUTLINE = 255, 60, 60
_RADIUS = 100


def protocol_of(result: RunResult) -> str | None:
    """Such as "30 at b=1000, 2×2×2.5 mm", rounded so that one protocol's scans agree."""
    if (table := result.gradients) is None:
        return None
    shells = (f"{len(shell)} at b={_rounded(table.bvals[shell])}" for shell in table.shells)
    size = "×".join(f"{each:.3g}" for each in sorted(result.tensors.grid.spacing))
    return f"{' + '.join(shells)}, {size} mm"


def _rounded(bvals: np.ndarray) -> int:
    return int(50 * round(np.median(bvals) / 50))


def acquisition_section(result: RunResult) -> Iterator[Html]:
    """Nothing if tensors were given."""
    from scipy import ndimage

    if (table := result.gradients) is None or (baseline := result.baseline) is None:
        return
    mask = Volume(baseline.grid, np.asarray(result.tensors.mask))
    camera = Camera(Domain(mask.grid, mask.data))
    white = float(np.quantile(baseline.data[mask.data], 0.98))

    def draw(plane: Plane) -> np.ndarray:
        image, inside = grey(camera.slice(baseline, plane), white), camera.slice(mask, plane)
        image[inside & ~ndimage.binary_erosion(inside, iterations=2)] = _OUTLINE
        return image

    yield tag("h2", "Baseline and mask")
    yield note("The mean of the least weighted volumes. The red line should hold all the tissue.")
    yield strip("Baseline", draw)

    yield tag("h2", "Gradients")
    yield note(
        "The directions that were fitted, seen from above with equal areas. A direction is the "
        "same as its opposite, so an even scheme fills the disc."
    )
    parts = [tag("circle", r=_RADIUS, fill="none", stroke="#d5dae1")]
    for letter, x, y in ("R", -1, 0), ("L", 1, 0), ("A", 0, -1), ("P", 0, 1):
        parts.append(tag("text", letter, x=1.12 * _RADIUS * x - 4, y=1.12 * _RADIUS * y + 4))
    lines = [(f"{np.count_nonzero(table.baselines)} without weighting", "#5a6675")]
    for number, shell in enumerate(table.shells):
        color, up = COLORS[number % len(COLORS)], table.directions[shell, 2:]
        places = table.directions[shell, :2] * np.where(up < 0, 1, -1) / np.sqrt(1 + np.abs(up))
        for x, y in (_RADIUS * places).round(1):
            parts.append(tag("circle", cx=x, cy=y, r=3.5, fill=color, fill_opacity=0.7))
        lines.append((f"{len(shell)} at b = {_rounded(table.bvals[shell])} s/mm²", color))
    for number, (text, color) in enumerate(lines):
        parts.append(tag("text", text, x=150, y=16 * number - 90, fill=color))
    yield tag("svg", *parts, viewBox="-125 -125 460 250", width=460, font_size=12, role="img")
