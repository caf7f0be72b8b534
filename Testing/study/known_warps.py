"""Scans made from a template's FA by a known warp, with the labels where they truly lie."""

import numpy as np
from scipy import ndimage
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr


def tensors_with(grid, fa):
    """Prolate tensors of this FA where it is above zero."""
    excess = fa / np.sqrt(3 - 2 * fa**2)
    components = np.zeros((*grid.shape, 6), np.float32)
    components[..., 0], components[..., 3] = 1 + 2 * excess, 1 - excess
    components[..., 5] = components[..., 3]
    return dtr.TensorField(grid, 8e-4 * components * (fa > 0)[..., None], fa > 0)


def sampled(volume, points, order):
    at = np.moveaxis(volume.grid.to_index(points), -1, 0)
    return ndimage.map_coordinates(volume.data, at, order=order)


def warped(
    template, labels, voxel=(3, 3, 3), turn=(0, 0, 0), height=160, ventricles=0, lesion=None
):
    """Noisy tensors, their true labels, and the true map from their RAS to the template's.

    `ventricles` is how many mm the tissue around them has moved out, and `lesion` a point of the
    template around which FA is halved.
    """
    middle = np.array([0, -18, 14])
    shape = np.rint(np.divide((170, 200, height), voxel)).astype(int)
    affine = np.diag([*voxel, 1.0])
    affine[:3, 3] = [25, 40, -30] - (shape - 1) / 2 * voxel
    grid = dtr.Grid(tuple(shape), affine)
    linear = Rotation.from_rotvec(turn, degrees=True).as_matrix() * [1.08, 1.03, 1.1]

    def to_template(points):
        places = (points - [25, 40, -30]) @ linear.T
        places = places + 3.5 * np.sin(np.roll(places, 1, axis=-1) / 19 + [0, 1, 2])
        distance = np.linalg.norm(places, axis=-1, keepdims=True) / 20
        return middle + places * (1 - ventricles / 20 * np.exp((1 - distance**2) / 2))

    centres = np.moveaxis(np.indices(shape), 0, -1)
    places = to_template(grid.to_world(centres))
    depths = (-1 / 3, 0, 1 / 3)
    fa = np.mean(
        [
            sampled(template, to_template(grid.to_world(centres + np.array([0, 0, k]))), 1)
            for k in depths
        ],
        0,
    )
    if lesion is not None:
        fa *= np.where(np.linalg.norm(places - lesion, axis=-1) < 12, 0.5, 1)
    noise = np.random.default_rng(0).normal(0, 0.04, shape)
    fa = np.where(fa > 0.03, np.clip(fa + noise, 0.01, 0.95), 0)
    return tensors_with(grid, fa), sampled(labels, places, 0), to_template
