"""The flow against its closed forms and invariants."""

import numpy as np
import pytest
from oracles import direction_error, reorder_array, reordered, rotation, turned
from scipy.special import eval_legendre

import DTRegularizationLib as dtr
from DTRegularizationLib._enhancement.sphere import Sphere, icosahedral
from DTRegularizationLib._numerics import memory

METHODS = ["linear", "perona-malik"]


def field_of(values, directions, affine=None):
    """An orientation field from an array (i, j, k, d)."""
    grid = dtr.Grid(values.shape[:3], np.eye(4) if affine is None else affine)
    rows = values.T.reshape(len(directions), -1).astype(np.float32)
    return dtr.OrientationField(grid, np.ones(grid.shape, bool), directions, rows)


def dense(field):
    values = np.zeros((*field.grid.shape, len(field.directions)), np.float32)
    values.T[:, field.mask.T] = field.values
    return values


def linear(source, **options):
    return dtr.enhance(source, method="linear", tensor_noise=0, **options).field


@pytest.fixture(scope="module")
def noisy():
    scan = dtr.simulate(dtr.phantom("crossing", shape=(15, 14, 7), angle=70), snr=20)
    mask = np.random.default_rng(0).random(scan.grid.shape) < 0.95
    fitted = dtr.fit(scan, method="wls", mask=mask)
    grid = dtr.Grid(fitted.grid.shape, fitted.grid.affine * [1, 1.1, 1.6, 1])
    return dtr.TensorField(grid, fitted.components, fitted.mask)


@pytest.mark.parametrize(
    ("orientations", "order", "tolerance"),
    [(42, 2, 0.1), (162, 2, 0.03), (162, 4, 0.1), (642, 2, 0.01), (642, 4, 0.03), (642, 6, 0.06)],
)
def test_a_harmonic_decays_at_its_own_rate(orientations, order, tolerance):
    directions = icosahedral(orientations)
    wave = eval_legendre(order, directions @ rotation(0)[0])
    found = linear(field_of(np.tile(2 + wave, (2, 2, 2, 1)), directions), d44=0.02, time=1.5)
    left = np.polyfit(wave, found.values[:, 0], 1)[0]
    assert -np.log(left) == pytest.approx(0.02 * order * (order + 1) * 1.5, rel=tolerance)
    assert found.values[:, 0] == pytest.approx(2 + left * wave, abs=0.02)


def spreads(spacing, frame, **options):
    """Each orientation's variance along itself and across, in squared shortest sides."""
    affine = np.eye(4)
    affine[:3, :3] = frame * spacing
    directions = icosahedral(162) @ frame.T
    values = np.zeros((19, 19, 19, 81))
    values[9, 9, 9] = 1
    found = dense(linear(field_of(values, directions, affine), d44=0, **options))
    points = (np.moveaxis(np.indices((19,) * 3), 0, -1) - 9) @ affine[:3, :3].T / min(spacing)
    along = (found * (points @ directions.T) ** 2).sum(axis=(0, 1, 2))
    total = np.einsum("ijkd,ijk->d", found, (points**2).sum(axis=-1))
    return along, (total - along) / 2


@pytest.mark.parametrize("spacing", [(2, 2, 2), (0.1, 0.1, 0.25)])
def test_a_point_spreads_along_its_orientation_and_leaks_less_than_in_the_paper(spacing):
    along, across = spreads(spacing, rotation(1), d33=0.8, time=1.25)
    assert along == pytest.approx(2 * 0.8 * 1.25, rel=2e-3)
    # The paper's trilinear step to a fraction f of a voxel adds a variance of f(1 − f).
    directions, sides = icosahedral(162), np.divide(spacing, min(spacing))
    fractions = np.abs(directions) / sides
    trilinear = (fractions * (1 - fractions) * sides**2 * (1 - directions**2)).sum(axis=1) / 2
    assert (across / along).mean() < 0.5 * trilinear.mean()
    assert (across / along).max() < 0.5 * trilinear.max()


@pytest.mark.parametrize(("d11", "d33"), [(0.3, 1), (1, 1), (1, 0.3)])
def test_d11_spreads_a_point_across(d11, d33):
    along, across = spreads((1, 1, 1), np.eye(3), d11=d11, d33=d33, time=0.5)
    assert along == pytest.approx(d33, rel=0.01)
    assert across == pytest.approx(d11, rel=0.01)


@pytest.mark.parametrize("options", [{"method": "linear"}, {"contrast": 0.7}])
def test_one_k_keeps_mass_and_the_range_of_values(noisy, options):
    before, after = (dtr.enhance(noisy, strength=s, **options).field for s in (0, 1))
    masses = [
        Sphere(f.directions).areas @ f.values.sum(axis=1, dtype=float) for f in (before, after)
    ]
    assert masses[1] == pytest.approx(masses[0], rel=1e-5)
    assert after.values.min() >= before.values.min() >= 0
    assert after.values.max() < before.values.max()


