"""The data model. Lengths are mm, diffusivities mm²/s, b-values s/mm², and the frame is RAS."""

from .fibers import Fibers
from .gradients import GradientTable
from .grid import Grid
from .images import DWI, TensorField, Volume
from .orientations import Mesh, OrientationField, Peaks
from .record import Record

__all__ = [
    "DWI",
    "Fibers",
    "GradientTable",
    "Grid",
    "Mesh",
    "OrientationField",
    "Peaks",
    "Record",
    "TensorField",
    "Volume",
]
