"""What the command shows: results on stdout; progress, warnings and errors on stderr."""

from __future__ import annotations

import sys
import unicodedata
from typing import Any, TextIO

_PLAIN = {"°": " deg", "×": "x", "µ": "u", "²": "^2", "³": "^3", "⁻": "^-", "−": "-", "–": "-"}
_PLAIN |= {"≤": "<=", "≥": ">=", "√": "sqrt", "∇": "grad ", "·": "*", "…": "..."}


def show(text: str, stream: TextIO) -> None:
    """Print text in the letters that the stream has, as a Windows code page lacks most."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    print("".join(_shown(letter, encoding) for letter in text), file=stream, flush=True)


def _shown(letter: str, encoding: str) -> str:
    # A file's name or header could hold control codes, which a terminal would obey.
    if not letter.isprintable() and letter != "\n":
        return "?"
    if letter.encode(encoding, "ignore"):
        return letter
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK"):
        word = name.split()[-1].replace("LAMDA", "LAMBDA")
        return word.title() if "CAPITAL" in name else word.lower()
    bare = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode()
    return _PLAIN.get(letter) or bare or letter.encode("ascii", "backslashreplace").decode()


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
        show(text, stream)


def _new_bar() -> Any:
    try:
        from tqdm import tqdm
    except ImportError:
        return None
    return tqdm(total=1, leave=False, miniters=0, bar_format="{percentage:3.0f}%|{bar:30}| {desc}")