def test_a_very_large_k_gives_the_linear_result(noisy):
    expected = dtr.enhance(noisy, method="linear").field.values
    assert dtr.enhance(noisy, contrast=1e6).field.values == pytest.approx(expected, abs=1e-5)
    assert np.abs(dtr.enhance(noisy).field.values - expected).max() > 0.1


def test_perona_malik_is_the_papers_scheme_along_an_axis():
    """Section 3, on jumps so far below 2K that no link shuts."""
    line = 1 + 0.03 * np.random.default_rng(1).random(12)
    directions, contrast = icosahedral(42), 0.1
    field = field_of(np.tile(line[:, None, None, None], (1, 1, 1, 21)), directions)
    made = dtr.enhance(field, contrast=contrast, d44=0, time=0.25, time_step=0.25).field
    jumps = np.diff(line, prepend=line[0], append=line[-1])
    opening = np.exp(-(np.maximum(np.abs(jumps[1:]), np.abs(jumps[:-1])) ** 2) / contrast**2)
    flux = np.pad((opening[1:] + opening[:-1]) / 2 * jumps[1:-1], 1)
    found = made.values[np.abs(directions[:, 0]).argmax()]
    assert found - line == pytest.approx(0.25 * np.diff(flux), abs=1e-5)


def test_nothing_crosses_a_gap_in_the_mask():
    values = np.ones((9, 9, 9, 81))
    values[:4] = 5
    field = field_of(values, icosahedral(162))
    mask = np.ones(field.grid.shape, bool)
    mask[4] = False
    assert dense(linear(field, mask=mask))[mask] == pytest.approx(values[mask], abs=1e-4)


@pytest.mark.parametrize("method", METHODS)
def test_turning_the_head_turns_the_field(noisy, method):
    matrix = rotation(2)
    expected = dtr.enhance(noisy, method=method).field
    found = dtr.enhance(turned(noisy, matrix), method=method).field
    assert found.directions == pytest.approx(expected.directions @ matrix.T, abs=1e-6)
    assert found.values == pytest.approx(expected.values, abs=0.01)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(("order", "flips"), [((1, 0, 2), ()), ((2, 0, 1), (0, 2))])
def test_the_field_does_not_depend_on_how_voxels_are_stored(noisy, method, order, flips):
    expected = dtr.enhance(noisy, method=method)
    found = dtr.enhance(reordered(noisy, order, flips), method=method)
    same = np.abs(found.field.directions @ expected.field.directions.T).argmax(axis=1)
    values = reorder_array(dense(expected.field), order, flips)[..., same]
    assert dense(found.field) == pytest.approx(values, abs=2e-3)
    ours, theirs = found.peaks.vectors, reorder_array(expected.peaks.vectors, order, flips)
    apart = np.minimum(*(np.abs(ours + sign * theirs).max(axis=-1) for sign in (1, -1)))
    assert np.mean(apart < 0.005) > 0.998


def test_enhancing_again_continues_the_flow(noisy):
    options = {"d44": 0.01, "time_step": 0.25}
    half = linear(noisy, time=1, **options)
    kept = half.values.copy()
    twice, once = linear(half, time=1, **options), linear(noisy, time=2, **options)
    assert twice.values == pytest.approx(once.values, abs=1e-5)
    assert np.array_equal(half.values, kept)


def test_strength_multiplies_the_time(noisy):
    doubled = linear(noisy, time=1, strength=2).values
    assert np.array_equal(doubled, linear(noisy, time=2).values)


@pytest.mark.parametrize("sharpening", [1, 2, 3.5])
def test_no_strength_gives_the_lifted_tensors_back(sharpening):
    truth = dtr.phantom("ring", shape=(10, 10, 4))
    made = dtr.enhance(truth, strength=0, sharpening=sharpening)
    n = made.field.directions
    lifted = np.einsum("dx,ijkxy,dy->ijkd", n, truth.matrices() * 1e3, n) ** sharpening
    assert dense(made.field) == pytest.approx(lifted, rel=1e-4)
    assert made.tensors().components == pytest.approx(truth.components, abs=1e-8)


def test_defaults_follow_the_noise():
    truth = dtr.phantom("crossing", shape=(21, 21, 11))
    fits = [dtr.fit(dtr.simulate(truth, snr=snr), method="wls") for snr in (100, 30, 10)]
    chosen = [dtr.enhance(fit, strength=0).record.options for fit in fits]
    for name in ("tensor_noise", "least_contrast", "d44"):
        assert chosen[0][name] < chosen[1][name] < chosen[2][name]
    # K is set by the bundles, however noisy the tissue around them.
    assert [options["contrast"] for options in chosen] == pytest.approx(
        [0.75 * 1.7**2] * 3, rel=0.2
    )


