"""Slow, obvious tensor arithmetic and changes of grid, independent of the library's kernels."""

import dataclasses

import numpy as np
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr


def principal(matrices):
    return np.linalg.eigh(np.asarray(matrices, float))[1][..., 2]


def fa(matrices):
    values = np.maximum(np.linalg.eigvalsh(np.asarray(matrices, float)), 0)
    return np.sqrt(4.5 * values.var(axis=-1) / np.maximum((values**2).sum(-1), 1e-40))


def degrees_between(first, second):
    """The angle between directions that have no sign."""
    sine = np.linalg.norm(np.cross(first, second), axis=-1)
    return np.degrees(np.arctan2(sine, np.abs(np.sum(first * second, axis=-1))))


def direction_error(result, truth, least_fa=0.3):
    """The mean angle between two fields' principal directions in the truth's white matter."""
    white = fa(truth.matrices()) > least_fa
    found, expected = principal(result.matrices()[white]), principal(truth.matrices()[white])
    return degrees_between(found, expected).mean()


def rotation(seed):
    return Rotation.random(random_state=seed).as_matrix()


def reorder_array(array, order, flips):
    """The array with its voxel axes permuted, then flipped."""
    return np.flip(np.transpose(array, (*order, *range(3, array.ndim))), flips)


def reordered(image, order=(2, 0, 1), flips=(0,)):
    """The same DWI, TensorField or Volume in world space, stored in another axis order."""
    affine = image.grid.affine[:, [*order, 3]].copy()
    shape = tuple(image.grid.shape[axis] for axis in order)
    for axis in flips:
        affine[:, 3] += affine[:, axis] * (shape[axis] - 1)
        affine[:, axis] *= -1
    arrays = {
        name: reorder_array(value, order, flips)
        for name, value in vars(image).items()
        if isinstance(value, np.ndarray)
    }
    return dataclasses.replace(image, grid=dtr.Grid(shape, affine), **arrays)


def turned(image, matrix):
    """A DWI or TensorField after the head and its grid have turned together."""
    affine = image.grid.affine.copy()
    affine[:3] = matrix @ affine[:3]
    grid = dtr.Grid(image.grid.shape, affine)
    if isinstance(image, dtr.DWI):
        table = dtr.GradientTable(image.gradients.bvals, image.gradients.directions @ matrix.T)
        return dtr.DWI(grid, image.signal, table)
    return dtr.TensorField.from_matrices(grid, matrix @ image.matrices() @ matrix.T)
