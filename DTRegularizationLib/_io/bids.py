"""BIDS: the entities in a name, and the files that a scan inherits."""

from __future__ import annotations

import os
from pathlib import Path

from .names import split_name


def entities(name: str) -> dict[str, str]:
    """The key-label pairs of a name without extension, such as {"sub": "01"}, in its order."""
    return dict(part.split("-", 1) for part in name.split("_") if "-" in part)


def applicable(scan: Path, extension: str) -> list[Path]:
    """The files of this extension that apply to a scan by BIDS's inheritance, the nearest first.

    A file applies if it lies in the scan's folder or above it in the data set, and has the
    scan's suffix and no entity that the scan lacks.
    """
    stem = split_name(scan)[0]
    if not stem.startswith("sub-"):
        return []
    # Not resolved, since git-annex keeps each scan behind a link.
    folders = Path(os.path.normpath(scan.absolute())).parents[:4]
    subject = next((n for n, at in enumerate(folders) if at.name.startswith("sub-")), None)
    if subject is None:
        return []
    parts = stem.split("_")
    return [
        file
        for folder in folders[: subject + 2]
        for file in sorted(folder.glob(f"*{extension}"), key=lambda file: -len(file.name))
        if file.stem.split("_")[-1] == parts[-1].lower()
        and set(file.stem.split("_")[:-1]) <= set(parts)
    ]


def inherited_table(scan: Path, kind: str) -> Path | None:
    """The "bval" or "bvec" file that a scan inherits, if any."""
    return next(iter(applicable(scan, f".{kind}")), None)
