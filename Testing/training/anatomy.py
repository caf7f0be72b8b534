"""Truths to train on: real heads at many voxel shapes, made-up geometry, and lesions."""

import dataclasses
import warnings

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr
from DTRegularizationLib._noise.lattice import BASIS
from DTRegularizationLib._numerics.symmetric import IDENTITY, from_matrices, to_matrices

# The only scans that training may read. The others are kept for testing.
SCANS = (
    "philips-15dir/dwi",
    "philips-16dir/dwi",
    "philips-12dir-5b0/dwi",
    "canon-pair/ap",
    "canon-pair/pa",
    "siemens-xa30/ap",
    "siemens-xa30/pa",
)
HELD_OUT = "philips-15dir/dwi", "philips-12dir-5b0/dwi"  # from candidates, to choose among them
MOST_VOXELS = 45_000


@dataclasses.dataclass
class Truth:
    grid: dtr.Grid
    tensors: np.ndarray  # (i, j, k, 6)
    s0: np.ndarray
    mask: np.ndarray
    lesions: np.ndarray | None = None  # labels


def corrected_heads(data, names):
    """Each named scan with its motion corrected, and its brain."""
    with warnings.catch_warnings(action="ignore", category=dtr.DataWarning):
        for name in names:
            scan = dtr.correct(dtr.load(data / f"{name}.nii.gz"))
            mask = dtr.fit(scan, method="wls").mask
            box = ndimage.find_objects(ndimage.binary_dilation(mask, iterations=2).astype(int))[0]
            affine = scan.grid.affine.copy()
            grid = dtr.Grid(mask[box].shape, affine)
            yield (
                dtr.DWI(grid, np.asfortranarray(scan.signal[box], np.float32), scan.gradients),
                mask[box],
            )


def smooth_field(shape, width, random):
    """Gaussian noise that changes over about `width` voxels, with the deviation 1."""
    coarse = random.standard_normal([int(size / width) + 3 for size in shape]).astype(np.float32)
    for size in shape:
        distances = np.arange(size)[:, None] / width + 1 - np.arange(len(coarse))
        kernel = np.exp(-(distances**2), dtype=np.float32)
        coarse = np.tensordot(coarse, kernel / np.linalg.norm(kernel, axis=1)[:, None], (0, 1))
    return coarse


def some_of(mask, random):
    """The mask, or a slab of it if it is large, and now and then a thin one."""
    axis = random.integers(3)
    share = min(MOST_VOXELS / mask.sum(), 1 if random.random() < 0.9 else random.uniform(0.05, 0.4))
    cumulative = np.cumsum(mask.sum(axis=tuple({0, 1, 2} - {axis}))) / mask.sum()
    start = random.uniform(0, 1 - share)
    kept = (cumulative >= start) & (cumulative <= start + share + 0.02)
    return mask & np.expand_dims(kept, tuple({0, 1, 2} - {axis}))


def head(scan, mask, random):
    """A head's tensors, as scanned or on a tilted grid with other voxels."""
    spacing = scan.grid.spacing
    is_fine = spacing.max() < 2.5
    if random.random() < (0.8 if is_fine else 0.45):
        sizes = np.full(3, random.uniform(2.3 if is_fine else 2.6, 3.4))
        if random.random() < 0.25:
            sizes[:] = random.uniform(3.4, 4.4)
        elif random.random() < 0.45:
            sizes = np.r_[np.full(2, spacing.min() * random.uniform(0.8, 1)), random.uniform(3, 6)]
        turn = Rotation.from_rotvec(random.normal(0, 0.3, 3)).as_matrix()
        steps = turn * sizes / spacing[:, None]
        shape = np.ceil(np.array(mask.shape) * spacing / sizes).astype(int)
        offset = (np.array(mask.shape) - 1) / 2 - steps @ (shape - 1) / 2
        # A scan that was shrunk without a blur is much rougher than one measured at that size.
        blur = random.choice([0, 0.3], p=[0.3, 0.7]) * np.sqrt(
            np.maximum(np.square(sizes / spacing) - 1, 0)
        )

        def moved(volume, order):
            blurred = ndimage.gaussian_filter(volume.astype(np.float32), blur)
            return ndimage.affine_transform(blurred, steps, offset, tuple(shape), order=order)

        signal = np.stack([moved(volume, 3) for volume in np.moveaxis(scan.signal, 3, 0)], -1)
        affine = np.eye(4)
        affine[:3, :3] = scan.grid.affine[:3, :3] @ steps
        scan = dtr.DWI(dtr.Grid(tuple(shape), affine), signal, scan.gradients)
        mask = moved(mask, 1) > 0.8
    mask = mask & (scan.signal.min(axis=3) > 0)
    if rim := random.integers(3):
        mask = ndimage.binary_erosion(mask, iterations=rim, border_value=1)
    # A truth with all its scan's noise would teach that anatomy is rougher than it is.
    strength = max(random.uniform(0.4 if is_fine else -0.3, 0.9), 0)
    fit = dtr.fit(scan, mask=mask, untrained=True, strength=strength)
    values, vectors = np.linalg.eigh(fit.matrices()[mask])
    tensors = fit.components.copy()
    tensors[mask] = from_matrices(vectors * values.clip(5e-5, 4e-3)[:, None] @ vectors.mT)
    s0 = fit.record.maps["s0"].data
    return Truth(scan.grid, tensors, s0 / np.median(s0[mask]), mask)


