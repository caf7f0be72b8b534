"""Scan a truth in some way, and keep what the network would see beside what it should give."""

import dataclasses
import warnings
from functools import cache

import numpy as np
from anatomy import blurred, correlated, geometry, head, smooth_field, some_of, varied, with_lesions
from scipy import ndimage
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr
from DTRegularizationLib._auto.features import Features
from DTRegularizationLib._auto.prior import wiener_estimate
from DTRegularizationLib._correction.resampling import moved, roll_offs, unwarped
from DTRegularizationLib._correction.warp import Warp
from DTRegularizationLib._estimation.linear import least_squares
from DTRegularizationLib._estimation.scan import Scan, condition_number
from DTRegularizationLib._noise.scan import scan_regions
from DTRegularizationLib._noise.tensors import tensor_regions
from DTRegularizationLib._numerics.symmetric import IDENTITY, fractional_anisotropy
from DTRegularizationLib._phantoms import even_gradients
from DTRegularizationLib._progress import SILENT
from DTRegularizationLib._volumes.domain import Domain

KINDS = {"head": 0.66, "geometry": 0.17, "real": 0.17}
SCANS_PER_HEAD = 4
WHITE_FA, TISSUE_MD = 0.3, 1.2e-3
even = cache(even_gradients)


@dataclasses.dataclass
class Example:
    kind: str
    numbers: np.ndarray  # the lattice's box: each voxel's row, or −1
    inputs: np.ndarray
    unit: np.ndarray
    filtered: np.ndarray
    truth: np.ndarray  # for "real", a fit of the scan's other directions
    lesions: np.ndarray
    tissues: np.ndarray  # 1 in white matter, 2 in other tissue, 0 in fluid or where it is unknown


def scheme(random):
    count = random.choice(
        [6, 7, 9, 12, 15, 20, 30, 60], p=[0.36, 0.03, 0.05, 0.24, 0.06, 0.1, 0.13, 0.03]
    )
    directions = even(int(count)).directions[1:]
    if random.random() < 0.3:
        directions = directions + random.normal(0, 0.17, directions.shape)
    directions = Rotation.random(rng=random).apply(directions)
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    bvals = np.full(count, 1000.0 if random.random() < 0.6 else random.uniform(700, 2200))
    if count >= 20 and random.random() < 0.2:
        bvals = np.resize([random.uniform(500, 1000), random.uniform(1500, 2600)], count)
    baselines = random.choice([1, 2, 5], p=[0.8, 0.12, 0.08])
    table = dtr.GradientTable(
        np.r_[np.zeros(baselines), bvals], np.r_[np.zeros((baselines, 3)), directions]
    )
    return table if condition_number(table) < 6 else scheme(random)


def scanned(truth, sides, random):
    """A scan with noise that may be uneven, correlated or real-valued, and with small artefacts."""
    table, shape = scheme(random), truth.mask.shape
    design = table.design[:, :6].astype(np.float32)
    clean = (truth.s0[..., None] * np.exp(truth.tensors @ design.T)).astype(np.float32)
    if random.random() < 0.3:
        rough = ndimage.distance_transform_edt(
            ~(truth.s0 > 0), return_distances=False, return_indices=True
        )
        clean = clean[tuple(rough)]
        sizes = random.uniform(0, [0.05, 0.02, 0.015])
        for volume in np.moveaxis(clean, 3, 0):
            # What a correction leaves: a small shift, and gains that vary slowly and by slice.
            volume += np.tensordot(random.normal(0, sizes[0], 3), np.gradient(volume), 1)
            volume *= (
                1 + sizes[1] * smooth_field(shape, 8, random) + random.normal(0, sizes[2], shape[2])
            )
    noise = correlated(random.standard_normal((*clean.shape, 2), np.float32), sides)
    noise, gain = as_corrected(noise, truth.grid, random)
    snr = (
        np.exp(random.normal(np.log(20), 0.45))
        if random.random() < 0.9
        else random.uniform(40, 120)
    )
    level = np.median(truth.s0[truth.mask]) / (snr * np.sqrt(table.bvals.max() / 1000))
    if random.random() < 0.5:
        level = (
            level * np.exp(random.uniform(0.1, 0.35) * smooth_field(shape, 14, random))[..., None]
        )
    real, imaginary = np.moveaxis(noise, 4, 0) * np.float32(level)
    signal = clean + real if random.random() < 0.05 else np.hypot(clean + real, imaginary)
    return dtr.DWI(truth.grid, np.asfortranarray(signal), table), gain


def as_corrected(noise, grid, random):
    """Noise (i, j, k, volumes, 2), now and then resampled or unwarped, and the gain that it got."""
    way = random.choice(["left", "moved", "unwarped"], p=[0.55, 0.3, 0.15])
    if way == "left":
        return noise, None
    axis, softness = int(random.integers(2)), roll_offs(grid.spacing)
    shifts = random.uniform(0.5, 1.5) * smooth_field(grid.shape, 8, random)
    for number in range(1, noise.shape[3]) if way == "moved" else range(noise.shape[3]):
        pose = np.eye(4)
        pose[:3] += random.normal(0, [0.008, 0.008, 0.008, 0.4], (3, 4))
        for part in np.moveaxis(noise[:, :, :, number], 3, 0):
            part[...] = (
                moved(part, pose, grid.shape, softness)
                if way == "moved"
                else unwarped(part, pose, axis, shifts, softness)
            )
    warp = Warp(grid, axis, shifts * np.float32(grid.spacing[axis]), np.ones(1))
    return noise, warp.noise_gain() if way == "unwarped" else None


