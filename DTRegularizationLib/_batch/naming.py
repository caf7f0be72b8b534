"""The BIDS entities that name a scan's results, such as sub-01_ses-a."""

from __future__ import annotations

import hashlib
import os
import re
from pathlib import Path

from .._io import split_name
from .._io.bids import entities
from .._io.names import label_of

_BIDS_NAME = re.compile(r"(sub-[A-Za-z0-9+]+(?:_[a-z]+-[A-Za-z0-9+]+)*)_(?:dwi|DWI)")
# Those that BIDS allows in the name of a diffusion scan's mask, in its order.
_KEYS = ("sub", "ses", "acq", "rec", "dir", "run", "part", "space", "chunk", "res", "desc")
_LABELS = {"run": "[0-9]+", "chunk": "[0-9]+", "part": "mag"}
_HCP_FOLDER = re.compile(r"Diffusion(?:_(\w+))?")
_LONGEST_LABEL = 80
OF_RUNS = ("run", "dir", "acq")
"""The entities in which the runs of one session may differ."""


def stated_name(scan: Path) -> str | None:
    """The entities of a scan whose name or place tells its subject: in BIDS, or as in the HCP."""
    stem = split_name(scan)[0]
    # A label such as acq-b1.5 or sub-a-01 breaks BIDS's rule, but still names its subject.
    parts = (part.partition("-") for part in stem.split("_"))
    tidied = "_".join(key + dash + re.sub("[-. ]", "", label) for key, dash, label in parts)
    if match := _BIDS_NAME.fullmatch(tidied):
        return _valid(entities(match[1]))
    if stem == "data" and (match := _HCP_FOLDER.fullmatch(scan.parent.name)):
        above = scan.parent.parent
        subject = (above.parent if above.name == "T1w" else above).name.removeprefix("sub-")
        return _valid({"sub": _label(subject), "acq": match[1] and _label(match[1])})
    return None


def name_of(scan: Path, folders: int = 1) -> str:
    """The stated name, or else one made of the nearest folders' and the file's."""
    # Loose scans are often all called dwi, each in its subject's folder. A folder that is a mere
    # number recurs in every group, so the one above it counts too.
    names = [folder.name for folder in scan.parents]
    folders += "".join(names[folders - 1 : folders]).isdecimal()
    words = [*reversed(names[:folders]), scan.name if scan.is_dir() else split_name(scan)[0]]
    return stated_name(scan) or "sub-" + _label(" ".join(words))


def fuller(name: str, scan: Path, group: str) -> str:
    """The name for a scan that shares its own: with its group, or else the folder above."""
    subject, *rest = name.split("_")
    if not stated_name(scan):
        return name_of(scan, 2)
    return "_".join(["sub-" + _label(f"{group} {subject.removeprefix('sub-')}"), *rest])


def without(name: str, *keys: str) -> str:
    """A name less some entities."""
    return "_".join(part for part in name.split("_") if part.partition("-")[0] not in keys)


def marked(name: str, scan: Path) -> str:
    """A name that another scan has taken, with a hash of this one's path in its subject."""
    subject, *rest = name.split("_")
    return "_".join([f"{subject}x{hashlib.sha256(os.fsencode(scan)).hexdigest()[:8]}", *rest])


def unmarked(name: str) -> str:
    """The inverse of `marked`."""
    return re.sub(r"^([^_]+)x[0-9a-f]{8}(?=_|$)", r"\1", name)


def _valid(given: dict[str, str]) -> str:
    """The entities in BIDS's order. Those that it does not allow go into acq, and stay distinct."""
    kept = {
        key: label
        for key, label in given.items()
        if label and key in _KEYS and re.fullmatch(_LABELS.get(key, ".+"), label)
    }
    if rest := [key + label for key, label in given.items() if label and key not in kept]:
        kept["acq"] = _label(" ".join([kept.get("acq", ""), *rest]))
    return "_".join(f"{key}-{kept[key]}" for key in _KEYS if key in kept)


def _label(text: str) -> str:
    return label_of(text)[-_LONGEST_LABEL:] or "scan"
