"""A made-up brain, given by formulas so that it can be scanned in any pose without resampling."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._numerics.symmetric import COLUMN, IDENTITY, ROW, congruence
from .._volumes import DWI, GradientTable, Grid, TensorField, Volume
from .scanner import even_gradients

_RADII = np.array([64.0, 80, 52])  # mm
_TISSUE, _FLUID, _FIBER = 0.76e-3, 2.8e-3, 1.35e-3  # mm²/s; the last is λ₁ − λ₂ of a whole bundle
_S0 = 1000.0  # of white matter
_EDGE = 0.85  # voxels over which tissues blend, so that a scan is as band-limited as a real one
_INVERSIONS = 8  # steps, each of which leaves less than half of the error


def head_grid(size: float = 3.0) -> Grid:
    """A grid of `size` mm voxels with room for the head to move."""
    shape = np.ceil(2 * (_RADII + 9) / size).astype(int)
    affine = np.diag([size, size, size, 1])
    affine[:3, 3] = -size * (shape - 1) / 2
    return Grid(tuple(shape), affine)


def head_phantom(size: float = 3.0) -> TensorField:
    """A brain with folds, ventricles and its main bundles, on `size` mm voxels, with its mask."""
    grid = head_grid(size)
    components, _, inside = _anatomy(_points(grid), size)
    mask = inside > 0.5
    return TensorField(grid, components * mask[..., None], mask)


def scan_in_poses(
    grid: Grid,
    gradients: GradientTable,
    poses: np.ndarray,
    turns: np.ndarray,
    snr: float,
    seed: int = 0,
    distortion: float = 0,
) -> DWI:
    """Scan the head with Rician noise.

    `poses` (volumes, 4, 4) take its RAS points to where each volume shows them, and `turns`
    (volumes, 3, 3) are the head's own rotations. `distortion` times `head_field` shifts it along y.
    """
    points, random = _points(grid), np.random.default_rng(seed)
    signal = np.empty((*grid.shape, len(gradients)), np.float32, order="F")
    for number, weighting in enumerate(gradients.design[:, :6]):
        back = np.linalg.inv(poses[number]).astype(np.float32)
        places, spread = _sources(points, back, distortion)
        components, s0, inside = _anatomy(places, grid.spacing.min())
        attenuation = np.exp(components @ (weighting @ congruence(turns[number])))
        clean = s0 * inside * attenuation * np.linalg.det(back) / spread
        real, imaginary = _S0 / snr * random.standard_normal((2, *grid.shape), np.float32)
        signal[..., number] = np.hypot(clean + real, imaginary)
    return DWI(grid, signal, gradients)


def moving_scan(
    directions: int = 12, snr: float = 15.0, distortion: float = 0
) -> tuple[DWI, TensorField]:
    """A scan of a head that drifts by a few mm and degrees, with eddy currents; and its truth."""
    from scipy.spatial.transform import Rotation

    truth, gradients = head_phantom(), even_gradients(directions)
    path = np.cumsum(np.random.default_rng(3).normal(0, 0.7, (directions + 1, 6)), axis=0)
    path -= path[0]
    turns = Rotation.from_rotvec(path[:, :3], degrees=True).as_matrix()
    poses = np.tile(np.eye(4), (directions + 1, 1, 1))
    poses[:, :3] = np.concatenate([turns, path[:, 3:, None]], axis=2)
    eddy = np.tile(np.eye(4), (directions + 1, 1, 1))
    eddy[:, 1, :3] += 0.015 * gradients.directions
    return scan_in_poses(truth.grid, gradients, eddy @ poses, turns, snr, 0, distortion), truth


def distorted_session() -> tuple[DWI, DWI, Volume, TensorField]:
    """A `moving_scan` that is distorted too, a reversed baseline, a T1 scan, and the truth."""
    scan, truth = moving_scan(distortion=1)
    still, baseline = np.eye(4)[None], GradientTable(np.zeros(1), np.zeros((1, 3)))
    reverse = scan_in_poses(scan.grid, baseline, still, still[:, :3, :3], 15, 1, -1)
    forward, backward = replace(scan, phase_encoding="j+"), replace(reverse, phase_encoding="j-")
    return forward, backward, head_anatomy(head_grid(1.5)), truth


def head_anatomy(grid: Grid) -> Volume:
    """The head as a T1 scan shows it, scalp and all."""
    points = _points(grid)
    _, s0, inside = _anatomy(points, grid.spacing.min())
    brain = np.interp(s0 / _S0, [1, 1.3, 2.5], [1, 0.62, 0.12]) * inside
    scalp = np.exp(-np.square(60 * (np.linalg.norm(points / _RADII, axis=-1) - 1.11) / 2))
    noise = np.random.default_rng(2).normal(0, 0.02, grid.shape)
    return Volume(grid, (_S0 * np.abs(brain + scalp + noise)).astype(np.float32))


def head_field(points: np.ndarray) -> np.ndarray:
    """Shifts in mm at the head's RAS points (..., 3), from a sinus and from a poor shim."""
    sinus = np.exp(-np.square((points - np.array([0, 48, -30], np.float32)) / 24).sum(axis=-1))
    return 9 * sinus + 3 * np.sin(points[..., 1] / 45) * np.cos(points[..., 0] / 50)


