"""Tables of statistics."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TypeAlias

Row: TypeAlias = dict[str, str | int | float | None]


@dataclass(frozen=True, eq=False)
class Measurements:
    """The table that `measure` made. `save` writes it as .csv.

    Attributes
    ----------
    rows
        One for each region, bundle and point of a profile. Each has every column, with None for
        an empty cell. Lengths are mm and diffusivities mm²/s.
    """

    rows: list[Row]

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns' names, in order."""
        return tuple(self.rows[0]) if self.rows else ()