def test_anchoring_restores_the_tensors_and_keeps_the_detail():
    truth = dtr.phantom("crossing", shape=(15, 15, 7))
    free, half, held = (dtr.enhance(truth, anchoring=share) for share in (0, 0.5, 1))
    moved, less, none = (
        made.tensors().components - truth.components for made in (free, half, held)
    )
    assert np.abs(moved).max() > 1e-4 and np.abs(none).max() < 1e-8
    assert less == pytest.approx(moved / 2, abs=1e-8)
    assert held.fiber_count().data[7, 7, 3] == 2


def test_the_default_takes_two_thirds_off_the_error_of_a_noisy_ring():
    truth = dtr.phantom("ring", shape=(32, 32, 16))
    fitted = dtr.fit(dtr.simulate(truth, snr=12), method="wls")
    after = direction_error(dtr.enhance(fitted).tensors(), truth)
    assert after < direction_error(fitted, truth) / 3


def test_the_recorded_options_repeat_the_result(noisy):
    first = dtr.enhance(noisy)
    again = dtr.enhance(noisy, **first.record.options)
    assert again.field.values == pytest.approx(first.field.values, abs=1e-5)


def test_the_stability_bound_is_allowed_and_a_longer_step_refused():
    values = np.random.default_rng(2).random((6, 6, 6, 81))
    field = field_of(values, icosahedral(162))
    bound = linear(field).record.figures["stability_bound"]
    assert bound == pytest.approx(1 / 2, rel=1e-3)  # Eq. 10, for D33 = 1 and D11 = 0.
    made = linear(field, time_step=bound, time=40 * bound, d44=0).values
    assert made.min() >= 0 and made.max() <= 1
    with pytest.raises(dtr.InputError, match=r"time_step is 0.51.*stable only up to 0.5"):
        linear(field, time_step=0.51)


@pytest.mark.parametrize("method", METHODS)
def test_the_enhancement_runners_agree(noisy, method, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.delenv("DTREG_RUNNER", raising=False)
    compiled = dtr.enhance(noisy, method=method).field.values
    monkeypatch.setenv("DTREG_RUNNER", "numpy")
    assert dtr.enhance(noisy, method=method).field.values == pytest.approx(compiled, abs=1e-4)


@pytest.mark.parametrize("shape", [(1, 1, 1), (9, 1, 1), (9, 9, 1), (6, 6, 6)])
@pytest.mark.parametrize("size", [1e-12, 1e-3, 1e30])
def test_odd_shapes_and_wild_tensors_give_finite_results(shape, size):
    components = size * np.random.default_rng(3).standard_normal((*shape, 6))
    field = dtr.TensorField(dtr.Grid(shape, np.eye(4)), components)
    made = dtr.enhance(field, mask="none")
    assert made.field.values.min() >= 0
    for array in (made.field.values, made.peaks.vectors, made.tensors().components):
        assert np.isfinite(array).all()
    assert np.isfinite(made.glyphs().points).all()
    assert np.isfinite(dtr.texture(field, mask="none", scale=2).data).all()


def test_bad_input_is_refused(noisy):
    field = linear(noisy, strength=0)
    clustered = dtr.OrientationField(field.grid, field.mask, field.directions[:9], field.values[:9])
    damaged = dtr.OrientationField(field.grid, field.mask, field.directions, field.values * np.nan)
    for source, options, words in (
        (field, {"orientations": 42}, "lifted with 162"),
        (field, {"mask": ~field.mask}, "mask misses the orientation field"),
        (clustered, {}, "9 directions do not cover the sphere"),
        (damaged, {}, "holds NaN"),
        (noisy, {"contrast": 1, "least_contrast": 2}, "no more than contrast"),
    ):
        with pytest.raises(dtr.InputError, match=words):
            dtr.enhance(source, **options)


def test_a_job_that_would_not_fit_is_refused_before_it_starts(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 50_000_000)
    seen = []
    with pytest.raises(dtr.InputError, match=r"38,400 voxels.*about \d+ MB.*fewer orientations"):
        dtr.enhance(dtr.phantom(), orientations=642, progress=lambda done, _: seen.append(done))
    assert seen == [0]


def test_progress_rises_and_can_cancel(noisy):
    seen = []
    dtr.enhance(noisy, progress=lambda done, _: seen.append(done))
    assert np.diff(seen).min() > -1e-9 and seen[-1] == 1

    def cancel(fraction, stage):
        if 0.3 < fraction < 0.7:
            raise dtr.Cancelled

    with pytest.raises(dtr.Cancelled):
        dtr.enhance(noisy, progress=cancel)
