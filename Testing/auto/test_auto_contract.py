"""What `auto` promises for any input, from a scan and from tensors."""

import contextlib
import dataclasses

import numpy as np
import pytest
from oracles import direction_error, fa, reordered, rotation, turned

import DTRegularizationLib as dtr

TRUTH = dtr.phantom(shape=(22, 20, 12))
SCAN = dtr.simulate(TRUTH, gradients=6, snr=15)
PLAIN = dtr.fit(SCAN, method="wls", mask="none")
both = pytest.mark.parametrize("source", [SCAN, PLAIN], ids=["fit", "regularize"])


def auto(source, mask="none", **options):
    task = dtr.fit if isinstance(source, dtr.DWI) else dtr.regularize
    return task(source, mask=mask, **options)


def distance(first, second):
    return np.sqrt(np.mean(np.square(first.matrices() - second.matrices(), dtype=float)))


def assert_positive(result):
    assert result.components.dtype == np.float32
    assert np.linalg.eigvalsh(result.matrices()[result.mask].astype(float)).min() > 0


@both
def test_the_error_falls_and_the_record_says_what_was_done(source):
    given = (source.signal if source is SCAN else source.components).copy()
    result = auto(source)
    assert distance(result, TRUTH) < (0.3 if source is SCAN else 0.4) * distance(PLAIN, TRUTH)
    assert direction_error(result, TRUTH) < 0.35 * direction_error(PLAIN, TRUTH)
    assert_positive(result)
    record = result.record
    assert np.median(record.maps["noise"].data) == pytest.approx(record.figures["noise"])
    assert record.figures["repaired"] < PLAIN.record.figures["non_positive"] / 10
    assert np.array_equal(given, source.signal if source is SCAN else source.components)


@both
def test_the_world_result_does_not_depend_on_the_grid(source):
    result = auto(source)
    allowed = 0.01 * distance(result, PLAIN)
    for change in reordered, lambda image: turned(reordered(image, (1, 0, 2), (2,)), rotation(4)):
        assert distance(auto(change(source)), change(result)) < allowed


@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_signals_unit_does_not_matter(unit):
    result, scaled = auto(SCAN), auto(dtr.DWI(SCAN.grid, SCAN.signal * unit, SCAN.gradients))
    assert distance(scaled, result) < 0.01 * distance(result, PLAIN)
    for name in "noise", "s0":
        ratios = scaled.record.maps[name].data / result.record.maps[name].data
        assert np.median(ratios) == pytest.approx(unit, rel=1e-3, abs=0)


@both
def test_any_number_of_threads_gives_the_same_bits(source):
    try:
        dtr.set_threads(1)
        alone = auto(source)
        dtr.set_threads(3)
        assert np.array_equal(auto(source).components, alone.components)
    finally:
        dtr.set_threads(None)


@both
def test_strength_runs_from_nothing_to_more(source):
    changes = [distance(auto(source, strength=each), PLAIN) for each in (0, 0.5, 1, 1.001, 10)]
    assert changes[0] == 0
    assert changes[0] < changes[1] < changes[2] < changes[4]
    assert changes[3] == pytest.approx(changes[2], rel=0.01)


@both
def test_a_given_level_or_map_is_used(source):
    name, found = (
        "noise" if source is SCAN else "tensor_noise",
        auto(source).record.figures["noise"],
    )
    by_level = auto(source, **{name: found / 4})
    by_map = auto(source, noise_map=np.full(TRUTH.grid.shape, found / 4))
    assert by_level.record.figures["noise"] == pytest.approx(found / 4)
    assert distance(by_level, by_map) < 1e-7
    assert distance(by_level, PLAIN) < 0.6 * distance(auto(source), PLAIN)
    for extreme in 0, 1e-9 * found, 30 * found:
        assert_positive(auto(source, **{name: extreme}))


@both
def test_voxels_outside_the_mask_are_not_read(source):
    mask = np.zeros(TRUTH.grid.shape, bool)
    mask[3:18, 2:, :9] = True
    values = np.where(mask[..., None], source.signal if source is SCAN else source.components, 9e9)
    grid = source.grid
    spoilt = (
        dtr.DWI(grid, values, SCAN.gradients) if source is SCAN else dtr.TensorField(grid, values)
    )
    assert np.array_equal(auto(spoilt, mask).components[mask], auto(source, mask).components[mask])


@both
@pytest.mark.parametrize(
    ("region", "warns"),
    [
        (np.s_[5, 5, 5], True),
        (np.s_[4:6, 4:6, 4:6], True),
        (np.s_[::2, ::2, ::2], True),
        (np.s_[:, 5, 5], True),
        (np.s_[4:8, 4:8, 4:8], False),
        (np.s_[:, :, 5], False),
        (np.s_[:, :, 4:6], False),
        (np.s_[:, :, ::2], False),
    ],
)
def test_odd_masks_do_no_harm(source, region, warns):
    mask = np.zeros(TRUTH.grid.shape, bool)
    mask[region] = True
    with pytest.warns(dtr.DataWarning, match="too few") if warns else contextlib.nullcontext():
        result = auto(source, mask)
    assert_positive(result)
    after, before = (
        np.linalg.norm((each.matrices() - TRUTH.matrices())[mask]) for each in (result, PLAIN)
    )
    assert after <= (1.0001 if warns else 0.8) * before


