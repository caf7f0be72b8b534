"""Open the files that a job names, and remember which they were."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import chain, combinations
from pathlib import Path
from typing import Any, TypeGuard

from .._correction.encoding import reversed_runs
from .._errors import InputError, warn
from .._io import input_files, load, load_labels, load_run
from .._io.reading import OF_ONE_FILE
from .._methods import METHODS, options_of
from .._methods.reading import READ_OPTIONS
from .._volumes import DWI, TensorField, Volume
from .._volumes.images import Baselines, Offered

_VOLUME_OPTIONS = {
    option.name for option in options_of(METHODS) if option.kind in ("labels", "map")
} | {"anatomy"}
_READ_OPTIONS = {option.name for option in READ_OPTIONS}
OFFERED = "reversed_baselines"
"""The option that lists the reversed runs which a data set offers. Only their baselines serve."""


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
        reversed_paths = [Path(each) for each in (*self._reverse, *self._offered) if is_path(each)]
        for run in reversed_paths:
            found += input_files(run, **self._shared)
        for first, second in combinations(self.paths + reversed_paths, 2):
            if first.samefile(second):
                raise InputError(f"{second} is given twice. Name each run once.")
        for path in filter(is_path, chain(*map(_each, self._volume_options().values()))):
            if Path(path).is_dir():
                raise InputError(
                    f"{path} is a folder; expected the file of a volume. dcm2niix converts DICOM."
                )
            found += input_files(path)
        return list(dict.fromkeys(found))

    def open(self, *, unwarps: bool = False) -> tuple[Any, dict[str, Any]]:
        """The input, or a list of several runs, and the working options with their volumes read.

        A job that `unwarps` also gets a DICOM folder's reversed series, as the option "reverse".
        """
        volumes = {
            name: [*map(_labels, value)] if isinstance(value, list | tuple) else _labels(value)
            for name, value in self._volume_options().items()
        }
        sources = _each(self.source)
        if not sources:
            raise InputError("The list of inputs is empty; give a scan or tensors.")
        runs, reverse = [], [_run(each, False, self._shared)[0] for each in self._reverse]
        for given in sources:
            if unwarps or not is_path(given):
                run, *others = _run(given, len(sources) == 1, self.reading)
                reverse += others
            else:
                run = load(given, **self.reading)
            runs.append(run)
        reverse += [run for path in self._offered for run in _offered(path, runs[0])]
        # Without a file to read, a read option is refused like any other unknown one.
        options = (self.working if self.paths else dict(self.options)) | volumes
        options.pop(OFFERED, None)
        if reverse:
            options["reverse"] = reverse
        return runs if len(runs) > 1 else runs[0], options

    @property
    def _shared(self) -> dict[str, Any]:
        return {name: value for name, value in self.reading.items() if name not in OF_ONE_FILE}

    @property
    def _reverse(self) -> list[Any]:
        return _each(self.options["reverse"]) if self.options.get("reverse") is not None else []

    @property
    def _offered(self) -> list[Path]:
        return list(self.options.get(OFFERED, ()))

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


def _run(given: Any, alone: bool, reading: Mapping[str, Any]) -> list[Any]:
    if not is_path(given):
        return [given]
    found = load_run(given, alone=alone, **reading)
    if not alone and isinstance(found[0], Volume):
        found[0] = Baselines.of(found[0])
    if not alone and not isinstance(found[0], DWI):
        advice = "A mask goes with --mask, and a T1 or T2 scan with --anatomy."
        if isinstance(found[0], TensorField):
            advice = "It holds tensors; process it by itself."
        raise InputError(f"{given} is no diffusion scan or baseline. {advice}")
    return found


def _offered(path: Path, scan: Any) -> list[DWI]:
    try:
        run = _run(path, False, {})[0]
        if not run.gradients.baselines.any():
            raise InputError(f"{path} holds no baseline.")
        if isinstance(scan, DWI):
            reversed_runs([scan, run], [False, True])
    except InputError as error:
        warn(f"The reversed run {path.name} cannot be used, so the distortion stays. {error}")
        return []
    return [Offered.among(run)]