def _sources(
    points: np.ndarray, back: np.ndarray, distortion: float
) -> tuple[np.ndarray, np.ndarray | float]:
    """The head's points whose signal a scanner shows at `points`, and how thinly it is spread."""
    places = shown = points @ back[:3, :3].T + back[:3, 3]
    if not distortion:
        return places, 1
    along = back[:3, 1]
    for _ in range(_INVERSIONS):
        places = shown - (distortion * head_field(places))[..., None] * along
    return places, 1 + distortion * (
        head_field(places + along / 2) - head_field(places - along / 2)
    )


def _points(grid: Grid) -> np.ndarray:
    return grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1)).astype(np.float32)


def _anatomy(points: np.ndarray, size: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At RAS points (..., 3): the tensors (..., 6), S0, and the share that is head."""

    def within(depth: np.ndarray) -> np.ndarray:
        return (1 + np.tanh(depth / np.float32(_EDGE * size))) / 2

    x, y, z = np.moveaxis(points, -1, 0)
    side, across, zero = np.sign(x), np.abs(x), np.zeros_like(x)
    scaled = points / _RADII.astype(np.float32)
    depth = 60 * (1 - np.linalg.norm(scaled, axis=-1))
    folds = np.sin(x / 5 + 2 * np.sin(y / 13)) + np.sin(y / 5.5 + 2 * np.sin(z / 11))
    folds = 3.5 * np.abs(folds + np.sin(z / 4.5 + 2 * np.sin(x / 12) + 1))
    # The distance from the nearest sulcus, the fissure between the hemispheres, or the surface.
    under = np.minimum(folds + np.maximum(depth - 12, 0), across + np.maximum(depth - 26, 0))
    under = np.minimum(under, depth - 1)
    arch = np.hypot(y / 34, (z + 4) / 20)
    ventricles = 4.5 - np.hypot(across - 9, 22 * (arch - 0.55)) - np.maximum(-z - 4, 0)
    fluid = np.maximum(within(0.8 - under), within(ventricles))
    white = within(under - 4.5) * (1 - fluid)

    low = np.maximum(-z - 6, 0)
    bow = np.hypot(y / 48, (z + 14) / 28)
    bundles = [
        # Corpus callosum, corticospinal tracts, cingulum, and the longitudinal bundles.
        (
            4.5 - 22 * np.abs(arch - 1 - (x / 42) ** 2) - low - np.maximum(across - 28, 0),
            (1 + zero, x * y / 900, x * (z + 4) / 900),
        ),
        (
            7 - np.hypot(across - 22 - z / 5, (y + 4) / (2 + np.maximum(z, 0) / 14)),
            (side / 5, zero, 1 + zero),
        ),
        (3.5 - np.hypot(across - 7, 22 * (arch - 1.42)) - low, (zero, (z + 4) / 20**2, -y / 34**2)),
        (
            5.5 - np.hypot(across - 39, 28 * (bow - 1)) - np.maximum(-z - 12, 0),
            (zero, (z + 14) / 28**2, -y / 48**2),
        ),
        (5.5 - np.hypot(across - 36 + y**2 / 260, z + 16), (-side * y / 130, 1 + zero, zero)),
    ]
    shares = [within(inside) for inside, _ in bundles]
    # The other white matter fans out towards the cortex, less tightly.
    shares.append(0.4 * np.maximum(1 - sum(shares), 0))
    directions = [*(np.stack(along, axis=-1) for _, along in bundles), scaled]
    dyads = np.zeros((*x.shape, 6), np.float32)
    for share, along in zip(shares, directions, strict=True):
        weight = share / (np.square(along).sum(axis=-1) + np.float32(1e-12))
        dyads += weight[..., None] * (along[..., ROW] * along[..., COLUMN])
        dyads -= share[..., None] * IDENTITY / 3
    fibers = (_FIBER * white / np.maximum(sum(shares), 1))[..., None] * dyads
    components = fibers + (_TISSUE + (_FLUID - _TISSUE) * fluid**1.3)[..., None] * IDENTITY
    return components, _S0 * (1.3 - 0.3 * white + 1.2 * fluid), within(depth)
