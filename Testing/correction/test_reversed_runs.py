from dataclasses import replace

import numpy as np
import pytest
from distorted_heads import (
    BASELINE,
    FIELD,
    backward,
    direction_error,
    field_error,
    forward,
    quietly,
    run,
    stranger,
)
from moving_heads import GRID, MASK, TWELVE, part
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._correction.rebuilding import _trust_the_stretched
from DTRegularizationLib._correction.resampling import unwarped
from DTRegularizationLib._correction.warp import Warp
from DTRegularizationLib._io import load_run

# The field has a deviation of 2.3 mm, and the voxels are 4 mm wide.
CLOSE_MM = 0.4


@pytest.fixture(scope="module")
def corrected():
    return quietly(forward(), backward())


def test_unwarping_returns_the_signal_between_a_voxels_faces():
    # A ramp's integral between x - 1/2 + s and x + 1/2 + s, for shifts s that grow by 0.2 a voxel.
    x = np.arange(40.0)
    line, shifts = 100 + 2 * x, 0.2 * (x - 20)
    volume, field = (np.tile(np.float32(a)[None, :, None], (3, 1, 4)) for a in (line, shifts))
    found = unwarped(volume, np.eye(4), 1, field)[1, 10:30, 2]
    assert found == pytest.approx((1.2 * (100 + 2 * (x + shifts)))[10:30], rel=2e-3)


def test_a_reversed_baseline_gives_the_field_and_the_true_directions(corrected):
    assert field_error(corrected) < CLOSE_MM
    assert len(corrected.gradients) == 13
    undistorted = direction_error(run(0))
    assert direction_error(forward()) > 1.2 * undistorted
    assert direction_error(corrected) < 1.1 * undistorted


def test_piled_up_signal_is_spread_again(corrected):
    truth = run(0).signal[..., 1:].mean(axis=-1)
    piled = ndimage.binary_erosion(MASK, iterations=2) & (np.gradient(FIELD, 4, axis=1) < -0.1)
    assert piled.sum() > 100
    ratio = corrected.signal[..., 1:].mean(axis=-1) / truth
    assert np.median(ratio[piled]) == pytest.approx(1, abs=0.03)


def test_the_noise_is_told_as_the_scanners_where_signal_was_stretched(corrected):
    noise = dtr.fit(corrected, mask=MASK, untrained=True).record.maps["noise"].data
    slopes = np.gradient(FIELD, 4, axis=1)
    stretched, squeezed = (np.median(noise[MASK & (sign * slopes > 0.15)]) for sign in (1, -1))
    assert stretched / squeezed == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("slope", [-0.5, 0.5])
def test_the_gain_of_the_noise_is_what_unwarping_does_to_it(slope):
    noise = np.random.default_rng(0).standard_normal((40, 64, 40), np.float32)
    shifts = np.zeros_like(noise) + slope * np.arange(-32, 32, dtype=np.float32)[:, None]
    gain = Warp(dtr.Grid(noise.shape, np.eye(4)), 1, shifts, np.ones(1)).noise_gain()
    found = unwarped(noise, np.eye(4), 1, shifts) / gain
    assert found[:, 16:48].std() == pytest.approx(1, abs=0.04)


def test_two_full_runs_are_joined(corrected):
    both = quietly(forward(), backward(TWELVE))
    assert len(both.gradients) == 26
    assert field_error(both) < CLOSE_MM
    assert direction_error(both) < 0.85 * direction_error(corrected)


@pytest.mark.parametrize("order", [1, -1])
def test_a_reversed_run_of_few_directions_only_shows_the_field(order):
    short = part(backward(TWELVE), [0, 1], phase_encoding="j-")
    with pytest.warns(dtr.DataWarning, match="only 1 diffusion-weighted volume, too few"):
        found = dtr.correct([forward(), short][::order])
    assert np.array_equal(found.signal, quietly(forward(), backward()).signal)


def test_a_run_of_baselines_and_one_direction_is_reversed_if_it_looks_unlike_the_scan(data):
    alike = part(backward(TWELVE, None, 1), [0, 0, 1])
    assert len(quietly(forward(None), alike).gradients) == 16
    scan = part(real(data, "philips-16dir/dwi"), slice(8), phase_encoding="j")
    token, reverse = part(scan, [0, 0, 1]), real(data, "philips-16dir/reverse")
    token.signal[..., :2] = reverse.data[..., None]
    with pytest.warns(dtr.DataWarning, match="too few to join"):
        found = dtr.correct([scan, token])
    assert (len(found.gradients), found.record.figures["unwarped_by"]) == (8, "reverse")


def test_few_directions_are_joined_if_neither_sense_has_enough():
    halves = [0, 1, 2, 3, 4, 5], [0, 6, 7, 8]
    runs = (
        part(forward(), halves[0], phase_encoding="j+"),
        part(backward(TWELVE), halves[1], phase_encoding="j-"),
    )
    assert len(quietly(*runs).gradients) == 10


