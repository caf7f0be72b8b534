"""How a result was made, in one line such as "correct + fit auto strength=0.5 untrained"."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from .._methods import Method, methods_of
from .images import Record

RECIPE = "recipe"
"""The figure that holds it. A record's options do not tell those given from those chosen."""


def recipe_after(source: Record | None, method: Method, options: Mapping[str, Any]) -> str:
    """The source's recipe, then this method with the options that are not at their defaults."""
    usual = method.resolve({"published": True} if options.get("published") else {})
    words = [method.task, method.name]
    for name, default in (usual | {"published": False}).items():
        value = options.get(name)
        if isinstance(value, int | float | str) and not isinstance(value, bool):
            words += [f"{name}={value}".removesuffix(".0")] * (value != default)
        elif value is not None and value is not default:
            words.append(f"no_{name}" if value is False else name)
    return " + ".join([*([recipe_of(source)] if source else []), " ".join(words)])


def recipe_of(record: Record) -> str:
    """A record's recipe, or else as much of it as its options tell."""
    if RECIPE in record.figures:
        return record.figures[RECIPE]
    for method in methods_of(record.task):
        if method.name == record.method:
            fixed = [option.name for option in method.options if option.default is not None]
            return recipe_after(None, method, {name: record.options.get(name) for name in fixed})
    return record.task if record.task == "correct" else f"{record.task} {record.method}"
