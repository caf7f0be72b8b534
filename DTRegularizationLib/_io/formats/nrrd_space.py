"""Where a NRRD file's voxels lie, and in which frame its vectors and tensors are measured."""

from __future__ import annotations

import re

import numpy as np

from ..._errors import InputError, warn
from ..._volumes import Grid
from ..frames import LPS
from .nrrd_header import Header

_SPACES = {
    "ras": np.eye(3),
    "rightanteriorsuperior": np.eye(3),
    "las": np.diag([-1.0, 1, 1]),
    "leftanteriorsuperior": np.diag([-1.0, 1, 1]),
    "lps": LPS,
    "leftposteriorsuperior": LPS,
}
_UNNAMED_SPACES = ("", "scannerxyz", "3drighthanded", "3dlefthanded")
_SPATIAL_KINDS = ("domain", "space", "???", "none")
_MILLIMETRES = {"": 1, "???": 1, "mm": 1, "cm": 10, "m": 1000, "um": 1e-3, "µm": 1e-3, "μm": 1e-3}
_MILLIMETRES |= {"millimeter": 1, "millimetre": 1, "micron": 1e-3, "micrometer": 1e-3}


class Space:
    """A header's grid, and which of the file's axes are those of the grid."""

    def __init__(self, header: Header) -> None:
        self._header = header
        self._basis = _basis(header)
        sizes = header.sizes
        steps = _steps(header)
        self.spatial = [axis for axis, step in enumerate(steps) if step is not None]
        others = [axis for axis, step in enumerate(steps) if step is None]
        lists = [axis for axis in others if sizes[axis] > 1]
        if len(self.spatial) not in (2, 3) or len(lists) > 1:
            raise InputError(
                f"The volume has the sizes {sizes}, and {len(self.spatial)} of these axes lie in "
                "space; expected three, and at most one more. Check 'space directions' and 'kinds'."
            )
        self._order = self.spatial + others
        self.kind = header.kinds[lists[0]] if lists else "scalar"
        self.components = sizes[lists[0]] if lists else 1
        columns = [step for step in steps if step is not None]
        if len(columns) == 2:
            normal = np.cross(columns[0], columns[1])
            columns.append(normal / (np.sqrt(np.linalg.norm(normal)) or 1))
        origin = header.vectors("space origin", 1)[0] if "space origin" in header.fields else None
        placed = np.column_stack([*columns, np.zeros(3) if origin is None else origin])
        i, j, k = [*(sizes[axis] for axis in self.spatial), 1][:3]
        self.grid = Grid(
            (i, j, k), np.vstack([self._basis * _units(header) @ placed, np.eye(4)[3]])
        )

    def arranged(self, samples: np.ndarray) -> np.ndarray:
        """A view (i, j, k, components) of the file's array."""
        return samples.transpose(self._order).reshape(*self.grid.shape, self.components)

    def frame(self) -> np.ndarray:
        """The measurement frame's axes as RAS columns."""
        header = self._header
        if "measurement frame" not in header.fields:
            if (self._basis != np.eye(3)).any():
                warn(
                    f"{header.path.name} has no measurement frame, so its directions were taken "
                    "to be along the axes of its 'space'. If they are not, add the frame."
                )
            return self._basis
        columns = [
            column for column in header.vectors("measurement frame", 3) if column is not None
        ]
        frame = np.array(columns).T
        if len(columns) < 3 or not np.abs(frame).max() < 1e3 or np.linalg.cond(frame) > 1e3:
            raise header.wrong("measurement frame", "three independent unit vectors")
        if np.abs(frame.T @ frame - np.eye(3)).max() > 0.02:
            warn(
                f"The measurement frame of {header.path.name} is not three perpendicular unit "
                "vectors. It was applied as it stands; check that it is meant so."
            )
        return self._basis @ frame


def _basis(header: Header) -> np.ndarray:
    """The axes of the header's space as RAS columns."""
    name = re.sub("[-_ ]", "", header.fields.get("space", "").lower())
    if name in _SPACES:
        return _SPACES[name]
    if name not in _UNNAMED_SPACES:
        raise header.wrong("space", "RAS, LAS or LPS")
    warn(
        f"{header.path.name} names no anatomical space, so left and right are unknown. It was "
        "read as left-posterior-superior, as Slicer does; a 'space' field settles it."
    )
    return LPS


def _steps(header: Header) -> list[np.ndarray | None]:
    """For each axis, the vector from one voxel to the next; None if it is not in space."""
    count = len(header.sizes)
    if "space directions" in header.fields:
        return header.vectors("space directions", count)
    if "space" in header.fields:
        header.text("space directions")
    spacings = header.numbers("spacings", count, header.fields.get("spacings", "1 " * count))
    spatial = [axis for axis, kind in enumerate(header.kinds) if kind in _SPATIAL_KINDS]
    if len(spatial) > 3:
        spatial = [axis for axis in spatial if not np.isnan(spacings[axis])]
    steps = dict(zip(spatial, np.eye(len(spatial), 3), strict=True))
    spacings = np.where(np.isnan(spacings), 1, spacings)
    return [steps[axis] * spacings[axis] if axis in steps else None for axis in range(count)]


def _units(header: Header) -> np.ndarray:
    text = header.fields.get("space units", "mm mm mm").lower()
    words = [word.strip('"').removesuffix("s") for word in text.split()]
    if len(words) != 3 or not set(words) <= set(_MILLIMETRES):
        raise header.wrong("space units", 'three of "mm", "cm", "m" or "um"')
    return np.array([_MILLIMETRES[word] for word in words])
