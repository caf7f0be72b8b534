"""One series through dcm2niix, which decodes all pixels and gradients."""

from __future__ import annotations

import io
import json
import re
import shutil
import subprocess
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..packages import import_package
from .headers import content
from .stacking import Stack

# Ignore the user's own defaults, and write plain NIfTI with a sidecar that has no personal field.
_FLAGS = ("-g", "i", "-z", "n", "-b", "y", "-ba", "y")
_DOUBT = re.compile(
    r"^(?:Warning: |Error: |(?=DICOM images may be missing))"
    r"(.*(?:gradient|vec|DTI|phase-encod|slice direction|orientation|sorted order|be missing).*)",
    re.MULTILINE | re.IGNORECASE,
)
# Said of good scans too, whose vectors it turns by the images' axes like any others. Of trace
# images and baselines, the reader of the table speaks.
_HARMLESS = re.compile("Saving .* DTI gradients|Isotropic|No bvec|single slice")


def convert(stack: Stack, folder: Path, name: str) -> list[str]:
    """Write NAME*.nii and their companions into a new folder. Gives dcm2niix's doubts."""
    program = import_package("dcm2niix", "Reading DICOM").bin
    # Under plain names: dcm2niix takes neither long paths nor every letter, and it quotes them.
    (inputs := folder / "images").mkdir(parents=True)
    for number, image in enumerate(stack.images, 1):
        data = content(image.file)
        (inputs / f"{number}.dcm").write_bytes(_numbered(data, number) if stack.renumber else data)
    done = subprocess.run(
        [program, *_FLAGS, "-f", "scan", "-o", ".", inputs.name],
        cwd=folder,
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
        creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
    )
    shutil.rmtree(inputs)
    # The readers' messages name these files.
    for file in sorted(folder.iterdir()):
        file.rename(folder / file.name.replace("scan", name, 1))
    # Some of its lines have no end.
    said = re.sub(r"(?=Convert \d|Warning: )", "\n", f"{done.stdout}\n{done.stderr}")
    if done.returncode and not any(folder.glob("*.nii")):
        return re.findall("Error: (.*)", said)[:1] or [f"exit status {done.returncode}"]
    doubts = [line.strip(" .") for line in _DOUBT.findall(said) if not _HARMLESS.search(line)]
    return list(dict.fromkeys(doubts))


def mend_sidecar(file: Path) -> dict[str, Any]:
    """The keys of dcm2niix's sidecar, which is not always JSON. It is rewritten with them."""
    keys: dict[str, Any] = {}
    for line in file.read_text("utf-8", "replace").splitlines() if file.exists() else ():
        with suppress(ValueError):
            keys |= json.loads(f"{{{line.rstrip(', ')}}}")
    file.write_text(json.dumps(keys), "ascii")
    return keys


def _numbered(data: bytes, number: int) -> bytes:
    with warnings.catch_warnings(action="ignore"):
        tags = import_package("pydicom", "Reading DICOM").dcmread(io.BytesIO(data), force=True)
        tags.InstanceNumber, tags.SeriesInstanceUID = number, "1.2"
        tags.save_as(written := io.BytesIO())
    return written.getvalue()
