"""Scans of the made-up head in known poses. It is given by formulas, so nothing is resampled."""

import dataclasses
from functools import cache

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr
from DTRegularizationLib._phantoms import even_gradients, head_phantom
from DTRegularizationLib._phantoms.head import scan_in_poses

TRUTH = head_phantom(4.0)
GRID, MASK = TRUTH.grid, TRUTH.mask
POINTS = np.c_[GRID.to_world(np.argwhere(MASK)[::11]), np.ones(len(np.argwhere(MASK)[::11]))]
TWELVE = even_gradients(12)


def rigid(path):
    """Poses (n, 4, 4) from rows of three turns in degrees and three shifts in mm."""
    poses = np.tile(np.eye(4), (len(path), 1, 1))
    poses[:, :3, :3] = Rotation.from_rotvec(path[:, :3], degrees=True).as_matrix()
    poses[:, :3, 3] = path[:, 3:]
    return poses


def walk(count, size=1.0, seed=0):
    path = np.cumsum(np.random.default_rng(seed).normal(0, size, (count, 6)), axis=0)
    return rigid(path - path[0])


def scan(poses, table=TWELVE, snr=30, eddy=None, grid=GRID, seed=0):
    whole = poses if eddy is None else eddy @ poses
    return scan_in_poses(grid, table, whole, poses[:, :3, :3], snr, seed)


@cache
def still():
    return scan(walk(13, 0))


@cache
def moving():
    return scan(walk(13)), walk(13)


@cache
def undone():
    """The moving scan, put back by its true poses with SciPy's splines."""
    given, poses = moving()
    mappings = np.linalg.inv(GRID.affine) @ poses @ GRID.affine
    volumes = [
        ndimage.affine_transform(given.signal[..., number], mapping, order=5, mode="reflect")
        for number, mapping in enumerate(mappings)
    ]
    directions = np.einsum("nab,na->nb", poses[:, :3, :3], TWELVE.directions)
    return dtr.DWI(GRID, np.stack(volumes, -1), dtr.GradientTable(TWELVE.bvals, directions))


def changed(dwi, change):
    signal = dwi.signal.copy()
    change(signal)
    return dataclasses.replace(dwi, signal=signal)


def part(dwi, volumes, **fields):
    table = dtr.GradientTable(dwi.gradients.bvals[volumes], dwi.gradients.directions[volumes])
    return dtr.DWI(dwi.grid, dwi.signal[..., volumes], table, **fields)


def pose_errors(corrected, poses):
    """The RMS distance in mm, for each volume, between the tissue's found and true places."""
    gaps = (np.array(corrected.record.figures["poses"]) - poses) @ POINTS.T
    return np.sqrt(np.square(gaps).sum(axis=1).mean(axis=1))


def tensor_error(dwi):
    fit = dtr.fit(dwi, method="wls", mask=MASK)
    return np.median(np.linalg.norm((fit.matrices() - TRUTH.matrices())[MASK], axis=(1, 2)))
