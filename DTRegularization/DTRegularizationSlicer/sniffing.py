"""Tells a NIfTI scan or tensor file from an ordinary volume, quickly and without nibabel."""

from __future__ import annotations

import gzip
import math
import struct
import zlib
from pathlib import Path
from typing import IO, Any, NamedTuple

_SYMMETRIC_MATRIX = 1005
_FLOATS = {16: "f4", 64: "f8"}
# Six images of anything else are seldom positive definite in any order.
_LEAST_POSITIVE_SHARE = 0.25
# Some 60 MB of float32; a six-volume file that is larger is judged by its middle slices alone.
_MOST_VOXELS = 2_500_000


class _Header(NamedTuple):
    sizes: tuple[int, ...]
    intent: int
    dtype: str | None
    offset: int
    description: bytes


def optionsToOpen(path: Path) -> dict[str, Any] | None:
    """The options for reading a scan, tensors or our own vectors; None for any other file."""
    try:
        with path.open("rb") as file:
            packed = file.read(2) == b"\x1f\x8b"
        with gzip.open(path) if packed else path.open("rb") as stream:
            return _judge(path, stream)  # type: ignore[arg-type]
    except (OSError, EOFError, ValueError, struct.error, zlib.error):
        return None


def _judge(path: Path, stream: IO[bytes]) -> dict[str, Any] | None:
    header = _headerOf(stream.read(540))
    volumes = math.prod(header.sizes[3:])
    if volumes < 3:
        return None
    # Imported only now, so that ordinary volumes load no numerics.
    from DTRegularizationLib._host import Reading, read_mark, table_files

    marked = read_mark(header.description.decode("latin-1"))[:1]
    if volumes == 6 and (header.intent == _SYMMETRIC_MATRIX or marked == ["tensors"]):
        return {}
    # Slicer's own reader refuses any file with four axes, such as our colour map.
    if marked == ["peaks"] or (marked == ["volume"] and volumes == 3):
        return {}
    if marked == ["volume"] or volumes < 6:
        return None
    if table_files(path, Reading.of(), common=volumes > 6):
        return {}
    layout = _fittingLayout(header, stream) if volumes == 6 and header.dtype else None
    return {"layout": layout} if layout else None


def _headerOf(data: bytes) -> _Header:
    """The fields that nifti1.h and nifti2.h place at these offsets."""
    for order in "<>":
        size = struct.unpack_from(f"{order}i", data)[0]
        if size == 348 and data[344:348] == b"n+1\0":
            fields = struct.unpack_from(f"{order}40x8h12xhh36xf36x80s", data)
            *dims, intent, kind, offset, text = fields
        elif size == 540 and data[4:8] == b"n+2\0":
            fields = struct.unpack_from(f"{order}12xh2x8q88xq64x80s184xi", data)
            kind, *dims, offset, text, intent = fields
        else:
            continue
        dtype = order + _FLOATS[kind] if kind in _FLOATS else None
        sizes = tuple(dims[1 : 1 + max(dims[0], 0)])
        start = max(int(offset) if math.isfinite(offset) else 0, size + 4)
        return _Header(sizes, intent, dtype, start, text.split(b"\0")[0])
    raise ValueError("not NIfTI")


def _fittingLayout(header: _Header, stream: IO[bytes]) -> str | None:
    import numpy as np

    from DTRegularizationLib._host import fitting_layout, positive_shares

    voxels, width = math.prod(header.sizes[:3]), np.dtype(header.dtype).itemsize
    count = min(voxels, _MOST_VOXELS)
    rows = []
    for volume in range(6):
        stream.seek(header.offset + width * (volume * voxels + (voxels - count) // 2))
        rows.append(np.frombuffer(stream.read(width * count), header.dtype, count))
    shares = positive_shares(np.stack(rows, axis=-1)[:, None, None])
    layout = fitting_layout(shares)
    if layout is None or shares[layout] < _LEAST_POSITIVE_SHARE:
        return None
    # ANTs has DIPY's order, but always states it.
    return "dipy" if layout == "ants" else layout
