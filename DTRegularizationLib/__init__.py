"""Trustworthy tensors and fibers from short, noisy diffusion MRI scans.

The names in `__all__` are the public interface. Modules that start with an underscore are private.
"""

from __future__ import annotations

import importlib
from typing import TYPE_CHECKING, Any

from ._errors import Cancelled, DataWarning, InputError
from ._version import VERSION as __version__  # noqa: N811

if TYPE_CHECKING:
    from ._io import load, save
    from ._numerics.threads import set_threads
    from ._phantoms import phantom, simulate
    from ._pipeline.correcting import correct
    from ._pipeline.files import run
    from ._tasks.alignment import align
    from ._tasks.check import GradientCheck, check
    from ._tasks.enhancement import Enhancement, enhance
    from ._tasks.fibers import texture, track
    from ._tasks.flow_tensor import flow_tensor
    from ._tasks.measurement import measure
    from ._tasks.result import RunResult
    from ._tasks.tensors import fit, maps, regularize
    from ._volumes import (
        DWI,
        Fibers,
        GradientTable,
        Grid,
        Mesh,
        OrientationField,
        Peaks,
        Record,
        TensorField,
        Volume,
    )
    from ._volumes.measurements import Measurements

__all__ = [
    "DWI",
    "Cancelled",
    "DataWarning",
    "Enhancement",
    "Fibers",
    "GradientCheck",
    "GradientTable",
    "Grid",
    "InputError",
    "Measurements",
    "Mesh",
    "OrientationField",
    "Peaks",
    "Record",
    "RunResult",
    "TensorField",
    "Volume",
    "__version__",
    "align",
    "check",
    "correct",
    "enhance",
    "fit",
    "flow_tensor",
    "load",
    "maps",
    "measure",
    "phantom",
    "regularize",
    "run",
    "save",
    "set_threads",
    "simulate",
    "texture",
    "track",
]

# Imported on first use, so that `dtreg --help` and Slicer's start-up load no numerics.
_MODULES = {
    "_io": ("load", "save"),
    "_numerics.threads": ("set_threads",),
    "_phantoms": ("phantom", "simulate"),
    "_pipeline.correcting": ("correct",),
    "_pipeline.files": ("run",),
    "_tasks.alignment": ("align",),
    "_tasks.check": ("GradientCheck", "check"),
    "_tasks.enhancement": ("Enhancement", "enhance"),
    "_tasks.fibers": ("texture", "track"),
    "_tasks.flow_tensor": ("flow_tensor",),
    "_tasks.measurement": ("measure",),
    "_tasks.result": ("RunResult",),
    "_tasks.tensors": ("fit", "maps", "regularize"),
    "_volumes.measurements": ("Measurements",),
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = next((module for module, names in _MODULES.items() if name in names), "_volumes")
    return getattr(importlib.import_module(f".{module}", __name__), name)


def __dir__() -> list[str]:
    return __all__
