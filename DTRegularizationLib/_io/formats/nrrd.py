"""Scans, tensors, peaks, orientation fields and plain volumes in NRRD."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..._errors import InputError, warn
from ..._volumes import DWI, Grid, OrientationField, Peaks, TensorField, Volume
from ..._volumes.orientations import holds_harmonics
from ..frames import MATRIX, UPPER, mix, slicer_frame, tensors_from_world
from ..gradients.scans import make_scan
from ..gradients.sidecars import phase_words, sidecar_files, with_phase_encoding
from ..gradients.tables import Table, matching_table, read_table, table_files
from ..marks import OWNER, RECIPE_KEY, make_mark, origin_words, read_mark, recipe_text, with_origin
from ..names import Item, beside, split_name
from ..reading import Reading
from ..storage.packing import pieces, storable, write_gzip
from ..storage.samples import blocks, require_room
from ..tensors import fitting_layout, make_tensors, positive_shares, sample, unit_words
from .nrrd_gradients import gradient_count, gradient_keys, is_scan, read_gradients
from .nrrd_header import Header, read_header
from .nrrd_space import Space

_TENSOR_KINDS = {
    "3d-symmetric-matrix": 6,
    "3d-masked-symmetric-matrix": 7,
    "3d-matrix": 9,
    "3d-masked-matrix": 10,
}
_VECTOR_KINDS = ("vector", "3-vector", "covariant-vector", "3-gradient", "normal", "3-normal")
_SHARPENING, _DIRECTION = f"{OWNER}_sharpening", f"{OWNER}_direction_{{:04d}}"
_DISTRIBUTION = f"{OWNER}_distribution"


def input_files(path: Path, reading: Reading) -> list[Path]:
    """The header, its data files, and its gradient files."""
    header = read_header(path)
    sidecars = sidecar_files(path) if is_scan(header) else ()
    return [path, *header.data_files(), *_tables(header, reading).values(), *sidecars]


def holds_scan(path: Path) -> bool:
    """By the header alone. Tensors and maps often still carry their scan's keys."""
    header = read_header(path)
    has_table = is_scan(header) or bool(_tables(header, Reading()))
    return has_table and len(header.sizes) > 3 and not set(header.kinds) & set(_TENSOR_KINDS)


def is_segmentation(header: Header) -> bool:
    """Whether the header is that of a Slicer segmentation, whose volumes are layers."""
    return "Segment0_ID" in header.keys


def _tables(header: Header, reading: Reading) -> dict[str, Path]:
    """The gradient files that were named, or that lie beside a bare list of volumes."""
    is_bare = len(header.sizes) > 3 and not is_scan(header) and OWNER not in header.keys
    if reading.names_table or (is_bare and not set(header.kinds) & set(_TENSOR_KINDS)):
        return table_files(header.path, reading, common=False)
    return matching_table(header.path, 1) if len(header.sizes) == 3 else {}


