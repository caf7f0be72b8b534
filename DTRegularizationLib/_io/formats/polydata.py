"""Fibers and meshes as VTK polydata, in memory and in .vtp and .vtk files marked RAS."""

from __future__ import annotations

import errno
import locale
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ..._errors import InputError, warn
from ..._numerics.symmetric import from_matrices, to_matrices
from ..._volumes import Fibers, Mesh
from ..frames import LPS
from ..marks import GRID_KEY, grid_text, text_grid
from ..names import split_name
from ..storage.packing import storable
from .trx import warn_of_groups

_NOT_WHOLE = "The file is not whole VTK polydata. Copy or export it again."


def to_polydata(item: Fibers | Mesh) -> Any:
    """A vtkPolyData in RAS mm that owns its data and carries Slicer's SPACE mark."""
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkPoints, vtkStringArray
    from vtkmodules.vtkCommonDataModel import vtkPolyData

    polydata, points = vtkPolyData(), vtkPoints()
    points.SetData(numpy_to_vtk(np.asarray(item.points, np.float32).reshape(-1, 3), deep=True))
    polydata.SetPoints(points)
    if isinstance(item, Fibers):
        polydata.SetLines(_cells(item.offsets, np.arange(len(item.points), dtype=np.int32)))
        arrays = item.point_data
        warn_of_groups(item)
    else:
        polydata.SetPolys(_cells(3 * np.arange(len(item.triangles) + 1), item.triangles.ravel()))
        arrays = {"RGB": item.colors}
    point_data = polydata.GetPointData()
    for name, values in arrays.items():
        if name == "tensors" and values.shape[1:] == (6,):
            values = to_matrices(values).reshape(-1, 9)
        array = numpy_to_vtk(storable(values), deep=True)
        array.SetName(name)
        add = {("tensors", 9): point_data.SetTensors, ("RGB", 3): point_data.SetScalars}
        add.get((name, array.GetNumberOfComponents()), point_data.AddArray)(array)
    marks = {"SPACE": "RAS"}
    if isinstance(item, Fibers) and item.grid:
        marks[GRID_KEY] = grid_text(item.grid)
    for name, text in marks.items():
        mark = vtkStringArray()
        mark.SetName(name)
        mark.InsertNextValue(text)
        polydata.GetFieldData().AddArray(mark)
    return polydata


def _cells(offsets: np.ndarray, connectivity: np.ndarray) -> Any:
    from vtkmodules.util.numpy_support import numpy_to_vtk
    from vtkmodules.vtkCommonCore import vtkTypeInt32Array
    from vtkmodules.vtkCommonDataModel import vtkCellArray

    arrays = vtkTypeInt32Array(), vtkTypeInt32Array()
    for array, values in zip(arrays, (offsets, connectivity), strict=True):
        array.DeepCopy(numpy_to_vtk(np.asarray(values, np.int32)))
    cells = vtkCellArray()
    cells.SetData(*arrays)
    return cells


def write(item: Fibers | Mesh, path: Path) -> None:
    """Write binary polydata."""
    if split_name(path)[1] == ".vtp":
        from vtkmodules.vtkIOXML import vtkXMLPolyDataWriter

        writer = vtkXMLPolyDataWriter()
        writer.EncodeAppendedDataOff()
        writer.SetCompressorTypeToNone()
        writer.SetHeaderTypeToUInt64()
    else:
        from vtkmodules.vtkIOLegacy import vtkPolyDataWriter

        writer = vtkPolyDataWriter()
        writer.SetFileTypeToBinary()
        writer.SetFileVersion(42)  # Most programs outside VTK read nothing later.
        writer.SetHeader("DTRegularization output. SPACE=RAS")
    writer.SetInputData(to_polydata(item))
    writer.SetFileName(str(path))
    with _complaints() as complaints, _locale_kept():
        written = writer.Write()
    if not written or writer.GetErrorCode() or complaints():
        raise OSError(errno.EIO, f"Could not write {path.name}. Is the disk full?")


def read(path: Path) -> Fibers | Mesh:
    """The lines of a file as fibers, or else its triangles as a mesh."""
    return from_polydata(*_read_polydata(path), path.name)


