"""From tensors to functions on the sphere, and back."""

from __future__ import annotations

import numpy as np

from .._numerics.symmetric import quadratic_form
from .._numerics.threads import chunks, parallel_map
from .._volumes.domain import Domain
from .._volumes.grid import voxel_frame
from .sphere import Sphere, icosahedral

CHUNK = 4096
"""Voxels whose values on the whole sphere stay in cache together."""

UNIT = 1e-3  # mm²/s
LARGEST_VALUE = 1e15  # Its square is still a float32.


def directions_for(tensors: np.ndarray, domain: Domain, orientations: int) -> np.ndarray:
    """The icosahedral directions in RAS, fixed to the voxel axes so that they turn with the scan.

    Swapping two axes changes the icosahedron. They are therefore ranked by the mean diffusion
    along them, which does not depend on how the voxels are stored.
    """
    frame = voxel_frame(domain.grid)
    along = quadratic_form(frame.T) @ tensors.sum(axis=1, dtype=float)
    return icosahedral(orientations) @ frame[:, np.argsort(along, kind="stable")].T


def lift(tensors: np.ndarray, directions: np.ndarray, sharpening: float) -> np.ndarray:
    """U = (nᵀDn / 10⁻³ mm²/s)ᵖ as rows (d, n), of tensor rows (6, n)."""
    form = quadratic_form(directions).astype(np.float32)
    values = np.empty((len(directions), tensors.shape[1]), np.float32)

    def lift_part(part: slice) -> None:
        values[:, part] = sharpened(form @ tensors[:, part], sharpening)

    parallel_map(lift_part, chunks(values.shape[1], CHUNK))
    return values


def sharpened(diffusivities: np.ndarray, sharpening: float) -> np.ndarray:
    """The values that diffusivities in mm²/s lift to. Negative ones count as 0."""
    return np.clip(diffusivities * (1 / UNIT), 0, LARGEST_VALUE ** (1 / sharpening)) ** sharpening


def unsharpened(values: np.ndarray, sharpening: float) -> np.ndarray:
    """The diffusivities in mm²/s that lift to these values."""
    return UNIT * np.maximum(values, 0) ** (1 / sharpening)


def fit_tensors(values: np.ndarray, sphere: Sphere, sharpening: float) -> np.ndarray:
    """The tensor rows (6, n) whose nᵀDn are nearest to the unsharpened values (d, n)."""
    fitter = sphere.fitter(quadratic_form(sphere.directions)).astype(np.float32)
    parts = chunks(values.shape[1], CHUNK)
    return np.hstack(
        parallel_map(lambda part: fitter @ unsharpened(values[:, part], sharpening), parts)
    )


def anchor(
    values: np.ndarray, sphere: Sphere, sharpening: float, tensors: np.ndarray, share: float
) -> None:
    """Move the tensors that fit rows (d, n) a share of the way to tensor rows (6, n), in place.

    The finer angular detail, which no tensor can hold, stays as it is.
    """
    form = quadratic_form(sphere.directions)
    fitter, shift = sphere.fitter(form).astype(np.float32), (share * form).astype(np.float32)

    def anchor_part(part: slice) -> None:
        along = unsharpened(values[:, part], sharpening)
        along += shift @ (tensors[:, part] - fitter @ along)
        values[:, part] = sharpened(along, sharpening)

    parallel_map(anchor_part, chunks(values.shape[1], CHUNK))
