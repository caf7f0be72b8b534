"""Gradient tables in text files: FSL's bval and bvec, and MRtrix's or DSI Studio's columns."""

from __future__ import annotations

import codecs
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..._errors import InputError, warn
from ..._volumes import DWI, Grid
from ..bids import inherited_table
from ..frames import fsl_frame
from ..names import NIFTI, NRRD, beside, find_beside, split_name
from ..reading import Reading

_ROTATED = (".eddy_rotated_bvecs", ".eddy_rotated_bvec")
_MOST_BYTES = 1 << 23
# A spreadsheet's "sep=;" line is one, and its errors such as #N/A and #REF! are not.
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?])|%|//|^sep=.$")
_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?|nan|inf)", re.IGNORECASE | re.ASCII)
# Only headings that leave no doubt: others, such as "z y x" or "L P S", may mean another frame.
_B = r"b([-_ ]?val(ue)?s?)?( ?[(\[]s/mm\^?[2²][)\]])?"
_XYZ = r"\W+".join(rf"(g|grad|dir|b?vec)?_?{axis}" for axis in "xyz")
_HEADING = re.compile(rf"\W*({_B}|({_B}\W+)?{_XYZ}(\W+{_B})?)\W*", re.IGNORECASE)


@dataclass(frozen=True)
class Table:
    """A gradient table as a file gives it: b-values (n,), and vectors (n, 3) in `frame`.

    `even_bvals` (n,) are those of the volumes without a direction, where `bvals` are nominal.
    Where `b_comes_first`, the frame is in doubt until the scan is read.
    """

    bvals: np.ndarray
    vectors: np.ndarray
    frame: np.ndarray
    source: str
    skipped: tuple[int, ...] = ()
    even_bvals: np.ndarray | None = None
    b_comes_first: bool = False


def table_files(scan: Path, reading: Reading, *, common: bool) -> dict[str, Path]:
    """The scan's "grad" file, or its "bval" and "bvec": those named, or else those beside it.

    With `common`, a table that BIDS lets it inherit and a folder's plain bvals count too.
    """
    if reading.grad:
        return {"grad": reading.grad}
    stem = split_name(scan)[0]
    found = {}
    for kind, named in (("bval", reading.bval), ("bvec", reading.bvec)):
        own = [f"{stem}{joint}{kind}{end}" for joint in "._" for end in ("", "s", ".txt", "s.txt")]
        plain = [f"{kind}s", kind, f"{kind}s.txt", f"{kind}.txt"]
        path = named or find_beside(scan, own)
        if not path and common:
            path = inherited_table(scan, kind) or find_beside(scan, plain)
        if path:
            found[kind] = path
    columns = [f"{stem}.b", f"{stem}.grad", f"{stem}.b_table.txt", *["b_table.txt"] * common]
    if not found and (path := find_beside(scan, columns)):
        return {"grad": path}
    return found if reading.bvec else _with_rotated(scan, found)


def matching_table(scan: Path, volumes: int, *, common: bool = False) -> dict[str, Path]:
    """As `table_files`, for a file that seems to be no scan: only a row for each volume counts."""
    files = table_files(scan, Reading(), common=common)
    try:
        if "grad" in files:
            rows = len(_columns(files["grad"], 4, ""))
        else:
            rows = sum(map(len, read_numbers(files["bval"], volumes))) if "bval" in files else 0
    except InputError:
        return {}
    return files if rows == volumes else {}


def _with_rotated(scan: Path, found: dict[str, Path]) -> dict[str, Path]:
    """The files with eddy's "bvec" in place of the "original", or with one that went "unused"."""
    stem, found = split_name(scan)[0], dict(found)
    if rotated := find_beside(scan, [f"{stem}{end}" for end in _ROTATED]):
        # eddy names its corrected scan and that table alike, so they belong together.
        found |= {"original": found["bvec"]} if "bvec" in found else {}
        found["bvec"] = rotated
    elif "bvec" in found:
        others = sorted(scan.parent.glob(f"*{_ROTATED[0]}"))
        # One that has a scan of its own name is that scan's.
        orphans = (file for file in others if not _has_scan(file))
        found |= {"unused": orphan} if (orphan := next(orphans, None)) else {}
    return found


def _has_scan(table: Path) -> bool:
    return bool(find_beside(table, [table.stem + end for end in NIFTI + NRRD]))


def _b_comes_first(rows: np.ndarray) -> bool:
    """Whether a table (n, 4) is b, x, y, z: its first column is no part of a unit vector."""
    values = np.nan_to_num(rows)
    first, last = (
        np.isclose(np.linalg.norm(vectors, axis=1), 1, atol=0.05).sum()
        for vectors in (values[:, 1:], values[:, :3])
    )
    return bool(values[:, 0].min() >= 0 and first > last)


def read_table(files: dict[str, Path], grid: Grid, volumes: int) -> Table:
    """The table in `table_files`, which must have a row for each volume."""
    if "grad" in files:
        rows = _columns(files["grad"], 4, "x, y, z and b")
        _require_count(volumes, {f"rows in {files['grad'].name}": len(rows)})
        if _b_comes_first(rows):
            return Table(rows[:, 0], rows[:, 1:], np.eye(3), files["grad"].name, b_comes_first=True)
        return Table(rows[:, 3], rows[:, :3], np.eye(3), files["grad"].name)
    for kind, other in (("bval", "bvec"), ("bvec", "bval")):
        if kind not in files:
            raise InputError(
                f"Found {files[other].name} but no {kind} file; a scan needs both. Name it with "
                f"--{kind}, or give MRtrix's table with --grad."
            )
    bvals = np.concatenate(read_numbers(files["bval"], volumes))
    vectors = _columns(files["bvec"], 3, "x, y and z")
    counts = {
        f"b-values in {files['bval'].name}": len(bvals),
        f"directions in {files['bvec'].name}": len(vectors),
    }
    _require_count(volumes, counts)
    if "original" in files and _differ(files["original"], vectors):
        warn(
            f"Used {files['bvec'].name}, the directions that eddy turned with the volumes, and not "
            f"{files['original'].name}. If this scan is not eddy's output, name that with --bvec."
        )
    if "unused" in files and _differ(files["unused"], vectors):
        warn(
            f"Used {files['bvec'].name}, but {files['unused'].name} lies beside it. If this scan "
            "is eddy's output, its directions were turned: name that file with --bvec."
        )
    return Table(bvals, vectors, fsl_frame(grid), files["bvec"].name)


