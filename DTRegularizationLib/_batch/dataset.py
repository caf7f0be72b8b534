"""The files that make a cohort's folder a BIDS data set."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

from .._errors import InputError
from .._io.gradients.tables import decode
from .._version import VERSION

GENERATOR = "DTRegularization"
FORMAT_VERSION = 1
# BIDS 1.10 has no rule for a fitted model's maps, fibers, NRRD, reports or a cohort's tables.
_IGNORED = (
    *("*_dwimap.nii.gz", "*_dwimap.nrrd", "*_mask.nrrd", "*_tractogram.vtp", "*_xfm.tfm"),
    *("*_dwiref.nii.gz", "*_dwiref.nrrd", "*_measurements.json"),
    *("*_report.html", "*_run.json", "index.html", "summary.csv", "measurements*.csv"),
)
_README = f"""\
Diffusion tensors, their maps and fibers, made by {GENERATOR}.

Open index.html for the cohort's overview and each scan's report. A report ends with a methods
paragraph and its citations. Each scan's run.json says what was read, and with which options.
"""


def write_description(folder: Path, stage: Path) -> None:
    """Write into `stage` what BIDS asks of `folder`, keeping what its user has added."""
    earlier = _description(folder) or {}
    generators = [
        entry | {"Version": VERSION} if entry["Name"] == GENERATOR else entry
        for entry in earlier.get("GeneratedBy", [{"Name": GENERATOR}])
    ]
    description = {
        "Name": f"{GENERATOR} tensors, maps and fibers",
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        **earlier,
        "GeneratedBy": generators,
        "DTRegularizationFormatVersion": FORMAT_VERSION,
    }
    (stage / "dataset_description.json").write_text(json.dumps(description, indent=2) + "\n")
    ignore = folder / ".bidsignore"
    lines = decode(ignore.read_bytes()).splitlines() if ignore.is_file() else []
    text = "".join(f"{line}\n" for line in [*lines, *(n for n in _IGNORED if n not in lines)])
    (stage / ignore.name).write_text(text, "utf-8", newline="\n")
    if not any(folder.glob("README*")):
        (stage / "README").write_text(_README)


def _description(folder: Path) -> dict[str, Any] | None:
    """The folder's description, if it is ours."""
    try:
        content = json.loads((folder / "dataset_description.json").read_bytes())
        # BIDS puts a "Manual" entry first; a program in that place owns the folder.
        programs = [entry for entry in content["GeneratedBy"] if entry["Name"] != "Manual"]
        is_own = programs[0]["Name"] == GENERATOR
        is_own &= isinstance(content.get("DTRegularizationFormatVersion", 0), int)
    except (OSError, ValueError, LookupError, TypeError):
        return None
    return dict(content) if is_own else None


def is_own_folder(folder: Path) -> bool:
    """Whether it holds a cohort's results."""
    return _description(folder) is not None


def require_own_folder(folder: Path) -> None:
    """Refuse a file, and a folder that holds another data set or a newer release's."""
    if folder.is_file():
        raise InputError(f"{folder} is a file; the last name must be the folder for the results.")
    if not (folder / "dataset_description.json").exists():
        return
    description = _description(folder)
    if description is None:
        raise InputError(
            f"{folder} holds another data set; expected a new folder or one that batch wrote. "
            f"Give one such as {folder / 'derivatives' / 'dtreg'}."
        )
    if description.get("DTRegularizationFormatVersion", 0) > FORMAT_VERSION:
        raise InputError(
            f"{folder} was written in a newer format than this release's {FORMAT_VERSION}. Update "
            f"{GENERATOR}, or give another folder."
        )
