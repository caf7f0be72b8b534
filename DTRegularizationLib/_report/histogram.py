"""Histograms as inline SVG."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np

from .markup import Html, tag

_BINS = 50
_LEFT, _WIDTH, _BASE, _HEIGHT = 16, 288, 130, 110
_COLORS = ("#1c6dd0", "#8a94a1")


def histogram(label: str, series: Mapping[str, np.ndarray], top: float) -> Html:
    """One or two named sets of values from 0 to `top`, drawn as outlines on the same axes."""
    counts = [np.histogram(values, _BINS, (0, top))[0] for values in series.values()]
    tallest = max(1, *(count.max() for count in counts))
    edges = np.repeat(np.linspace(_LEFT, _LEFT + _WIDTH, _BINS + 1), 2)
    parts = []
    for number, (name, count) in enumerate(zip(series, counts, strict=True)):
        heights = _BASE - _HEIGHT * np.r_[0, np.repeat(count, 2), 0] / tallest
        points = " ".join(f"{x:.1f},{y:.1f}" for x, y in zip(edges, heights, strict=True))
        color = _COLORS[number]
        parts.append(tag("polygon", points=points, stroke=color, fill=color, fill_opacity=0.15))
        place = {"x": _LEFT + _WIDTH, "y": 20 + 15 * number}
        parts.append(tag("text", name, **place, fill=color, text_anchor="end"))
    for share in np.linspace(0, 1, 5):
        parts.append(tag("text", f"{share * top:.3g}", x=_LEFT + share * _WIDTH, y=_BASE + 15))
    parts.append(tag("text", label, x=_LEFT + _WIDTH / 2, y=_BASE + 33))
    return tag("svg", *parts, viewBox="0 0 320 170", font_size=12, text_anchor="middle", role="img")
