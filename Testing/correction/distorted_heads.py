"""The made-up head in a known field. Its formulas are inverted, so nothing is resampled."""

import warnings
from dataclasses import replace
from functools import cache

import numpy as np
from moving_heads import GRID, MASK, TRUTH, TWELVE, rigid
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._phantoms import mean_direction_error
from DTRegularizationLib._phantoms.head import head_anatomy, head_field, head_grid, scan_in_poses

BASELINE = dtr.GradientTable([0], [[0, 0, 0]])
FIELD = head_field(GRID.to_world(np.moveaxis(np.indices(GRID.shape), 0, -1)))
BETWEEN_RUNS = (1.5, -1, 1, 1, 0, -1.5)


@cache
def run(size, table=TWELVE, move=(0,) * 6, code=None, seed=0):
    """A still run in `size` times the field; a negative size is the opposite phase encoding."""
    poses = rigid(np.tile(move, (len(table), 1)).astype(float))
    made = scan_in_poses(GRID, table, poses, poses[:, :3, :3], 30, seed, size)
    return replace(made, phase_encoding=code)


def forward(code="j+"):
    return run(1, code=code)


def backward(table=BASELINE, code="j-", size=-1):
    return run(size, table, BETWEEN_RUNS, code, 1)


def stranger():
    """A reversed baseline of something else: a cloud of blobs."""
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).random((*GRID.shape, 1)), 1) ** 8
    return replace(backward(), signal=1000 * blobs / blobs.mean())


@cache
def t1():
    return head_anatomy(head_grid(2))


def placed(volume, move):
    return dtr.Volume(dtr.Grid(volume.grid.shape, move @ volume.grid.affine), volume.data)


def quietly(*runs, **options):
    """`correct`, for which any warning is a failure."""
    with warnings.catch_warnings(action="error"):
        return dtr.correct(list(runs), **options)


def field_error(corrected, truth=FIELD):
    """In mm, less the even part, which cannot be told from a move."""
    shift = corrected.record.maps.get("shift")
    return float(((shift.data if shift else 0 * FIELD) - truth)[MASK].std())


def direction_error(dwi):
    with warnings.catch_warnings(action="ignore"):
        return mean_direction_error(dtr.fit(dwi, method="wls", mask=MASK), TRUTH)
