"""The method table's names in the words of a panel."""

from __future__ import annotations

import re
from collections.abc import Callable

from DTRegularizationLib._methods import METHODS, Method, Option, options_of
from DTRegularizationLib._methods.reading import READ_OPTIONS

from . import labels
from .language import tr as _

OUT_OF_MEMORY = _("Out of memory. Use a smaller mask, or close other programs.")

_WORDS = {"min": "minimum", "max": "maximum", "color": "colour", "grad": "gradient table"}
_CAPITALS = re.compile(r"fa|md|ra|ad|rd|[a-z]\d+")
_FLAGS = {option.flag: option.name for option in (*options_of(METHODS), *READ_OPTIONS)}
_FLAGS["--no-correct"] = "no_correct"


def phrase(name: str) -> str:
    """A name in words: "minimum FA" for min_fa."""
    words = (_WORDS.get(word, word) for word in name.split("_"))
    return " ".join(word.upper() if _CAPITALS.fullmatch(word) else word for word in words)


def capitalized(text: str) -> str:
    """The text with a capital first letter, and its other capitals kept."""
    return text[:1].upper() + text[1:]


def title(name: str) -> str:
    """An option's label."""
    return labels.OPTIONS.get(name) or _(capitalized(phrase(name)))


def resultTitle(role: str) -> str:
    """A result's short name."""
    return labels.RESULTS.get(role) or _(capitalized(phrase(role)))


def choiceTitle(choice: str) -> str:
    """A choice's label."""
    return labels.CHOICES.get(choice) or _(choice)


def methodTitle(method: Method) -> str:
    """A method's name with its paper: "Linear (Creusen 2011)"."""
    name = labels.METHODS.get(method.name) or title(method.name)
    if method.name == "auto" or not method.references:
        return name
    citation = method.references[0]
    year = re.findall(r"\b(?:19|20)\d\d\b", citation)[-1]
    return f"{name} ({citation.split()[0]} {year})"


def defaultText(option: Option) -> str:
    """What a number or a choice is when it is left alone."""
    if option.default is None:
        return labels.UNSET.get(option.name) or _("automatic")
    return f"{option.default:.12g}" if option.kind == "float" else str(option.default)


def description(option: Option) -> str:
    """An option's help, with its range and unit."""
    if option.kind not in ("int", "float"):
        return _(option.help)
    values = _(option.allowed) + (f" ({_(option.unit)})" if option.unit else "")
    return _("{help} Give {values}.").format(help=_(option.help), values=values)


def withLabels(message: str) -> str:
    """A message of the library, with the panel's labels in place of dtreg's flags."""
    return _withNames(message, lambda name: f"“{title(name)}”")


def withFlags(message: str) -> str:
    """A message of the library, with the scripted CLI's flags in place of dtreg's."""
    return _withNames(message, lambda name: "--" + name.replace("no_correct", "noCorrect"))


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