@pytest.mark.parametrize("directions", [6, 20])
def test_input_without_noise_comes_back(directions):
    clean = dtr.simulate(TRUTH, gradients=directions, snr=None)
    assert np.abs(auto(clean).components - TRUTH.components).max() < 1e-7
    assert np.array_equal(auto(TRUTH).components, TRUTH.components)


@both
def test_very_thick_slices_still_gain_from_the_network(source):
    thick = dataclasses.replace(source, grid=dtr.Grid(source.grid.shape, np.diag([1, 1, 15, 1])))
    untrained = distance(auto(thick, untrained=True), TRUTH)
    assert distance(auto(thick), TRUTH) < 0.9 * untrained
    assert untrained < 1.1 * distance(auto(source, untrained=True), TRUTH)


def test_noisy_bundles_in_a_clean_medium_are_denoised_in_their_mask():
    bundles = fa(TRUTH.matrices()) > 0.5
    noisy = dtr.TensorField(
        TRUTH.grid, np.where(bundles[..., None], PLAIN.components, TRUTH.components)
    )
    result = auto(noisy, bundles)
    assert direction_error(result, TRUTH) < 0.5 * direction_error(noisy, TRUTH)
    assert np.array_equal(result.components[~bundles], TRUTH.components[~bundles])


@pytest.mark.parametrize("name", ["torus", "crossing"])
def test_a_phantom_is_left_as_it_is(name):
    phantom = dtr.phantom(name, angle=60)
    assert np.array_equal(auto(phantom).components, phantom.components)


def test_two_shells_lose_their_noise_floor():
    table = dtr.simulate(TRUTH, gradients=30).gradients
    table = dtr.GradientTable(table.bvals * np.resize([0.5, 3], 31), table.directions)
    scan = dtr.simulate(TRUTH, gradients=table, snr=12)
    result, plain = auto(scan), dtr.fit(scan, method="wls", mask="none")
    fibers = fa(TRUTH.matrices()) > 0.5
    filtered, unfiltered, before = (
        abs((fa(each.matrices()) - fa(TRUTH.matrices()))[fibers].mean())
        for each in (result, auto(scan, strength=0.001), plain)
    )
    assert distance(result, TRUTH) < 0.4 * distance(plain, TRUTH)
    assert unfiltered < 0.2 * before
    assert filtered < 0.5 * before


@pytest.mark.parametrize("directions", [6, 12])
def test_missing_and_wild_samples_do_little_harm(directions):
    scan = dtr.simulate(TRUTH, gradients=directions, snr=15)
    whole = distance(auto(scan), TRUTH)
    chance = np.random.default_rng(5).random(scan.signal.shape)
    for limit, value in (0.01, np.nan), (0.002, np.inf), (0.001, 0), (0.0005, -30):
        scan.signal[chance < limit] = value
    result = auto(scan)
    assert_positive(result)
    assert distance(result, TRUTH) < 1.5 * whole


def test_slices_that_dropped_out_are_resisted():
    scan = dtr.simulate(TRUTH, gradients=30, snr=25)
    whole = distance(auto(scan), TRUTH)
    for height in range(1, 12, 2):
        scan.signal[:, :, height, 2 * height] *= 0.3
    assert distance(auto(scan), TRUTH) < 1.3 * whole


def test_wild_tensors_stay_local():
    components = PLAIN.components.copy()
    components[2, 2, 2], components[19, 3, 9] = 50, -1e6
    result, usual = auto(dtr.TensorField(PLAIN.grid, components)), auto(PLAIN)
    assert_positive(result)
    errors = [np.median(np.abs(each.components - TRUTH.components)) for each in (result, usual)]
    assert errors[0] < 1.3 * errors[1]


def test_pure_noise_and_a_flat_scan_give_positive_tensors():
    noise = np.random.default_rng(6).rayleigh(size=SCAN.signal.shape)
    for signal in noise, noise * (noise > 3), 0 * noise + 5:
        assert_positive(auto(dtr.DWI(SCAN.grid, signal, SCAN.gradients)))


@both
def test_progress_rises_in_small_steps_and_cancels(source):
    seen = []
    auto(source, progress=lambda fraction, stage: seen.append(fraction))
    assert np.diff(seen).min() > -1e-9
    assert np.diff(seen).max() < 0.25

    def cancel(fraction, stage):
        if fraction > 0.5:
            raise dtr.Cancelled

    with pytest.raises(dtr.Cancelled):
        auto(source, progress=cancel)
