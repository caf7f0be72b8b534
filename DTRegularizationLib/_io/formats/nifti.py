"""NIfTI-1 and NIfTI-2. What a file holds, and where its voxels lie."""

from __future__ import annotations

import math
import re
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, warn, warnings_to
from ..._volumes import DWI, Grid, Peaks, TensorField, Volume
from ..._volumes.grid import voxel_frame
from ..._volumes.images import Baselines
from ..._volumes.orientations import HARMONIC_ORDERS, holds_harmonics
from ..doubts import warn_if_dipy
from ..frames import LAYOUT_ORDERS, layout_frame, tensors_from_world
from ..gradients.scans import make_scan
from ..gradients.sidecars import phase_words, sidecar_files, with_phase_encoding
from ..gradients.tables import matching_table, read_table, table_files, write_fsl_table
from ..marks import RECIPE_KEY, make_mark, origin_words, read_mark, recipe_text, with_origin
from ..names import NIFTI_PAIR, Item, beside, find_beside, split_name
from ..reading import Reading
from ..storage.packing import pieces, storable, write_gzip
from ..storage.samples import Stored, decoded, read_samples, require_sizes
from ..tensors import fitting_layout, make_tensors, positive_shares, unit_words
from .nifti_header import (
    RGB,
    Header,
    header_bytes,
    parse_header,
    qform_fields,
    sample_type,
    transform,
)

_SYMMETRIC_MATRIX = 1005
_SCANNER = 1
TEMPLATE_CODES = (3, 4, 5)
"""For Talairach's, the MNI's and any other template's space."""
_MM = 2
_MOST_EXTENSION_BYTES = 1 << 16
# Harmonics of order 8, the usual ones, have this many volumes. No voxel has 15 peaks.
_HARMONICS_VOLUMES = 45
# Unmasked fits of whole heads have about half; vectors with arbitrary signs an eighth at most.
_LEAST_POSITIVE_SHARE = 0.25
_MILLIMETRES = {1: 1000.0, 3: 0.001}


@dataclass(frozen=True)
class _Transforms:
    """A header's two transforms in mm and their codes, and the affine that was taken from them."""

    taken: np.ndarray
    sform: np.ndarray
    sform_code: int
    qform: np.ndarray
    qform_code: int


class _File:
    """A NIfTI file whose header has been read."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.is_pair = split_name(path)[1] in NIFTI_PAIR
        self.parts = [_part(path, end) for end in NIFTI_PAIR] if self.is_pair else [path]
        with self.parts[0].open("rb") as file:
            self.encoding = "gzip" if file.read(2) == b"\x1f\x8b" else "raw"
        with decoded(self.parts[0], self.encoding) as stream:
            self.header = parse_header(stream.read(540), is_pair=self.is_pair)
        dimensions = self.header["dim"].tolist()
        self.sizes = dimensions[1 : 1 + dimensions[0]]
        require_sizes(self.sizes)
        self.shape = tuple([*self.sizes, 1, 1][:3])
        self.volumes = math.prod(self.sizes[3:])
        if self.volumes != max(self.sizes[3:], default=1):
            raise InputError(f"The volume has the size {self.sizes}; expected at most four axes.")
        self.unit = _MILLIMETRES.get(int(self.header["xyzt_units"]) & 7, 1.0)
        self.mark = read_mark(self.header["descrip"].split(b"\0")[0].decode("latin-1"))
        self.content = self.mark[0] if self.mark else None
        self.is_matrix = self.header["intent_code"] == _SYMMETRIC_MATRIX
        self.phase_axis = (None, 0, 1, 2)[self.header["dim_info"] >> 2 & 3]

    def tables(self, reading: Reading) -> dict[str, Path]:
        """The gradient files, if this is a scan."""
        # A folder's common table is not that of the tensors or vectors that were made there.
        common = self.volumes > 6
        if not reading.names_table:
            if self.volumes == 6 and (self.is_matrix or reading.layout):
                return {}
            # Other programs copy a header, and so our mark, onto a scan.
            if self.volumes == 1 or self.content in ("tensors", "peaks", "volume"):
                common &= self.content != "peaks" and self.volumes not in HARMONIC_ORDERS
                return matching_table(self.path, self.volumes, common=common)
        return table_files(self.path, reading, common=common)

    def recipe(self) -> str:
        """The recipe that stands among the header's extensions, if any."""
        with decoded(self.parts[0], self.encoding) as stream:
            start = stream.read(min(int(self.header["vox_offset"]), _MOST_EXTENSION_BYTES))
        found = re.search(f"{RECIPE_KEY}=([ -~]+)", start.decode("latin-1"))
        return found[1] if found else ""

    def samples(self, *, narrow: bool = True) -> np.ndarray:
        """The scaled values (i, j, k, volumes)."""
        header, dtype = self.header, sample_type(self.header)
        slope, intercept = float(header["scl_slope"]), float(header["scl_inter"])
        if slope == 0 or not math.isfinite(slope) or dtype == RGB:
            slope, intercept = 1, 0
        least = 0 if self.is_pair else int(header["sizeof_hdr"]) + 4
        offset = float(header["vox_offset"]) or least
        if not least <= offset < 2**30 or not math.isfinite(intercept):
            raise InputError(
                f"The header is damaged: its data offset is {offset:g} and its intercept "
                f"{intercept:g}. Export the file again."
            )
        count = math.prod(self.sizes)
        stored = Stored(self.parts[-1], dtype, count, self.encoding, skip=int(offset))
        flat = read_samples([stored], narrow=narrow, slope=slope, intercept=intercept)
        if dtype == RGB:
            channels = flat.view(np.uint8).reshape((3, *self.shape, -1), order="F")
            return np.moveaxis(channels[..., 0], 0, -1)
        return flat.reshape((*self.shape, -1), order="F")


