"""The syntax of a NRRD header, and where it says the samples are.

Follows Teem's "Definition of NRRD File Format", versions 1 to 5.
"""

from __future__ import annotations

import codecs
import math
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..gradients.tables import decode
from ..storage.samples import Stored, read_samples, require_sizes

_MOST_HEADER_BYTES = 1 << 23
_MOST_DATA_FILES = 100_000
_TYPES = {
    name: code
    for code, names in {
        "i1": "signed char,int8,int8_t",
        "u1": "uchar,unsigned char,uint8,uint8_t",
        "i2": "short,short int,signed short,signed short int,int16,int16_t",
        "u2": "ushort,unsigned short,unsigned short int,uint16,uint16_t",
        "i4": "int,signed int,int32,int32_t",
        "u4": "uint,unsigned int,uint32,uint32_t",
        "i8": "longlong,long long,long long int,signed long long,signed long long int,"
        "int64,int64_t",
        "u8": "ulonglong,unsigned long long,unsigned long long int,uint64,uint64_t",
        "f4": "float",
        "f8": "double",
    }.items()
    for name in names.split(",")
}
_ENCODINGS = {
    **{name: name for name in ("raw", "hex", "gzip", "bzip2", "text")},
    **{"gz": "gzip", "bz2": "bzip2", "txt": "text", "ascii": "text"},
}
_FIELDS = {
    name.replace(" ", ""): name
    for name in (
        *("dimension", "type", "block size", "encoding", "endian", "content", "number"),
        *("min", "max", "old min", "old max", "sample units"),
        *("data file", "line skip", "byte skip"),
        *("sizes", "spacings", "thicknesses", "axis mins", "axis maxs"),
        *("centers", "centerings", "labels", "units", "kinds"),
        *("space", "space dimension", "space units", "space origin", "space directions"),
        "measurement frame",
    )
}


@dataclass
class Header:
    """A header's `field: value` and `key:=value` lines, and the byte at which it ends."""

    path: Path
    fields: dict[str, str] = field(default_factory=dict)
    keys: dict[str, str] = field(default_factory=dict)
    listed_files: list[str] = field(default_factory=list)
    end: int = 0

    def text(self, name: str) -> str:
        """A field that must be there."""
        if name not in self.fields:
            raise InputError(
                f"The header has no '{name}' field. It is truncated or incomplete; export the "
                "file again."
            )
        return self.fields[name]

    def wrong(self, name: str, expected: str) -> InputError:
        """The refusal of a field's or key's value."""
        value = self.fields.get(name, self.keys.get(name, ""))
        return InputError(
            f"The header's '{name}' is {value[:200]!r}; expected {expected}. Mend the header, or "
            "export the file again."
        )

    def choice(self, name: str, choices: dict[str, str], expected: str) -> str:
        """What a field's value stands for."""
        value = " ".join(self.text(name).lower().split())
        if value not in choices:
            raise self.wrong(name, expected)
        return choices[value]

    def integers(self, name: str, count: int) -> list[int]:
        """A field of whole numbers."""
        words = self.text(name).split()
        if len(words) != count or not all(re.fullmatch("[-+]?[0-9]{1,18}", w) for w in words):
            raise self.wrong(name, f"{count} whole number{'s' * (count > 1)}")
        return [int(word) for word in words]

    def numbers(self, name: str, count: int, text: str | None = None) -> np.ndarray:
        """A field or key of numbers, or the part `text` of it."""
        if text is None:
            text = self.keys[name] if name in self.keys else self.text(name)
        words = text.replace(",", " ").split()
        try:
            if len(words) == count and "_" not in text:
                return np.array([float(word) for word in words])
        except ValueError:
            pass
        raise self.wrong(name, f"{count} number{'s' * (count > 1)} with decimal points")

    def vectors(self, name: str, count: int) -> list[np.ndarray | None]:
        """A field of vectors (x,y,z), each of which may be none."""
        text = self.text(name).lower()
        pattern = r"\(([^()]*)\)|none"
        found = re.findall(pattern, text)
        if len(found) != count or re.sub(pattern, "", text).strip():
            raise self.wrong(name, f"{count} of (x,y,z) or none")
        vectors = [self.numbers(name, 3, part) if part else None for part in found]
        return [None if v is None or np.isnan(v).all() else v for v in vectors]

    @property
    def sizes(self) -> list[int]:
        """The axes' sizes, the fastest first."""
        (dimension,) = self.integers("dimension", 1)
        if not 1 <= dimension <= 16:
            raise self.wrong("dimension", "3 or 4")
        sizes = self.integers("sizes", dimension)
        require_sizes(sizes)
        return sizes

    @property
    def kinds(self) -> list[str]:
        """The axes' kinds in lower case."""
        count = len(self.sizes)
        kinds = self.fields.get("kinds", "??? " * count).lower().split()
        if len(kinds) != count:
            raise self.wrong("kinds", f"one for each of {count} axes")
        return kinds

    def data_files(self) -> list[Path]:
        """The detached data files in order; none if the data is attached."""
        if "data file" not in self.fields:
            return []
        text = self.fields["data file"]
        series = re.fullmatch(
            r"([^%]*%0?\d?[diu][^%]*?)" + r"\s+(-?\d{1,9})" * 3 + r"(\s+\d+)?", text, re.ASCII
        )
        names = self.listed_files if _is_list(text) else [text]
        if series:
            first, last, step = map(int, series.groups()[1:4])
            numbers = range(first, last + (1 if step > 0 else -1), step) if step else range(0)
            names = [series[1] % number for number in numbers[: _MOST_DATA_FILES + 1]]
        if not 0 < len(names) <= _MOST_DATA_FILES or math.prod(self.sizes) % len(names):
            raise self.wrong("data file", "files that each hold an equal part of the volume")
        return [_data_file(self.path, name) for name in names]

    def stored(self) -> list[Stored]:
        """Where the samples are."""
        dtype = np.dtype(self.choice("type", _TYPES, "an integer type, float or double"))
        encoding = self.choice("encoding", _ENCODINGS, "raw, gzip, bzip2, text or hex")
        if dtype.itemsize > 1 and encoding != "text":
            order = self.choice("endian", {"little": "<", "big": ">"}, "little or big")
            dtype = dtype.newbyteorder("<" if order == "<" else ">")
        lines, skip = (
            self.integers(name, 1)[0] if name in self.fields else 0
            for name in ("line skip", "byte skip")
        )
        if lines < 0:
            raise self.wrong("line skip", "0 or more")
        if not (-1 if encoding not in ("text", "hex") else 0) <= skip < 2**40:
            raise self.wrong("byte skip", "0 or more, or -1 for binary data")
        places = [(path, 0) for path in self.data_files()] or [(self.path, self.end)]
        count = math.prod(self.sizes) // len(places)
        # Only in compressed data do skipped bytes count after decoding.
        before, after = (skip, 0) if encoding == "hex" else (0, skip)
        return [
            Stored(path, dtype, count, encoding, _after_lines(path, start, lines) + before, after)
            for path, start in places
        ]

    def samples(self, *, narrow: bool = True) -> np.ndarray:
        """The array, with the file's axes in the file's order."""
        return read_samples(self.stored(), narrow=narrow).reshape(self.sizes, order="F")


