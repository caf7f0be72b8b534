"""What holds for each of the papers' methods, through the public functions."""

import dataclasses
from functools import partial

import numpy as np
import pytest
from flow_cases import eigenvalues, oblique_grid, rescanned_brain, scanned
from oracles import direction_error, reordered, rotation, turned

import DTRegularizationLib as dtr
from DTRegularizationLib._methods.flows import METHODS
from DTRegularizationLib._numerics.eigen import decompose
from DTRegularizationLib._regularization import coulon, flows

NAMES = [method.name for method in METHODS]
TURNING = [name for name in NAMES if name != "eigenvalues"]
SHAPE = (14, 12, 8)


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


def source_for(method, case):
    return case[1] if method == "variational" else case[2]


def apply(method, source, mask="none", **options):
    task = dtr.fit if method == "variational" else dtr.regularize
    return task(source, method=method, mask=mask, **options)


def small(method):
    """A noisy ring on an oblique grid of unequal voxels."""
    source = source_for(method, scanned(shape=SHAPE))
    return dataclasses.replace(source, grid=oblique_grid(SHAPE))


def assert_same(first, second):
    np.testing.assert_allclose(first.components, second.components, atol=2e-7)


def with_values(source, change):
    name = "signal" if isinstance(source, dtr.DWI) else "components"
    values = getattr(source, name).copy()
    change(values)
    return dataclasses.replace(source, **{name: values})


@pytest.mark.parametrize("published", [False, True])
@pytest.mark.parametrize("method", NAMES)
def test_the_result_is_the_same_however_the_grid_is_stored_or_turned(method, published):
    source, run = small(method), partial(apply, method, published=published)
    result = run(source)
    assert eigenvalues(result).min() > 0
    assert_same(run(reordered(source)), reordered(result))
    assert_same(run(turned(source, rotation(2))), turned(result, rotation(2)))


@pytest.mark.parametrize("method", NAMES)
def test_the_recorded_options_repeat_a_published_result(method):
    first = apply(method, small(method), published=True)
    assert_same(apply(method, small(method), **first.record.options), first)
    assert abs(apply(method, small(method)).components - first.components).max() > 1e-5


def test_published_keeps_the_options_given_and_refuses_our_additions():
    source = small("coulon")
    used = apply("coulon", source, published=True, diffusion_time=1).record.options
    assert (used["diffusion_time"], used["time_step"], used["exponent"]) == (1, 0.2, 3)
    with pytest.raises(dtr.InputError, match="debias is no part of coulon as it was published"):
        apply("coulon", source, published=True, debias=True)


@pytest.mark.parametrize("method", TURNING)
def test_a_solver_that_stops_at_its_limit_says_so(method, recwarn):
    assert apply(method, small(method)).record.figures["converged"]
    assert not recwarn
    with pytest.warns(dtr.DataWarning, match="limit of 1 iterations") as warned:
        assert apply(method, small(method), iterations=1).record.figures["converged"] is False
    assert len(warned) == 1


@pytest.mark.parametrize(
    ("method", "options"),
    [*((name, {}) for name in NAMES), ("directions", {"direction_energy": "tv"})],
)
def test_both_runners_agree(method, options, monkeypatch):
    pytest.importorskip("numba")
    plain = apply(method, small(method), **options)
    monkeypatch.setenv("DTREG_RUNNER", "numba")
    assert_same(apply(method, small(method), **options), plain)


@pytest.mark.parametrize("method", ["coulon", "orthogonal", "spectral"])
def test_the_eigenvectors_signs_do_not_matter(method, monkeypatch):
    def with_random_signs(tensors):
        values, vectors = decompose(tensors)
        signs = np.random.default_rng(0).choice(np.float32([-1, 1]), (3, 1, tensors.shape[1]))
        return values, vectors * signs

    expected = apply(method, small(method))
    for module in (coulon, flows):
        monkeypatch.setattr(module, "decompose", with_random_signs)
    assert_same(apply(method, small(method)), expected)


