"""Tells the files of a NIfTI scan, and of tensors, from those that are Slicer's to open."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path
from typing import Any

from DTRegularizationLib._errors import InputError, warnings_to

_NIFTI = (".nii", ".nii.gz")
_COMPANION = re.compile(r"bval|bvec|b_table|\.(json|b|grad)$", re.IGNORECASE)


def sniff(path: Path) -> tuple[Path, dict[str, Any]] | None:
    """What to open for a file, with which options: itself, or the scan that it goes with."""
    isImage = path.name.lower().endswith(_NIFTI)
    if not (isImage or _COMPANION.search(path.name)):
        return None
    images = [path] if isImage else sorted(path.parent.glob("*.[nN][iI][iI]*"))
    namesakes = [each for each in images if each.name.split(".")[0] == path.name.split(".")[0]]
    for image in namesakes or images:
        # Imported only now, so that other files load no numerics.
        from DTRegularizationLib._host import input_files, sniff_nifti

        with suppress(InputError, OSError), warnings_to(lambda _text: None):
            if (isImage or path in input_files(image)) and (found := sniff_nifti(image)):
                return image, found[1]
    return None
