"""The scans of a BIDS data set that go with a diffusion scan: its reversed runs and its anatomy."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from .._io import split_name
from .._io.bids import entities
from .._io.gradients.sidecars import read_sidecar, sidecar_files
from .._io.names import NIFTI, NRRD

_AXES = {"AP": "j", "PA": "j", "LR": "i", "RL": "i"}  # of axial slices


def phase_axis(scan: Path) -> str | None:
    """The voxel axis that a scan's sidecars or its name give for the phase encoding."""
    return _direction(scan)[:1] or _AXES.get(_label(scan))


def are_opposite(one: Path, other: Path) -> bool:
    """By their sidecars, or where those state no sense, by labels such as dir-AP and dir-PA."""
    first, second = _direction(one), _direction(other)
    if first and second:
        return first[0] == second[0] and ("-" in first) != ("-" in second)
    return _label(one) in _AXES and _label(other) == _label(one)[::-1]


def reversed_for(runs: Sequence[Path]) -> list[Path]:
    """The opposite scans that B0FieldSource or IntendedFor link to some runs, or else the likest.

    A scan that is linked to others is left to them. If only scans that are not opposite are
    linked, they are returned, so that the job says why they do not fit.
    """
    scan, own = runs[0], _entities(runs[0])
    is_raw = scan.parent.name == "dwi" and "sub" in own and not own.keys() & {"desc", "space"}
    if not is_raw or any(are_opposite(scan, run) for run in runs):
        return []
    nearby = [*_scans(scan.parent.parent / "fmap", "epi"), *_scans(scan.parent, "dwi")]
    keys_of = {other: _keys(other) for other in nearby}
    sources = {name for run in runs for name in _texts(_keys(run), "B0FieldSource")}
    by_name = [o for o, keys in keys_of.items() if sources & _texts(keys, "B0FieldIdentifier")]
    stems = {split_name(run)[0] for run in runs}
    by_intent = [
        other
        for other, keys in keys_of.items()
        if stems & {split_name(Path(target))[0] for target in _texts(keys, "IntendedFor")}
    ]
    free = [
        other
        for other, keys in keys_of.items()
        if other.parent == scan.parent
        or not _texts(keys, "IntendedFor") | _texts(keys, "B0FieldIdentifier")
    ]

    def likeness(other: Path) -> tuple[bool, int]:
        return other.parent == scan.parent, len(_entities(other).items() & own.items())

    def opposite(others: list[Path]) -> list[Path]:
        return [other for other in others if are_opposite(scan, other)]

    likest = sorted(opposite(free), key=likeness, reverse=True)[:1]
    wrong = [other for other in by_name or by_intent if other.parent != scan.parent]
    return opposite(by_name) or opposite(by_intent) or likest or wrong[:1]


def anatomy_for(scan: Path) -> Path | None:
    """The same session's T1w scan, or else that of another; failing both, a T2w scan."""
    session = scan.parent.parent
    subject = session.parent if session.name.startswith("ses-") else session
    folders = [session / "anat", subject / "anat", *sorted(subject.glob("ses-*/anat"))]
    for suffix in ("T1w", "T2w") if subject.name.startswith("sub-") else ():
        for folder in folders:
            if found := [each for each in _scans(folder, suffix) if "space" not in _entities(each)]:
                return min(found, key=lambda each: each.name.count("_"))
    return None


def _scans(folder: Path, suffix: str) -> list[Path]:
    return [
        scan
        for scan in sorted(folder.glob(f"sub-*_{suffix}.*"))
        if split_name(scan)[1] in NIFTI + NRRD and _entities(scan).get("part", "mag") == "mag"
    ]


def _entities(scan: Path) -> dict[str, str]:
    return entities(split_name(scan)[0])


def _label(scan: Path) -> str:
    return _entities(scan).get("dir", "").upper()


def _direction(scan: Path) -> str:
    return str(_keys(scan).get("PhaseEncodingDirection") or "")


def _keys(scan: Path) -> dict[str, Any]:
    """What a scan's sidecars say, the nearest last."""
    files = reversed(sidecar_files(scan))
    return {key: value for file in files for key, value in read_sidecar(file).items()}


def _texts(keys: dict[str, Any], name: str) -> set[str]:
    value = keys.get(name)
    return {
        each for each in (value if isinstance(value, list) else [value]) if isinstance(each, str)
    }
