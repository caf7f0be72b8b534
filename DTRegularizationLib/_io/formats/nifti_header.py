"""The headers of NIfTI-1 and NIfTI-2, as nifti1.h and nifti2.h lay them out."""

from __future__ import annotations

import struct
from typing import Any, TypeAlias

import numpy as np

from ..._errors import InputError
from ..._volumes import Grid
from ..._volumes.grid import voxel_frame

Header: TypeAlias = Any
"""A NumPy record with the fields below."""

RGB = np.dtype([("R", "u1"), ("G", "u1"), ("B", "u1")])
_CODES = (2, 4, 8, 16, 64, 256, 512, 768, 1024, 1280, 128)
_NAMES: tuple[Any, ...] = ("u1", "i2", "i4", "f4", "f8", "i1", "u2", "u4", "i8", "u8", RGB)
_TYPES = {code: np.dtype(name) for code, name in zip(_CODES, _NAMES, strict=True)}
_SIZES = {1: 348, 2: 540}
_COMMENT = 6
# Each field's offset and type, in NIfTI-1 and in NIfTI-2.
_FIELDS = {
    "sizeof_hdr": ((0, "i4"), (0, "i4")),
    "dim_info": ((39, "u1"), (524, "u1")),
    "dim": ((40, "8i2"), (16, "8i8")),
    "intent_p1": ((56, "f4"), (80, "f8")),
    "intent_code": ((68, "i2"), (504, "i4")),
    "datatype": ((70, "i2"), (12, "i2")),
    "bitpix": ((72, "i2"), (14, "i2")),
    "pixdim": ((76, "8f4"), (104, "8f8")),
    "vox_offset": ((108, "f4"), (168, "i8")),
    "scl_slope": ((112, "f4"), (176, "f8")),
    "scl_inter": ((116, "f4"), (184, "f8")),
    "xyzt_units": ((123, "u1"), (500, "i4")),
    "descrip": ((148, "S80"), (240, "S80")),
    "qform_code": ((252, "i2"), (344, "i4")),
    "sform_code": ((254, "i2"), (348, "i4")),
    "quatern": ((256, "3f4"), (352, "3f8")),
    "qoffset": ((268, "3f4"), (376, "3f8")),
    "srow": ((280, "(3,4)f4"), (400, "(3,4)f8")),
    "magic": ((344, "S4"), (4, "S8")),
}
# What float32 leaves of the square of a half turn's first component, which is zero.
_HALF_TURN = 3 * np.finfo(np.float32).eps
# A quaternion that is longer than 1 by more than this was not merely rounded.
_QUATERNION_ROUNDING = 1e-4


def _layout(version: int, order: str) -> np.dtype:
    offsets, formats = zip(*(field[version - 1] for field in _FIELDS.values()), strict=True)
    fields = {"names": list(_FIELDS), "offsets": offsets, "formats": formats}
    return np.dtype(fields | {"itemsize": _SIZES[version]}).newbyteorder(order)  # type: ignore


def parse_header(data: bytes, *, is_pair: bool) -> Header:
    """The header that a file's first 540 bytes hold."""
    for version, size in _SIZES.items():
        magic = f"n{'i' if is_pair else '+'}{version}".encode()
        for order in "<>" if len(data) >= size else "":
            header = np.frombuffer(data, _layout(version, order), 1)[0]
            is_nifti = header["sizeof_hdr"] == size and header["magic"].split(b"\0")[0] == magic
            if is_nifti and 1 <= header["dim"][0] <= 7:
                return header
    raise InputError(
        "The file does not start with a whole NIfTI header. It is truncated, damaged or in "
        "another format such as Analyze; copy or export it again."
    )


def header_bytes(shape: tuple[int, ...], dtype: np.dtype, comment: bytes, **fields: Any) -> bytes:
    """What precedes little-endian samples in a .nii file: NIfTI-1, unless an axis is too long."""
    version = 1 if max(shape) < 2**15 else 2
    data = bytearray(_SIZES[version] + 4)
    if comment:
        size = 16 * -(-(len(comment) + 9) // 16)
        data[-4] = 1  # An extension follows.
        data += struct.pack(f"<ii{size - 8}s", size, _COMMENT, comment)
    header = np.frombuffer(data, _layout(version, "<"), 1)[0]
    fields |= {
        "sizeof_hdr": _SIZES[version],
        "magic": b"n+1" if version == 1 else b"n+2\0\r\n\x1a\n",
        "dim": [len(shape), *shape, *[1] * (7 - len(shape))],
        "datatype": next(code for code in _TYPES if _TYPES[code] == dtype.newbyteorder("=")),
        "bitpix": 8 * dtype.itemsize,
        "vox_offset": len(data),
        "scl_slope": 1,
    }
    for name, value in fields.items():
        header[name] = value
    return bytes(data)


def sample_type(header: Header) -> np.dtype:
    """The samples' type, in the header's byte order."""
    if (dtype := _TYPES.get(int(header["datatype"]))) is None:
        raise InputError(
            f"The samples have NIfTI's data type {header['datatype']}; expected real numbers "
            "or RGB. For complex data, save the magnitude."
        )
    return dtype.newbyteorder(header.dtype["datatype"].byteorder)


def transform(header: Header, name: str) -> np.ndarray:
    """The "sform" or the "qform" (4, 4), in the header's unit."""
    if name == "sform":
        return np.vstack([header["srow"], [0.0, 0, 0, 1]])
    axis = header["quatern"].astype(float)
    rest = 1 - axis @ axis
    if not rest > -_QUATERNION_ROUNDING:
        raise InputError(f"Its quaternion {axis.tolist()} is no rotation.")
    cosine, axis = (np.sqrt(rest), axis) if rest > _HALF_TURN else (0, axis / np.sqrt(1 - rest))
    cross = np.cross(np.eye(3), axis)
    rotation = np.eye(3) + 2 * (cosine * cross + cross @ cross)
    # As in the standard's own reader, any qfac but a negative one is 1, and so is a size of 0.
    qfac, sizes = header["pixdim"][0], np.abs(header["pixdim"][1:4])
    steps = np.where(sizes == 0, 1, sizes) * [1, 1, -1 if qfac < 0 else 1]
    return np.vstack([np.column_stack([rotation * steps, header["qoffset"]]), [0, 0, 0, 1]])


def qform_fields(grid: Grid) -> dict[str, Any]:
    """The fields that state a grid's affine, less any shear, as a qform."""
    frame = voxel_frame(grid)
    qfac = np.sign(np.linalg.det(frame))
    turn = frame * [1, 1, qfac]
    # This is 4·q·qᵀ for the quaternion q. Its largest column is the most exact.
    outer = np.empty((4, 4))
    outer[0] = outer[:, 0] = 1 + turn.trace(), *(turn - turn.T)[(2, 0, 1), (1, 2, 0)]
    outer[1:, 1:] = turn + turn.T + (1 - turn.trace()) * np.eye(3)
    column = outer[outer.diagonal().argmax()]
    return {
        "quatern": column[1:] / np.copysign(np.linalg.norm(column), column[0]) + 0.0,
        "qoffset": grid.affine[:3, 3],
        "pixdim": [qfac, *grid.spacing, 1, 1, 1, 1],
    }