def varied(truth, random):
    """The truth with other diffusivities and anisotropy, as at another age or b-value."""
    mask = some_of(truth.mask, random)
    tensors = truth.tensors * np.float32(np.exp(random.normal(0.05, 0.15)))
    mean = (tensors @ IDENTITY / 3)[..., None] * IDENTITY
    tensors = mean + (tensors - mean) * random.uniform(0.8, 1.3)
    if random.random() < 0.25:
        tensors += random.uniform(0, 0.06) * mean[..., :1] * fine_detail(mask.shape, random)
    values, vectors = np.linalg.eigh(to_matrices(tensors[mask]))
    tensors[mask] = from_matrices(vectors * values.clip(5e-5)[:, None] @ vectors.mT)
    s0 = truth.s0 ** random.uniform(0.7, 1.2) * np.exp(0.1 * smooth_field(mask.shape, 20, random))
    return Truth(truth.grid, tensors, s0, mask)


def fine_detail(shape, random):
    """Random tensors (i, j, k, 6) that are independent, or alike over a voxel within a slice."""
    detail = random.standard_normal((*shape, 6), np.float32) @ BASIS
    return correlated(detail, random.uniform(0, 0.6) * np.array([1, 1, 0]) * random.integers(2))


def correlated(noise, sides):
    """White noise (i, j, k, ...) under the taps (side, 1, side) along each axis, as strong."""
    for axis in np.flatnonzero(sides):
        taps = np.array([sides[axis], 1, sides[axis]])
        noise = ndimage.correlate1d(noise, taps / np.linalg.norm(taps), axis, mode="wrap")
    return noise


def blurred(truth, sides):
    """The truth under the taps (side, 1, side) along each axis."""
    weights = np.float32(truth.s0 > 0)[..., None]
    fields = np.concatenate([truth.tensors, truth.s0[..., None], weights], 3) * weights
    for axis, side in enumerate(sides):
        fields = ndimage.correlate1d(fields.astype(np.float32), [side, 1, side], axis)
    fields *= weights / np.maximum(fields[..., 7:], 1e-6)
    return Truth(truth.grid, fields[..., :6], fields[..., 6], truth.mask)