def read(path: Path, reading: Reading) -> Item:
    """Whatever the file holds."""
    header = read_header(path)
    mark = read_mark(header.keys.get(OWNER, ""))
    space = Space(header)
    grid, count = space.grid, space.components
    unit = reading.tensor_unit
    # Tensors and maps often still carry the keys of the scan that they came from.
    if space.kind in _TENSOR_KINDS:
        if count != _TENSOR_KINDS[space.kind]:
            raise header.wrong("sizes", f"{_TENSOR_KINDS[space.kind]} for a {space.kind}")
        return _tensors(header, space, space.arranged(header.samples()), unit, mark)
    if tables := _tables(header, reading):
        return _scan(header, space, read_table(tables, grid, count), reading, mark)
    if is_scan(header) and (count > 1 or gradient_count(header) == 1):
        table = read_gradients(header, space.frame(), count, reading.length_encodes_b)
        return _scan(header, space, table, replace(reading, length_encodes_b=True), mark)
    if mark[:1] == ["orientations"]:
        return _orientation_field(header, space)
    data = space.arranged(header.samples(narrow=False))
    if mark[:1] == ["peaks"] and count % 3 == 0:
        vectors = mix(data, np.kron(np.eye(count // 3), space.frame()))
        return Peaks(grid, vectors.reshape(*grid.shape, -1, 3))
    is_bare = not (mark or reading.may_be_stack)
    if is_bare and _looks_like_tensors(data):
        warn(
            f"{path.name} does not call its {count} components a tensor, but their values fit "
            "one, so they were read as tensors in NRRD's order."
        )
        return _tensors(header, space, data, unit, mark)
    if count > 6 and is_bare and not is_segmentation(header) and not holds_harmonics(data):
        raise InputError(
            f"The file has {count} volumes, but no DWMRI keys with their gradients. Convert the "
            "scan again, or give a table with --bval and --bvec, or --grad."
        )
    if count == 3 and space.kind in _VECTOR_KINDS and data.dtype.kind == "f":
        frame = space.frame()
        data = data if (frame == np.eye(3)).all() else mix(data, frame)
    return Volume(grid, data[..., 0] if count == 1 else data)


def _scan(header: Header, space: Space, table: Table, reading: Reading, mark: list[str]) -> DWI:
    scan = make_scan(space.grid, space.arranged(header.samples()), table, reading)
    return with_origin(with_phase_encoding(scan, header.path, mark), mark)


def _tensors(
    header: Header, space: Space, stored: np.ndarray, unit: str | None, mark: list[str]
) -> TensorField:
    if stored.shape[3] in (7, 10):
        # Teem's threshold for confidence often leaves out most of the brain.
        doubted, stored = stored[..., 0] < 0.5, stored[..., 1:]
        if count := np.count_nonzero(doubted & stored.any(axis=3)):
            warn(
                f"The file gives {count} tensors a confidence below 0.5. They were kept, as in "
                "Slicer; give a mask to leave them out."
            )
    order = UPPER if stored.shape[3] == 6 else MATRIX
    if order == UPPER and (layout := fitting_layout(positive_shares(stored))) not in (None, "fsl"):
        warn(
            f"The tensors' values fit the order of the {layout} layout, not NRRD's xx xy xz yy yz "
            "zz, in which they were read. Convert the original file with dtreg convert."
        )
    if order == MATRIX and not _is_symmetric(stored):
        warn("The matrices are not symmetric, as tensors are. Their symmetric part was used.")
    tensors = make_tensors(space.grid, stored, space.frame(), order, unit, mark)
    return with_origin(tensors, mark, header.keys.get(RECIPE_KEY, ""))


def _is_symmetric(stored: np.ndarray) -> bool:
    rows = sample(stored)
    skew = np.abs(rows[[1, 2, 5]] - rows[[3, 6, 7]]).sum()
    return bool(skew <= 1e-3 * np.abs(rows).sum())


def _looks_like_tensors(data: np.ndarray) -> bool:
    if data.dtype.kind != "f":
        return False
    if data.shape[3] == 9:
        return bool(data.any()) and _is_symmetric(data)
    return data.shape[3] == 6 and fitting_layout(positive_shares(data)) == "fsl"


def _orientation_field(header: Header, space: Space) -> OrientationField:
    """The first volume is the mask, and each other one an orientation. Only the mask's is kept."""
    count, shape = space.components - 1, space.grid.shape
    directions = np.array([header.numbers(_DIRECTION.format(n), 3) for n in range(count)])
    (sharpening,) = header.numbers(_SHARPENING, 1)
    lengths = np.linalg.norm(directions.reshape(-1, 3), axis=1)
    if not count or not np.allclose(lengths, 1, atol=1e-3) or not 0 < sharpening < 1e3:
        raise InputError("The orientation field's header is damaged; enhance the tensors again.")
    parts = header.stored()
    require_room(parts, 3 * parts[0].size // space.components)
    volumes: Iterator[np.ndarray]
    if space.spatial == [0, 1, 2] and len(parts) == 1 and parts[0].encoding != "text":
        volumes = blocks(parts[0], shape[0] * shape[1] * shape[2])
    else:
        volumes = (volume.ravel() for volume in space.arranged(header.samples()).T)
    mask = next(volumes) > 0
    require_room(parts, 4 * count * int(np.count_nonzero(mask)))
    values = np.empty((count, np.count_nonzero(mask)), np.float32)
    for number, volume in enumerate(volumes):
        values[number] = volume[mask]
    return OrientationField(
        space.grid,
        mask.reshape(shape, order="F"),
        directions @ space.frame().T,
        values,
        sharpening=float(sharpening),
        distribution=header.keys.get(_DISTRIBUTION) == "true",
    )


def write(
    item: DWI | TensorField | Peaks | OrientationField | Volume, path: Path, for_node: bool
) -> None:
    """Write an item in RAS. `for_node` is as in `slicer_frame`."""
    grid, frame = item.grid, np.eye(3)
    dtype, keys = np.dtype(np.float32), {RECIPE_KEY: text} if (text := recipe_text(item)) else {}
    axis: tuple[int, str, int] | None  # The place, kind and size of the axis that is not in space.
    if isinstance(item, TensorField):
        frame = slicer_frame(grid, for_node=for_node)
        axis, words = (0, "3D-matrix", 9), ["tensors", *unit_words(item), *origin_words(item)]
        data = _matrix_slices(item, frame)
    elif isinstance(item, OrientationField):
        axis, words = (3, "list", 1 + len(item.directions)), ["orientations"]
        keys[_SHARPENING] = repr(float(item.sharpening))
        if item.distribution:
            keys[_DISTRIBUTION] = "true"
        for number, direction in enumerate(item.directions.tolist()):
            keys[_DIRECTION.format(number)] = " ".join(map(repr, direction))
        data = _orientation_volumes(item)
    elif isinstance(item, DWI):
        signal = storable(item.signal)
        axis, words, dtype = (
            (3, "list", signal.shape[3]),
            ["scan", *phase_words(item), *origin_words(item)],
            signal.dtype,
        )
        keys, data = gradient_keys(item.gradients), pieces(signal)
    elif isinstance(item, Peaks):
        # With the components last and called a list, Slicer does not take nine for a tensor.
        vectors = item.vectors.reshape(*grid.shape, -1).astype(dtype, copy=False)
        axis, words, data = (3, "list", vectors.shape[3]), ["peaks"], pieces(vectors)
    else:
        array = storable(item.data)
        axis, words, dtype = None, ["volume"], array.dtype
        if array.shape[3:] == (3,):
            axis = (0, "RGB-color" if dtype == np.uint8 else "vector", 3)
            array = np.moveaxis(array, 3, 0)
        elif array.ndim == 4:
            axis = (3, "list", array.shape[3])
        data = pieces(array)
    fields = _fields(grid, dtype, axis)
    if not isinstance(item, Volume):
        fields["measurement frame"] = " ".join(map(_vector, frame.T))
    _write_file(path, fields, {OWNER: make_mark(*words), **keys}, data)


def _matrix_slices(tensors: TensorField, frame: np.ndarray) -> Iterator[bytes]:
    for k in range(tensors.grid.shape[2]):
        matrices = tensors_from_world(tensors.components[:, :, k : k + 1], frame, MATRIX)
        yield from pieces(np.moveaxis(matrices, 3, 0))


def _orientation_volumes(field: OrientationField) -> Iterator[bytes]:
    inside = np.flatnonzero(field.mask.T)
    volume = np.zeros(field.mask.size, np.float32)
    for values in (1, *field.values):
        volume[inside] = values
        yield from pieces(volume)


def _vector(values: np.ndarray) -> str:
    return "(" + ",".join(repr(value + 0.0) for value in values.tolist()) + ")"


def _fields(grid: Grid, dtype: np.dtype, axis: tuple[int, str, int] | None) -> dict[str, str]:
    axes = [(str(grid.shape[n]), _vector(grid.affine[:3, n]), "domain") for n in range(3)]
    if axis:
        place, kind, size = axis
        axes.insert(place, (str(size), "none", kind))
    sizes, directions, kinds = map(" ".join, zip(*axes, strict=True))
    return {
        "type": {"float32": "float", "float64": "double"}.get(dtype.name, dtype.name),
        "dimension": str(len(axes)),
        "space": "right-anterior-superior",
        "sizes": sizes,
        "space directions": directions,
        "kinds": kinds,
        "endian": "little",
        "encoding": "gzip",
        "space origin": _vector(grid.affine[:3, 3]),
    }


def _write_file(
    path: Path, fields: dict[str, str], keys: dict[str, str], data: Iterable[bytes]
) -> None:
    detached = beside(path, ".raw.gz") if split_name(path)[1] == ".nhdr" else None
    lines = ["NRRD0005", *(f"{name}: {value}" for name, value in fields.items())]
    lines += [f"{key}:={value}" for key, value in keys.items()]
    # Readers drop the spaces that a field's value starts with.
    folder = "./" if path.name[0].isspace() else ""
    lines.append(f"data file: {folder}{detached.name}" if detached else "")
    path.write_bytes("\n".join([*lines, ""]).encode("utf-8", "surrogateescape"))
    with detached.open("wb") if detached else path.open("ab") as file:
        write_gzip(file, data)
