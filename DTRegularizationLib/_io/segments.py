"""What to measure: label maps, the named segments of Slicer's segmentations, and bundles."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from itertools import count, takewhile
from pathlib import Path
from typing import TypeAlias

import numpy as np

from .._errors import InputError
from .._volumes import Fibers, Volume
from .._volumes.labels import whole_labels
from . import load, load_labels
from .formats.nrrd_header import read_header
from .names import NRRD, PathLike, split_name

# A layer, and the region's value in it; None for all above zero.
_Place: TypeAlias = tuple[Volume, int | None]


class _Segments(Mapping[str, Volume]):
    """Makes each mask when it is asked for, since an atlas has hundreds."""

    def __init__(self) -> None:
        self.places: dict[str, _Place] = {}

    def add(self, name: str, place: _Place) -> None:
        self.places[_unused(name, self.places)] = place

    def __getitem__(self, name: str) -> Volume:
        layer, value = self.places[name]
        return Volume(layer.grid, layer.data > 0 if value is None else layer.data == value)

    def __iter__(self) -> Iterator[str]:
        return iter(self.places)

    def __len__(self) -> int:
        return len(self.places)


def load_regions(path: PathLike) -> Volume | Mapping[str, Volume]:
    """A label map, or a mask for each segment's name, as `measure` takes them."""
    labels = load_labels(path)
    keys = read_header(Path(path)).keys if split_name(path)[1] in NRRD else {}
    layers = getattr(labels, "layers", (labels,))
    segments = _Segments()
    for number in takewhile(lambda n: f"Segment{n}_ID" in keys, count()):
        key = f"Segment{number}_"
        name = keys.get(key + "Name") or keys[key + "ID"]
        try:
            # In older files each segment has a layer of its own, and no label value.
            value = int(keys[key + "LabelValue"]) if key + "LabelValue" in keys else None
            layer = layers[int(keys.get(key + "Layer", number if value is None else 0))]
        except (ValueError, IndexError):
            raise InputError(
                f"{path}: The header gives the segment {name!r} a layer or label that the file "
                "lacks. Save the segmentation again."
            ) from None
        segments.add(name, (layer, value))
    return segments or labels


def load_all_regions(paths: Sequence[Path], asked: int = 0) -> Volume | Mapping[str, Volume] | None:
    """As `load_regions`. If several files were `asked` for or given, labels bear their names."""
    if not paths or max(len(paths), asked) < 2:
        return load_regions(paths[0]) if paths else None
    segments = _Segments()
    for path in paths:
        regions, stem = load_regions(path), split_name(path)[0]
        if isinstance(regions, _Segments):
            for name, place in regions.places.items():
                segments.add(name, place)
        elif isinstance(regions, Volume):
            layers = [whole_labels(layer) for layer in getattr(regions, "layers", (regions,))]
            places = [(x, int(label)) for x in layers for label in np.unique(x.data) if label]
            for layer, label in places or [(regions, 1)]:
                segments.add(f"{stem} label {label}" if len(places) > 1 else stem, (layer, label))
    return segments


def load_bundles(paths: Sequence[Path]) -> dict[str, Fibers] | None:
    """The fibers of each file, under the file's name."""
    bundles: dict[str, Fibers] = {}
    for path in paths:
        fibers = load(path)
        if not isinstance(fibers, Fibers):
            raise InputError(f"{path} holds no fibers. For a label map, use --regions.")
        bundles[_unused(split_name(path)[0], bundles)] = fibers
    return bundles or None


def _unused(name: str, taken: Mapping[str, object]) -> str:
    numbered = (f"{name} ({number})" for number in count(2))
    return name if name not in taken else next(each for each in numbered if each not in taken)
