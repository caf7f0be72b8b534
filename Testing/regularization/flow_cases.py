"""Small fields, and the papers' energies written slowly in float64."""

from functools import cache

import numpy as np
from oracles import rotation
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr
from DTRegularizationLib._volumes.domain import Domain

PENALTIES = ("hypersurface", "tikhonov", "tv", "perona-malik")


def phi(name, s, scale):
    if name == "tikhonov":
        return s**2 / 2
    if name == "hypersurface":
        return scale**2 * (np.sqrt(1 + (s / scale) ** 2) - 1)
    if name == "tv":
        return scale * (np.hypot(s, scale / 10) - scale / 10)
    return scale**2 * (1 - np.exp(-((s / scale) ** 2) / 2))


def oblique_grid(shape, spacing=(2.0, 2.5, 3.0)):
    affine = np.eye(4)
    affine[:3, :3] = rotation(5) * spacing
    return dtr.Grid(shape, affine)


def ragged_domain(seed, shape=(4, 3, 3)):
    return Domain(oblique_grid(shape), np.random.default_rng(seed).random(shape) < 0.85)


def pairs(domain):
    """Both voxels of each pair of face neighbours, and their distance in finest spacings."""
    steps = domain.indices.T[None] - domain.indices.T[:, None]
    first, second = np.nonzero((abs(steps).sum(-1) == 1) & (steps.sum(-1) == 1))
    return first, second, steps[first, second] @ domain.grid.spacing / domain.grid.spacing.min()


def random_tensors(count, seed):
    """Positive-definite matrices (count, 3, 3) of about unit size."""
    frames = Rotation.random(count, random_state=seed).as_matrix()
    return frames * np.random.default_rng(seed).uniform(0.1, 2, (count, 1, 3)) @ frames.mT


def derivative(function, point, direction, step=1e-5):
    return (function(point + step * direction) - function(point - step * direction)) / (2 * step)


@cache
def scanned(name="ring", snr=12.0, gradients=12, shape=(28, 28, 12)):
    """A phantom, its noisy scan, and the weighted fit."""
    truth = dtr.phantom(name, shape=shape)
    dwi = dtr.simulate(truth, gradients=gradients, snr=snr)
    return truth, dwi, dtr.fit(dwi, method="wls", mask="none")


@cache
def rescanned_brain(data, gradients, snr):
    """A slab of a real brain's tensors, its noisy scan, and the weighted fit."""
    real = dtr.fit(dtr.load(data / "prisma" / "ortho.nii.gz"), method="wls", project=True)
    mask = real.mask.copy()
    mask[..., :14] = mask[..., 24:] = False
    truth = dtr.TensorField(real.grid, real.components * mask[..., None], mask)
    dwi = dtr.simulate(truth, gradients=gradients, snr=snr, s0=real.record.maps["s0"].data)
    return truth, dwi, dtr.fit(dwi, method="wls", mask=mask)


def eigenvalues(field):
    """Ascending, in float64, of the tensors as they are stored."""
    return np.linalg.eigvalsh(field.matrices().astype(float))


def never_rises(energies):
    """Up to float32's rounding."""
    return len(energies) > 1 and np.diff(energies).max() <= 2e-6 * energies[0]
