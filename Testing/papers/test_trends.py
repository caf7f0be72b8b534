"""The trends that docs/papers.md reports, on smaller phantoms."""

import experiments as runs
import pytest
from oracles import fa

import DTRegularizationLib as dtr

SMALL = (24, 24, 8)


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


def test_coulons_best_lambda_falls_as_the_noise_rises():
    errors = [runs.error_by_lambda(variance, SMALL) for variance in (1, 25, 400)]
    best = [runs.best_lambda(each) for each in errors]
    assert runs.LAMBDAS[-1] > best[0] > best[1] > best[2]
    left = [each[weight == runs.LAMBDAS] for each, weight in zip(errors, best, strict=True)]
    assert left[0] < left[1] < left[2] < 0.2 * errors[2][-1]


@pytest.mark.parametrize("variance", [25, 400])
def test_coulons_method_restores_the_ring_and_keeps_its_borders(variance):
    truth, noisy = runs.scanned("ring", variance, SMALL)
    weight = runs.PAPERS_LAMBDAS[variance] * runs.FA_FACTOR
    result = dtr.regularize(noisy, method="coulon", published=True, attachment=weight)
    bundle = runs.in_bundles(truth)
    before, after = (runs.angles(field, truth)[bundle] for field in (noisy, result))
    assert after.mean() < 0.6 * before.mean() and after.max() < 15
    anisotropy = fa(result.matrices())
    assert anisotropy[bundle].mean() > 2 * anisotropy[~bundle].mean()


def test_the_eigenvalues_spread_falls_and_then_rises():
    start, least, late = runs.spread_by_step([0, 20, 90], (28, 28, 10))
    assert (least < 0.5 * start).all()
    assert (late > least).all() and (late[0] > 1.2 * least[0]).all()


def test_chefdhotels_frames_need_alignment_and_only_spd_swells():
    fields = runs.matrix_flows()
    errors = {name: runs.angles(field, fields["truth"]).mean() for name, field in fields.items()}
    assert errors["orthogonal"] < 0.4 * errors["noisy"]
    assert errors["unaligned"] > 2 * errors["orthogonal"]
    assert errors["isospectral"] == pytest.approx(errors["orthogonal"], rel=0.2)
    middle = {name: runs.eigenvalues(field)[..., 1].mean() for name, field in fields.items()}
    assert middle.pop("spd") > 1.05 * 0.5e-3
    assert list(middle.values()) == pytest.approx([0.5e-3] * 5, rel=1e-4)


def test_tschumperles_estimator_beats_least_squares_which_beats_the_direct_one():
    fields = runs.estimators((16, 16, 6))
    truth = fields.pop("truth")
    direct, squares, *variational = (
        runs.angles(field, truth)[runs.in_bundles(truth)].mean() for field in fields.values()
    )
    assert direct > 1.3 * squares and squares > 1.3 * max(variational)
    positive = [runs.eigenvalues(field).min() > 0 for field in fields.values()]
    assert positive == [False, False, True, True, True]


def test_in_fluid_creusens_linear_flow_destroys_what_perona_malik_denoises():
    crossing, clean, noisy = runs.crossing_in_fluid((11, 11, 7))
    linear, adaptive = (
        dtr.enhance(noisy, published=True, time_step=0.2, **options).field
        for options in ({"method": "linear"}, {"contrast": 0.45})
    )
    errors = [runs.bundle_error(crossing, field, clean) for field in (adaptive, noisy, linear)]
    assert errors[0] < 0.8 * errors[1] < 0.2 * errors[2]


def test_only_a_middle_k_infers_creusens_crossing():
    crossing = runs.crossing_in_fluid((11, 11, 7))[0]
    small, middle, large, linear = (
        runs.crossing_depth(crossing, runs.inferred(crossing, contrast, time_step=0.2))
        for contrast in (0.05, 2, 1000, None)
    )
    assert small == pytest.approx(1, abs=0.02)
    assert middle > 1.2
    assert large == pytest.approx(linear, abs=0.01) and linear < 0.9
