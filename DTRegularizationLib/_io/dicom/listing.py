"""What a folder's series are: their kind, grid and phase encoding. It neither chooses nor warns."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..._volumes import Grid
from ..._volumes.gradients import is_token_weighted
from ..formats import nifti
from ..formats.nifti_header import parse_header, transform
from ..gradients.tables import read_numbers
from .conversion import convert, mend_sidecar
from .headers import Image, is_magnitude
from .stacking import Stack, stack

FEWEST_DIRECTIONS = 6
BASELINE_B = 50
"""Below this a direction does not count. Philips gives its baselines one, with b = 0 to 2."""
_SENSE = re.compile(r"(?<![A-Z])(?:AP|PA|LR|RL)(?![A-Z])")


@dataclass(frozen=True)
class Series:
    """A series, converted to `file` unless it has a `fault`.

    Attributes
    ----------
    kind
        A "scan" has six weighted directions. "baselines" have fewer, but a volume without
        weighting. Anything else is "other", as is a scan whose gradients were stripped.
    table
        dcm2niix's rows (4, volumes): the b-values, and FSL's vectors.
    doubts, fault
        What to say after its name if it is read, and why it cannot be read.
    """

    first: Image
    kind: Literal["scan", "baselines", "other"]
    file: Path = Path()
    grid: Grid | None = None
    volumes: int = 0
    sidecar: dict[str, Any] = field(default_factory=dict)
    table: np.ndarray | None = None
    doubts: tuple[str, ...] = ()
    fault: str | None = None

    @property
    def number(self) -> int:
        """The series' number on the scanner."""
        return self.first.series

    @property
    def phase_encoding(self) -> str | None:
        """Such as "j+" or "j-", or "j" where the sense is not stated."""
        stated = self.sidecar.get("PhaseEncodingDirection")
        return stated.ljust(2, "+") if stated else self.sidecar.get("PhaseEncodingAxis")

    def is_opposite(self, other: Series) -> bool:
        """Whether both are of one study, and have opposite phase encodings along one axis.

        Where the scanner does not state the sense, their names must: one AP and one PA, say.
        Or this one must be on the other's grid, and plainly have been scanned for its baselines.
        """
        one, two = self.phase_encoding or "", other.phase_encoding or ""
        if self.first.study != other.first.study or one[:1] != two[:1]:
            return False
        if len(one) == len(two) == 2:
            return one != two
        ours, theirs = (_SENSE.findall(each.first.description.upper()) for each in (self, other))
        if ours and theirs:
            return len(ours) == 1 and theirs == [ours[0][::-1]]
        is_token = self.table is not None and is_token_weighted(self.table[0] < BASELINE_B)
        return is_token and other.kind == "scan" and self.shares_grid(other)

    def shares_grid(self, other: Series) -> bool:
        """Whether both are of one study, and have the same voxels."""
        is_same = self.grid and other.grid and self.grid.matches(other.grid)
        return bool(is_same) and self.first.study == other.first.study


def list_series(groups: Sequence[Sequence[Image]], scratch: Path) -> list[Series]:
    """Each group of images as a series, by number. Their files last as long as `scratch`."""
    found = [_series(stack(group), scratch / str(place)) for place, group in enumerate(groups)]
    scans = [series for series in found if series.kind == "scan"]
    for place, series in enumerate(found):
        # dcm2niix gives baselines alone no table, and Philips states b = 0 of anatomy too.
        is_few = series.table is None and 0 < series.volumes <= FEWEST_DIRECTIONS
        is_unweighted = all(image.is_unweighted for image in groups[place])
        if is_few and is_unweighted and any(map(series.shares_grid, scans)):
            found[place] = replace(series, kind="baselines", table=np.zeros((4, series.volumes)))
    return sorted(found, key=lambda series: series.number)


def _series(images: Stack, folder: Path) -> Series:
    first = images.images[0]
    if not is_magnitude(first.kinds):
        return Series(first, "other")
    said = [] if images.fault else convert(images, folder, f"DICOM series {first.series}")
    # Beside a scan with a trace image, dcm2niix writes a copy that still has it.
    files = [file for file in sorted(folder.glob("*.nii")) if not file.stem.endswith("_ADC")]
    parts = [_part(first, file) for file in files]
    parts = [part for part in parts if is_magnitude(part.sidecar.get("ImageType", ()))]
    if not parts:
        is_scan = len({image.weighting for image in images.images}) > FEWEST_DIRECTIONS
        is_scan |= first.kinds >= {"ORIGINAL", "DIFFUSION"}
        cause = "; ".join(said) or "no magnitude image"
        fault = images.fault or f"dcm2niix could not convert series {first.series} ({cause})"
        fault += ". Copy or export it again."
        return Series(first, "scan" if is_scan else "other", fault=fault)
    series = max(parts, key=lambda part: (part.kind == "scan", part.volumes))
    doubts = list(images.doubts)
    if said:
        doubts.append(
            f"may have wrong directions or slices, for dcm2niix says: {'; '.join(said)}. Run "
            "dtreg check, and look at the colour map."
        )
    # A file of many frames may hold phase images too.
    others = {file for file in files if all(file != part.file for part in parts)}
    absent = images.expected - sum(_frames(first, file) for file in (series.file, *others))
    if absent > 0:
        doubts.append(
            f"has {images.expected} images, and {absent} of them were left out, as happens if they "
            "are damaged or differ in echo time, repetition time, size or angle. The "
            f"{series.volumes} volumes that belong together were read."
        )
    return replace(series, doubts=tuple(doubts))


def _part(first: Image, file: Path) -> Series:
    with file.open("rb") as stream:
        affine = transform(parse_header(stream.read(540), is_pair=False), "sform")
    i, j, k, volumes = (*nifti.sizes(file), 1, 1, 1)[:4]
    try:
        grid = Grid((i, j, k), affine)
    except ValueError:  # A screenshot lies nowhere.
        grid = None
    series = Series(first, "other", file, grid, volumes, mend_sidecar(file.with_suffix(".json")))
    if not file.with_suffix(".bvec").exists():
        return series
    table = np.vstack([read_numbers(file.with_suffix(end)) for end in (".bval", ".bvec")])
    is_weighted = table[0] >= BASELINE_B
    if np.unique(table[1:, is_weighted].T.round(2), axis=0).any(axis=1).sum() >= FEWEST_DIRECTIONS:
        return replace(series, kind="scan", table=table)
    is_map = is_weighted.all() or "DERIVED" in first.kinds
    return replace(series, kind="other" if is_map else "baselines", table=table)


def _frames(first: Image, file: Path) -> int:
    """How many frames went into a file. A mosaic has a whole volume in each."""
    whole = file.with_stem(f"{file.stem}_ADC")
    i, j, k, volumes = (*nifti.sizes(whole if whole.exists() else file), 1, 1, 1)[:4]
    is_mosaic = first.frames == 1 and not Counter(first.size) <= Counter((i, j, k))
    return volumes if is_mosaic else i * j * k * volumes // (first.size[0] * first.size[1])
