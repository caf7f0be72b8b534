"""The paper's min-max glyphs as a mesh."""

from __future__ import annotations

import numpy as np

from .._fibers.slabs import nearest_to_middle, slice_axis
from .._numerics.maps import direction_color
from .._numerics.memory import require_memory
from .._volumes import Mesh
from .._volumes.domain import Domain
from .sphere import Sphere

_MOST_SLICE_POINTS = 1_500_000
_BYTES_PER_POINT = 100
_FLAT = 1e-3


def central_slice(domain: Domain, orientations: int) -> np.ndarray:
    """The voxels (m,) of the central slice, less its rim if the mesh would be slow to show."""
    grid = domain.grid
    axis = slice_axis(domain)
    occupied = np.unique(domain.indices[axis])
    # Of two slices that are as central, the upper in the head: not the later in the file.
    upward = grid.axes[:, axis] @ [1e-6, 1e-3, 1] > 0
    middle = occupied[(len(occupied) - (not upward)) // 2]
    chosen = np.flatnonzero(domain.indices[axis] == middle)
    most = _MOST_SLICE_POINTS // orientations
    return chosen[nearest_to_middle(grid, domain.indices[:, chosen], most)]


def glyph_mesh(values: np.ndarray, sphere: Sphere, domain: Domain, voxels: np.ndarray) -> Mesh:
    """A surface in each of `voxels`, with the radius ((U − min) / (max − min))² of Eq. 13.

    The largest radius is half the shortest side of a voxel. Isotropic voxels have no glyph.
    """
    require_memory(
        len(voxels) * len(sphere.vertices) * _BYTES_PER_POINT,
        f"A mesh of {len(voxels):,} glyphs",
        "Give a smaller region for the glyphs.",
    )
    chosen = values[:, voxels].T
    low, high = chosen.min(axis=1, keepdims=True), chosen.max(axis=1, keepdims=True)
    shaped = (high - low > _FLAT * np.abs(high))[:, 0]
    radii = np.tile(((chosen - low)[shaped] / (high - low)[shaped]) ** 2, 2)
    spokes = (sphere.vertices * domain.grid.spacing.min() / 2).astype(np.float32)
    points = radii[:, :, None] * spokes
    points += domain.grid.to_world(domain.indices[:, voxels[shaped]].T)[:, None]
    triangles = sphere.triangles + len(spokes) * np.arange(len(radii))[:, None, None]
    colors = np.tile(direction_color(sphere.vertices), (len(radii), 1))
    return Mesh(points.reshape(-1, 3), triangles.reshape(-1, 3), colors)
