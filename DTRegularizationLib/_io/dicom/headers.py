"""A folder's images, series by series, as their headers describe them."""

from __future__ import annotations

import gzip
import io
import os
import warnings
import zlib
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..packages import import_package

_PHILIPS_INDEX = 0x20051413
# The standard's b-value and direction, then Siemens's, GE's and Philips's. The sequence's name and
# the comment hold them at Siemens and Canon. They are only compared, and never decoded.
_WEIGHTING = (
    *(0x00189087, 0x00189089, 0x00180024, 0x00204000),
    *(0x0019100C, 0x0019100E, 0x001910BB, 0x001910BC, 0x001910BD),
    *(0x20011003, 0x200510B0, 0x200510B1, 0x200510B2, _PHILIPS_INDEX),
)
_IDENTITY = ("StudyInstanceUID", "SeriesInstanceUID", "SeriesNumber")
_TIME = ("AcquisitionDate", "AcquisitionTime", "AcquisitionDateTime")
_MR_IMAGE = ("1.2.840.10008.5.1.4.1.1.4", "1.2.840.10008.5.1.4.1.1.4.1")
_NOT_MAGNITUDE = {"P", "R", "I", "PHASE", "REAL", "IMAGINARY"}
# The end of a file is pixels, and this much of it reaches past a slice's empty margin.
_TAIL_BYTES = 1 << 18


class Image(NamedTuple):
    """One file. `height` is a slice's place along its normal, and 0 for whole volumes."""

    file: Path
    study: str
    identity: tuple[str, str]
    series: int
    description: str
    kinds: frozenset[str]
    is_indexed: bool
    size: tuple[int, int]
    frames: int
    height: float
    number: int | None
    acquisition: int
    time: str
    weighting: tuple[Any, ...]
    is_unweighted: bool
    checksum: int
    is_cut: bool


def is_magnitude(kinds: Iterable[str]) -> bool:
    """Whether the words of an image's type allow for a magnitude image."""
    return not _NOT_MAGNITUDE.intersection(kinds)


def content(file: Path) -> bytes:
    """A file's bytes. Archives often gzip each file."""
    data = file.read_bytes()
    return gzip.decompress(data) if data[:2] == b"\x1f\x8b" else data


def read_headers(folder: Path) -> tuple[list[list[Image]], list[Path]]:
    """The images of each series, without copies, and the DICOM files that cannot be read."""
    reader = import_package("pydicom.filereader", "Reading DICOM", "pydicom")
    images, damaged = [], []
    for file in _files(folder):
        try:
            # pydicom warns of harmless flaws, and quotes the patient's fields.
            with warnings.catch_warnings(action="ignore"):
                if _is_dicom(file) and (image := _image(file, reader)):
                    images.append(image)
        except Exception:  # A damaged header can raise nearly anything.
            damaged.append(file)
    uses = Counter(image.identity for image in images)
    groups: dict[Any, dict[Any, Image]] = defaultdict(dict)
    for image in images:
        key: Any = image.study, image.identity, image.frames > 1
        # Some anonymizers give each file identifiers of its own, or none.
        if not image.identity[0] or uses[image.identity] == image.frames == 1:
            key = image.file.parent, image.series
        same = (image.number, image.height, image.time, image.weighting, image.checksum)
        groups[key].setdefault(same, image)
    return [list(group.values()) for group in groups.values()], damaged


def dicom_files(folder: Path, *, deep: bool = True) -> Iterator[Path]:
    """Those in a folder, and if `deep` below it, that start as DICOM does."""
    for file in _files(folder) if deep else filter(Path.is_file, folder.glob("[!.]*")):
        with suppress(OSError, zlib.error):
            if _is_dicom(file):
                yield file


def _files(folder: Path) -> list[Path]:
    found, seen = [], set()
    for parent, folders, names in os.walk(folder, followlinks=True):
        # A link may lead back up. Hidden files are the system's own, such as macOS's "._" twins.
        seen.add(real := Path(parent).resolve())
        folders[:] = [name for name in folders if (real / name).resolve() not in seen]
        found += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(filter(Path.is_file, found))


def _is_dicom(file: Path) -> bool:
    with file.open("rb") as stream:
        start = stream.read(1024)
    if start[:2] == b"\x1f\x8b":
        start = zlib.decompressobj(wbits=31).decompress(start, 132)
    # Old files have no preamble, and start with a tag of group 8.
    return start[128:132] == b"DICM" or (start[:2] == b"\x08\0" and start[3:4] == b"\0")


def _image(file: Path, reader: Any) -> Image | None:
    """None for what is no image: a directory, a report, a spectrum or a maker's raw data."""
    data = content(file)
    stream = io.BytesIO(data)
    # What follows is slow to parse: makers' sequences, and the groups of each frame.
    tags = reader.read_partial(stream, lambda tag, *_: tag > _PHILIPS_INDEX, force=True)
    if not tags.get("BitsAllocated"):
        if tags.file_meta.get("MediaStorageSOPClassUID") in _MR_IMAGE and not stream.read(1):
            raise EOFError
        return None
    kinds = frozenset(np.ravel(tags.get("ImageType") or ()).tolist())
    size, frames = (tags.Columns, tags.Rows), int(tags.get("NumberOfFrames") or 1)
    position, axes = tags.get("ImagePositionPatient"), tags.get("ImageOrientationPatient")
    is_slice = position and axes and frames == 1 and not kinds & {"MOSAIC", "VFRAME"}
    study, uid, series = (str(tags.get(name) or "") for name in _IDENTITY)
    identity = uid, series
    # Siemens XA exports a series of slices as 5001, 5002 and so on, one for each volume.
    if "syngo MR XA" in str(tags.get("SoftwareVersions")) and frames == 1 and len(series) > 3:
        identity = str(tags.get("SeriesTime") or uid), series[:-3]
    syntax = tags.file_meta.get("TransferSyntaxUID")
    is_packed = syntax and (syntax.is_private or syntax.is_compressed or syntax.is_deflated)
    pixels = size[0] * size[1] * frames * tags.BitsAllocated // 8
    return Image(
        file=file,
        study=study,
        identity=identity,
        series=_whole(tags.get("SeriesNumber")) or 0,
        description=str(tags.get("SeriesDescription") or tags.get("ProtocolName") or "no name"),
        kinds=kinds,
        is_indexed=_PHILIPS_INDEX in tags,
        size=size,
        frames=frames,
        height=np.linalg.det(np.array([*axes, *position], float).reshape(3, 3)) if is_slice else 0,
        number=_whole(tags.get("InstanceNumber")),
        acquisition=_whole(tags.get("AcquisitionNumber")) or 0,
        time=" ".join(str(tags.get(name) or "") for name in _TIME),
        weighting=tuple(str(getattr(tags.get_item(tag), "value", "")) for tag in _WEIGHTING),
        is_unweighted=tags.get("DiffusionBValue") == 0,
        checksum=zlib.crc32(data[-min(pixels, _TAIL_BYTES) :]),
        is_cut=not is_packed and len(data) - stream.tell() < pixels,
    )


def _whole(value: Any) -> int | None:
    return int(value) if isinstance(value, int | float) else None
