"""A scan's phase encoding: from its JSON sidecars, our mark, or NIfTI's header."""

from __future__ import annotations

import json
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..._errors import warn
from ..._volumes import DWI
from ..bids import applicable
from ..names import beside, find_beside
from .tables import decode

_LONGEST_ECHO = 1.0  # seconds; a larger number is in another unit
_MARKED_READOUT = re.compile(r"readout=(0\.[0-9]+)")
_MARKED = re.compile(r"phase=([ijk][-+]?)")


def sidecar_files(scan: Path) -> list[Path]:
    """The JSON file beside a scan, then those that it inherits."""
    own = find_beside(scan, [beside(scan, ".json").name])
    inherited = applicable(scan, ".json")
    return [own, *(file for file in inherited if not file.samefile(own))] if own else inherited


def read_sidecar(path: Path) -> dict[str, Any]:
    """A sidecar's keys. One that is damaged has none, and the user is told."""
    try:
        content = json.loads(decode(path.read_bytes()))
    except (OSError, ValueError):
        content = None
    if isinstance(content, dict):
        return content
    warn(f"{path.name} is not a readable JSON object, so it was ignored.")
    return {}


def phase_words(dwi: DWI) -> list[str]:
    """The phase encoding and the readout time for our mark."""
    words = [f"phase={dwi.phase_encoding}"] if dwi.phase_encoding else []
    return [*words, f"readout={dwi.readout_time:.5f}"] if dwi.readout_time is not None else words


def with_phase_encoding(dwi: DWI, path: Path, mark: Sequence[str], axis: int | None = None) -> DWI:
    """The scan with the phase encoding that its sidecars state, or else its mark or `axis`.

    It also gets their echo and readout times.
    """
    marked = next((match[1] for word in mark if (match := _MARKED.fullmatch(word))), None)
    in_header = None if axis is None else "ijk"[axis]
    # A program that reorders the axes updates the header's field, and copies the mark as it is.
    if marked and in_header not in (None, marked[0]):
        marked = None
    times = (float(match[1]) for word in mark if (match := _MARKED_READOUT.fullmatch(word)))
    keys: dict[str, Any] = {}
    for file in sidecar_files(path):
        keys = read_sidecar(file) | keys
    return replace(
        dwi,
        phase_encoding=_stated(keys, path) or marked or in_header,
        echo_time=_seconds(keys, "EchoTime"),
        readout_time=_seconds(keys, "TotalReadoutTime", "EstimatedTotalReadoutTime")
        or next(times, None),
    )


def _seconds(keys: dict[str, Any], *names: str) -> float | None:
    times = map(keys.get, names)
    return next((t for t in times if isinstance(t, float) and 0 < t < _LONGEST_ECHO), None)


def _stated(keys: dict[str, Any], scan: Path) -> str | None:
    for key, forward in (("PhaseEncodingDirection", "+"), ("PhaseEncodingAxis", "")):
        if keys.get(key) is None:
            continue
        # Early converters wrote x, y and z for the voxel axes.
        text = str(keys[key]).strip().lower().translate(str.maketrans("xyz", "ijk"))
        if match := re.fullmatch(r"([ijk])([-+]?)", text):
            return match[1] + (forward and (match[2] or forward))
        warn(f"The {key} of {scan.name} is {keys[key]!r}, not such as j-. It was ignored.")
    return None
