"""Masks and maps in MetaImage, FreeSurfer and MRtrix files."""

from __future__ import annotations

import re
import zlib
from pathlib import Path

import numpy as np

from ..._errors import InputError
from ..._volumes import Grid, Volume
from ..frames import LPS
from ..names import split_name
from ..packages import import_package
from ..storage.samples import require_sizes
from . import mif


def input_files(path: Path) -> list[Path]:
    """The file, and the data file that a MetaImage header names."""
    with path.open("rb") as file:
        named = re.search(
            r"ElementDataFile *= *(.+)", file.read(1 << 16).decode("utf-8", "replace")
        )
    if named and split_name(path)[1] == ".mhd" and (path.parent / named[1].strip()).is_file():
        return [path, path.parent / named[1].strip()]
    return [path]


def read(path: Path) -> Volume:
    """A volume with one value a voxel, or MRtrix's harmonics."""
    if split_name(path)[1] in mif.EXTENSIONS:
        return mif.read(path)
    is_meta = split_name(path)[1] in (".mha", ".mhd")
    try:
        return _read_metaimage(path) if is_meta else _read_freesurfer(path)
    except InputError:
        raise
    except (RuntimeError, OSError, EOFError, ValueError, TypeError, KeyError, zlib.error):
        raise InputError("The file is damaged or truncated. Copy or export it again.") from None


def _require_scalar(sizes: tuple[int, ...], components: int = 1) -> None:
    require_sizes(sizes)
    if len(sizes) != 3 or components != 1:
        raise InputError(
            "The file is not a 3D volume with one value a voxel, which is all that is read from "
            "this format. Give scans and tensors as NRRD or NIfTI."
        )


def _read_metaimage(path: Path) -> Volume:
    import SimpleITK

    reader = SimpleITK.ImageFileReader()
    reader.SetImageIO("MetaImageIO")
    reader.SetFileName(str(path))
    reader.ReadImageInformation()
    _require_scalar(reader.GetSize(), reader.GetNumberOfComponents())
    affine = np.eye(4)
    affine[:3, :3] = LPS @ np.reshape(reader.GetDirection(), (3, 3)) * reader.GetSpacing()
    affine[:3, 3] = LPS @ reader.GetOrigin()
    return Volume(Grid(reader.GetSize(), affine), SimpleITK.GetArrayFromImage(reader.Execute()).T)


def _read_freesurfer(path: Path) -> Volume:
    image = import_package("nibabel", "MGH").MGHImage.from_filename(path, mmap=False)
    _require_scalar(tuple(map(int, image.shape)))
    data = np.asarray(image.dataobj)
    return Volume(Grid(image.shape, image.affine), data.astype(data.dtype.newbyteorder("=")))