def from_polydata(polydata: Any, space: str | None = "RAS", source: str = "") -> Fibers | Mesh:
    """As `read`, from a vtkPolyData whose points are in `space`."""
    from vtkmodules.util.numpy_support import vtk_to_numpy

    grid = text_grid(_mark(polydata, GRID_KEY))
    if not polydata.GetNumberOfPoints():
        return Fibers(np.zeros((0, 3), np.float32), np.zeros(1, np.int64), grid=grid)
    is_mesh = not polydata.GetNumberOfLines()
    cells = polydata.GetPolys() if is_mesh else polydata.GetLines()
    offsets = vtk_to_numpy(cells.GetOffsetsArray()).astype(np.int64)
    order = vtk_to_numpy(cells.GetConnectivityArray()).astype(np.int64)
    points = vtk_to_numpy(polydata.GetPoints().GetData()).astype(np.float32)
    steps = np.diff(offsets)
    valid = len(order) and order.min() >= 0 and order.max() < len(points)
    if not valid or offsets[-1] != len(order) or (steps != 3 if is_mesh else steps < 0).any():
        raise InputError("The file holds neither whole lines nor triangles; expected fibers.")
    if space is None:
        space = "LPS" if is_mesh else "RAS"
        warn(f"{source} does not name its space. It was read as {space}, as Slicer does.")
    if space == "LPS":
        points *= LPS.diagonal()
    arrays = {}
    point_data = polydata.GetPointData()
    for array in filter(None, map(point_data.GetArray, range(point_data.GetNumberOfArrays()))):
        name, values = array.GetName() or "values", vtk_to_numpy(array)
        # Slicer keeps tensors in RAS even where it writes the points in LPS.
        if values.shape[1:] == (9,) and "tensors" not in arrays:
            name, values = "tensors", from_matrices(values.reshape(-1, 3, 3))
        if len(values) == len(points):
            arrays[name] = values
    if is_mesh:
        colors = np.array(arrays.get("RGB", np.full(points.shape, 255)), np.uint8)
        return Mesh(points, order.reshape(-1, 3), colors)
    arrays = {name: values[order] for name, values in arrays.items()}
    return Fibers(points[order], offsets, arrays, grid)


def _read_polydata(path: Path) -> tuple[Any, str | None]:
    is_xml = split_name(path)[1] == ".vtp"
    # VTK takes XML that is cut in its last array, and crashes on a .vtk cut before its points.
    if not re.search(rb"</VTKFile>" if is_xml else rb"(?i)\nPOINTS ", path.read_bytes()):
        raise InputError(_NOT_WHOLE)
    if is_xml:
        from vtkmodules.vtkIOXML import vtkXMLPolyDataReader

        reader = vtkXMLPolyDataReader()
    else:
        from vtkmodules.vtkIOLegacy import vtkPolyDataReader

        reader = vtkPolyDataReader()
        reader.ReadAllScalarsOn()
        reader.ReadAllColorScalarsOn()
        reader.ReadAllTensorsOn()
    reader.SetFileName(str(path))
    with _complaints() as complaints, _locale_kept():
        reader.Update()
    if complaints() or reader.GetErrorCode() or reader.GetOutput().GetPoints() is None:
        raise InputError(_NOT_WHOLE)
    polydata = reader.GetOutput()
    title = reader.GetHeader() if hasattr(reader, "GetHeader") else ""
    if space := _mark(polydata, "SPACE"):
        title = f"SPACE={space}"
    match = re.search("SPACE=(RAS|LPS)", str(title))
    return polydata, match[1] if match else None


def _mark(polydata: Any, name: str) -> str:
    marks = polydata.GetFieldData().GetAbstractArray(name)
    return str(marks.GetValue(0)) if marks and marks.GetNumberOfValues() else ""


@contextmanager
def _locale_kept() -> Iterator[None]:
    """VTK 9.5 leaves the process in the C locale after a legacy file, where text is ASCII."""
    before = locale.setlocale(locale.LC_ALL)
    try:
        yield
    finally:
        if locale.setlocale(locale.LC_ALL) != before:
            locale.setlocale(locale.LC_ALL, before)


@contextmanager
def _complaints() -> Iterator[Callable[[], str]]:
    """Collect what VTK would print. It reports some truncated files in no other way."""
    from vtkmodules.vtkCommonCore import vtkLogger, vtkOutputWindow, vtkStringOutputWindow

    usual, verbosity = vtkOutputWindow.GetInstance(), vtkLogger.GetCurrentVerbosityCutoff()
    window = vtkStringOutputWindow()
    vtkOutputWindow.SetInstance(window)
    vtkLogger.SetStderrVerbosity(vtkLogger.VERBOSITY_OFF)
    try:
        yield window.GetOutput
    finally:
        vtkLogger.SetStderrVerbosity(verbosity)
        vtkOutputWindow.SetInstance(usual)
