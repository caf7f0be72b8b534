"""Between RAS and the frames that files and Slicer's nodes use. See docs/frames.md.

A frame is a 3×3 matrix M whose columns are its axes in RAS: g_ras = M·g and D_ras = M·D·Mᵀ.
"""

from __future__ import annotations

from itertools import permutations

import numpy as np

from .._methods.reading import CURES
from .._numerics.symmetric import congruence, to_matrices
from .._volumes.grid import Grid, voxel_frame

LPS = np.diag([-1.0, -1.0, 1.0])
"""The frame of left-posterior-superior coordinates."""

# Where each stored component stands among xx, xy, xz, yy, yz, zz.
UPPER = (0, 1, 2, 3, 4, 5)
LOWER = (0, 1, 3, 2, 4, 5)
MATRIX = tuple(to_matrices(np.arange(6)).ravel().tolist())
LAYOUT_ORDERS = {"fsl": UPPER, "mrtrix": (0, 3, 5, 1, 2, 4), "ants": LOWER, "dipy": LOWER}


def fsl_frame(grid: Grid) -> np.ndarray:
    """The frame of FSL's b-vectors: the voxel axes, the first negated if they are right-handed."""
    frame = voxel_frame(grid)
    return frame * [-np.sign(np.linalg.det(frame)), 1, 1]


def dsi_studio_frame(grid: Grid) -> np.ndarray:
    """The frame of DSI Studio's tables: the voxel axes, reordered to run nearest to L, P and S."""
    frame = voxel_frame(grid)
    order = max(permutations(range(3)), key=lambda order: np.abs(frame[range(3), order]).sum())
    frame = frame[:, order]
    return frame * np.sign(np.diag(LPS @ frame))


def slicer_frame(grid: Grid, *, for_node: bool) -> np.ndarray:
    """The frame to store tensors in, so that it is the voxel axes as Slicer will hold them.

    Slicer's glyphs and tractography ignore the measurement frame. Add Data reverses the slices
    of a left-handed volume; a node that is filled directly or by Teem's reader keeps them.
    """
    frame = voxel_frame(grid)
    return frame if for_node else frame * [1, 1, np.sign(np.linalg.det(frame))]


def layout_frame(layout: str, grid: Grid) -> np.ndarray:
    """The frame of a NIfTI tensor layout."""
    if layout == "mrtrix":
        return np.eye(3)
    return fsl_frame(grid) if layout in ("fsl", "dipy") else voxel_frame(grid)


def cure_matrix(cure: str | None) -> np.ndarray:
    """The matrix that applies one of `CURES`, or none, to a gradient in its table's frame."""
    order, flip = CURES[cure] if cure else ("xyz", "")
    signs = [[-1 if axis == flip else 1] for axis in "xyz"]
    return np.eye(3)[["xyz".index(axis) for axis in order]] * signs


def tensors_to_world(
    stored: np.ndarray, frame: np.ndarray, order: tuple[int, ...] = UPPER, scale: float = 1.0
) -> np.ndarray:
    """Float32 RAS components (i, j, k, 6) of tensors (i, j, k, len(order)) stored in `frame`."""
    picks = np.eye(6)[list(order)].T
    return mix(stored, scale * congruence(frame) @ (picks / picks.sum(axis=1, keepdims=True)))


def tensors_from_world(
    components: np.ndarray, frame: np.ndarray, order: tuple[int, ...] = UPPER
) -> np.ndarray:
    """The inverse of `tensors_to_world`."""
    return mix(components, congruence(np.linalg.inv(frame)))[..., list(order)]


def mix(values: np.ndarray, matrix: np.ndarray) -> np.ndarray:
    """matrix (m, c) times each voxel's values (i, j, k, c), as float32 with i fastest."""
    result = np.empty((*values.shape[:3], len(matrix)), np.float32, order="F")
    narrow = matrix.astype(np.float32)
    with np.errstate(invalid="ignore", over="ignore"):
        for k in range(values.shape[2]):
            rows = values[:, :, k].T.reshape(values.shape[3], -1).astype(np.float32, copy=False)
            result[:, :, k] = (narrow @ rows).reshape(len(matrix), values.shape[1], -1).T
    return result
