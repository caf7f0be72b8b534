"""Known motion is found and undone."""

import csv
import dataclasses
import io

import numpy as np
import pytest
from moving_heads import (
    GRID,
    MASK,
    TRUTH,
    TWELVE,
    changed,
    moving,
    part,
    pose_errors,
    rigid,
    scan,
    still,
    tensor_error,
    undone,
    walk,
)
from oracles import direction_error, reordered

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._correction.resampling import kept_variance, moved, roll_offs
from DTRegularizationLib._phantoms import even_gradients
from DTRegularizationLib._report.motion import pose_table


@pytest.fixture(scope="module")
def corrected():
    return dtr.correct(moving()[0], mask=MASK)


def test_a_moving_head_gives_the_tensors_that_its_true_poses_give(corrected):
    assert pose_errors(corrected, moving()[1]).max() < 0.6
    assert tensor_error(corrected) < 1.15 * tensor_error(undone()) < 0.8 * tensor_error(moving()[0])
    assert np.array_equal(corrected.signal[..., 0], moving()[0].signal[..., 0])
    assert corrected.signal.min() >= 0
    assert corrected.record.figures["residual"] < 0.9 * corrected.record.figures["residual_before"]


def test_correcting_twice_changes_nothing(corrected):
    again = dtr.correct(dataclasses.replace(corrected, record=None), mask=MASK)
    assert np.array_equal(again.signal, corrected.signal)
    assert np.array_equal(again.gradients.directions, corrected.gradients.directions)


def test_the_noise_keeps_its_level():
    corrected = dtr.correct(scan(moving()[1], snr=12), mask=MASK)
    assert corrected.record.figures["verdict"] == "moved"
    assert dtr.fit(corrected, mask=MASK).record.figures["noise"] == pytest.approx(
        1000 / 12, rel=0.07
    )


def test_the_table_of_poses_holds_the_true_turns_and_shifts(corrected):
    rows = list(csv.DictReader(io.StringIO(pose_table(corrected)), delimiter="\t"))
    path = np.cumsum(np.random.default_rng(0).normal(0, 1, (13, 6)), axis=0)
    names = [f"turn_{a}_degrees" for a in "ras"] + [f"shift_{a}_mm" for a in "ras"]
    found = np.array([[float(row[name]) for name in names] for row in rows])
    assert np.abs(found - (path - path[0])).max() < 0.6
    assert [row["volume"] for row in rows] == [str(n) for n in range(1, 14)]


@pytest.mark.parametrize("mirrored", [False, True], ids=["right-handed", "left-handed"])
def test_gradients_turn_with_the_head_about_each_axis(mirrored):
    path = np.zeros((13, 6))
    path[4:7, 0], path[7:10, 1], path[10:, 2] = 8, -8, 8
    poses = rigid(path)
    given = scan(poses)
    mask = dtr.Volume(GRID, MASK)
    given = reordered(given, (1, 2, 0), (0,)) if mirrored else given
    assert (np.linalg.det(given.grid.affine) < 0) == mirrored
    result = dtr.correct(given, mask=mask)
    true = np.einsum("nab,na->nb", poses[:, :3, :3], TWELVE.directions)
    assert np.linalg.norm(result.gradients.directions - true, axis=1).max() < np.radians(0.7)
    assert np.abs(np.array(result.record.figures["turn_degrees"]) - path[:, :3]).max() < 0.7
    if not mirrored:
        fits = [dtr.fit(each, method="wls", mask=MASK) for each in (result, still())]
        assert direction_error(fits[0], TRUTH) < 1.1 * direction_error(fits[1], TRUTH)


@pytest.mark.parametrize("axis", [0, 1, 2])
def test_eddy_currents_are_undone_along_any_axis_and_turn_no_gradient(axis):
    eddy = np.tile(np.eye(4), (13, 1, 1))
    eddy[:, axis] += TWELVE.directions @ np.c_[0.04 * np.eye(3), [1, -1, 0.5]]
    result = dtr.correct(scan(walk(13, 0), eddy=eddy), mask=MASK)
    assert result.record.figures["phase_axis"] == "ijk"[axis]
    assert pose_errors(result, eddy).max() < 0.45
    assert np.abs(result.gradients.directions - TWELVE.directions).max() < np.radians(0.3)
    # The Jacobian gives a stretched volume its brightness back.
    ratios = result.signal[MASK].mean(axis=0) / still().signal[MASK].mean(axis=0)
    assert ratios == pytest.approx(1, abs=0.01)