@pytest.mark.parametrize("method", NAMES)
def test_the_unit_of_the_input_does_not_matter(method):
    source = small(method)
    result = apply(method, with_values(source, lambda values: np.multiply(values, 8, out=values)))
    factor = 1 if method == "variational" else 8
    np.testing.assert_allclose(
        result.components / factor, apply(method, source).components, atol=2e-7
    )


@pytest.mark.parametrize("method", NAMES)
def test_thick_slices_hardly_mix(method):
    source = source_for(method, scanned(shape=SHAPE))
    given = {"noise": 80, "smoothing": 1} if method == "variational" else {"tensor_noise": 1e-4}
    if method not in ("variational", "eigenvalues"):
        given["attachment"] = 1
    if method in ("coulon", "eigenvalues"):
        given["diffusion_time"] = 1

    def influence(thickness):
        here = dataclasses.replace(source, grid=dtr.Grid(SHAPE, np.diag([2, 2, thickness, 1])))
        other = with_values(here, lambda values: np.copyto(values[:, :, 3], values[:, :, 4]))
        first, second = (apply(method, each, **given).components for each in (here, other))
        return np.median(abs(first - second)[:, :, 2])

    assert influence(12.0) < 0.2 * influence(2.0)


@pytest.mark.parametrize("method", NAMES)
def test_voxels_outside_the_mask_are_not_read_and_the_input_stays(method):
    source, mask = small(method), np.random.default_rng(0).random(SHAPE) < 0.9
    spoiled = with_values(source, lambda values: np.copyto(values, 7, where=~mask[..., None]))
    result = apply(method, spoiled, mask)
    np.testing.assert_array_equal(
        result.components[mask], apply(method, source, mask).components[mask]
    )
    assert (result.components[~mask] == (0 if method == "variational" else 7)).all()
    assert_same(apply(method, spoiled, mask), result)


@pytest.mark.parametrize("method", NAMES)
def test_strength_scales_the_change_down_to_none(method):
    case = scanned(snr=30, shape=SHAPE)
    options = {"loss": "quadratic"} if method == "variational" else {}
    changes = [
        abs(
            apply(method, source_for(method, case), strength=s, **options).components
            - case[2].components
        ).mean()
        for s in (0, 1e-3, 0.3, 1, 3)
    ]
    assert changes[0] == 0
    assert changes[1] < 0.03 * changes[3]
    assert (np.diff(changes) > 0).all()


@pytest.mark.parametrize("method", NAMES)
def test_a_field_without_noise_is_left_alone(method):
    case = scanned(snr=None, shape=(20, 20, 10))
    result = apply(method, source_for(method, case))
    np.testing.assert_allclose(result.components, case[0].components, atol=1e-5)


@pytest.mark.filterwarnings("ignore:The noise could not be measured")
@pytest.mark.parametrize(
    "box", [np.s_[3, 3, 3], np.s_[3, 3, 3:5], np.s_[:, 3, 3], np.s_[:, :, 3], np.s_[::2, ::2, ::2]]
)
@pytest.mark.parametrize("method", NAMES)
def test_tiny_flat_and_scattered_masks(method, box):
    mask = np.zeros(SHAPE, bool)
    mask[box] = True
    assert eigenvalues(apply(method, small(method), mask))[mask].min() > 0


@pytest.mark.parametrize("method", NAMES)
def test_too_few_voxels_to_measure_the_noise_give_a_warning_and_the_plain_fit(method):
    case, mask = scanned(snr=30, shape=SHAPE), np.zeros(SHAPE, bool)
    mask[3:5, 3:5, 3] = True
    with pytest.warns(dtr.DataWarning, match="noise could not be measured on the mask's 4 voxels"):
        result = apply(method, source_for(method, case), mask)
    np.testing.assert_allclose(result.components[mask], case[2].components[mask], atol=2e-7)


