"""The patch filter's parts, against slow and obvious versions."""

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._auto import wiener
from DTRegularizationLib._auto.classes import CHANNEL_SIGNS, FLIPS, Classes
from DTRegularizationLib._auto.patches import Patches, learn_priors
from DTRegularizationLib._noise.lattice import BASIS
from DTRegularizationLib._noise.tensors import TensorNoise
from DTRegularizationLib._numerics.symmetric import to_matrices
from DTRegularizationLib._progress import SILENT
from DTRegularizationLib._volumes.domain import Domain


@pytest.fixture(scope="module")
def measurement():
    plain = dtr.fit(dtr.simulate(dtr.phantom(shape=(30, 12, 8))), method="wls", mask="none")
    domain = Domain(plain.grid, plain.mask)
    return TensorNoise(domain.gather(plain.components), domain).measurement()


def patches_of(measurement):
    lattice = measurement.lattice
    field = lattice.extended(measurement.values)
    classes = Classes(lattice, field, 3)
    return Patches(lattice, field, classes)


def test_the_channel_signs_mirror_a_tensor():
    basis = to_matrices(BASIS)
    for flip, signs in zip(FLIPS, CHANNEL_SIGNS, strict=True):
        assert basis * np.outer(flip, flip) == pytest.approx(basis * signs[:6, None, None])


def test_the_filter_is_the_weighted_mean_of_filtered_patches(measurement, monkeypatch):
    monkeypatch.setattr(wiener, "_CHUNK", 500)
    lattice = measurement.lattice
    patches = patches_of(measurement)
    priors = learn_priors(patches, measurement, SILENT)
    spatial = np.linalg.cholesky(measurement.patch_correlation())
    filters = [wiener._removal(prior, spatial) for prior in priors]
    column = {tuple(offset): number for number, offset in enumerate(lattice.offsets)}
    sums, window = np.zeros((len(patches.field), 7)), lattice.window(wiener._OWN_WEIGHT)
    for voxel, key in enumerate(patches.keys):
        (mean, removal), flip = filters[key // 8], key % 8
        table = lattice.patches[voxel, [column[tuple(o * FLIPS[flip])] for o in lattice.offsets]]
        patch = (patches.field[table, :6] * CHANNEL_SIGNS[flip, :6]).ravel()
        clean = (patch - (patch - mean) @ removal).reshape(27, 6) * CHANNEL_SIGNS[flip, :6]
        sums[table] += np.column_stack([clean, np.ones(27)]) * window[:, None]
    found = wiener.Wiener(priors, measurement, 1)(patches, SILENT)
    assert np.abs(found - (sums[:, :6] / sums[:, 6:])[: lattice.count]).max() < 1e-4


def test_the_truths_variance_along_sample_eigenvectors_is_recovered():
    variances = np.r_[8.0, 3, 1.5, np.zeros(397)]
    rows = np.random.default_rng(0).standard_normal((1600, 400)) * np.sqrt(variances + 1)
    values, vectors = np.linalg.eigh(rows.T @ rows / 1600)
    found, true = wiener._true_variances(values, 0.25), variances @ vectors**2
    assert found[-3:] == pytest.approx(true[-3:], rel=0.2)
    assert found[:-3].mean() < 0.025
