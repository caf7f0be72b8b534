"""Tables as CSV files that a spreadsheet opens without running or changing any text."""

from __future__ import annotations

import csv
import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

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
        writer.writerows([_inert(row.get(column)) for column in columns] for row in rows)


def _inert(cell: Any) -> Any:
    return "'" + cell if isinstance(cell, str) and _NOT_TEXT.fullmatch(cell) else cell
