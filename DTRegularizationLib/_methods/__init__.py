"""The one table of methods and their options. Imports no numerics.

The command's flags, the panel's controls, the Slicer CLI's XML and the docs come from it.
"""

from __future__ import annotations

from collections.abc import Iterable

from .._errors import InputError
from . import auto, fibers, flows, plain
from .declaration import Method, Option
from .fibers import ENDS
from .plain import MAP_NAMES
from .published import PUBLISHED, PaperMethod
from .reading import LAYOUTS, READ_OPTIONS, REGION_OPTIONS

__all__ = [
    "ENDS",
    "LAYOUTS",
    "MAP_NAMES",
    "METHODS",
    "PUBLISHED",
    "READ_OPTIONS",
    "REGION_OPTIONS",
    "Method",
    "Option",
    "PaperMethod",
    "find_method",
    "find_run_method",
    "methods_of",
    "options_of",
    "run_methods",
]

METHODS: tuple[Method, ...] = (*auto.METHODS, *plain.METHODS, *flows.METHODS, *fibers.METHODS)
"""The first method of a task is its default."""


def methods_of(*tasks: str) -> list[Method]:
    """The methods of these tasks."""
    return [method for method in METHODS if method.task in tasks]


def find_method(task: str, name: str | None = None) -> Method:
    """A task's method by name, or its default."""
    methods = methods_of(task)
    for method in methods:
        if name in (None, method.name):
            return method
    names = ", ".join(method.name for method in methods)
    raise InputError(f"There is no {task} method {name!r}; choose one of {names}.")


def options_of(methods: Iterable[Method]) -> list[Option]:
    """The options of these methods, each name once."""
    found: dict[str, Option] = {}
    for method in methods:
        for option in method.options:
            found.setdefault(option.name, option)
    return list(found.values())


def run_methods(is_scan: bool) -> list[Method]:
    """What `run` offers for a scan or for tensors. A regularizer gets a scan's wls fit."""
    if not is_scan:
        return methods_of("regularize")
    fits = methods_of("fit")
    taken = {method.name for method in fits}
    return fits + [method for method in methods_of("regularize") if method.name not in taken]


def find_run_method(name: str, is_scan: bool) -> Method:
    """One of `run_methods`, by name."""
    methods = run_methods(is_scan)
    for method in methods:
        if method.name == name:
            return method
    raise InputError(
        f"There is no method {name!r} for {'a scan' if is_scan else 'tensors'}; choose one of "
        f"{', '.join(method.name for method in methods)}."
    )
