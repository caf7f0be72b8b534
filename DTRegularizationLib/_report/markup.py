"""HTML in which text stays text: a plain string is always escaped."""

from __future__ import annotations

import html
from collections.abc import Iterable
from typing import Any

import numpy as np

_STYLE = """
body{font:15px/1.5 system-ui,sans-serif;color:#1c2430}
body{max-width:1080px;margin:2em auto;padding:0 1em}
h1{font-size:1.6em;margin-bottom:0;overflow-wrap:anywhere}
h2{font-size:1.2em;margin-top:2em;border-bottom:1px solid #d5dae1}
table{border-collapse:collapse;margin:.6em 0}
th,td{text-align:left;vertical-align:top;padding:.25em 1.4em .25em 0}
tr{border-bottom:1px solid #e8ebef}
.note{color:#5a6675}
.warning{background:#fff4dc;border-left:4px solid #d98e04;padding:.5em .9em;margin:.5em 0}
.planes{display:flex;background:#000;color:#fff;align-items:center}
.planes>b{flex:0 0 6em;padding-left:.7em}
.planes>figure{flex:1;margin:0;position:relative;border-left:8px solid #fff}
.planes img{width:100%;display:block}
.planes span{position:absolute;top:46%;color:#ffd54a;font-weight:600}
.planes span:first-of-type{left:5px}.planes span:last-of-type{right:5px}
.charts{display:flex;gap:2em;flex-wrap:wrap}.charts svg{flex:1 1 280px}
.legend span{display:inline-block;margin-right:1em;font-size:.85em}
.thumbnails{display:flex;flex-wrap:wrap;gap:6px}
.thumbnails a{width:128px;font-size:.75em;overflow-wrap:anywhere}
.thumbnails img{display:block}
*{print-color-adjust:exact}
"""
COLORS = ("#1c6dd0", "#d9480f", "#2b8a3e", "#9c36b5", "#8a6d00", "#0b7285")
"""For groups and shells."""
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"


class Html(str):
    """Markup that is already safe."""


def tag(name: str, /, *children: object, **attributes: object) -> Html:
    """An element. In an attribute's name, a closing underscore is dropped and others are dashes."""
    opening = name + "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(str(value))}"'
        for key, value in attributes.items()
    )
    if name in ("img", "meta"):
        return Html(f"<{opening}>")
    inside = "".join(
        child if isinstance(child, Html) else html.escape(str(child)) for child in children
    )
    return Html(f"<{opening}>{inside}</{name}>")


def table(header: Iterable[object], rows: Iterable[Iterable[object]]) -> Html:
    """A table with one row of headings."""
    body = (tag("tr", *(tag("td", cell) for cell in row)) for row in rows)
    return tag("table", tag("tr", *(tag("th", cell) for cell in header)), *body)


def number(value: Any, scale: float = 1) -> str:
    """A value for a table: three digits of a float, and a dash for None."""
    if value is None:
        return "–"
    if isinstance(value, float):
        return np.format_float_positional(value * scale, 3, fractional=False, trim="-")
    return f"{value:,}" if type(value) is int else str(value)


def note(text: str) -> Html:
    """A quiet line of explanation."""
    return tag("p", text, class_="note")


def document(title: str, *body: Html) -> str:
    """A whole page, which may load nothing from elsewhere and run no script."""
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", http_equiv="Content-Security-Policy", content=_POLICY),
        tag("meta", name="viewport", content="width=device-width"),
        tag("title", title),
        tag("style", Html(_STYLE)),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", tag("h1", title), *body), lang="en")
