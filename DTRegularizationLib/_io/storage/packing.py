"""Write samples, plain or as one gzip stream that is packed on all threads."""

from __future__ import annotations

import struct
import zlib
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import IO

import numpy as np

from ..._errors import InputError
from ..._numerics.threads import parallel_map

_PIECE_BYTES = 1 << 20
_PIECES_AT_ONCE = 16
# No name and no time, so that equal results are equal files.
_GZIP_HEADER = b"\x1f\x8b\x08\x00\x00\x00\x00\x00\x04\xff"


def storable(data: np.ndarray) -> np.ndarray:
    """The array in a type that NRRD and NIfTI both have."""
    if data.dtype.kind not in "biuf":
        raise InputError(f"The volume holds values of the type {data.dtype}; give real numbers.")
    if data.dtype.kind == "b":
        return data.astype(np.uint8)
    if data.dtype.kind == "f" and data.dtype.itemsize not in (4, 8):
        return data.astype(np.float32)
    return data


def pieces(array: np.ndarray) -> Iterator[bytes]:
    """The array's little-endian bytes, first axis fastest, a megabyte or so at a time."""
    layer = array[..., 0].nbytes
    if layer > _PIECE_BYTES and array.ndim > 1:
        for last in range(array.shape[-1]):
            yield from pieces(array[..., last])
        return
    step = max(_PIECE_BYTES // layer, 1)
    for start in range(0, array.shape[-1], step):
        part = array[..., start : start + step]
        yield part.astype(array.dtype.newbyteorder("<"), copy=False).tobytes("F")


def write_gzip(file: IO[bytes], data: Iterable[bytes]) -> None:
    """Write one gzip member (RFC 1952), since not every reader goes on to a second."""
    file.write(_GZIP_HEADER)
    remaining, checksum, size = iter(data), 0, 0
    while batch := list(islice(remaining, _PIECES_AT_ONCE)):
        file.writelines(parallel_map(_deflate, batch))
        for piece in batch:
            checksum, size = zlib.crc32(piece, checksum), size + len(piece)
    file.write(zlib.compressobj(wbits=-15).flush())
    file.write(struct.pack("<II", checksum, size % 2**32))


def _deflate(piece: bytes) -> bytes:
    # Only the zeros outside the mask pack well, so a higher level would gain little.
    packer = zlib.compressobj(1, wbits=-15)
    return packer.compress(piece) + packer.flush(zlib.Z_SYNC_FLUSH)
