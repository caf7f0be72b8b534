"""Tables that a spreadsheet opens without running or changing any text, and those it saves."""

from __future__ import annotations

import csv
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from itertools import product
from pathlib import Path
from typing import Any

from ..._errors import InputError
from ..gradients.tables import decode

# What a spreadsheet would take for a formula, or for a number, date or time, even in quotes.
_NOT_TEXT = re.compile(
    r"\s*[-=+@].*|[\s.,:/%$()-]*\d[\d\s.,:/%$()+-]*(e[-+]?\d+|[ap]m)?\s*|true|false"
    r"|(\d+[-/ ]?)?(jan|feb|mar(ch)?|apr(il)?|may|june?|july?|aug|sept?|oct|nov|dec)[-/ ]?\d+",
    re.IGNORECASE | re.DOTALL,
)
_MOST_TITLE_LINES = 10


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write the rows. Text that a spreadsheet would not keep as text gets an apostrophe first."""
    # The byte-order mark tells a spreadsheet that this is UTF-8.
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(map(inert, columns))
        for cells in (map(row.get, columns) for row in rows):
            writer.writerow([inert(cell) if isinstance(cell, str) else cell for cell in cells])


@lru_cache(4096)  # A cohort's table repeats a few texts a million times.
def inert(text: str) -> str:
    """With an apostrophe in front, if it would not stay text."""
    return "'" + text if _NOT_TEXT.fullmatch(text) else text


def read_text(path: Path, what: str) -> str:
    """A text file in any usual encoding, with \\n between its lines."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the {what} in {path}: {error.strerror}.") from None
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError(f"{path} is not plain text. Save the {what} as text or CSV.")
    # Names are compared across files, so what looks alike must be alike.
    text = unicodedata.normalize("NFC", text).replace("\ufeff", "").replace("\xa0", " ")
    return re.sub(r"\r+\n?", "\n", text.rstrip("\x1a"))


def read_lines(text: str, comment: str = "#") -> list[str]:
    """The lines that are neither blank nor match `comment` at their start."""
    lines = (line for line in text.split("\n") if line.strip(' \t,;"'))
    return [line for line in lines if not re.match(comment, line.lstrip())]


def rows_under(
    path: Path, text: str, headings: Sequence[str], least: int = 1
) -> list[dict[str, str]] | None:
    """The rows below the first line that has one of these headings among `least` or more."""
    lines = read_lines(text, r"#(\s|[^\t,;]*$)")  # A row may start with a colour, as #ff0000.
    for start, delimiter in product(range(min(len(lines), _MOST_TITLE_LINES)), "\t;,| "):
        header = cells_of([lines[start]], delimiter)[0]
        is_header = sum(map(bool, header)) >= least and any(c.lower() in headings for c in header)
        if is_header and (delimiter != " " or len(header) == 1):
            break
    else:
        return None
    rows = [row for row in cells_of(lines[start + 1 :], delimiter) if row != header]
    named = [cell for cell in header if cell]
    if len(set(named)) < len(named):
        raise InputError(f"{path} has two columns of one name. Rename one.")
    for row in rows:
        # A quote that is never closed takes in the rest of the file.
        if any(row[len(header) :]) or row[-1].endswith("\n"):
            raise InputError(
                f"In {path}, the row that starts with {row[0][:40]!r} does not fit the headings "
                f"{', '.join(header)}. Check its quotes and separators."
            )
    return [dict(zip(header, row + [""] * len(header), strict=False)) for row in rows]


def cells_of(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """The cells of each row, as they were before `inert`."""
    rows = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    cells = [[cell.strip(" \t") for cell in row] for row in rows]
    return [[cell[1:] if cell and inert(cell[1:]) == cell else cell for cell in r] for r in cells]
