import numpy as np
import pytest
from oracles import degrees_between, fa, principal
from scipy import stats

import DTRegularizationLib as dtr
from DTRegularizationLib._phantoms import even_gradients


def test_the_torus_runs_around_the_axis_with_the_papers_eigenvalues():
    torus = dtr.phantom("torus")
    bundle = fa(torus.matrices()) > 0.5
    tangents = np.cross([0, 0, 1], torus.grid.to_world(np.argwhere(bundle)))
    assert degrees_between(principal(torus.matrices()[bundle]), tangents).max() < 1e-3
    values = np.linalg.eigvalsh(torus.matrices()) * 1e6
    assert np.abs(values[bundle] - [200, 200, 1700]).max() < 0.01
    assert np.abs(values[~bundle] - 700).max() < 0.01


def test_the_crossing_holds_the_mean_tensor():
    matrices = dtr.phantom("crossing", shape=(21, 21, 7)).matrices() * 1e6
    np.testing.assert_allclose(matrices[10, 10, 3], np.diag([950, 950, 200]), atol=0.01)
    assert (fa(matrices[0]) > 0.5).sum() == 9


def test_the_noise_is_rician():
    dwi = dtr.simulate(dtr.phantom(), snr=2, s0=100)
    assert stats.kstest(dwi.signal[..., 0].ravel(), stats.rice(2, scale=50).cdf).pvalue > 0.01


def test_six_even_directions_are_the_axes_of_an_icosahedron():
    directions = even_gradients(6).directions[1:]
    cosines = np.abs(directions @ directions.T)[np.triu_indices(6, 1)]
    assert cosines == pytest.approx(5**-0.5, abs=1e-3)


@pytest.mark.parametrize("count", [7, 12, 15, 20, 30, 64, 107])
def test_even_directions_keep_their_distance(count):
    directions = even_gradients(count).directions[1:]
    closest = np.arccos(np.abs(directions @ directions.T)[np.triu_indices(count, 1)].max())
    assert closest > 0.85 * np.sqrt(2 * np.pi / count)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda truth, scan: dtr.phantom(shape=(3, 3)), "three sizes"),
        (lambda truth, scan: dtr.simulate(scan), "takes a tensor volume"),
        (lambda truth, scan: dtr.simulate(truth, gradients=np.eye(3)), "GradientTable"),
        (lambda truth, scan: dtr.DWI(scan.grid, 1j * scan.signal, scan.gradients), "magnitude"),
        (lambda truth, scan: dtr.set_threads(1.5), "whole number"),
    ],
)
def test_arguments_of_the_wrong_kind_are_refused(call, message):
    truth = dtr.phantom(shape=(4, 4, 4))
    with pytest.raises(dtr.InputError, match=message):
        call(truth, dtr.simulate(truth))