def test_a_joined_voxel_is_the_mean_of_both_runs_weighted_by_their_jacobians():
    shifts = np.zeros((2, 9, 2), np.float32) + 0.5 * np.arange(9, dtype=np.float32)[:, None]
    warp = Warp(dtr.Grid(shifts.shape, np.eye(4)), 1, shifts, np.array([1, -1]))
    rows = np.repeat(np.float32([[100], [200]]), shifts.size, axis=1)
    _trust_the_stretched(rows, np.arange(2), warp, dtr.GradientTable([0, 0], np.zeros((2, 3))))
    inner = rows.mean(axis=0).reshape(shifts.shape, order="F")[:, 1:-1]
    assert inner == pytest.approx((1.5 * 100 + 0.5 * 200) / 2)


def test_another_contrast_gain_and_shading_do_not_pass_for_distortion():
    same = backward(size=0)
    shading = np.linspace(0.8, 1.2, GRID.shape[1])[:, None, None]
    unlike = replace(same, signal=0.5 * shading * same.signal * (same.signal / 1000) ** 0.25)
    assert field_error(quietly(run(0, code="j+"), unlike), 0) < 0.2


def test_a_pair_with_no_distortion_changes_no_sample():
    assert np.array_equal(quietly(run(0, code="j+"), backward(size=0)).signal, run(0).signal)


def test_a_shorter_readout_is_allowed_for():
    runs = replace(forward(), readout_time=0.06), replace(backward(size=-0.5), readout_time=0.03)
    assert field_error(quietly(*runs)) < CLOSE_MM


def test_unlike_readouts_of_one_sense_are_warned_of():
    runs = replace(forward(), readout_time=0.06), replace(run(0.8, code="j+"), readout_time=0.048)
    with pytest.warns(dtr.DataWarning, match="readout times from 48 to 60 ms"):
        dtr.correct(runs)


@pytest.mark.parametrize("code", [None, "j"])
def test_the_sense_and_the_axis_are_found_from_the_images(code):
    found = quietly(forward(code), backward(code=code))
    assert found.record.figures["phase_axis"] == "j"
    assert field_error(found) < CLOSE_MM


def test_the_order_of_the_runs_and_of_the_axes_does_not_matter(corrected):
    def reordered(dwi):
        affine = GRID.affine[:, [1, 2, 0, 3]]
        affine[:, 3] += affine[:, 0] * (GRID.shape[1] - 1)
        signal = dwi.signal.transpose(1, 2, 0, 3)[::-1]
        return dtr.DWI(dtr.Grid(signal.shape[:3], affine * [-1, 1, 1, 1]), signal, dwi.gradients)

    plain = reordered(backward())
    found = quietly(dtr.Volume(plain.grid, plain.signal[..., 0]), reordered(forward()))
    shifts = -found.record.maps["shift"].data[::-1].transpose(2, 0, 1)
    assert np.abs(shifts - corrected.record.maps["shift"].data)[MASK].mean() < 0.05


def test_a_reversed_volume_inside_the_file_is_named_and_used():
    table = dtr.GradientTable(np.r_[0, TWELVE.bvals], np.vstack([[0, 0, 0], TWELVE.directions]))
    signal = np.concatenate([backward().signal, forward().signal], axis=3)
    with pytest.warns(dtr.DataWarning, match="--skip-volumes 1[.]"):
        found = dtr.correct(dtr.DWI(GRID, signal, table))
    assert field_error(found) < CLOSE_MM


def test_noisy_baselines_of_one_sense_are_not_taken_for_a_pair():
    noise = np.random.default_rng(0).normal(0, 500, (*GRID.shape, 1))
    again = backward(code=None, size=1)
    found = dtr.correct([forward(None), replace(again, signal=np.abs(again.signal + noise))])
    assert "shift" not in found.record.maps


def test_the_same_sense_twice_is_refused_if_stated_and_else_warned_of():
    with pytest.raises(dtr.InputError, match="states the same phase encoding"):
        dtr.correct(forward(), reverse=backward(code="j+", size=1))
    with pytest.warns(dtr.DataWarning, match="same phase encoding"):
        found = dtr.correct(forward("j"), reverse=backward(code="j", size=1))
    assert field_error(found, 0) < 0.2


def test_other_wrong_pairs_are_refused_by_name():
    with pytest.raises(dtr.InputError, match="perpendicular"):
        dtr.correct([forward(), backward(code="i")])
    with pytest.raises(dtr.InputError, match="do not show one head"):
        dtr.correct([forward(), stranger()])
    with pytest.raises(dtr.InputError, match="share neither a baseline nor six directions"):
        dtr.correct([part(forward(), slice(1, None)), dtr.Volume(GRID, backward().signal[..., 0])])


def real(data, name):
    return dtr.load(data / f"{name}.nii.gz")