def input_files(path: Path, reading: Reading) -> list[Path]:
    """The file, and a scan's gradient files and sidecars."""
    file = _File(path)
    tables = file.tables(reading)
    sidecars = sidecar_files(path) if tables else []
    return list(dict.fromkeys([path, *file.parts, *tables.values(), *sidecars]))


def sizes(path: Path) -> tuple[int, ...]:
    """The size of each axis, from the header alone."""
    return tuple(_File(path).sizes)


def in_template_space(path: Path) -> bool:
    """Whether a file is NIfTI, with a header that says so."""
    try:
        header = _File(path).header
    except (InputError, OSError):
        return False
    return any(header[f"{name}_code"] in TEMPLATE_CODES for name in ("sform", "qform"))


def sniff_nifti(path: Path) -> tuple[str, dict[str, Any]] | None:
    """What a file holds and the options that `load` needs for it; None for any other file.

    That is "scan", "tensors", "peaks", our own "vectors", or "series": seven volumes or more
    with no table, which a scan may be. It neither warns nor refuses, and reads no samples
    but those of six volumes that may be tensors.
    """
    try:
        with warnings_to(lambda _: None), np.errstate(all="ignore"):
            return _sniff(_File(path))
    except (InputError, OSError):
        return None


def _sniff(file: _File) -> tuple[str, dict[str, Any]] | None:
    if file.tables(Reading()):
        return "scan", {}
    if file.volumes == 6 and (file.is_matrix or file.content == "tensors"):
        return "tensors", {}
    if file.content == "peaks" and file.volumes % 3 == 0:
        return "peaks", {}
    if file.content == "volume":
        return ("vectors", {}) if file.volumes == 3 else None
    if file.volumes == 6 and sample_type(file.header).kind == "f":
        shares = positive_shares(file.samples())
        if (layout := fitting_layout(shares)) and shares[layout] >= _LEAST_POSITIVE_SHARE:
            # ANTs has DIPY's order, but always states it.
            return "tensors", {"layout": "dipy" if layout == "ants" else layout}
    return ("series", {}) if file.volumes > 6 else None


def read(path: Path, reading: Reading) -> Item:
    """A scan, tensors, peaks or a plain volume."""
    file = _File(path)
    grid = _grid(file, reading.transform)
    if tables := file.tables(reading):
        try:
            table = read_table(tables, grid, file.volumes)
        except InputError:
            # Harmonics often lie beside the bvals and bvecs of the scan that they came from.
            if reading.names_table or (harmonics := _harmonics(file, grid)) is None:
                raise
            return harmonics
        scan = make_scan(grid, file.samples(), table, reading)
        return with_origin(with_phase_encoding(scan, path, file.mark, file.phase_axis), file.mark)
    if harmonics := _harmonics(file, grid):
        return harmonics
    content = file.content or ("volume" if reading.may_be_stack and not file.is_matrix else None)
    is_peaks = content == "peaks" or (reading.layout == "mrtrix" and file.volumes != 6)
    if is_peaks and file.volumes % 3 == 0:
        most = 3 if content in ("scan", "volume") else _HARMONICS_VOLUMES - 1
        if content != "peaks" and file.volumes > most:
            raise InputError(
                f"The file's {file.volumes} volumes are harmonics or a scan; --layout mrtrix "
                "expects six for tensors, or three for each peak. For harmonics, leave it out; "
                "for a scan, give its gradient table."
            )
        vectors = np.nan_to_num(file.samples().astype(np.float32, copy=False), False, 0, 0, 0)
        return Peaks(grid, vectors.reshape(*grid.shape, -1, 3))
    if file.volumes == 6 and (content != "volume" or reading.layout):
        return _tensors(file, grid, reading)
    if file.volumes > 3 and content != "volume":
        stem = split_name(path)[0]
        raise InputError(
            f"The file has {file.volumes} volumes, but no gradient table lies beside it. Expected "
            f"{stem}.bval and {stem}.bvec; name others with --bval and --bvec, or --grad."
            + " If these are MRtrix's peaks, give --layout mrtrix."
            * (file.volumes in (9, 12, 15))
        )
    data = file.samples(narrow=False)
    return Volume(grid, data[..., 0] if data.shape[3] == 1 else data)


