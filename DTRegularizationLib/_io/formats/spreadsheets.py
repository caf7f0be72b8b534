"""Tables that a spreadsheet opens without running or changing any text, and those it saves."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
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


def write_csv(path: Path, columns: Sequence[str], rows: Iterable[Mapping[str, Any]]) -> None:
    """Write the rows. Text that a spreadsheet would not keep as text gets an apostrophe first."""
    # The byte-order mark tells a spreadsheet that this is UTF-8.
    with path.open("w", encoding="utf-8-sig", errors="replace", newline="") as file:
        writer = csv.writer(file, quoting=csv.QUOTE_NONNUMERIC)
        writer.writerow(columns)
        writer.writerows([inert(row.get(column)) for column in columns] for row in rows)


def inert(cell: Any) -> Any:
    """The cell, with an apostrophe before text that would not stay text."""
    return "'" + cell if isinstance(cell, str) and _NOT_TEXT.fullmatch(cell) else cell


def read_text(path: Path, what: str) -> str:
    """A text file in any usual encoding, with \\n between its lines."""
    try:
        text = decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read the {what} in {path}: {error.strerror}.") from None
    if "\0" in text or text.startswith("{\\rtf"):
        raise InputError(f"{path} is not plain text. Save the {what} as text or CSV.")
    return re.sub(r"\r+\n?", "\n", text.replace("\ufeff", "").rstrip("\x1a"))


def read_lines(text: str) -> list[str]:
    """The lines that are neither blank nor comments."""
    return [line for line in text.split("\n") if line.strip(' \t\xa0,;"')[:1] not in ("", "#")]


def rows_under(text: str, headings: Sequence[str], least: int = 1) -> list[dict[str, str]] | None:
    """The rows below the first line that has one of these headings among `least` or more."""
    lines = read_lines(text)
    for start, line in enumerate(lines):
        for delimiter in "\t;,|":
            header = _cells([line], delimiter)[0]
            if any(cell.lower() in headings for cell in header) and sum(map(bool, header)) >= least:
                if len(header) == 1 and delimiter != "|":
                    continue
                rows = [row for row in _cells(lines[start + 1 :], delimiter) if row != header]
                for row in rows:
                    if any(row[len(header) :]) or ("\n" in "".join(row[-1:]) and row is rows[-1]):
                        raise InputError(
                            f"The row that starts with {row[0][:40]!r} does not fit the headings "
                            f"{', '.join(header)}. Check its quotes and separators."
                        )
                return [dict(zip(header, row + [""] * len(header), strict=False)) for row in rows]
    return None


def _cells(lines: Sequence[str], delimiter: str) -> list[list[str]]:
    """Also the inverse of `inert`."""
    rows = csv.reader((line + "\n" for line in lines), delimiter=delimiter, skipinitialspace=True)
    cells = [[cell.strip(" \t\xa0") for cell in row] for row in rows]
    return [[cell[1:] if cell and inert(cell[1:]) == cell else cell for cell in r] for r in cells]
