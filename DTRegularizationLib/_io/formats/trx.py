"""Fibers in TRX, through trx-python."""

from __future__ import annotations

import re
import shutil
import tempfile
import zipfile
import zlib
from pathlib import Path
from types import ModuleType

import numpy as np

from ..._errors import InputError, warn
from ..._volumes import Fibers, Grid
from ..packages import import_package


def _library() -> ModuleType:
    return import_package("trx.trx_file_memmap", "The TRX format", "trx-python")


def write(fibers: Fibers, grid: Grid, path: Path) -> None:
    """Write the points in RAS mm, the grid, the values at the points, and the groups."""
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
            content.data_per_vertex[_file_name(name)] = by_fiber(values)
        for name, numbers in fibers.groups.items():
            content.groups[_file_name(name)] = np.asarray(numbers, np.uint32)
    library.save(content, str(path))


def _file_name(name: str) -> str:
    """Without dots and slashes, which have a meaning there."""
    return re.sub(r"[^\w -]", "_", name)


def warn_of_groups(fibers: Fibers) -> None:
    """Say that the groups are lost, as they are in any other format."""
    if fibers.groups:
        warn(f"The fibers' {len(fibers.groups)} groups were merged; only a TRX file keeps them.")


def warn_of_unread(path: Path, names: list[str]) -> None:
    """Name a file's values for whole fibers or groups, which `Fibers` has no place for."""
    if names:
        warn(
            f"{path.name} has values for whole fibers or groups ({', '.join(sorted(names))}). "
            "They were not read, so they are neither written nor used as weights."
        )


def read(path: Path) -> Fibers:
    """The fibers in RAS mm, from an archive or its unpacked folder."""
    library = _library()
    # Unpacked, since trx-python opens a file for writing, and then checks no checksum.
    with tempfile.TemporaryDirectory(prefix="dtreg-", ignore_cleanup_errors=True) as scratch:
        try:
            if path.is_dir():
                hidden = shutil.ignore_patterns(".*")
                shutil.copytree(path, scratch, False, hidden, shutil.copyfile, dirs_exist_ok=True)
            else:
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
        groups = {name: np.array(data, np.int64) for name, data in sorted(content.groups.items())}
        unread = {*content.data_per_streamline}.union(*content.data_per_group.values())
        content.close()
    if any(((numbers < 0) | (numbers >= len(offsets) - 1)).any() for numbers in groups.values()):
        raise InputError("A group names fibers that the file lacks. Copy or export it again.")
    warn_of_unread(path, [*unread])
    if offsets[0] or (np.diff(offsets) < 0).any():
        raise InputError("The fibers' offsets are out of order. Copy or export the file again.")
    arrays = {name: data[:, 0] if data.shape[1] == 1 else data for name, data in arrays.items()}
    # One voxel is what trx-python writes when it was given no grid.
    has_grid = header["DIMENSIONS"].min() > 0 and header["DIMENSIONS"].max() > 1
    grid = Grid(header["DIMENSIONS"], header["VOXEL_TO_RASMM"]) if has_grid else None
    return Fibers(points, offsets, arrays, grid, groups=groups)
