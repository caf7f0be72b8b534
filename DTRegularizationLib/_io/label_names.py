"""The names of labels: BIDS's tables, colour tables, FSL's XML and plain lists."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from xml.etree import ElementTree

from .._errors import InputError
from .._volumes.regions import Names
from .bids import entities
from .formats.spreadsheets import inert, read_lines, read_text, rows_under
from .names import split_name

_NUMBER_HEADINGS = ("index", "labelvalue", "id", "no.", "number", "value", "label")
_NAME_HEADINGS = ("name", "label name", "labelname", "region", "structure", "label")
_NO_REGION = ("background", "unclassified", "unknown", "clear label")
_ENDINGS = (".tsv", ".csv", ".ctbl", ".lut", ".txt", ".xml", "_ColorTable.csv", "_ColorTable.ctbl")
_NUMBER = r"([0-9]{1,9})(?:[.,]0+)?"
# ITK-SNAP's colours come before the name, and FreeSurfer's and Slicer's after it.
_NUMBERED = re.compile(
    rf'{_NUMBER}(?:(?:\s+[0-9.]+){{6}}\s+(?=")|\s*[\s,;:=]\s*|[.)]\s+)'
    r"(.*?)(?:(?:[\s,;]+[0-9.]+){3,4}(?:\s*#.*)?)?"
)


def read_names(path: Path) -> Names:
    """Each label's name, or for a plain list the names in order."""
    text = read_text(path, "names")
    if text.lstrip().startswith(("<?xml", "<atlas")):
        pairs = _of_fsl(path, text)
    elif (rows := rows_under(path, text, _NUMBER_HEADINGS, least=2)) is not None:
        first = rows[0] if rows else {}
        number, name = (_heading(first, known) for known in (_NUMBER_HEADINGS, _NAME_HEADINGS))
        if not number or not name or name == number:
            raise InputError(f"{path} has no column of names; head one with 'name'.")
        pairs = [(row[number], row[name]) for row in rows]
    else:
        lines = [line.strip(" \t,;") for line in read_lines(text)]
        matches = [_NUMBERED.fullmatch(line) for line in lines]
        if 2 * sum(map(bool, matches)) <= len(lines):
            names = [_unquoted(line) for line in lines]
            if not names or sum(bool(re.search(r"\t|[,;]\d+$", line)) for line in lines) > 1:
                raise InputError(
                    f"{path} is no list or table of names. Give a name on each line, or columns "
                    "headed 'index' and 'name'."
                )
            return names[names[0].lower() in _NO_REGION :]
        start = next(place for place, match in enumerate(matches) if match)
        pairs = [
            (match[1], _unquoted(match[2])) if match else (line, "")
            for line, match in zip(lines[start:], matches[start:], strict=True)
        ]
    found: dict[int, str] = {}
    for label, given in pairs:
        if not (whole := re.fullmatch(_NUMBER, label)):
            raise InputError(f"{path} has {label!r} where a label's number should be. Correct it.")
        if given not in ("", "n/a") and found.setdefault(int(whole[1]), given) != given:
            raise InputError(f"{path} gives label {label} two names. Keep one.")
    return found


def _heading(row: Mapping[str, str], known: tuple[str, ...]) -> str | None:
    return next((heading for word in known for heading in row if heading.lower() == word), None)


def _unquoted(name: str) -> str:
    return name[1:-1].replace('""', '"') if re.fullmatch('".*"', name) else name


def _of_fsl(path: Path, text: str) -> list[tuple[str, str]]:
    try:
        atlas = ElementTree.fromstring(text.lstrip())
        # In an atlas of probabilities the index counts volumes from 0.
        shift = (atlas.findtext("header/type") or "").strip().lower().startswith(("prob", "stat"))
        return [
            (str(int(label.attrib["index"]) + shift), " ".join((label.text or "").split()))
            for label in atlas.iter("label")
        ]
    except (ElementTree.ParseError, KeyError, ValueError) as error:
        raise InputError(
            f"{path} is not whole as an atlas of FSL ({error}). Copy it again."
        ) from None


def names_beside(labels: Path) -> Path | None:
    """The table of a label map's own name, or the one that BIDS or FSL would give it."""
    return next(_candidates(labels.absolute()), None)


def _candidates(labels: Path) -> Iterator[Path]:
    stem = split_name(labels)[0]
    present = {file.name.lower(): file for file in labels.parent.glob(f"{glob.escape(stem)}[._]*")}
    for own in filter(None, (present.get(f"{stem}{ending}".lower()) for ending in _ENDINGS)):
        if own.is_file() and b"fa_mean" not in own.read_bytes():  # As a table of `measure` has.
            yield own
    suffix = stem.rpartition("_")[2]
    for folder in labels.parents[:4] if suffix in ("dseg", "probseg") else ():
        for table in sorted(folder.glob(f"*{suffix}.tsv"), key=lambda file: -len(file.name)):
            if entities(table.stem).items() <= entities(stem).items():
                yield table
        if (folder / "dataset_description.json").exists():
            break
    for atlas in sorted(file for at in labels.parents[:2] for file in at.glob("*.xml")):
        if atlas.is_file() and f"/{stem}</".encode(errors="replace") in atlas.read_bytes():
            yield atlas


def names_text(names: Mapping[int, str]) -> str:
    """The names as BIDS's dseg.tsv has them."""
    cells = {number: inert(" ".join(name.split())) for number, name in names.items()}
    quoted = {n: '"' + c.replace('"', '""') + '"' if '"' in c else c for n, c in cells.items()}
    return "index\tname\n" + "".join(f"{number}\t{cell}\n" for number, cell in quoted.items())
