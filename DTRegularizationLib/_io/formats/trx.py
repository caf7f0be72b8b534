"""Fibers in TRX, through trx-python."""

from __future__ import annotations

import re
import tempfile
import zipfile
import zlib
from pathlib import Path
from types import ModuleType

import numpy as np

from ..._errors import InputError
from ..._volumes import Fibers, Grid
from ..packages import import_package


def _library() -> ModuleType:
    return import_package("trx.trx_file_memmap", "The TRX format", "trx-python")


def write(fibers: Fibers, grid: Grid, path: Path) -> None:
    """Write the points in RAS mm, the grid, and the values at the points."""
    library = _library()
    sequence = import_package("nibabel", "TRX").streamlines.ArraySequence

    def by_fiber(values: np.ndarray) -> object:
        # As trx-python itself does, since nibabel would copy fiber by fiber.
        made = sequence()
        made._data = values.reshape(len(values), -1)
        made._offsets = np.asarray(fibers.offsets[:-1], np.uint64)
        made._lengths = np.diff(fibers.offsets).astype(np.uint32)
        return made

    content = library.TrxFile()
    content.header.update(
        VOXEL_TO_RASMM=grid.affine.tolist(),
        DIMENSIONS=list(grid.shape),
        NB_VERTICES=len(fibers.points),
        NB_STREAMLINES=len(fibers),
    )
    if len(fibers.points):
        content.streamlines = by_fiber(np.asarray(fibers.points, np.float32))
        for name, values in fibers.point_data.items():
            # The name becomes a file's, in which dots and slashes have a meaning.
            content.data_per_vertex[re.sub(r"[^\w -]", "_", name)] = by_fiber(values)
    library.save(content, str(path))


def read(path: Path) -> Fibers:
    """The fibers in RAS mm."""
    library = _library()
    # Unpacked, since trx-python opens a file for writing, and then checks no checksum.
    with tempfile.TemporaryDirectory(prefix="dtreg-", ignore_cleanup_errors=True) as scratch:
        try:
            with zipfile.ZipFile(path) as archive:
                archive.extractall(scratch)
            content = library.load(scratch)
        except (
            *(zipfile.BadZipFile, zlib.error, EOFError, FileNotFoundError),
            *(ValueError, TypeError, LookupError),
        ) as error:
            reason = "a part is missing" if isinstance(error, FileNotFoundError) else error
            raise InputError(
                f"The file is not whole TRX ({reason}). Copy or export it again."
            ) from None
        header, lines = content.header, content.streamlines
        points = np.array(lines._data, np.float32).reshape(-1, 3)
        offsets = np.append(np.array(lines._offsets, np.int64), len(points))
        arrays = {name: np.array(data._data) for name, data in content.data_per_vertex.items()}
        content.close()
    if offsets[0] or (np.diff(offsets) < 0).any():
        raise InputError("The fibers' offsets are out of order. Copy or export the file again.")
    arrays = {name: data[:, 0] if data.shape[1] == 1 else data for name, data in arrays.items()}
    # One voxel is what trx-python writes when it was given no grid.
    has_grid = header["DIMENSIONS"].min() > 0 and header["DIMENSIONS"].max() > 1
    grid = Grid(header["DIMENSIONS"], header["VOXEL_TO_RASMM"]) if has_grid else None
    return Fibers(points, offsets, arrays, grid)
