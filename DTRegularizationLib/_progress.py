"""Progress reports that nest."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

ProgressCallback = Callable[[float, str], object]
"""Gets the fraction done (0 to 1) and the stage's name. Raises `Cancelled` to stop the work."""


@dataclass(frozen=True)
class Progress:
    """A span of the user's progress bar. Call it from the thread that started the work."""

    callback: ProgressCallback | None = None
    stage: str = ""
    start: float = 0.0
    stop: float = 1.0

    def __call__(self, fraction: float, stage: str | None = None) -> None:
        if self.callback is not None:
            self.callback(self._position(fraction), stage or self.stage)

    def part(self, start: float, stop: float, stage: str | None = None) -> Progress:
        """The span between two fractions of this one."""
        return Progress(
            self.callback, stage or self.stage, self._position(start), self._position(stop)
        )

    def _position(self, fraction: float) -> float:
        return self.start + (self.stop - self.start) * min(max(fraction, 0.0), 1.0)


SILENT = Progress()