def _differ(bvec: Path, vectors: np.ndarray) -> bool:
    """Whether a file holds as many directions as `vectors` (n, 3), but other ones."""
    try:
        others = _columns(bvec, 3, "x, y and z")
    except InputError:
        return False
    return others.shape == vectors.shape and not np.allclose(
        np.nan_to_num(others), np.nan_to_num(vectors), atol=1e-4
    )


def write_fsl_table(dwi: DWI, scan: Path) -> None:
    """Write NAME.bval and NAME.bvec beside a scan."""
    vectors = dwi.gradients.directions @ fsl_frame(dwi.grid)
    for extension, rows in ((".bval", [dwi.gradients.bvals]), (".bvec", vectors.T.round(10))):
        lines = (" ".join(f"{value + 0.0:.10g}" for value in row) + "\n" for row in rows)
        beside(scan, extension).write_text("".join(lines), "ascii", newline="\n")


def decode(data: bytes) -> str:
    """Text in UTF-8 or UTF-16, with or without a byte-order mark, or else in a code page."""
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return data.decode("utf-32", "replace")
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return data.decode("utf-16", "replace")
    if b"\0" in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be", "replace")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        return data.decode("cp1252", "replace")


def read_numbers(path: Path, expected: int | None = None) -> list[list[float]]:
    """The numbers on each line that has any. `expected` is the count of a list of b-values."""
    if not path.is_file():
        raise InputError(f"There is no gradient file {path}. Check its name and folder.")
    if path.stat().st_size > _MOST_BYTES:
        raise InputError(f"{path.name} is too large for a gradient table; give the text file.")
    text = decode(path.read_bytes()).replace("−", "-").replace("\ufeff", "").rstrip("\x1a")
    lines = {
        number: kept
        for number, line in enumerate(text.splitlines(), 1)
        if (kept := _COMMENT.split(line)[0].strip()).strip(",; \t\"'")
    }
    if lines and _HEADING.fullmatch(lines[min(lines)]):
        del lines[min(lines)]
    if not lines:
        raise InputError(f"{path.name} holds no numbers; expected a gradient table.")
    decimal_comma = _has_decimal_commas(list(lines.values()), expected)
    if decimal_comma:
        lines = {number: line.replace(",", ".") for number, line in lines.items()}
    rows = {number: re.findall(r"[^\s,;\"']+", line) for number, line in lines.items()}
    has_hundreds = any(re.fullmatch("[1-9][0-9]{2}", w) for words in rows.values() for w in words)
    for number, words in rows.items():
        for word in words:
            if expected and has_hundreds and re.fullmatch(r"[1-9][0-9]?\.[0-9][05]0", word):
                raise InputError(
                    f"Line {number} of {path.name} holds {word} beside whole hundreds, so it may "
                    f"mean {word.replace('.', '')}. Write b-values with no thousands separator."
                )
            if not _NUMBER.fullmatch(word):
                raise InputError(
                    f"Line {number} of {path.name} holds {word[:30]!r}; expected only numbers. "
                    "Remove it, or start a line of text with #."
                )
    return [[float(word) for word in words] for words in rows.values()]


def _has_decimal_commas(lines: list[str], expected: int | None) -> bool:
    """Whether commas stand inside numbers that something else separates."""
    cells = [re.findall(r"[^\s;\"']+", line) for line in lines]
    words = [word for row in cells for word in row]
    if not all(re.fullmatch(r"[^,.]+(,\d[^,.]*)?", word) for word in words):
        return False
    return any(len(row) > 1 for row in cells) or len(words) == expected


def _columns(path: Path, width: int, meaning: str) -> np.ndarray:
    """The table (n, width), whichever way round it is written."""
    rows = read_numbers(path)
    if len(rows) > 1 and rows[0] == [len(rows) - 1]:  # Some tools start with the count.
        rows = rows[1:]
    lengths = [len(row) for row in rows]
    if len(set(lengths)) > 1:
        odd = next(number for number, length in enumerate(lengths) if length != lengths[0])
        raise InputError(
            f"Row {odd + 1} of {path.name} has {lengths[odd]} numbers, and row 1 has "
            f"{lengths[0]}; expected as many in each. Mend the table."
        )
    table = np.array(rows)
    if table.shape[1] == width and (len(table) != width or width == 4):
        return table
    if len(table) == width:
        return table.T
    advice = {3: "Give FSL's three with --bvec.", 4: "Give MRtrix's four with --grad."}
    raise InputError(
        f"{path.name} holds {len(table)} × {lengths[0]} numbers; expected {width} rows or columns: "
        f"{meaning}. {advice.get(min(table.shape), 'Check that it is the right file.')}"
    )


def _require_count(volumes: int, counts: dict[str, int]) -> None:
    if set(counts.values()) != {volumes}:
        found = " and ".join(f"{count} {what}" for what, count in counts.items())
        raise InputError(
            f"The scan has {volumes} volumes, but there are {found}; expected one for each "
            "volume, baselines included. Give the table of this scan."
        )