def read_header(path: Path) -> Header:
    """Parse the header of a .nrrd or .nhdr file."""
    lines, end = _header_lines(path)
    header = Header(path, end=end)
    for number, line in enumerate(lines[1:], 2):
        if line.lstrip().startswith("#") or not line.strip():
            continue
        if _is_list(header.fields.get("data file", "")):
            header.listed_files.append(line.strip())
            continue
        name, _, value = line.partition(":")
        known = None if value.startswith("=") else _FIELDS.get("".join(name.lower().split()))
        if known:
            entries, name = header.fields, known
        elif ":=" in line:
            entries, (name, value) = header.keys, line.split(":=", 1)
        else:
            raise InputError(
                f"Line {number} of the header is {line[:60]!r}; expected a NRRD field, a "
                "key:=value pair or a # comment. Mend the header, or export the file again."
            )
        name, value = name.strip(), value.strip()
        if entries.get(name, value) != value and (known or name.startswith("DWMRI")):
            raise InputError(f"The header gives '{name}' twice, with two values. Remove one.")
        entries[name] = value
    return header


def _header_lines(path: Path) -> tuple[list[str], int]:
    with path.open("rb") as file:
        data = file.read(1 << 16)
        blank = re.compile(rb"\n\r?\n")
        if path.suffix.lower() == ".nhdr" or not blank.search(data):
            data += file.read(_MOST_HEADER_BYTES)
    magic = re.match("NRRD(?:000([1-9])|00.01)[ \t]*[\r\n]", decode(data[:64]).lstrip("\ufeff"))
    if not magic:
        raise InputError(
            "The file does not start with NRRD0001 to NRRD0005. It is empty, damaged or in "
            "another format; copy or export it again."
        )
    if int(magic[1] or 1) > 5:
        raise InputError(f"The file has NRRD's version {magic[1]}; save it as version 5 or lower.")
    found = blank.search(data) if data.removeprefix(codecs.BOM_UTF8).startswith(b"NRRD") else None
    # A detached header has no data to mark off, so a blank line that an editor left ends nothing.
    if found and path.suffix.lower() == ".nhdr" and re.search(rb"(?im)^data ?file:", data):
        found = None
    if not found and len(data) > _MOST_HEADER_BYTES:
        raise InputError("The header has no end; expected a blank line before the data.")
    text = decode(data[: found.start()] if found else data)
    return re.split("\r\n|\n|\r", text), found.end() if found else len(data)


def _is_list(text: str) -> bool:
    return bool(re.fullmatch(r"LIST(\s+\d+)?", text))


def _data_file(header: Path, name: str) -> Path:
    for spelling in (name, name.replace("\\", "/")):
        try:
            if (header.parent / spelling).is_file():
                return header.parent / spelling
        except OSError:
            pass
    raise InputError(
        f"The header's data file {name[:200]!r} is missing, or is not a plain file. Put it beside "
        "the header, or mend the header's 'data file'."
    )


def _after_lines(path: Path, start: int, lines: int) -> int:
    if not lines:
        return start
    with path.open("rb") as file:
        file.seek(start)
        while lines and (line := file.readline(1 << 16)):
            lines -= line.endswith(b"\n")
        return file.tell()
