"""The scans among a call's files and folders, with their names and groups."""

from __future__ import annotations

import math
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

from .._errors import InputError, warn, warnings_to
from .._io import input_files, split_name
from .._io.dicom.headers import dicom_files
from .._io.formats import nifti, nrrd
from .._io.names import NIFTI, NRRD
from .companions import are_opposite
from .dataset import is_own_folder
from .naming import name_of, stated_name

_FEWEST_VOLUMES = 7


class Found(NamedTuple):
    """A scan's name, unless another has it, its group or "", and its folder's opposite runs."""

    name: str
    group: str
    opposite: tuple[Path, ...] = ()


def find_scans(inputs: Sequence[Path], root: Path, options: Mapping[str, Any]) -> dict[Path, Found]:
    """Each scan once, in the order of the inputs. The results' folder `root` is not searched."""
    paths = [*dict.fromkeys(Path(os.path.normpath(path.absolute())) for path in inputs)]
    has_table = bool({"bval", "grad"} & set(options))
    _require_no_group(root.resolve(), paths)
    groups = _groups_of([path for path in paths if not path.is_dir() or _is_series(path)])
    found: dict[Path, Found] = {}
    for path in paths:
        if path in groups:
            found.setdefault(path, Found(name_of(path), groups[path]))
            continue
        stated = sorted([*_bids_scans(path), *_hcp_scans(path)])
        scans = stated or [*_loose_scans(path, root.resolve(), has_table)]
        if not scans:
            raise InputError(
                f"{path} holds no diffusion scan. Expected a BIDS data set, HCP subjects, NIfTI "
                "files with their .bval and .bvec, NRRD files, or a folder of DICOM for each scan."
            )
        # One data set is no group, and neither is one subject.
        is_group = not stated or (len(paths) > 1 and stated[0].relative_to(path).parts[0] != "T1w")
        paired: set[Path] = set()
        for scan in scans:
            depth = len(scan.relative_to(path).parts)
            opposite = () if stated or depth == 1 else _opposite_runs(scan)
            # The largest file of a pair stands for it, since the other may be baselines.
            if scan in paired or any(_volumes(each) > _volumes(scan) for each in opposite):
                continue
            paired.update(opposite)
            name = name_of(scan.parent, depth - 1) if opposite else name_of(scan, depth)
            found.setdefault(scan, Found(name, path.name * is_group, opposite))
    if any(scan.is_dir() for scan in found):
        warn("Results are named after the DICOM folders. Rename those that tell of a patient.")
    return found


def _opposite_runs(scan: Path) -> tuple[Path, ...]:
    """The NIfTI files in a subject's own folder whose sidecars or names say they are reversed."""
    if split_name(scan)[1] not in NIFTI:
        return ()
    nearby = (each for each in sorted(scan.parent.glob("[!.]*")) if split_name(each)[1] in NIFTI)
    with warnings_to(lambda _: None):
        return tuple(each for each in nearby if are_opposite(scan, each))


def _volumes(file: Path) -> int:
    with suppress(InputError, OSError):
        return math.prod(nifti.sizes(file)[3:])
    return 0


def _require_no_group(root: Path, inputs: Sequence[Path]) -> None:
    """Where the results' folder was forgotten, the last group stands in its place."""
    if not root.is_dir() or is_own_folder(root) or any(root in x.resolve().parents for x in inputs):
        return
    with warnings_to(lambda _: None):
        if any(_loose_scans(root, root, has_table=False)):
            raise InputError(
                f"{root} holds scans; the last name must be the folder for the results."
            )


def _groups_of(scans: Sequence[Path]) -> dict[Path, str]:
    """For scans that were named, as by a/*/dwi.nii b/*/dwi.nii: the folders where they part."""
    common = len(
        [
            *takewhile(
                lambda names: len(set(names)) == 1, zip(*(s.parts for s in scans), strict=False)
            )
        ]
    )
    groups = {scan: "".join(scan.parent.parts[common : common + 1]) for scan in scans}
    counts = Counter(groups.values())
    are_groups = len(counts) < len(scans) and not any(
        name.startswith(("sub-", "ses-")) for name in counts
    )
    return {scan: group * are_groups for scan, group in groups.items()}


def _bids_scans(dataset: Path) -> Iterator[Path]:
    endings = tuple(f"_dwi{extension}" for extension in NIFTI + NRRD)
    for levels in ("sub-*", "sub-*/ses-*"):
        found = dataset.glob(f"{levels}/dwi/sub-*")
        yield from (scan for scan in found if scan.name.lower().endswith(endings))


def _hcp_scans(folder: Path) -> Iterator[Path]:
    for levels in ("T1w", "*/T1w"):
        found = folder.glob(f"{levels}/Diffusion*/data.nii*")
        yield from (scan for scan in found if split_name(scan)[1] in NIFTI and stated_name(scan))


def _loose_scans(group: Path, root: Path, has_table: bool) -> Iterator[Path]:
    """Each scan's file at any depth, and each of the group's own folders that has only DICOM."""
    for entry in _entries(group, root):
        files = _files_in(entry, root, {group.resolve()})
        if scans := [file for file in files if _holds_scan(file, has_table)]:
            yield from scans
        elif entry.is_dir() and any(dicom_files(entry)):
            yield entry
        elif entry.is_dir():
            warn(f"Skipped {entry}: it holds no diffusion scan.")


def _entries(folder: Path, root: Path) -> list[Path]:
    """Without what is hidden, and the folders of our own results."""
    shown = (entry for entry in sorted(folder.iterdir()) if not entry.name.startswith("."))
    return [x for x in shown if x.resolve() != root and not is_own_folder(x)]


def _files_in(path: Path, root: Path, seen: set[Path]) -> Iterator[Path]:
    if not path.is_dir():
        yield path
    elif path.resolve() not in seen:  # A link may lead back up.
        seen.add(path.resolve())
        for entry in _entries(path, root):
            yield from _files_in(entry, root, seen)


def _is_series(folder: Path) -> bool:
    """Whether DICOM files lie in a folder itself, which is then one scan's."""
    return any(dicom_files(folder, deep=False))


def _holds_scan(file: Path, has_table: bool) -> bool:
    """A damaged file may, and is left to its job to tell of."""
    extension = split_name(file)[1]
    try:
        if extension in NRRD:
            return nrrd.holds_scan(file)
        volumes = math.prod(nifti.sizes(file)[3:]) if extension in NIFTI else 1
        # Those of a scan are its tables and sidecars.
        if volumes > 1 and len(input_files(file)) > 1:
            return True
    except (InputError, OSError):
        return True
    if volumes >= _FEWEST_VOLUMES and not has_table:
        warn(f"Skipped {file}: it has {volumes} volumes, but no gradient table beside it.")
    return volumes >= _FEWEST_VOLUMES and has_table
