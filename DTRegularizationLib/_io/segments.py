"""Regions to measure: a label map, or the named segments of a Slicer segmentation."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from itertools import count, takewhile
from pathlib import Path

from .._errors import InputError
from .._volumes import Volume
from . import load_labels
from .names import NRRD, PathLike, split_name
from .nrrd_header import read_header


def load_regions(path: PathLike) -> Volume | Mapping[str, Volume]:
    """A label map, or a mask for each segment's name, as `measure` takes them."""
    labels = load_labels(path)
    keys = read_header(Path(path)).keys if split_name(path)[1] in NRRD else {}
    layers = getattr(labels, "layers", (labels,))
    places: dict[str, tuple[Volume, int | None]] = {}
    for number in takewhile(lambda n: f"Segment{n}_ID" in keys, count()):
        key = f"Segment{number}_"
        name = first = keys.get(key + "Name") or keys[key + "ID"]
        repeats = count(2)
        while name in places:
            name = f"{first} ({next(repeats)})"
        try:
            # Before Slicer 4.11 each segment had a layer of its own, and no label value.
            value = int(keys[key + "LabelValue"]) if key + "LabelValue" in keys else None
            places[name] = layers[int(keys.get(key + "Layer", number))], value
        except (ValueError, IndexError):
            raise InputError(
                f"{path}: The header gives the segment {name!r} a layer or label that the file "
                "lacks. Save the segmentation again."
            ) from None
    return _Segments(places) if places else labels


class _Segments(Mapping[str, Volume]):
    """Makes each mask when it is asked for, since an atlas has hundreds."""

    def __init__(self, places: dict[str, tuple[Volume, int | None]]) -> None:
        self._places = places

    def __getitem__(self, name: str) -> Volume:
        layer, value = self._places[name]
        return Volume(layer.grid, layer.data > 0 if value is None else layer.data == value)

    def __iter__(self) -> Iterator[str]:
        return iter(self._places)

    def __len__(self) -> int:
        return len(self._places)
