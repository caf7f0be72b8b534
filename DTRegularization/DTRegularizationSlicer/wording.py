"""The method table's names in the words of a panel."""

from __future__ import annotations

import re
from collections.abc import Callable

from DTRegularizationLib._methods import METHODS, Option, options_of
from DTRegularizationLib._methods.reading import READ_OPTIONS

OUT_OF_MEMORY = "Out of memory. Use a smaller mask, or close other programs."

_WORDS = {"min": "minimum", "max": "maximum", "color": "colour", "grad": "gradient table"}
# Where no value means that nothing is done, and not that the library chooses.
_UNSET = {"fix_gradients": "no", "max_b": "no limit"}
_CAPITALS = re.compile(r"fa|md|ra|ad|rd|[a-z]\d+")
_FLAGS = {option.flag: option.name for option in (*options_of(METHODS), *READ_OPTIONS)}


def phrase(name: str) -> str:
    """A name in words: "minimum FA" for min_fa."""
    words = (_WORDS.get(word, word) for word in name.split("_"))
    return " ".join(word.upper() if _CAPITALS.fullmatch(word) else word for word in words)


def capitalized(text: str) -> str:
    """The text with a capital first letter, and its other capitals kept."""
    return text[:1].upper() + text[1:]


def title(name: str) -> str:
    """A name as a label: "Minimum FA" for min_fa."""
    return capitalized(phrase(name))


def defaultText(option: Option) -> str:
    """What a number or a choice is when it is left alone."""
    if option.default is None:
        return _UNSET.get(option.name, "automatic")
    return f"{option.default:.12g}" if option.kind == "float" else str(option.default)


def description(option: Option) -> str:
    """An option's help, with its range and unit."""
    if option.kind not in ("int", "float"):
        return option.help
    return f"{option.help} Give {option.allowed}{f' ({option.unit})' if option.unit else ''}."


def withLabels(message: str) -> str:
    """A message of the library, with the panel's labels in place of dtreg's flags."""
    return _withNames(message, lambda name: f"“{title(name)}”")


def withFlags(message: str) -> str:
    """A message of the library, with the scripted CLI's flags in place of dtreg's."""
    return _withNames(message, lambda name: f"--{name}")


def _withNames(message: str, spell: Callable[[str], str]) -> str:
    return re.sub(
        r"(?<![\w-])--[a-z][\w-]*",
        lambda found: spell(_FLAGS[found[0]]) if found[0] in _FLAGS else found[0],
        message,
    )


def parse(option: Option, text: str) -> object:
    """The checked value of an option from its text. No text gives the default."""
    text = text.strip()
    value: object = text or None
    if option.kind == "bool":
        value = {"true": True, "false": False}.get(text, value)
    elif option.kind in ("int", "float") and re.fullmatch(r"[-+]?\d{1,18}", text):
        value = int(text)
    elif option.kind in ("int", "float") and re.fullmatch(
        r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?", text
    ):
        value = float(text)
    return option.checked(value)
