"""How a result was made."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .images import Volume


@dataclass(frozen=True, eq=False)
class Record:
    """How a result was made.

    Attributes
    ----------
    task, method
        Such as "regularize" and "coulon".
    options
        Every option's value, with those chosen from the data filled in.
    figures
        What the method counted or measured, such as "non_positive" or "energy".
    maps
        Volumes made on the way, such as "s0", "residual" or "noise".
    """

    task: str
    method: str
    options: dict[str, Any] = field(default_factory=dict)
    figures: dict[str, Any] = field(default_factory=dict)
    maps: dict[str, Volume] = field(default_factory=dict)
