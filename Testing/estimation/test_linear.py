import numpy as np
import pytest
from oracles import degrees_between, direction_error, fa, principal, reordered, rotation, turned

import DTRegularizationLib as dtr
from DTRegularizationLib._phantoms import even_gradients

TRUTH = turned(dtr.phantom("ring", shape=(16, 16, 8)), rotation(0))


def plain(dwi, method="wls", **options):
    return dtr.fit(dwi, method=method, mask="none", **options)


@pytest.mark.parametrize(("method", "count"), [("direct", 6), ("ols", 12), ("wls", 30)])
def test_a_clean_scan_gives_back_its_tensors_and_s0(method, count):
    fitted = plain(dtr.simulate(TRUTH, gradients=count, snr=None, s0=321), method, residual=True)
    np.testing.assert_allclose(fitted.components, TRUTH.components, atol=5e-9)
    np.testing.assert_allclose(fitted.record.maps["s0"].data, 321, rtol=1e-5)
    assert fitted.record.maps["residual"].data.max() < 1e-2


def test_direct_is_the_sum_over_the_dual_basis():
    dwi = dtr.simulate(TRUTH, gradients=6)
    g = dwi.gradients.directions[1:]
    basis = 1000 * np.einsum("ki,kj->kij", g, g)
    dual = np.einsum("kl,lij->kij", np.linalg.inv(np.einsum("kij,lij->kl", basis, basis)), basis)
    expected = np.einsum("...k,kij->...ij", np.log(dwi.signal[..., :1] / dwi.signal[..., 1:]), dual)
    np.testing.assert_allclose(plain(dwi, "direct").matrices(), expected, atol=5e-9)


def test_direct_refuses_more_than_six_directions():
    with pytest.raises(dtr.InputError, match=r"12 diffusion-weighted .* exactly 6.* wls"):
        plain(dtr.simulate(TRUTH, gradients=12), "direct")


def assert_equals_dipy(dwi, mask, method):
    dti = pytest.importorskip("dipy.reconst.dti")
    from dipy.core.gradients import gradient_table

    table = gradient_table(dwi.gradients.bvals, bvecs=dwi.gradients.directions)
    solve = {"ols": dti.ols_fit_tensor, "wls": dti.wls_fit_tensor}[method]
    signal = dwi.signal[mask].astype(float)
    lower, _ = solve(dti.design_matrix(table), signal, return_lower_triangular=True)
    ours = dtr.fit(dwi, method=method, mask=mask).matrices()[mask]
    np.testing.assert_allclose(ours, dti.from_lower_triangular(lower), atol=2e-8)


@pytest.mark.parametrize("method", ["ols", "wls"])
def test_equals_dipy_on_a_noisy_phantom(method):
    assert_equals_dipy(dtr.simulate(TRUTH, snr=8), np.ones(TRUTH.grid.shape, bool), method)


def test_wls_equals_dipy_on_a_real_scan(data):
    dwi = dtr.load(data / "prisma/axis.nii.gz")
    mask = dtr.fit(dwi, method="ols").mask & (dwi.signal.min(axis=-1) > 0)
    assert_equals_dipy(dwi, mask, "wls")


def test_the_residual_of_a_fit_follows_the_noise():
    fitted = plain(dtr.simulate(TRUTH, gradients=60, snr=50, s0=1000), residual=True)
    expected = 20 * np.sqrt((61 - 7) / 61)
    assert fitted.record.maps["residual"].data.mean() == pytest.approx(expected, rel=0.03)


def test_weighting_helps():
    dwi = dtr.simulate(TRUTH, gradients=30, snr=12)
    assert direction_error(plain(dwi), TRUTH) < 0.9 * direction_error(plain(dwi, "ols"), TRUTH)


def test_non_positive_tensors_are_counted_and_projected_on_request():
    dwi = dtr.simulate(TRUTH, gradients=6, snr=6)
    fitted, projected = plain(dwi), plain(dwi, project=True)
    negative = np.linalg.eigvalsh(fitted.matrices().astype(float))[..., 0] <= 0
    assert fitted.record.figures["non_positive"] == negative.sum() > 100
    assert projected.record.figures["repaired"] == negative.sum()
    assert np.linalg.eigvalsh(projected.matrices().astype(float)).min() > 0


