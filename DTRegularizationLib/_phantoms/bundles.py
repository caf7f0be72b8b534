"""Fiber bundles of simple shapes."""

from __future__ import annotations

import numpy as np

from .._errors import InputError
from .._numerics.symmetric import COLUMN, IDENTITY, ROW
from .._volumes import Grid, TensorField

# Eigenvalues in mm²/s, from Coulon et al. (2004), section 4.1.1.
_ALONG, _ACROSS, _MEDIUM = 1700e-6, 200e-6, 700e-6


def phantom(
    name: str = "ring", *, shape: tuple[int, int, int] = (40, 40, 24), angle: float = 90.0
) -> TensorField:
    """Fiber bundles in an isotropic medium, on 2 mm voxels centred on the origin.

    Parameters
    ----------
    name
        "torus", or "ring" for a ring around an upright bundle (Coulon et al. 2004, section
        4.1.1), both scaled to `shape`. "crossing" is two bundles three voxels wide in the axial
        plane, with the mean of their tensors where they meet.
    angle
        Degrees from the first bundle of the crossing, which runs along R, to the second.

    Examples
    --------
    >>> import DTRegularizationLib as dtr
    >>> dtr.phantom("crossing", shape=(15, 15, 5), angle=60).components.shape
    (15, 15, 5, 6)
    """
    shape = Grid(shape, np.eye(4)).shape
    centre = (np.array(shape) - 1) / 2
    affine = np.diag([2.0, 2, 2, 1])
    affine[:3, 3] = -2 * centre
    grid = Grid(shape, affine)
    x, y, z = np.indices(shape) - centre[:, None, None, None]
    radius, width = np.hypot(x, y), min(shape[:2])
    around = np.stack([-y, x, 0 * z], -1) / np.maximum(radius, 1e-9)[..., None]
    if name == "torus":
        bundles = [(np.hypot(radius - 0.3 * width, z) < 0.12 * width, around)]
    elif name == "ring":
        core = radius < 0.16 * width
        ring = ~core & (radius < 0.34 * width) & (np.abs(z) < 0.25 * shape[2])
        bundles = [(core, np.array([0.0, 0, 1])), (ring, around)]
    elif name == "crossing":
        x, y, z = np.indices(shape) - np.floor(centre)[:, None, None, None]
        turns = np.radians([0, angle])
        bundles = [
            ((np.abs(y * cos - x * sin) < 1.5) & (np.abs(z) < 1.5), np.array([cos, sin, 0]))
            for cos, sin in zip(np.cos(turns), np.sin(turns), strict=True)
        ]
    else:
        raise InputError(f"There is no phantom {name!r}; choose torus, ring or crossing.")
    count = sum(inside[..., None] * 1 for inside, _ in bundles)
    dyads = sum(inside[..., None] * axis[..., ROW] * axis[..., COLUMN] for inside, axis in bundles)
    fibers = _ACROSS * IDENTITY + (_ALONG - _ACROSS) * dyads / np.maximum(count, 1)
    return TensorField(grid, np.where(count, fibers, _MEDIUM * IDENTITY))
