"""Files in and out. In memory everything is RAS, mm and mm²/s; see docs/frames.md."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._errors import InputError, warn
from .._volumes import DWI, Fibers, Mesh, OrientationField, Peaks, TensorField, Volume
from .._volumes.measurements import Measurements
from .._volumes.segmentation import Segmentation
from . import dicom
from .formats import nifti, nrrd, other_volumes, polydata, spreadsheets, tractograms
from .formats.nrrd_header import read_header
from .names import (
    DICOM,
    NIFTI,
    NIFTI_PAIR,
    NRRD,
    OTHER_VOLUMES,
    POLYDATA,
    TRACTOGRAMS,
    Item,
    PathLike,
    noise_gain_file,
    output_files,
    require_readable,
    split_name,
)
from .reading import Reading, as_path
from .storage.atomic import naming, staged

__all__ = ["input_files", "load", "load_labels", "output_files", "save", "split_name", "write"]


def load(
    path: PathLike,
    *,
    bval: PathLike | None = None,
    bvec: PathLike | None = None,
    grad: PathLike | None = None,
    length_encodes_b: bool = False,
    max_b: float | None = None,
    skip_volumes: str | int | Sequence[int] | None = None,
    fix_gradients: str | None = None,
    series: str | int | Sequence[int] | None = None,
    layout: str | None = None,
    tensor_unit: str | None = None,
    transform: str | None = None,
) -> Any:
    """Read a `DWI`, `TensorField`, `Volume`, `Peaks`, `OrientationField`, `Fibers` or `Mesh`.

    The file says which, and a folder is read as DICOM. The result is in RAS, mm and mm²/s.

    Parameters
    ----------
    bval, bvec, grad
        FSL's gradient files, or MRtrix's or DSI Studio's table, if they are not beside the scan.
    length_encodes_b
        Multiply each b-value by its vector's squared length.
    max_b
        Leave out the shells above this b-value, in s/mm².
    skip_volumes
        Leave out these volumes of the file, counted from 1: a number, a list, or "2-7,14".
    fix_gradients
        The `cure` that `check` suggests, such as "flip-z".
    series
        The series to read from a DICOM folder: its number, or several to join, as a list or "3,4".
    layout
        "fsl", "mrtrix", "ants" or "dipy", for NIfTI tensors that do not state theirs.
    tensor_unit
        "mm2/s", "um2/ms", "um2/s" or "m2/s", if it should not be told from the values.
    transform
        "sform" or "qform", for a NIfTI file in which they disagree.

    Examples
    --------
    >>> import tempfile
    >>> import DTRegularizationLib as dtr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dtr.save(dtr.simulate(dtr.phantom(shape=(8, 8, 4))), f"{folder}/dwi.nii.gz")
    ...     len(dtr.load(f"{folder}/dwi.nii.gz", skip_volumes="2-3").gradients)
    11
    """
    reading = Reading.of(
        bval=bval,
        bvec=bvec,
        grad=grad,
        length_encodes_b=length_encodes_b,
        max_b=max_b,
        skip_volumes=skip_volumes,
        fix_gradients=fix_gradients,
        series=series,
        layout=layout,
        tensor_unit=tensor_unit,
        transform=transform,
    )
    return _read(as_path(path, "input"), reading)


def _read(path: Path, reading: Reading) -> Item:
    item: Item
    with _opening(path) as extension:
        if extension == DICOM:
            item = dicom.read(path, reading)[0]
        elif extension in NRRD:
            item = nrrd.read(path, reading)
        elif extension in NIFTI + NIFTI_PAIR:
            item = nifti.read(path, reading)
        elif extension in OTHER_VOLUMES:
            item = other_volumes.read(path)
        else:
            item = (polydata if extension in POLYDATA else tractograms).read(path)
    reading.warn_of_unused(item, path)
    return _with_noise_gain(item, path) if isinstance(item, DWI) else item


def _with_noise_gain(scan: DWI, path: Path) -> DWI:
    """An unwarped scan with the map of its noise that `write` put beside it, if that is there."""
    file = noise_gain_file(path) if scan.readout_time == 0 else None
    if not (scan.record and file and file.is_file()):
        return scan
    gain = load_labels(file)
    if not (gain.grid.matches(scan.grid) and (gain.data > 0).all()):
        warn(f"{file.name} is not the map of this scan's noise, so it was ignored.")
        return scan
    return replace(scan, record=replace(scan.record, maps={"noise_gain": gain}))


def load_run(path: PathLike, *, alone: bool, **options: Any) -> list[Any]:
    """`load` for a job that unwarps: what the path holds, then a DICOM folder's reversed series.

    Unless it is the job's one input, the file may hold baselines with no table.
    """
    path = as_path(path, "input")
    reading = replace(Reading.of(**options), may_be_baselines=not alone)
    with _opening(path) as extension:
        if extension == DICOM:
            found = dicom.read(path, reading, reverse=alone or bool(reading.series))
            reading.warn_of_unused(found[0], path)
            return found
        may_lack_table = not alone and extension in NIFTI + NIFTI_PAIR
        if may_lack_table and (baselines := nifti.read_baselines(path, reading)):
            return [baselines]
    return [_read(path, reading)]


def load_labels(path: PathLike, *, may_be_stack: bool = False) -> Volume:
    """A mask, label map or scalar map, or a stack of maps. A segmentation keeps its layers."""
    item = _read(as_path(path, "input"), Reading(may_be_stack=may_be_stack))
    if isinstance(item, DWI) and len(item.gradients) == 1:  # It was cut from a scan, table and all.
        return Volume(item.grid, item.signal[..., 0])
    if isinstance(item, Volume):
        if item.data.ndim == 3:
            return item
        if _is_segmentation(Path(path)):
            return Segmentation.of(item)
        if may_be_stack and (item.data.shape[3], item.data.dtype) != (3, np.uint8):  # Not colour.
            return item
    raise InputError(
        f"{path} does not hold one value a voxel; expected a mask, a label map or a scalar map."
    )


def _is_segmentation(path: Path) -> bool:
    # Slicer passes one to a CLI as .nrrd, and then only its header tells.
    stem, extension = split_name(path)
    return stem.lower().endswith(".seg") or (
        extension in NRRD and nrrd.is_segmentation(read_header(path))
    )


def input_files(path: PathLike, **options: Any) -> list[Path]:
    """Every file that `load` reads with these options, `path` first."""
    path, reading = as_path(path, "input"), Reading.of(**options)
    with _opening(path) as extension:
        if extension in NRRD + NIFTI + NIFTI_PAIR:
            return (nrrd if extension in NRRD else nifti).input_files(path, reading)
        return other_volumes.input_files(path) if extension in OTHER_VOLUMES else [path]


def save(item: Item | Measurements, path: PathLike, *, layout: str | None = None) -> None:
    """Write an item in the format that the name's extension says, whole or not at all.

    Parameters
    ----------
    layout
        For tensors in NIfTI: "fsl", "mrtrix", "dipy", or by default "ants".

    Examples
    --------
    >>> import os, tempfile
    >>> import DTRegularizationLib as dtr
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     dtr.save(dtr.simulate(dtr.phantom(shape=(8, 8, 4))), f"{folder}/dwi.nii")
    ...     sorted(os.listdir(folder))
    ['dwi.bval', 'dwi.bvec', 'dwi.nii']
    """
    path = as_path(path, "output")
    output_files(path, type(item))
    with staged(path.parent) as stage:
        write(item, stage / path.name, layout=layout)


def write(
    item: Item | Measurements, path: PathLike, *, layout: str | None = None, for_node: bool = False
) -> None:
    """`save` without the staging.

    `for_node` is for tensors that Slicer will read with Teem, as it does a CLI's outputs, and
    not through Add Data. See `frames.slicer_frame`.
    """
    path, extension = Path(path), split_name(path)[1]
    output_files(path, type(item))
    layout = Reading.of(layout=layout).layout
    has_layout = isinstance(item, TensorField) or (isinstance(item, Peaks) and layout == "mrtrix")
    if layout and not (extension in NIFTI and has_layout):
        raise InputError(
            f"The {layout} layout is for tensors in NIfTI, and {path.name} is not that. Leave "
            "out the layout, or write tensors to a .nii or .nii.gz file."
        )
    with naming(path):
        if isinstance(item, Measurements):
            spreadsheets.write_csv(path, item.columns, item.rows)
        elif isinstance(item, Fibers) and extension in TRACTOGRAMS:
            tractograms.write(item, path)
        elif isinstance(item, Fibers | Mesh):
            polydata.write(item, path)
        elif isinstance(item, OrientationField) or extension in NRRD:
            nrrd.write(item, path, for_node)
        else:
            nifti.write(item, path, layout)
    if isinstance(item, DWI) and item.record and "noise_gain" in item.record.maps:
        write(item.record.maps["noise_gain"], noise_gain_file(path))


@contextmanager
def _opening(path: Path) -> Iterator[str]:
    """Gives an input's extension, and puts the input's name before each refusal."""
    try:
        # Wild numbers in a damaged file are refused by name, and need no second warning.
        with np.errstate(all="ignore"):
            yield require_readable(path)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"Cannot read {error.filename or path}: {error.strerror or error}. Check the file and "
            "its permissions."
        ) from None