def test_the_result_ignores_axis_order_and_signal_unit_and_turns_with_the_head():
    dwi = dtr.simulate(TRUTH)
    before = dwi.signal.copy()
    fitted = plain(dwi)
    for ours, expected in (
        (plain(reordered(dwi)), reordered(fitted)),
        (plain(turned(dwi, rotation(1))), turned(fitted, rotation(1))),
        (plain(dtr.DWI(dwi.grid, dwi.signal * 1e-9, dwi.gradients)), fitted),
    ):
        np.testing.assert_allclose(ours.components, expected.components, atol=2e-8)
    assert np.array_equal(dwi.signal, before)


@pytest.mark.parametrize("method", ["ols", "wls"])
def test_odd_samples_spoil_no_other_voxel_and_missing_ones_are_left_out(method):
    dwi = dtr.simulate(TRUTH, snr=None)
    dwi.signal[:5, 0, 0, 3] = [np.nan, np.inf, -np.inf, 0, -5]
    dwi.signal[:2, 1, 0] = [[np.nan], [0]]
    dwi.signal[2, 1, 0, 0] = np.nan
    fitted = plain(dwi, method, residual=True)
    sound = np.ones(TRUTH.grid.shape, bool)
    sound[3:5, 0, 0] = sound[:3, 1, 0] = False
    np.testing.assert_allclose(fitted.components[sound], TRUTH.components[sound], atol=5e-9)
    assert not fitted.components[:3, 1, 0].any()
    assert np.isfinite(fitted.components).all()
    assert np.isfinite(fitted.record.maps["residual"].data).all()


def test_two_shells_need_no_baseline():
    directions = np.tile(even_gradients(6).directions[1:], (2, 1))
    table = dtr.GradientTable(np.repeat([500, 1200], 6), directions)
    fitted = plain(dtr.simulate(TRUTH, gradients=table, snr=None))
    np.testing.assert_allclose(fitted.components, TRUTH.components, atol=5e-9)


@pytest.mark.parametrize(
    ("rows", "message"),
    [([0, 1, 2, 3, 4, 5, 5, 4], "5 independent directions"), (range(1, 13), "no baseline")],
)
def test_a_table_that_determines_no_tensor_is_refused(rows, message):
    full = even_gradients(12)
    table = dtr.GradientTable(full.bvals[list(rows)], full.directions[list(rows)])
    with pytest.raises(dtr.InputError, match=message):
        plain(dtr.simulate(TRUTH, gradients=table))


def test_a_straight_and_a_tilted_scan_of_one_head_agree_in_world_space(data):
    axis, ortho = (
        dtr.fit(dtr.load(data / f"prisma/{name}.nii.gz"), method="wls")
        for name in ("axis", "ortho")
    )
    white = ortho.mask & (fa(ortho.matrices()) > 0.4)
    index = np.rint(axis.grid.to_index(ortho.grid.to_world(np.argwhere(white)))).astype(int)
    inside = ((index >= 0) & (index < axis.grid.shape)).all(axis=1)
    ours, theirs = ortho.matrices()[white][inside], axis.matrices()[tuple(index[inside].T)]
    both = fa(theirs) > 0.4
    assert both.sum() > 3000
    assert np.median(degrees_between(principal(ours[both]), principal(theirs[both]))) < 8


def test_directions_in_a_narrow_cone_are_warned_of(recwarn):
    truth = dtr.phantom(shape=(6, 6, 4))
    even = dtr.simulate(truth, gradients=6)
    dtr.fit(even, method="ols")
    assert not recwarn
    squeezed = even.gradients.directions * [0.1, 0.1, 1]
    squeezed[1:] /= np.linalg.norm(squeezed[1:], axis=1, keepdims=True)
    narrow = dtr.simulate(truth, gradients=dtr.GradientTable(even.gradients.bvals, squeezed))
    with pytest.warns(dtr.DataWarning, match="unevenly spread"):
        dtr.fit(narrow, method="ols")


def test_a_voxel_whose_other_samples_determine_no_tensor_gets_a_zero_one():
    dwi = dtr.simulate(dtr.phantom(shape=(16, 16, 9)), gradients=7, snr=3)
    missing = np.random.default_rng(0).random(dwi.signal.shape) < 0.2
    dwi.signal[missing] = np.nan
    components = dtr.fit(dwi, method="wls", mask="none").components
    assert np.isfinite(components).all()
    assert not components[missing.sum(axis=-1) > 1].any()
    assert components[~missing.any(axis=-1)].any(axis=-1).all()