def geometry(random):
    """Rods, rings, sheets and blobs in a medium, with sharp or blended edges."""
    shape = tuple(random.integers((28, 28, 12), (44, 44, 30)))
    sizes = np.array([2, 2, 2 if random.random() < 0.7 else random.uniform(2, 10)])
    points = np.moveaxis(np.indices(shape), 0, -1) - (np.array(shape) - 1) / 2
    medium = random.uniform(0.5e-3, 1.1e-3) if random.random() < 0.85 else 2.8e-3
    tensors, s0 = np.broadcast_to(medium * IDENTITY, (*shape, 6)), np.ones(shape)
    edge = 1e-3 if random.random() < 0.65 else random.uniform(0.2, 0.8)
    has_contrast, is_upright = random.random() < 0.5, random.random() < 0.5
    for _ in range(random.choice([0, 1, 2, 3, 4, 6, 9], p=[0.06, 0.1, 0.24, 0.2, 0.2, 0.1, 0.1])):
        turn = Rotation.random(rng=random).as_matrix()
        turn = np.eye(3)[random.permutation(3)] if is_upright else turn
        x, y, z = np.moveaxis((points - random.normal(0, 4, 3)) @ turn, -1, 0)
        radius, width, zero = np.hypot(x, y) + 1e-6, np.exp(random.uniform(0, 2)), 0 * x
        kind = random.choice(["rod", "ring", "sheet", "blob"], p=[0.35, 0.4, 0.15, 0.1])
        if kind == "rod":
            bend, twist = random.normal(0, 0.02) * (random.random() < 0.5), random.normal(0, 0.1)
            twist *= random.random() < 0.2
            depth, along = (
                width - np.hypot(x - bend * z**2, y),
                (2 * bend * z - twist * y, twist * x, 1 + zero),
            )
        elif kind == "ring":
            across = np.abs(radius - random.uniform(5, 16))
            height = np.abs(z) * random.uniform(0.4, 1.3)
            depth = 0.7 * width - (np.hypot if random.random() < 0.5 else np.maximum)(
                across, height
            )
            along = (-y, x, zero)
        elif kind == "sheet":
            depth = width - np.abs(z - random.normal(0, 0.01) * x**2)
            along = (1 + zero, y * random.normal(0, 0.04), zero)
        else:
            depth, along = 1.5 * width - np.hypot(radius, z), (zero, zero, zero)
        axis = np.stack(along, -1) @ turn.T * sizes
        axis /= np.linalg.norm(axis, axis=-1, keepdims=True) + 1e-9
        least = random.uniform(1.5e-4, 7e-4) if kind != "blob" else random.uniform(3e-4, 3e-3)
        own = least * IDENTITY + random.uniform(4e-4, 1.7e-3) * from_matrices(
            axis[..., None] * axis[..., None, :]
        )
        share = (1 + np.tanh(depth / edge)) / 2
        if random.random() < 0.25:  # Where it meets another bundle, the two cross.
            share *= np.where(tensors.std(axis=-1) > 0.51 * tensors @ IDENTITY / 3, 0.5, 1)
        tensors = tensors + share[..., None] * (own - tensors)
        s0 = s0 + share * (np.exp(random.normal(0, 0.3)) ** has_contrast - s0)
    mask = np.ones(shape, bool)
    if random.random() < 0.3:
        mask = np.linalg.norm(points / shape, axis=-1) < random.uniform(0.35, 0.6)
    return Truth(dtr.Grid(shape, np.diag([*sizes, 1])), tensors.astype(np.float32), s0, mask)


def with_lesions(truth, random):
    """Lesions of many shapes and sizes, in which FA and MD are raised or lowered."""
    tensors, s0, shape = truth.tensors.copy(), truth.s0.copy(), truth.mask.shape
    labels = np.zeros(shape, np.int16)
    mean = tensors @ IDENTITY / 3
    spread = np.linalg.norm(to_matrices(tensors - mean[..., None] * IDENTITY), axis=(-2, -1))
    is_white = (spread > 0.45 * mean) & truth.mask
    places = [np.argwhere(where) for where in (is_white, truth.mask & (mean < 1.3e-3))]
    for label in range(1, int(truth.mask.sum() * np.exp(random.uniform(-8, -5.8))) + 2):
        candidates = places[int(random.random() < 0.25)]
        if not len(candidates):
            continue
        size = random.choice([1, 2, 3, 4, 5, 7, 12], p=[0.04, 0.42, 0.27, 0.12, 0.09, 0.05, 0.01])
        extent = np.full(3, size)
        if random.random() < 0.3:
            extent += random.integers(0, 4, 3)
        low = np.maximum(candidates[random.integers(len(candidates))] - extent // 2, 0)
        box = tuple(map(slice, low, np.minimum(low + extent, shape)))
        offsets = (np.moveaxis(np.indices(labels[box].shape), 0, -1) + 0.5) / extent * 2 - 1
        inside = truth.mask[box] & (labels[box] == 0)
        if random.random() < 0.6:
            inside &= np.linalg.norm(offsets, axis=-1) < 1 + 0.15 * random.normal(size=inside.shape)
        matrices = to_matrices(tensors[box][inside])
        values, vectors = np.linalg.eigh(matrices)
        level = values.mean(axis=1, keepdims=True)
        anisotropy = random.choice(
            [random.uniform(0.15, 0.7), 1, random.uniform(1.3, 1.8)], p=[0.5, 0.15, 0.35]
        )
        diffusivity = random.choice(
            [random.uniform(0.45, 0.8), 1, random.uniform(1.2, 2)], p=[0.25, 0.45, 0.3]
        )
        values = np.maximum(level + anisotropy * (values - level), 0.1 * level) * diffusivity
        tensors[box][inside] = from_matrices(vectors * values[:, None] @ vectors.mT)
        s0[box][inside] *= random.uniform(0.9, 1.7) if random.random() < 0.3 else 1
        labels[box][inside] = label if size > 1 else -1
    return Truth(truth.grid, tensors, s0, truth.mask, np.maximum(labels, 0))