def read_baselines(path: Path, reading: Reading) -> DWI | None:
    """A file of baselines that has no table; None for any other."""
    file = _File(path)
    if file.tables(Reading()) or (reading.names_table and file.volumes > 6):
        return None
    found = Baselines.of(Volume(_grid(file, reading.transform), file.samples()))
    return found and with_phase_encoding(found, path, file.mark, file.phase_axis)


def _harmonics(file: _File, grid: Grid) -> Volume | None:
    if file.volumes not in HARMONIC_ORDERS or file.content in ("peaks", "scan"):
        return None
    samples = file.samples()
    return Volume(grid, samples) if holds_harmonics(samples) else None


def _part(path: Path, extension: str) -> Path:
    name = beside(path, extension).name
    if found := find_beside(path, [name]):
        return found
    raise InputError(f"The other half of this pair, {name}, is missing. Put it in the same folder.")


def _grid(file: _File, choice: str | None) -> Grid:
    header = file.header
    if file.unit != 1:
        warn(
            f"The header of {file.path.name} gives lengths in units of {file.unit:g} mm. They were "
            "converted to mm, which some programs do not do; check the voxels' size."
        )
    coded = [name for name in ("sform", "qform") if header[f"{name}_code"] > 0]
    if choice and choice not in coded:
        raise InputError(f"The file has no {choice}; leave out --transform.")
    if not coded:
        warn(
            f"{file.path.name} has neither a qform nor an sform, so left and right are unknown. "
            "Its axes were taken to run left, forward and up, as FSL does."
        )
        sizes = np.abs(header["pixdim"][1:4])
        guess = _placed(file, np.diag([*np.where(sizes > 0, sizes, 1) * [-1, 1, 1], 1]))
        return _with_transforms(guess, header, {})
    grids, faults = {}, []
    for name in [choice] if choice else coded:
        try:
            grids[name] = _placed(file, transform(header, name))
        except ValueError as error:
            faults.append(f"The {name} of {file.path.name} is unusable. {error}")
    if not grids:
        raise InputError(faults[0])
    if faults:
        warn(f"{faults[0]} The other transform was used.")
    if len(grids) == 2:
        _compare(file.path, *grids.values())
    return _with_transforms(next(iter(grids.values())), header, grids)


def _with_transforms(grid: Grid, header: Header, usable: dict[str, Grid]) -> Grid:
    """A transform that was damaged or overruled gives way to the one taken, code and all."""
    codes = {name: int(header[f"{name}_code"]) for name in ("sform", "qform")}
    for name, code in codes.items():
        if code > 0 and name not in usable:
            codes[name] = codes[next(iter(usable))]
    sform, qform = (usable.get(name, grid).affine for name in codes)
    return replace(
        grid, _stated=_Transforms(grid.affine, sform, codes["sform"], qform, codes["qform"])
    )


def _placed(file: _File, affine: np.ndarray) -> Grid:
    i, j, k = file.shape
    return Grid((i, j, k), np.diag([*[file.unit] * 3, 1]) @ affine)


def _compare(path: Path, sform: Grid, qform: Grid) -> None:
    cosines = (voxel_frame(sform) * voxel_frame(qform)).sum(axis=0)
    angle = np.degrees(np.arccos(np.clip(cosines.min(), -1, 1)))
    centre = (np.array(sform.shape) - 1) / 2
    shift = np.linalg.norm(sform.to_world(centre) - qform.to_world(centre))
    if np.linalg.det(sform.axes) * np.linalg.det(qform.axes) < 0:
        raise InputError(
            "The qform and the sform are mirror images, so left and right are in doubt. Give "
            "--transform sform (which most tools use) or --transform qform. For a mask or a map, "
            "give that to dtreg convert, and use its output."
        )
    # A quaternion in float32 can be a tenth of a degree off near a half turn.
    if angle > 0.5 or shift > sform.spacing.min() / 2:
        warn(
            f"The qform and the sform of {path.name} disagree by {angle:.1f}° and {shift:.1f} mm. "
            "The sform was used; --transform qform uses the other."
        )


