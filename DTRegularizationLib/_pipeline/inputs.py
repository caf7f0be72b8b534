"""Open the files that a job names, and remember which they were."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, combinations
from pathlib import Path
from typing import Any, TypeGuard

from .._errors import InputError
from .._io import input_files, load, load_labels
from .._methods import METHODS, options_of
from .._methods.reading import READ_OPTIONS
from .._volumes import DWI, TensorField

_VOLUME_OPTIONS = {
    option.name for option in options_of(METHODS) if option.kind in ("labels", "map")
}
_READ_OPTIONS = {option.name for option in READ_OPTIONS}


@dataclass(frozen=True)
class Inputs:
    """A job's input and its options, the mask among them. Volumes are paths or are in memory.

    The input may be a list of runs, and an option a list of label maps.
    """

    source: Any
    options: Mapping[str, Any]

    @property
    def reading(self) -> dict[str, Any]:
        """The options that say how to read the input."""
        return {name: value for name, value in self.options.items() if name in _READ_OPTIONS}

    @property
    def working(self) -> dict[str, Any]:
        """The other options, as they were given."""
        return {name: value for name, value in self.options.items() if name not in _READ_OPTIONS}

    @property
    def paths(self) -> list[Path]:
        """The input's files, or folders of DICOM: one for each run that is not in memory."""
        return [Path(each) for each in _each(self.source) if is_path(each)]

    def files(self) -> list[Path]:
        """Every file that the job reads, with sidecars and detached data."""
        found = [file for path in self.paths for file in input_files(path, **self.reading)]
        for first, second in combinations(self.paths, 2):
            if first.samefile(second):
                raise InputError(f"{second} is given twice. Name each run once.")
        for path in filter(is_path, chain(*map(_each, self._volume_options().values()))):
            if Path(path).is_dir():
                raise InputError(f"{path} is a folder; expected the file of a mask or map.")
            found += input_files(path)
        return list(dict.fromkeys(found))

    def open(self) -> tuple[Any, dict[str, Any]]:
        """The input, or a list of several runs, and the working options with their volumes read."""
        volumes = {
            name: [*map(_labels, value)] if isinstance(value, list | tuple) else _labels(value)
            for name, value in self._volume_options().items()
        }
        runs = [load(run, **self.reading) if is_path(run) else run for run in _each(self.source)]
        if not runs:
            raise InputError("The list of inputs is empty; give a scan or tensors.")
        for given, run in zip(_each(self.source), runs, strict=True):
            if len(runs) > 1 and is_path(given) and not isinstance(run, DWI):
                advice = "If it is a baseline, put a .bval and a .bvec of its name beside it."
                if isinstance(run, TensorField):
                    advice = "It holds tensors; process it by itself."
                raise InputError(f"{given} is no diffusion scan, so it cannot be joined. {advice}")
        # Without a file to read, a read option is refused like any other unknown one.
        options = self.working if self.paths else dict(self.options)
        return runs if len(runs) > 1 else runs[0], options | volumes

    def _volume_options(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.options.items()
            if name in _VOLUME_OPTIONS or (name == "mask" and is_path(value) and value != "none")
        }


def is_path(value: object) -> TypeGuard[str | os.PathLike[str]]:
    """Whether a value names a file."""
    return isinstance(value, str | os.PathLike)


def _each(value: Any) -> list[Any]:
    return list(value) if isinstance(value, list | tuple) else [value]


def _labels(value: Any) -> Any:
    return load_labels(value) if is_path(value) else value
