"""Open the files that a job names, and remember which they were."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeGuard

from ._io import input_files, load, load_labels
from ._methods import METHODS, options_of
from ._methods.reading import READ_OPTIONS

_VOLUME_OPTIONS = {
    option.name for option in options_of(METHODS) if option.kind in ("labels", "map")
}
_READ_OPTIONS = {option.name for option in READ_OPTIONS}


@dataclass(frozen=True)
class Inputs:
    """A job's input and its options, the mask among them. Volumes are paths or are in memory."""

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

    def files(self) -> list[Path]:
        """Every file that the job reads, with sidecars and detached data."""
        found = input_files(self.source, **self.reading) if is_path(self.source) else []
        for path in self._volume_paths().values():
            found += input_files(path)
        return list(dict.fromkeys(found))

    def open(self) -> tuple[Any, dict[str, Any]]:
        """The input, and the working options with their volumes read."""
        volumes = {name: load_labels(path) for name, path in self._volume_paths().items()}
        if is_path(self.source):
            return load(self.source, **self.reading), self.working | volumes
        # Without a file to read, a read option is refused like any other unknown one.
        return self.source, {**self.options, **volumes}

    def _volume_paths(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in self.options.items()
            if is_path(value) and (name in _VOLUME_OPTIONS or (name == "mask" and value != "none"))
        }


def is_path(value: object) -> TypeGuard[str | os.PathLike[str]]:
    """Whether a value names a file."""
    return isinstance(value, str | os.PathLike)