def _tensors(file: _File, grid: Grid, reading: Reading) -> TensorField:
    stated = file.mark[1:] if file.content == "tensors" else []
    layout = reading.layout or next((word for word in stated if word in LAYOUT_ORDERS), None)
    if layout is None and file.is_matrix:
        layout = "ants"
    stored = file.samples()
    shares = positive_shares(stored)
    fitting = fitting_layout(shares)
    evidence = ", ".join(f"{share:.0%} as {name}" for name, share in shares.items())
    if layout is None:
        verdict = f"Its values fit --layout {fitting}" if fitting else "No layout clearly fits"
        raise InputError(
            "The file has six volumes, and does not say how tensors are laid out in them. "
            f"{verdict} (positive definite: {evidence}). Give --layout as the program that wrote "
            "it; or for a scan, give --bval and --bvec."
        )
    like = "ants" if layout == "dipy" else layout  # They differ in their frame alone.
    if fitting not in (None, like):
        raise InputError(
            f"The tensors' values do not fit the {layout} layout (positive definite: {evidence}). "
            f"Give --layout {fitting}."
        )
    if not stated and shares[like] < _LEAST_POSITIVE_SHARE and stored.any():
        warn(
            f"Only {shares[like]:.0%} of the tensors in {file.path.name} are positive definite. "
            "Unless most are background, its six volumes are not tensors. If they are two peaks, "
            "write three (sh2peaks -num 3); if a scan, give its gradient table."
        )
    frame, order = layout_frame(layout, grid), LAYOUT_ORDERS[layout]
    tensors = make_tensors(grid, stored, frame, order, reading.tensor_unit, stated)
    if not stated and reading.layout is None:
        warn_if_dipy(tensors, file.path.name, has_qform=file.header["qform_code"] > 0)
    return with_origin(tensors, stated, file.recipe())


def write(
    item: DWI | TensorField | Peaks | Volume, path: Path, layout: str | None, *, rgb24: bool = True
) -> None:
    """Write an item. Tensors default to the ANTs layout, which is NIfTI's own.

    Without `rgb24`, which MRtrix3 refuses, colour is three volumes.
    """
    data, words = _content(item, layout or "ants")
    is_color = isinstance(item, Volume) and data.shape[3:] == (3,) and data.dtype == np.uint8
    is_rgb = is_color and rgb24
    transforms = _transforms(item.grid)
    phase = item.phase_encoding if isinstance(item, DWI) else None
    header = header_bytes(
        item.grid.shape if is_rgb else data.shape,
        RGB if is_rgb else data.dtype,
        f"{RECIPE_KEY}={text}".encode() if (text := recipe_text(item)) else b"",
        srow=transforms.sform[:3],
        sform_code=transforms.sform_code,
        qform_code=transforms.qform_code,
        **qform_fields(Grid(item.grid.shape, transforms.qform)),
        dim_info=" ijk".index(phase[0]) << 2 if phase else 0,
        xyzt_units=_MM,
        descrip=make_mark(*words).encode(),
        **({"intent_code": _SYMMETRIC_MATRIX, "intent_p1": 3} if data.ndim == 5 else {}),
    )
    content = chain([header], pieces(np.moveaxis(data, 3, 0) if is_rgb else data))
    with path.open("wb") as file:
        if split_name(path)[1] == ".nii.gz":
            write_gzip(file, content)
        else:
            file.writelines(content)
    if isinstance(item, DWI):
        write_fsl_table(item, path)


def _transforms(grid: Grid) -> _Transforms:
    """Those of the file that the grid came from, or else the grid's affine as the scanner's."""
    stated = grid._stated
    if stated is None or not np.array_equal(stated.taken, grid.affine):
        stated = _Transforms(grid.affine, grid.affine, _SCANNER, grid.affine, _SCANNER)
    # A qform cannot hold shear, and a wrong one is worse than none.
    held = Grid(grid.shape, stated.qform)
    is_sheared = np.abs(voxel_frame(held) - held.axes).max() > 1e-3
    return replace(stated, qform_code=0) if is_sheared else stated


def _content(item: DWI | TensorField | Peaks | Volume, layout: str) -> tuple[np.ndarray, list[str]]:
    if isinstance(item, TensorField):
        frame = layout_frame(layout, item.grid)
        data = tensors_from_world(item.components, frame, LAYOUT_ORDERS[layout])
        words = ["tensors", layout, *unit_words(item), *origin_words(item)]
        return data[:, :, :, None] if layout in ("ants", "dipy") else data, words
    if isinstance(item, Peaks):
        return item.vectors.reshape(*item.grid.shape, -1).astype(np.float32, copy=False), ["peaks"]
    if isinstance(item, DWI):
        return storable(item.signal), ["scan", *phase_words(item), *origin_words(item)]
    return storable(item.data), ["volume"]