@pytest.mark.parametrize("method", TURNING)
def test_a_single_slice_is_improved(method):
    case = scanned(shape=(40, 40, 1))
    result = apply(method, source_for(method, case))
    assert direction_error(result, case[0]) < 0.6 * direction_error(case[2], case[0])


@pytest.mark.filterwarnings("ignore::DTRegularizationLib.DataWarning")
@pytest.mark.parametrize("method", NAMES)
def test_zero_negative_and_wild_values_give_positive_tensors(method):
    def spoil(values):
        values[0] = 0
        values[2] *= -1
        values[4, 4, 4] *= 1e5
        values[6, 6, 6, 1:] = 0
        values[8, 8, 2] *= 1e-20
        values[10, 2, 2, 3] *= 1e4

    result = apply(method, with_values(small(method), spoil))
    assert eigenvalues(result)[result.mask].min() > 0
    assert result.record.figures["repaired"] >= result.mask[2].sum()
    assert never_far(result, apply(method, small(method)))


def never_far(result, expected):
    """Away from what was spoiled."""
    return np.median(abs(result.components - expected.components)[12:]) < 3e-5


@pytest.mark.parametrize("method", NAMES)
def test_progress_rises_and_can_cancel_midway(method):
    seen = []
    apply(method, small(method), progress=lambda fraction, _: seen.append(fraction))
    assert seen == sorted(seen)
    assert len(set(seen)) > 3

    def cancel(fraction, stage):
        if 0.3 < fraction < 1:
            raise dtr.Cancelled

    with pytest.raises(dtr.Cancelled):
        apply(method, small(method), progress=cancel)


@pytest.mark.parametrize("method", [name for name in TURNING if name != "variational"])
def test_a_noise_map_spares_the_voxels_that_it_calls_clean(method):
    source = small(method)
    noise = np.full(SHAPE, 1e-4)
    noise[:4] = 1e-6
    result = apply(method, source, noise_map=dtr.Volume(source.grid, noise))
    turn = (
        np.linalg.eigh(result.matrices())[1][..., 2] * np.linalg.eigh(source.matrices())[1][..., 2]
    )
    moved = 1 - abs(turn.sum(-1))
    assert np.median(moved[:4]) < 0.01 * np.median(moved[4:])


@pytest.mark.filterwarnings("ignore:The solver stopped")
@pytest.mark.parametrize(
    ("method", "weight"), [("spd", "attachment"), ("variational", "smoothing")]
)
def test_air_in_the_mask_hardly_changes_the_chosen_weight(method, weight):
    ring = dtr.phantom(shape=(24, 24, 16))
    padded = np.pad(ring.components, [(8, 8), (8, 8), (2, 2), (0, 0)])
    dwi = dtr.simulate(dtr.TensorField(dtr.Grid(padded.shape[:3], ring.grid.affine), padded))
    source = dwi if method == "variational" else dtr.fit(dwi, method="wls", mask="none")
    with_air, without = (
        apply(method, source, mask, iterations=1).record.options[weight]
        for mask in ("none", padded.any(axis=-1))
    )
    assert 0.5 < with_air / without < 2


@pytest.mark.parametrize("method", TURNING)
def test_defaults_cut_the_direction_error_on_the_ring_by_two_thirds(method):
    case = scanned(shape=(40, 40, 12))
    result = apply(method, source_for(method, case))
    assert direction_error(result, case[0]) < direction_error(case[2], case[0]) / 3


@pytest.mark.parametrize(("directions", "snr", "ratio"), [(12, 20, 0.92), (30, 80, 1.02)])
@pytest.mark.parametrize("method", TURNING)
def test_defaults_help_a_noisy_brain_and_spare_a_clean_one(method, directions, snr, ratio, data):
    case = rescanned_brain(data, directions, snr)
    result = apply(method, source_for(method, case), case[0].mask)
    assert direction_error(result, case[0]) < ratio * direction_error(case[2], case[0])
