"""How the user asked for a file to be read."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable
from dataclasses import dataclass, replace
from numbers import Real
from pathlib import Path
from typing import Any

from .._errors import InputError, warn
from .._methods.reading import READ_OPTIONS
from .._volumes import DWI, Peaks, TensorField
from .names import NIFTI, NIFTI_PAIR, Item, split_name

OF_ONE_FILE = ("bval", "bvec", "grad", "skip_volumes", "series")
"""The options that are true of a scan's file, and not of its reversed run's."""


@dataclass(frozen=True)
class Reading:
    """The checked values of `READ_OPTIONS`, and what else the file may hold.

    Volumes without a table `may_be_stack` of maps. One of several runs `may_be_baselines` alone.
    """

    bval: Path | None = None
    bvec: Path | None = None
    grad: Path | None = None
    length_encodes_b: bool = False
    max_b: float | None = None
    skip_volumes: tuple[range, ...] = ()
    fix_gradients: str | None = None
    series: tuple[int, ...] = ()
    layout: str | None = None
    tensor_unit: str | None = None
    transform: str | None = None
    may_be_stack: bool = False
    may_be_baselines: bool = False

    @classmethod
    def of(cls, **given: Any) -> Reading:
        """Check the options as they were given."""
        values = {option.name: option.checked(given.get(option.name)) for option in READ_OPTIONS}
        for option in READ_OPTIONS:
            if option.kind == "file" and values[option.name] is not None:
                values[option.name] = as_path(values[option.name], f"option {option.name}")
        if values["grad"] and (values["bval"] or values["bvec"]):
            raise InputError("Got two gradient tables; give either --grad, or --bval and --bvec.")
        values["skip_volumes"] = _ranges(values["skip_volumes"])
        values["series"] = _series(values["series"])
        return cls(**values)

    @property
    def names_table(self) -> bool:
        """Whether a gradient file was named."""
        return bool(self.bval or self.bvec or self.grad)

    @property
    def shared(self) -> Reading:
        """Without the options that speak of one file's volumes."""
        return replace(self, **{name: getattr(Reading, name) for name in OF_ONE_FILE})

    def warn_of_unused(self, item: Item, path: Path) -> None:
        """Name the options that mean nothing for what the file held."""
        is_nifti = split_name(path)[1] in NIFTI + NIFTI_PAIR
        applies = {
            "layout": is_nifti and isinstance(item, TensorField | Peaks),
            "tensor_unit": isinstance(item, TensorField),
            "transform": is_nifti,
            "series": path.is_dir(),
        }
        # A folder's name can be a patient's, and warnings go into reports.
        name = "the DICOM folder" if path.is_dir() else path.name
        for option in READ_OPTIONS:
            if getattr(self, option.name) and not applies.get(option.name, isinstance(item, DWI)):
                warn(f"{option.flag} does not apply to {name}, and was ignored.")


def _words(given: Any) -> list[str]:
    """The entries of a text such as "2-7,14", of a list, or a number alone."""
    if given is None or isinstance(given, str):
        return re.sub(r"\s*[-–]\s*", "-", given or "").replace(",", " ").replace(";", " ").split()
    return [str(entry) for entry in (given if isinstance(given, Iterable) else [given])]


def _series(given: Any) -> tuple[int, ...]:
    # A whole number may come as a float.
    words = [word.removesuffix(".0") if isinstance(given, Real) else word for word in _words(given)]
    numbers = tuple(int(word) for word in words if re.fullmatch(r"\+?[0-9]{1,12}", word))
    if len(set(numbers)) < len(words):
        raise InputError(
            f"The option series is {given!r}; give a series' number, or several different ones, "
            "such as 7 or 301,302."
        )
    return numbers


def _ranges(given: Any) -> tuple[range, ...]:
    """Volumes' numbers, counted from 1."""
    words = _words(given)
    matches = [re.fullmatch(r"([0-9]{1,6})(?:-([0-9]{1,6}))?", word) for word in words]
    ranges = tuple(range(int(m[1]), int(m[2] or m[1]) + 1) if m else range(0) for m in matches)
    if not all(numbers and numbers.start for numbers in ranges):
        raise InputError(
            f"The option skip_volumes is {given!r}; give volumes' numbers, counted from 1, such as "
            "14 or 2-7,14."
        )
    return ranges


def as_path(value: Any, what: str) -> Path:
    """A user's path. Anything else is refused."""
    if not isinstance(value, str | os.PathLike) or "\0" in str(value):
        raise InputError(f"The {what} is a {type(value).__name__} that names no file; give a path.")
    return Path(value)