@pytest.mark.parametrize(
    "bvals",
    [
        [0, *[1000] * 6],
        [0, *[1000, 3000] * 4, 0, *[1000, 3000] * 4],
        [0, *np.geomspace(300, 2500, 14)[np.arange(14) * 5 % 14]],
        [*[1000] * 4, 0, *[1000] * 4, 0, *[1000] * 4],
    ],
    ids=["six directions", "two shells", "no shells", "late baselines"],
)
def test_any_table_is_aligned_to_its_first_baseline(bvals):
    weighted = np.array(bvals) > 0
    directions = np.zeros((len(bvals), 3))
    directions[weighted] = even_gradients(int(weighted.sum())).directions[1:]
    poses = walk(len(bvals), seed=1)
    poses = poses @ np.linalg.inv(poses[weighted.argmin()])
    result = dtr.correct(scan(poses, dtr.GradientTable(bvals, directions), snr=40), mask=MASK)
    assert pose_errors(result, poses).mean() < 0.7


def test_a_jump_after_the_baseline_is_found():
    path = np.zeros((13, 6))
    path[1:] = 3, 0, -2, 2, 7, -3
    assert pose_errors(dtr.correct(scan(rigid(path)), mask=MASK), rigid(path)).max() < 0.6


def test_the_still_edge_of_a_masked_scan_is_not_taken_for_the_head():
    given, poses = moving()
    masked = dataclasses.replace(given, signal=given.signal * MASK[..., None])
    result = dtr.correct(masked)
    assert pose_errors(result, poses).max() < GRID.spacing[0] / 4
    assert not result.signal[~MASK].any()


def test_too_much_motion_is_warned_of():
    path = np.outer(np.linspace(0, 1, 13), [0, 0, 14, 0, 3, 0])
    with pytest.warns(dtr.DataWarning, match="14°, too much"):
        dtr.correct(scan(rigid(path)), mask=MASK)


def test_what_a_volume_did_not_cover_is_predicted_from_the_others():
    path = np.zeros((13, 6))
    path[7:9, 5] = 7
    slab = dtr.Grid((*GRID.shape[:2], 20), GRID.affine)
    mask = MASK[..., :20]
    result = dtr.correct(scan(rigid(path), grid=slab), mask=mask)
    assert (result.record.maps["missing"].data[:, :, -1][mask[:, :, -1]] == 2).all()
    assert not result.record.maps["missing"].data[:, :, :17][mask[:, :, :17]].any()
    errors = (result.signal - still().signal[:, :, :20])[:, :, -1][mask[:, :, -1]]
    assert errors[:, 7:9].std() < 1.3 * errors[:, 9:].std() + 1000 / 30 * 1.6


@pytest.mark.parametrize("axis", [0, 2])
def test_dropped_slices_are_found_and_replaced(axis, corrected):
    def drop(signal):
        np.moveaxis(signal, axis, 0)[12, ..., 3] *= 0.2
        np.moveaxis(signal, axis, 0)[15:17, ..., 8] *= 0.6

    result = dtr.correct(changed(moving()[0], drop), mask=MASK)
    assert result.record.figures["replaced_slices"] == [
        {"volume": 4, "axis": "ijk"[axis], "slices": [12]},
        {"volume": 9, "axis": "ijk"[axis], "slices": [15, 16]},
    ]
    errors = np.moveaxis((result.signal - corrected.signal) * MASK[..., None], axis, 0)
    assert np.abs(errors.sum(axis=(1, 2))).max() < 0.04 * 470 * np.moveaxis(MASK, axis, 0)[14].sum()


@pytest.mark.parametrize("fill", [0, np.nan, "noise"])
def test_a_volume_that_cannot_be_placed_is_named_and_spoils_no_other(fill):
    def spoil(signal):
        noise = np.random.default_rng(0).rayleigh(400, GRID.shape)
        signal[..., 5] = noise if fill == "noise" else fill

    with pytest.warns(dtr.DataWarning) as heard:
        result = dtr.correct(changed(moving()[0], spoil), mask=MASK)
    assert any("Volume 6 could not be aligned" in str(each.message) for each in heard)
    assert np.delete(pose_errors(result, moving()[1]), 5).max() < 0.6


