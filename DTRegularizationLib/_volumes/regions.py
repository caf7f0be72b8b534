"""Named regions, from label maps, masks and probability maps."""

from __future__ import annotations

from collections.abc import Callable, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import count
from typing import Any, TypeAlias

import numpy as np

from .._errors import InputError, warn
from .grid import Grid
from .images import Volume
from .labels import holds_weights, labels_or_weights, weights_of
from .resampling import as_label_maps, as_volume, resample
from .segmentation import Segmentation

Names: TypeAlias = Mapping[int, str] | Sequence[str]
"""A name for each label's number, or the names of the labels 1, 2, 3 and so on."""


@dataclass(frozen=True, eq=False)
class Region:
    """The voxels of `layer` that hold `value`, or for None all above zero.

    A layer of floats holds weights. `number` is the label or volume that the user knows it by.
    """

    layer: Volume
    value: int | None = None
    number: int | None = None


class Regions(Mapping[str, Volume]):
    """Makes each mask when it is asked for, since an atlas has hundreds."""

    def __init__(self) -> None:
        self.entries: dict[str, Region] = {}

    def add(self, name: str, region: Region) -> None:
        """Under this name, or the next like it that is free."""
        self.entries[unused(name, self.entries)] = region

    def __getitem__(self, name: str) -> Volume:
        layer, value = self.entries[name].layer, self.entries[name].value
        return layer if value is None else Volume(layer.grid, layer.data == value)

    def __iter__(self) -> Iterator[str]:
        return iter(self.entries)

    def __len__(self) -> int:
        return len(self.entries)

    @property
    def layers(self) -> list[Volume]:
        """Each once."""
        return list(dict.fromkeys(region.layer for region in self.entries.values()))

    def mapped(self, change: Callable[[Volume], Volume]) -> Regions:
        """The same regions in changed layers."""
        layers, made = {layer: change(layer) for layer in self.layers}, Regions()
        made.entries = {k: replace(v, layer=layers[v.layer]) for k, v in self.entries.items()}
        return made

    def on(self, grid: Grid) -> Regions:
        """The same regions on a grid, by nearest neighbour."""
        return self.mapped(lambda layer: Volume(grid, resample(layer, grid)))

    def as_volume(self) -> tuple[Volume, dict[int, str]]:
        """Regions of one grid as their one label map or a volume for each, and their names."""
        first, *others = self.layers
        if not others:
            return first, {region.value or 1: name for name, region in self.entries.items()}
        stack = np.stack([mask.data for mask in self.values()], axis=3, dtype=np.float32)
        return Volume(first.grid, stack), dict(enumerate(self, 1))


def unused(name: str, taken: Container[str]) -> str:
    """The name, or else "name (2)" and so on."""
    numbered = (f"{name} ({number})" for number in count(2))
    return name if name not in taken else next(each for each in numbered if each not in taken)


def as_regions(given: Any, grid: Grid, names: Names | None = None) -> Regions:
    """From a label map, probability maps or a mask for each name. Arrays are on `grid`."""
    regions = Regions()
    if isinstance(given, Mapping):
        if names is not None:
            warn("The regions have names of their own, so the other names were not used.")
        if isinstance(given, Regions):
            return given
        for name, image in given.items():
            layer = labels_or_weights(as_volume(image, grid, f"region {name}"))
            is_weighted = layer.data.dtype.kind == "f"
            regions.add(
                str(name), Region(layer if is_weighted else Volume(layer.grid, layer.data > 0))
            )
        return regions
    found = list(_numbered(given, grid, is_named=len(names or ()) > 1))
    if names is not None and found:
        known = _names_for(names, [region.number or 1 for _, region in found], _is_stack(given))
        found = [(known.get(region.number or 1, name), region) for name, region in found]
    for name, region in found:
        regions.add(name, region)
    return regions


def _is_stack(given: object) -> bool:
    """Whether each volume is one region, unlike the layers of a segmentation."""
    if not isinstance(given, Volume) or isinstance(given, Segmentation) or given.data.ndim != 4:
        return False
    return bool(given.data.max() <= 1) or holds_weights(given.data)


def _numbered(given: Any, grid: Grid, *, is_named: bool) -> Iterator[tuple[str, Region]]:
    if _is_stack(given):
        if given.data.min() < -0.5 * given.data.max():
            raise InputError("The regions' volumes hold negative values; expected probabilities.")
        for number, weights in enumerate(weights_of(given), 1):
            yield f"volume {number}", Region(weights, None, number)
        return
    layers = as_label_maps(given, grid, "option regions")
    for number, layer in enumerate(layers, 1):
        start = f"layer {number} " if len(layers) > 1 else ""
        layer = labels_or_weights(layer, are_labels=is_named)
        if layer.data.dtype.kind == "f":
            yield f"{start}label 1", Region(layer, None, 1)
            continue
        for label in np.unique(layer.data[layer.data > 0]).tolist():
            yield f"{start}label {label}", Region(layer, label, label)


def _names_for(names: Names, numbers: Sequence[int], is_stack: bool) -> Mapping[int, str]:
    """Each number's name. What would shift a list by a line is refused or warned of."""
    if not isinstance(names, Mapping):
        if len(names) == max(numbers) + 1:
            raise InputError(
                f"The list has {len(names)} names for labels up to {max(numbers)}, so its first "
                f"line, {names[0]!r}, may be a heading. Delete it, or put each label's number "
                "before its name."
            )
        if len(names) > max(numbers):
            warn(
                f"The list has {len(names)} names for labels up to {max(numbers)}. Label 1 was "
                f"named {names[0]!r}; check that the list is this atlas's."
            )
        names = dict(enumerate(names, 1))
    elif is_stack and set(names) == set(range(len(numbers))):
        names = {number + 1: name for number, name in names.items()}
    if lacking := [number for number in numbers if number not in names]:
        warn(
            f"{len(lacking)} of the {len(numbers)} labels have no name, such as label "
            f"{lacking[0]}. Check that the names are this atlas's."
        )
    return {number: str(name) for number, name in names.items()}
