"""How a method and its options are declared. Imports no numerics."""

from __future__ import annotations

import importlib
import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from numbers import Integral, Real
from typing import Any, Literal

from .._errors import InputError

Kind = Literal[
    "float", "int", "bool", "choice", "text", "labels", "map", "points", "fibers", "file"
]
"""Past the plain kinds: a label map, a scalar map, RAS points (n, 3) in mm, fibers, and a path."""

DATA_KINDS = {
    "labels": "a label map",
    "map": "a volume",
    "points": "RAS points",
    "fibers": "fibers",
    "file": "a file",
}


@dataclass(frozen=True)
class Option:
    """One option: a keyword, a flag, a control in the panel and a row in the docs.

    A name has one kind and one meaning in every method that uses it. A default of None means
    that the method chooses from the data, or that no volume is given. A bool defaults to False.
    """

    name: str
    kind: Kind
    default: Any
    help: str
    unit: str = ""
    minimum: float | None = None
    maximum: float | None = None
    choices: tuple[str, ...] = ()

    @property
    def flag(self) -> str:
        """The option on the command line."""
        return "--" + self.name.replace("_", "-")

    @property
    def allowed(self) -> str:
        """The values that it takes, in words."""
        if self.kind == "choice":
            return "one of " + ", ".join(self.choices)
        if self.kind == "bool":
            return "true or false"
        if self.kind == "text":
            return "text"
        if self.kind in DATA_KINDS:
            return DATA_KINDS[self.kind]
        number = "a whole number" if self.kind == "int" else "a number"
        if self.minimum is not None and self.maximum is not None:
            return f"{number} from {self.minimum:.12g} to {self.maximum:.12g}"
        if self.minimum is not None:
            return f"{number}, {self.minimum:.12g} or more"
        return number if self.maximum is None else f"{number}, {self.maximum:.12g} or less"

    def checked(self, value: Any) -> Any:
        """The value as a plain Python one; None gives the default. A wrong one is refused."""
        if value is None:
            return self.default
        if self.kind == "text" and isinstance(value, str):
            return value.strip() or self.default
        if self.kind in (*DATA_KINDS, "text"):
            return value
        if self.kind == "choice" and str(value) in self.choices:
            return str(value)
        if self.kind == "bool" and value in (True, False):
            return bool(value)
        if self.kind in ("int", "float") and self._in_range(value):
            return int(value) if self.kind == "int" else float(value)
        raise InputError(f"The option {self.name} is {value!r}; give {self.allowed}.")

    def _in_range(self, value: Any) -> bool:
        if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
            return False
        number = float(value)
        whole = isinstance(value, Integral) or number.is_integer()
        return (
            (whole or self.kind == "float")
            and (self.minimum is None or number >= self.minimum)
            and (self.maximum is None or number <= self.maximum)
        )


@dataclass(frozen=True)
class Method:
    """One way to do a task.

    Attributes
    ----------
    task
        fit, regularize, maps, track, enhance or texture.
    summary
        One line for a list of methods.
    function
        "module:name" below the library. It is imported when first used.
    prose
        What was done, as a sentence for the methods section of a paper.
    references
        Full citations of what `prose` cites.
    """

    task: str
    name: str
    summary: str
    function: str
    options: tuple[Option, ...] = ()
    prose: str = ""
    references: tuple[str, ...] = ()

    def load(self) -> Callable[..., Any]:
        """The function that does the work."""
        module, name = self.function.split(":")
        return getattr(importlib.import_module(f"..{module}", __package__), name)

    def takes(self, name: str) -> bool:
        """Whether it has an option of this name."""
        return any(option.name == name for option in self.options)

    def resolve(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every option's checked value, from those given. An unknown one is refused."""
        unknown = [name for name in given if not self.takes(name)]
        if unknown:
            names = ", ".join(option.name for option in self.options) or "none"
            raise InputError(
                f"The {self.task} method {self.name} has no option {', '.join(unknown)}. "
                f"Its options are: {names}."
            )
        return {option.name: option.checked(given.get(option.name)) for option in self.options}
