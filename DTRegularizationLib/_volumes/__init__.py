"""The data model. Lengths are mm, diffusivities mm²/s, b-values s/mm², and the frame is RAS."""

from .fibers import Fibers
from .gradients import GradientTable
from .grid import Grid
from .images import DWI, Record, TensorField, Volume
from .orientations import Mesh, OrientationField, Peaks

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
