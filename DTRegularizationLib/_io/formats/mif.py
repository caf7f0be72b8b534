"""Spherical harmonics and masks in MRtrix3's own format, .mif, .mif.gz or .mih."""

from __future__ import annotations

import math
import re
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._volumes import Grid, Volume
from ..._volumes.orientations import holds_harmonics
from ..storage.samples import Stored, decoded, read_samples, require_sizes

EXTENSIONS = (".mif", ".mif.gz", ".mih")
_LONGEST_HEADER = 1 << 20


def read(path: Path) -> Volume:
    """A mask or map, or harmonics (i, j, k, c), with the voxel axes in the order stored."""
    with path.open("rb") as file:
        encoding = "gzip" if file.read(2) == b"\x1f\x8b" else "raw"
    with decoded(path, encoding) as stream:
        text, end, _ = stream.read(_LONGEST_HEADER).partition(b"\nEND")
    if not (text.startswith(b"mrtrix image") and (end or path.suffix.lower() == ".mih")):
        raise InputError("The file has no MRtrix header. Write it again with mrconvert.")
    header: dict[str, list[str]] = {}
    for line in text.decode("utf-8", "surrogateescape").splitlines():
        key, _, value = line.partition(":")
        key = key.strip().lower()
        words = [value.strip()] if key == "file" else value.replace(",", " ").split()
        header.setdefault(key, []).extend(words)
    try:
        grid, data = _image(path, encoding, header)
    except InputError:
        raise
    except (KeyError, ValueError, TypeError, IndexError):
        raise InputError("The MRtrix header is damaged. Write it again with mrconvert.") from None
    if data.shape[3] == 1:
        return Volume(grid, data[..., 0])
    if not holds_harmonics(data):
        advice = "Convert it with: mrconvert IN OUT.nii.gz"
        if "dw_scheme" in header:
            advice += " -export_grad_fsl OUT.bvec OUT.bval"
        elif data.shape[3] % 3 == 0:
            advice = f"Tensors or peaks need NIfTI and --layout mrtrix. {advice}"
        raise InputError(f"Only harmonics, masks and maps are read from this format. {advice}")
    return Volume(grid, data)


def _image(path: Path, encoding: str, header: dict[str, list[str]]) -> tuple[Grid, np.ndarray]:
    sizes, layout = [int(size) for size in header["dim"]], header["layout"]
    require_sizes(sizes)
    ranks = [abs(int(entry)) for entry in layout]
    if len(sizes) not in (3, 4) or len(set(ranks)) != len(sizes):
        raise ValueError
    stored = np.argsort(ranks)  # The axes, from the one that varies fastest.
    data = _samples(path, encoding, header, math.prod(sizes))
    data = data.reshape([sizes[axis] for axis in stored], order="F")
    if len(sizes) == 4:
        data = np.moveaxis(data, stored.tolist().index(3), 3)
        data = data[..., ::-1] if layout[3].startswith("-") else data
    affine = np.eye(4)
    affine[:3] = np.array(header["transform"][:12], float).reshape(3, 4)
    affine[:3, :3] *= np.array(header["vox"][:3], float)
    for axis in range(3):
        if layout[axis].startswith("-"):
            affine[:, 3] += (sizes[axis] - 1) * affine[:, axis]
            affine[:, axis] *= -1
    grid = Grid(data.shape[:3], affine[:, [*stored[stored < 3], 3]])
    return grid, data.reshape(*grid.shape, -1)


def _samples(path: Path, encoding: str, header: dict[str, list[str]], count: int) -> np.ndarray:
    (where,), name = header["file"], header["datatype"][0].lower()
    if path.suffix.lower() == ".mih":
        path, offset = path.with_name(where.removesuffix(" 0")), 0
    else:
        own, offset = where.split()[0], int(where.split()[1])
        if own != "." or offset < 0:
            raise ValueError
    if name == "bit":
        packed = Stored(path, np.dtype(np.uint8), -(-count // 8), encoding, skip=offset)
        return np.unpackbits(read_samples([packed]), count=count)
    kind = re.fullmatch(r"(u?int(?:8|16|32|64)|float(?:32|64))(le|be)?", name)
    if not kind:
        raise InputError(
            f"The samples have the type {name}; expected real numbers. Save their magnitude."
        )
    dtype = np.dtype(kind[1]).newbyteorder(">" if kind[2] == "be" else "<")
    intercept, slope = map(float, header.get("scaling", ["0", "1"]))
    stored = Stored(path, dtype, count, encoding, skip=offset)
    return read_samples([stored], narrow=True, slope=slope, intercept=intercept)
