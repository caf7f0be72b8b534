"""Methods that can also run as their paper published them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from .._errors import InputError
from .declaration import Method, Option

PUBLISHED = Option(
    "published",
    "bool",
    False,
    "Run the paper's own model, values and scheme, as a baseline. Options given still hold.",
)
TIME_STEP = Option(
    "time_step",
    "float",
    None,
    "The flow's step in time. By default it follows from the stability bound.",
    minimum=0.0001,
    maximum=100,
)


@dataclass(frozen=True)
class PaperMethod(Method):
    """A method with the option `published`.

    Attributes
    ----------
    paper_values
        The defaults that `published` puts in place of ours.
    paper_prose
        `prose` for the published form.
    additions
        The options of our own additions, which the published form does not have.
    variants
        The switches that exist only in the published form, and so turn it on.
    """

    paper_values: Mapping[str, Any] = field(default_factory=dict, hash=False)
    paper_prose: str = ""
    additions: tuple[str, ...] = ()
    variants: tuple[str, ...] = ()

    def resolve(self, given: Mapping[str, Any]) -> dict[str, Any]:
        """Every option's checked value. With `published`, those not given are the paper's."""
        options = super().resolve(given)
        options["published"] |= any(options[name] for name in self.variants)
        if not options["published"]:
            return options
        for option in self.options:
            if option.name in self.additions and options[option.name] != option.default:
                raise InputError(
                    f"The option {option.name} is no part of {self.name} as it was published. "
                    "Leave out either it or published."
                )
        unset = {name for name in self.paper_values if given.get(name) is None}
        return options | {name: self.paper_values[name] for name in unset}


def prose_of(method: Method, options: Mapping[str, Any]) -> str:
    """What a method did with these options, as a sentence for the methods section of a paper."""
    if isinstance(method, PaperMethod) and options.get("published"):
        return method.paper_prose
    return method.prose