def test_the_command_keeps_the_number_and_order_of_the_volumes(tmp_path):
    def empty(signal):
        signal[..., 5] = 0

    dtr.save(changed(moving()[0], empty), tmp_path / "in.nii")
    assert main(["correct", str(tmp_path / "in.nii"), str(tmp_path / "out.nii"), "-q"]) == 0
    assert np.loadtxt(tmp_path / "out.bval") == pytest.approx(TWELVE.bvals)
    table = np.genfromtxt(tmp_path / "out_poses.tsv", names=True)
    assert np.flatnonzero(table["placed"] == 0).tolist() == [5]


def test_runs_are_joined_across_grids_and_gains():
    first, poses = part(moving()[0], np.arange(7)), moving()[1]
    second = part(
        scan(poses[[7, 7, 8, 9, 10, 11, 12]], part(still(), [0, *range(7, 13)]).gradients, seed=1),
        np.arange(7),
    )
    second = reordered(dataclasses.replace(second, signal=1.4 * second.signal), (1, 0, 2), (2,))
    result = dtr.correct([first, second], mask=MASK)
    assert result.grid.matches(GRID)
    assert result.record.figures["gains"] == pytest.approx([1] * 7 + [1.4] * 7, rel=0.015)
    assert tensor_error(result) < 1.15 * tensor_error(undone())


@pytest.mark.parametrize(
    "gains", [[1] * 7 + [1.3] * 8, np.linspace(1, 0.85, 15)], ids=["jump", "drift"]
)
def test_a_change_of_gain_in_one_file_is_evened_out(gains):
    given = part(still(), [*range(7), 0, *range(7, 13), 0])
    given.signal[...] *= np.float32(gains)
    with pytest.warns(dtr.DataWarning) if gains[-1] > 1 else np.errstate():
        result = dtr.correct(given, mask=MASK)
    assert result.record.figures["gains"] == pytest.approx(gains, rel=0.015)


def test_fit_and_check_say_when_volumes_are_misaligned_and_run_corrects(tmp_path, corrected):
    given = moving()[0]
    with pytest.warns(dtr.DataWarning, match="look misaligned"):
        dtr.fit(given, mask=MASK, untrained=True)
    assert "look misaligned" in str(dtr.check(given, mask=MASK))
    assert "misaligned" not in str(dtr.check(still(), mask=MASK))
    result = dtr.run(given, tmp_path, method="wls", mask=MASK)
    assert np.array_equal(
        result.tensors.components, dtr.fit(corrected, method="wls", mask=MASK).components
    )
    assert "aligned to volume 1" in (tmp_path / "report.html").read_text("utf-8")
    left = dtr.run(given, tmp_path, method="wls", mask=MASK, correct=False)
    assert np.array_equal(left.tensors.components, result.before.components)
    assert any("look misaligned" in text for text in left.warnings)


@pytest.mark.parametrize("sizes", [(2, 2, 2), (2, 5, 2)])
def test_the_share_of_the_noise_that_resampling_keeps_is_known(sizes):
    noise = np.random.default_rng(0).standard_normal((100, 100, 100), np.float32)
    mapping, softness = rigid(np.array([[0, 0, 0, 0.5, 0.4, 0.2]]))[0], roll_offs(np.array(sizes))
    found = moved(noise, mapping, noise.shape, softness).var() / noise.var()
    assert found == pytest.approx(kept_variance(mapping[:3, 3:], softness), rel=0.015)
    assert 0.65 < found < 0.95


def test_resampling_is_exact_for_a_smooth_image_under_any_affine_map():
    def image(points):
        return np.exp(-np.square((points.T - [17, 15, 13]) / [3.0, 2.5, 2.8]).sum(axis=-1).T / 2)

    mapping = rigid(np.array([[10, -95, 20, 0, 0, 0]]))[0] * [1.1, 0.9, 1, 1]
    mapping[:3, 3] = [17, 15, 13] - mapping[:3, :3] @ [11.3, 12.6, 12]
    points = (
        np.tensordot(mapping[:3, :3], np.indices((24, 25, 26)), 1)
        + mapping[:3, 3, None, None, None]
    )
    found = moved(image(np.indices((35, 31, 27))), mapping, (24, 25, 26))
    assert np.abs(found - image(points)).max() < 2e-3