def tissues_of(tensors, mask):
    """Labels by the FA around each voxel, as regions are drawn, and not by its own."""
    fa = np.zeros(mask.shape)
    fa[mask] = fractional_anisotropy(tuple(tensors[mask].T.astype(float)))
    labels = np.where(ndimage.uniform_filter(fa, 3) > WHITE_FA, 1, 2)
    return labels * (tensors @ IDENTITY / 3 < TISSUE_MD)


def split(scan, random):
    """A few directions of a real scan, and the others."""
    table = scan.gradients
    weighted, baselines = np.flatnonzero(~table.baselines), np.flatnonzero(table.baselines)
    count = 6 if len(weighted) < 16 else random.choice([6, 6, 8])

    def part(volumes):
        return dtr.GradientTable(table.bvals[volumes], table.directions[volumes])

    orders = [np.split(random.permutation(weighted), [count]) for _ in range(60)]
    halves = min(orders, key=lambda both: max(condition_number(part(each)) for each in both))
    kept = np.r_[baselines[0], halves[0]], np.r_[baselines[-1], halves[1]]
    return [
        dtr.DWI(scan.grid, np.asfortranarray(scan.signal[..., each]), part(each)) for each in kept
    ]


def example(kind, scan, gain, mask, tensors, s0, lesions, from_tensors):
    domain = Domain(scan.grid, mask)
    plain = least_squares(samples := Scan(scan, domain), weighted=True)
    if gain is not None:
        samples.noise_gain = domain.gather(gain)
    region = (
        tensor_regions(plain[:6], domain) if from_tensors else scan_regions(samples, plain, SILENT)
    )[0]
    if not region.measurable or len(region.unmeasured):
        return None
    lattice, measurement = region.lattice, region.measurement()
    found = wiener_estimate(measurement, 1, SILENT)
    inputs, unit = Features(measurement, found)(slice(None))
    filtered, truth = np.zeros((2, lattice.count, 7), np.float32)
    filtered[:, : found.shape[1]] = found
    truth[:, :6] = lattice.channels(domain.gather(tensors))
    if not from_tensors:
        truth[:, 6] = np.log(np.maximum(domain.gather(s0)[lattice.voxels], 1e-9)) - region.log_unit
    numbers = np.full(lattice.shape, -1, np.int32)
    numbers[tuple(lattice.places)] = np.arange(lattice.count)
    labels = np.zeros(lattice.count) if lesions is None else domain.gather(lesions)[lattice.voxels]
    halves = (each.astype(np.float16) for each in (inputs, unit, filtered, truth.clip(-30, 30)))
    tissues = domain.gather(tissues_of(tensors, mask))[lattice.voxels] * (kind != "real")
    return Example(kind, numbers, *halves, labels.astype(np.int16), tissues.astype(np.int8))


def examples(heads, seed):
    """A few examples of one kind."""
    random = np.random.default_rng(seed)
    kind = str(random.choice(list(KINDS), p=list(KINDS.values())))
    scan, mask = heads[random.integers(len(heads))]
    made = []
    with warnings.catch_warnings(action="ignore"):
        base = head(scan, mask, random) if kind == "head" else None
        for _ in range(SCANS_PER_HEAD):
            from_tensors = random.random() < 0.15
            if kind == "real":
                scan, mask = heads[random.integers(len(heads))]
                part = some_of(ndimage.binary_erosion(mask, border_value=1), random)
                short, rest = split(scan, random)
                fit = dtr.fit(rest, method="wls", mask=part)
                truth = (fit.mask, fit.components, fit.record.maps["s0"].data, None)
                made.append(example(kind, short, None, *truth, from_tensors))
                continue
            truth = varied(base, random) if base else geometry(random)
            # A scanner's filter or zero filling correlates the noise, and blurs the anatomy too.
            sides = random.uniform(0, 0.4, 3) ** 1.3 * (random.random(3) < [0.7, 0.7, 0.3])
            sides *= random.random() < 0.45
            if sides.any() and random.random() < 0.5:
                truth = blurred(truth, sides)
            elif random.random() < 0.12:  # Interpolated within slices, and noisy even so.
                truth = blurred(truth, random.uniform(0.1, 0.4) * np.array([1, 1, 0]))
            if random.random() < (0.55 if base else 0.3):
                truth = with_lesions(truth, random)
            parts = truth.mask, truth.tensors, truth.s0, truth.lesions
            made.append(example(kind, *scanned(truth, sides, random), *parts, from_tensors))
    return [each for each in made if each is not None]
