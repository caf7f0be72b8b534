"""File names: which format they mean, and which files go with them."""

from __future__ import annotations

import os
import re
import unicodedata
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import TypeAlias

from .._errors import InputError
from .._volumes import DWI, Fibers, Mesh, OrientationField, Peaks, TensorField, Volume
from .._volumes.measurements import Measurements

PathLike: TypeAlias = str | os.PathLike[str]
Item: TypeAlias = DWI | TensorField | Volume | Peaks | OrientationField | Fibers | Mesh

NRRD = (".nrrd", ".nhdr")
NIFTI = (".nii", ".nii.gz")
NIFTI_PAIR = (".hdr", ".img")
POLYDATA = (".vtp", ".vtk")
TRACTOGRAMS = (".trk", ".tck", ".trx")
OTHER_VOLUMES = (".mha", ".mhd", ".mgz", ".mgh", ".mif", ".mif.gz", ".mih")
DICOM = "/"
"""Stands for the extension of a folder, which is read as DICOM."""

_LONGEST_LABEL = 40
# Letters whose names are longer than their sounds.
_SPELLINGS = dict(
    zip(
        "бвгдежзклмнпрстфхцчшщъыьіαβγδεζηθικλμνξοπρσςτυφχψωßðþ",
        "b v g d e zh z k l m n p r s t f kh ts ch sh shch - y - i a v g d e z i th i k l m n x o "
        "p r s s t y f ch ps o ss d th".replace("-", "").split(" "),
        strict=True,
    )
)

_WRITABLE: dict[type, tuple[str, tuple[str, ...]]] = {
    DWI: ("a scan", NRRD + NIFTI),
    TensorField: ("tensors", NRRD + NIFTI),
    Volume: ("a volume", NRRD + NIFTI),
    Peaks: ("peaks", NRRD + NIFTI),
    OrientationField: ("an orientation field", NRRD),
    Fibers: ("fibers", POLYDATA + TRACTOGRAMS),
    Mesh: ("a mesh", POLYDATA),
    Measurements: ("a table", (".csv",)),
}


def split_name(path: PathLike) -> tuple[str, str]:
    """A file's name without its extension, and the extension in lower case, such as ".nii.gz"."""
    name = Path(path).name
    is_packed = name.lower().endswith((".nii.gz", ".mif.gz"))
    size = len(".nii.gz") if is_packed else len(Path(name).suffix)
    return name[: len(name) - size], name[len(name) - size :].lower()


def beside(path: Path, extension: str) -> Path:
    """The file of the same name with another extension."""
    return path.with_name(split_name(path)[0] + extension)


def noise_gain_file(scan: Path) -> Path:
    """Where an unwarped scan keeps the factor that unwarping has put on its noise."""
    return beside(scan, "_noise_gain" + (".nrrd" if split_name(scan)[1] in NRRD else ".nii.gz"))


def find_beside(path: Path, names: Iterable[str]) -> Path | None:
    """The first of these names that a file in the same folder has, in any case of letters."""
    names = list(names)
    for name in names:
        if os.path.isfile(path.with_name(name)):  # noqa: PTH113, as a name may be too long
            return path.with_name(name)
    present = {entry.name.lower(): entry for entry in sorted(path.parent.glob("*"))}
    found = (present.get(name.lower()) for name in names)
    return next((entry for entry in found if entry and entry.is_file()), None)


def filled_name(path: Path, words: Mapping[str, str]) -> Path:
    """The path with each word in place of its {key}."""
    return Path(re.sub(r"\{(\w+)\}", lambda found: words.get(found[1], found[0]), str(path)))


def label_of(text: str) -> str:
    """Text in the ASCII letters and digits that BIDS allows. "Пациент 7" is "Patsient7"."""
    plain = unicodedata.normalize("NFKD", text)
    spelt = "".join(_spelt(letter) for letter in plain if not unicodedata.combining(letter))
    first, *rest = re.findall("[A-Za-z0-9]+", spelt) or [""]
    return first + "".join(word[0].upper() + word[1:] for word in rest)


def _spelt(letter: str) -> str:
    """By its name in Unicode, or else by its number there."""
    if letter.isascii() or not letter.isalnum():
        return letter
    if letter.isdecimal():
        return str(int(letter))
    found = re.search(
        r"(?:LETTER|LIGATURE) (?:\w+ )*?(\w+)(?: WITH .*)?$", unicodedata.name(letter, "")
    )
    spelt = _SPELLINGS.get(letter.lower(), found[1].lower() if found else f"u{ord(letter):x}")
    return spelt.capitalize() if letter.isupper() else spelt


def file_labels(names: Iterable[str]) -> dict[str, str]:
    """For each name a `label_of` that no other has, in any case of letters."""
    labels: dict[str, str] = {}
    for name in names:
        label = label_of(name)[:_LONGEST_LABEL] or "bundle"
        while label.lower() in map(str.lower, labels.values()):
            label += "2"
        labels[name] = label
    return labels


def output_files(path: PathLike, kind: type) -> list[Path]:
    """The files that writing a `kind` of item makes. A format that cannot hold it is refused."""
    path, extension = Path(path), split_name(path)[1]
    described = next((entry for base, entry in _WRITABLE.items() if issubclass(kind, base)), None)
    if described is None:
        kinds = ", ".join(base.__name__ for base in _WRITABLE)
        raise InputError(f"A {kind.__name__} cannot be saved; give one of {kinds}.")
    what, extensions = described
    if extension not in extensions:
        raise InputError(
            f"The output {path} is not named as a format that holds {what}; end its name with "
            f"one of {', '.join(extensions)}."
        )
    if extension == ".nhdr":
        return [path, beside(path, ".raw.gz")]
    if extension in NIFTI and issubclass(kind, DWI):
        return [path, beside(path, ".bval"), beside(path, ".bvec")]
    return [path]


def require_readable(path: Path) -> str:
    """The extension of an input. Anything but a folder or a file in a known format is refused."""
    extension = split_name(path)[1]
    readable = NRRD + NIFTI + NIFTI_PAIR + POLYDATA + TRACTOGRAMS + OTHER_VOLUMES
    if path.is_file() and extension in readable:
        return extension
    if not path.exists():
        raise InputError("There is no such file. Check its name and folder.")
    if path.is_dir():
        return ".trx" if extension == ".trx" or any(path.glob("positions.3.*")) else DICOM
    if path.is_file() and _is_dicom(path):
        raise InputError("This is one DICOM file; name the folder that holds its series.")
    raise InputError(
        f"This is not a file that ends with one of {', '.join(readable)}. Convert it first."
    )


def _is_dicom(path: Path) -> bool:
    with path.open("rb") as stream:
        return stream.read(132)[128:] == b"DICM" or path.suffix.lower() in (".dcm", ".ima")
