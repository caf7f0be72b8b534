"""Fibers in TrackVis's .trk, MRtrix's .tck, and TRX."""

from __future__ import annotations

import struct
import warnings
from pathlib import Path

import numpy as np

from ..._errors import InputError, warn
from ..._volumes import Fibers, Grid
from ..marks import GRID_KEY, grid_text, text_grid
from ..names import split_name
from ..packages import import_package
from . import trx

_TCK_START = 1024
_TRK_SCALARS, _TRK_NAME_BYTES = 10, 20


def write(fibers: Fibers, path: Path) -> None:
    """Write the points and the grid. Of the values at the points, .trk takes the scalars."""
    extension = split_name(path)[1]
    if extension != ".trx":
        trx.warn_of_groups(fibers)
    if extension == ".tck":
        _write_tck(fibers, path)
    else:
        grid = fibers.grid or _grid_around(fibers.points)
        (trx.write if extension == ".trx" else _write_trk)(fibers, grid, path)


def _write_tck(fibers: Fibers, path: Path) -> None:
    # nibabel writes fiber by fiber, which takes longer than the tracking did.
    header = f"mrtrix tracks\ncount: {len(fibers)}\ndatatype: Float32LE\n"
    header += f"{GRID_KEY}: {grid_text(fibers.grid)}\n" if fibers.grid else ""
    header += f"file: . {_TCK_START}\nEND\n"
    # As one item each, the points are copied in runs and not number by number.
    points, gap, end = (
        np.ascontiguousarray(rows, "<f4").reshape(-1).view("V12")
        for rows in (fibers.points, [np.nan] * 3, [np.inf] * 3)
    )
    with path.open("wb") as file:
        file.write(header.encode().ljust(_TCK_START, b"\0"))
        file.write(np.insert(points, fibers.offsets[1:], gap).view(np.uint8).data)
        file.write(end.tobytes())


def _write_trk(fibers: Fibers, grid: Grid, path: Path) -> None:
    nibabel = import_package("nibabel", "This fiber format")
    formats = nibabel.streamlines
    tractogram = formats.Tractogram(list(fibers), affine_to_rasmm=np.eye(4))
    scalars = tractogram.data_per_point
    for name, values in fibers.point_data.items():
        if values.ndim != 1 or not len(fibers):
            continue
        short = name.encode("latin-1", "replace")[:_TRK_NAME_BYTES].decode("latin-1")
        fits = len(scalars) < _TRK_SCALARS and short not in scalars.keys()  # noqa: SIM118
        if fits:
            scalars[short] = np.split(values[:, None].astype(np.float32), fibers.offsets[1:-1])
        if not fits or short != name:
            warn(
                f"A .trk file holds {_TRK_SCALARS} values a point, with names of {_TRK_NAME_BYTES} "
                f"letters, so {name!r} was {f'named {short!r}' if fits else 'left out'}."
            )
    header = {
        formats.Field.VOXEL_TO_RASMM: grid.affine,
        formats.Field.VOXEL_SIZES: grid.spacing,
        formats.Field.DIMENSIONS: grid.shape,
        formats.Field.VOXEL_ORDER: "".join(nibabel.aff2axcodes(grid.affine)),
    }
    with path.open("wb") as file:
        formats.TrkFile(tractogram, header).save(file)


def read(path: Path) -> Fibers:
    """The fibers in RAS mm."""
    if path.is_dir() or split_name(path)[1] == ".trx":
        return trx.read(path)
    formats = import_package("nibabel", "This fiber format").streamlines
    is_trk = split_name(path)[1] == ".trk"
    errors = formats.tractogram_file.HeaderError, formats.tractogram_file.DataError
    try:
        with path.open("rb") as file, warnings.catch_warnings(record=True) as doubts:
            warnings.simplefilter("always")
            kind = formats.TrkFile if is_trk else formats.TckFile
            promised = kind.load(file, lazy_load=True).header.get(formats.Field.NB_STREAMLINES)
            file.seek(0)
            loaded = kind.load(file)
    except (*errors, ValueError, TypeError, LookupError, struct.error, MemoryError) as error:
        raise InputError(
            f"The file is damaged or truncated ({error}). Copy or export it again."
        ) from None
    for doubt in dict.fromkeys(str(doubt.message) for doubt in doubts):
        warn(f"{path.name}: {doubt}")
    lines = loaded.streamlines
    trx.warn_of_unread(path, [*loaded.tractogram.data_per_streamline])
    if promised and promised != len(lines):
        raise InputError(
            f"The header promises {promised} fibers, but the file holds {len(lines)}. It is "
            "truncated; copy or export it again."
        )
    offsets = np.cumsum([0, *map(len, lines)])
    arrays = {name: data.get_data() for name, data in loaded.tractogram.data_per_point.items()}
    arrays = {name: data[:, 0] if data.shape[1] == 1 else data for name, data in arrays.items()}
    grid = text_grid(loaded.header.get(GRID_KEY, ""))
    if is_trk and min(shape := loaded.header[formats.Field.DIMENSIONS]) > 0:
        grid = Grid(shape, loaded.affine)
    return Fibers(lines.get_data().reshape(-1, 3).astype(np.float32), offsets, arrays, grid)


def _grid_around(points: np.ndarray) -> Grid:
    """A grid of 1 mm that holds the points, since .trk and .trx files must name one."""
    points = points if len(points) else np.zeros((1, 3))
    affine = np.eye(4)
    affine[:3, 3] = np.floor(points.min(axis=0)) - 1
    i, j, k = np.ceil(points.max(axis=0) - affine[:3, 3]).astype(int) + 2
    return Grid((i, j, k), affine)