def test_a_real_pair_gives_the_gradient_echo_map(data):
    ap, pa, phase = (real(data, f"siemens-xa30/{name}") for name in ("ap", "pa", "phasediff"))
    found = quietly(ap, part(pa, [0], phase_encoding=pa.phase_encoding))
    tissue = dtr.fit(found, method="wls").mask
    inner = np.argwhere(ndimage.binary_erosion(tissue, iterations=2))
    places = phase.grid.to_index(ap.grid.to_world(inner)).T
    measured = ndimage.map_coordinates(phase.data.astype(float), places, order=1, cval=np.nan)
    seen = np.isfinite(measured)
    shifts = found.record.maps["shift"].data[tuple(inner.T)]
    assert abs(np.corrcoef(shifts[seen], measured[seen])[0, 1]) > 0.9


def test_a_scanner_that_states_no_sense_and_a_real_stranger(data):
    ap, pa = (part(real(data, f"canon-pair/{name}"), [0, 1]) for name in ("ap", "pa"))
    assert quietly(ap, pa).record.figures["unwarped_by"] == "reverse"
    other = real(data, "siemens-xa30/pa")
    with pytest.raises(dtr.InputError, match="do not show one head"):
        dtr.correct(ap, reverse=dtr.DWI(other.grid, other.signal[..., :1], BASELINE))


def test_another_echo_time_invents_no_shifts_deep_in_a_real_brain(data):
    scan = part(real(data, "philips-16dir/dwi"), [0, 1], phase_encoding="j")
    found = quietly(scan, real(data, "philips-16dir/reverse"))
    weighted = scan.signal[..., 1]
    brain = ndimage.binary_fill_holes(ndimage.binary_closing(weighted > 2 * weighted.mean()))
    deep = found.record.maps["shift"].data[ndimage.binary_erosion(brain, iterations=10)]
    assert len(deep) > 10_000
    assert deep.std() < 0.5
    assert np.abs(deep - np.median(deep)).max() < 1.5


def test_all_pairs_of_a_real_phantom_give_one_shape(data):
    def unwarped_pair(first, second):
        runs = [
            load_run(data / f"phantom-pairs/{n}.nii.gz", alone=False)[0] for n in (first, second)
        ]
        made = dtr.correct(dtr.DWI(**vars(runs[0])), reverse=runs[1])
        shapes = [each > each.mean() for each in (runs[0].signal[..., 0], made.signal[..., 0])]
        # Centred, since an even field cannot be told from a move.
        return [
            ndimage.shift(s, 30 - np.argwhere(s).mean(axis=0) + [15, 15, 0], order=0)
            for s in shapes
        ]

    pairs = ("ap", "pa"), ("rl", "lr"), ("ap_p2", "pa_p2"), ("pa", "ap_p2")
    before, after = zip(*(unwarped_pair(*pair) for pair in pairs), strict=True)
    for number in 1, 2, 3:
        assert (after[number] != after[0]).sum() < (before[number] != before[0]).sum() / 3


@pytest.mark.parametrize("shift", [(0, 20, 18), (15, 20, 10)])
def test_a_run_that_lies_far_off_is_not_taken_for_a_reversed_one(shift):
    joined = dtr.correct([run(0), run(0, TWELVE, (0, 0, 0, *shift), None, 1)])
    assert "shift" not in joined.record.maps


def test_the_scans_own_baselines_among_the_reversed_ones_are_left_out():
    both = np.concatenate([backward(size=1).signal, backward().signal], axis=3)
    with pytest.warns(dtr.DataWarning, match="own shape, and were left out: 1[.]"):
        found = dtr.correct(forward(), reverse=dtr.Volume(GRID, both))
    assert field_error(found) < CLOSE_MM


def test_an_unwarped_scan_is_not_unwarped_again(corrected, tmp_path):
    dtr.save(corrected, tmp_path / "unwarped.nii")
    with pytest.raises(dtr.InputError, match="unwarped already"):
        dtr.correct(dtr.load(tmp_path / "unwarped.nii"), reverse=backward())


def test_wrong_b_values_in_one_of_two_runs_are_warned_of():
    table = dtr.GradientTable(0.3 * TWELVE.bvals, TWELVE.directions)
    with pytest.warns(dtr.DataWarning, match="Once the runs are joined"):
        dtr.correct([forward(), replace(backward(TWELVE), gradients=table)])


def test_a_flipped_table_in_one_of_two_real_runs_is_warned_of(data, tmp_path):
    right = real(data, "prisma/ortho")
    table = dtr.GradientTable(right.gradients.bvals, right.gradients.directions * [1, -1, 1])
    runs = [right, replace(right, gradients=table)]
    heard = dtr.run(runs, tmp_path, method="wls", correct=False, seed_count=10).warnings
    assert [text[:6] for text in heard if "To mend one run alone" in text] == ["Run 2:"]
