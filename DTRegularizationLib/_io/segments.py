"""What to measure: label maps, the named segments of Slicer's segmentations, and bundles."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import count, takewhile, zip_longest
from pathlib import Path

from .._errors import InputError, warn
from .._volumes import Fibers, Volume
from .._volumes.regions import Region, Regions, as_regions, unused
from . import input_files, load, load_labels
from .formats.nrrd_header import read_header
from .label_names import names_beside, read_names
from .names import NRRD, PathLike, split_name


def load_regions(path: PathLike, names: Path | None = None) -> Regions:
    """A file's regions, named by its header, by a file of `names`, or by the table beside it."""
    labels = load_labels(path, may_be_stack=True)
    if segments := _segments(Path(path), labels):
        return as_regions(segments, labels.grid, read_names(names) if names else None)
    if names is None and (beside := names_beside(Path(path))):
        try:
            return as_regions(labels, labels.grid, read_names(beside))
        except InputError as error:
            warn(f"The labels were not named after {beside.name}, which lies beside them. {error}")
    return as_regions(labels, labels.grid, read_names(names) if names else None)


def _segments(path: Path, labels: Volume) -> Regions:
    keys = read_header(path).keys if split_name(path)[1] in NRRD else {}
    layers = getattr(labels, "layers", (labels,))
    segments = Regions()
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
        segments.add(name, Region(layer if value else Volume(layer.grid, layer.data > 0), value))
    return segments


def paired(regions: Sequence[Path], names: Sequence[Path]) -> list[tuple[Path, Path | None]]:
    """Each file of regions with its file of names."""
    if names and len(names) != len(regions):
        raise InputError(
            f"There are {len(names)} files of --names for {len(regions)} of --regions. Give one "
            "for each, in the same order, or put each table beside its labels, under their name."
        )
    return list(zip_longest(regions, names))


def region_files(pairs: Sequence[tuple[Path, Path | None]]) -> list[Path]:
    """Every file that `load_all_regions` reads."""
    found = ([*input_files(path), names or names_beside(path)] for path, names in pairs)
    return [file for files in found for file in files if file]


def load_all_regions(pairs: Sequence[tuple[Path, Path | None]], asked: int = 0) -> Regions | None:
    """As `load_regions`. If several files are given or `asked` for, labels bear their names."""
    if not pairs or max(len(pairs), asked) < 2:
        return load_regions(*pairs[0]) if pairs else None
    merged = Regions()
    for path, names in pairs:
        regions, stem = load_regions(path, names), split_name(path)[0]
        for name, region in regions.entries.items():
            if name.endswith((f"label {region.number}", f"volume {region.number}")):
                name = f"{stem} {name}" if len(regions) > 1 else stem
            merged.add(name, region)
        if not regions:
            merged.add(stem, Region(load_labels(path), 1))
    return merged


def load_bundles(paths: Sequence[Path]) -> dict[str, Fibers] | None:
    """The fibers of each file, under the file's name."""
    bundles: dict[str, Fibers] = {}
    for path in paths:
        fibers = load(path)
        if not isinstance(fibers, Fibers):
            raise InputError(f"{path} holds no fibers. For a label map, use --regions.")
        bundles[unused(split_name(path)[0], bundles)] = fibers
    return bundles or None
