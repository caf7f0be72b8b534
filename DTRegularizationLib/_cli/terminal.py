"""What the command shows: results on stdout; progress, warnings and errors on stderr."""

from __future__ import annotations

import sys
from typing import Any, TextIO


class Terminal:
    """A progress bar in a terminal, and one line per stage in a log."""

    def __init__(self) -> None:
        self.quiet = False
        self._bar: Any = None
        self._stage = ""
        self._warned: set[str] = set()

    def progress(self, fraction: float, stage: str) -> None:
        """A progress callback."""
        if self.quiet:
            return
        if not self._stage and sys.stderr.isatty():
            self._bar = _new_bar()
        if self._bar is not None:
            self._bar.set_description_str(stage, refresh=stage != self._stage)
            self._bar.update(fraction - self._bar.n)
        elif stage != self._stage:
            self._print(f"{fraction:4.0%} {stage}", sys.stderr)
        self._stage = stage

    def say(self, text: str) -> None:
        """Tell what was done."""
        if not self.quiet:
            self._print(text, sys.stdout)

    def warn(self, text: str) -> None:
        """Show a warning, once."""
        if text not in self._warned:
            self._warned.add(text)
            self._print(f"dtreg: warning: {text}", sys.stderr)

    def fail(self, text: str) -> None:
        """Show an error."""
        self._print(f"dtreg: error: {text}", sys.stderr)

    def close(self) -> None:
        """Take the bar away."""
        if self._bar is not None:
            self._bar.close()

    def _print(self, text: str, stream: TextIO) -> None:
        if self._bar is not None:
            self._bar.clear()
        # A file's name or header could hold control codes, which a terminal would obey.
        shown = (letter if letter.isprintable() or letter == "\n" else "?" for letter in text)
        print("".join(shown), file=stream, flush=True)


def _new_bar() -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    return tqdm(total=1, leave=False, miniters=0, bar_format="{percentage:3.0f}%|{bar:30}| {desc}")
