"""Moves far beyond a voxel, runs that do not belong together, and what a move leaves unmeasured."""

import dataclasses
import json

import numpy as np
import pytest
from moving_heads import (
    GRID,
    MASK,
    TWELVE,
    changed,
    part,
    pose_errors,
    rigid,
    scan,
    still,
    tensor_error,
)

import DTRegularizationLib as dtr
from DTRegularizationLib._phantoms import even_gradients

pytestmark = pytest.mark.filterwarnings("error::DTRegularizationLib.DataWarning")
SIX = even_gradients(6)


def after(volume, move, count=13):
    """Poses with one step, of three turns in degrees and three shifts in mm."""
    return rigid(np.outer(np.arange(count) >= volume, move))


@pytest.mark.parametrize("move", [(15, -12, 16, 24, -20, 25), (0, 0, 0, 38, 0, 12)])
def test_runs_40_mm_and_25_degrees_apart_are_aligned_and_keep_their_gain(move):
    poses = after(7, move, 14)
    result = dtr.correct([scan(poses[:7], SIX), scan(poses[7:], SIX, seed=1)], mask=MASK)
    assert pose_errors(result, poses).max() < 0.6
    assert result.record.figures["gains"] == pytest.approx([1] * 14, abs=0.015)
    true = np.einsum("nab,na->nb", poses[7:, :3, :3], SIX.directions)
    assert np.abs(result.gradients.directions[7:] - true).max() < np.radians(1)


@pytest.mark.parametrize("volume", [1, 7], ids=["after the baseline", "between shells"])
def test_a_large_step_between_contrasts_is_found_and_warned_of(volume):
    table = dtr.GradientTable(np.r_[SIX.bvals, [2000] * 6], [*SIX.directions, *SIX.directions[1:]])
    poses = after(volume, (0, 8, 10, 6, 18, -8))
    with pytest.warns(dtr.DataWarning) as heard:
        result = dtr.correct(scan(poses, table, snr=40), mask=MASK)
    assert "too much" in str(heard[0].message)
    assert pose_errors(result, poses).max() < GRID.spacing[0] / 3


def slab_that_rises_after(volume, by=5):
    affine = GRID.affine.copy()
    affine[2, 3] = -20
    poses = after(volume, (0, 0, 0, 0, 0, by))
    return scan(poses, grid=dtr.Grid((*GRID.shape[:2], 12), affine)), poses


@pytest.mark.parametrize("volume", [1, 5])
def test_a_step_across_a_slab_is_undone_and_what_left_it_gets_no_tensor(volume, tmp_path):
    given, poses = slab_that_rises_after(volume)
    result = dtr.run(given, tmp_path, method="wls", seed_count=10)
    assert "measured by too few volumes" in result.warnings[0]
    assert np.abs(result.correction.figures["poses"] - poses)[:, :3, 3].max() < 1
    assert not result.tensors.components[:, :, -1].any()
    assert (
        result.correction.figures["left_out_voxels"]
        > 0.8 * result.tensors.mask[:, :, -2].sum()
        > 400
    )


def test_a_slice_that_rose_just_beyond_the_slab_keeps_its_tensors():
    corrected = dtr.correct(slab_that_rises_after(5, by=3)[0])
    assert corrected.record.figures["missing_samples"] == 0
    assert corrected.record.figures["left_out_voxels"] == 0


def test_an_empty_slice_is_named_and_does_not_leak_into_its_neighbours():
    def empty(signal):
        signal[:, :, 15] = 0

    # By under half a voxel, so that each volume still measures the neighbours.
    given = scan(after(3, (0, 0, 0, 0, 0, 1.4)) @ after(8, (0, 0, 0, 0, 0, -2.8)))
    with pytest.warns(dtr.DataWarning) as heard:
        gapped = dtr.correct(changed(given, empty), mask=MASK)
    assert any("k = 15 in every volume" in str(each.message) for each in heard)
    whole = dtr.correct(given, mask=MASK)
    assert not gapped.signal[:, :, 15].any()
    for k in (14, 16):
        means = [each.signal[:, :, k][MASK[:, :, k]].mean() for each in (gapped, whole)]
        assert means[0] == pytest.approx(means[1], rel=0.02)


def test_an_empty_slice_of_the_only_baseline_gets_no_tensors():
    def empty(signal):
        signal[:, :, 15, 0] = 0

    with pytest.warns(dtr.DataWarning) as heard:
        result = dtr.correct(changed(still(), empty), mask=MASK)
    assert "k = 15 in volume 1." in str(heard[0].message)
    assert (
        dtr.fit(result, method="wls", mask=MASK).mask == MASK * (np.arange(MASK.shape[2]) != 15)
    ).all()


def test_another_head_is_refused():
    other = dtr.Grid(GRID.shape, GRID.affine * [[1.15], [0.85], [1.1], [1]])
    stranger = dataclasses.replace(scan(after(0, np.zeros(6), 7), SIX, grid=other), grid=GRID)
    with pytest.raises(dtr.InputError, match=r"Runs 1 and 2 do not show one head.*dtreg batch"):
        dtr.correct([still(), stranger])


def test_real_heads_are_told_apart(data):
    straight, tilted, other = (
        part(dtr.load(data / f"{name}.nii.gz"), [0, 1])
        for name in ("prisma/ortho", "prisma/axis", "philips-15dir/dwi")
    )
    assert dtr.correct([straight, tilted]).record.figures["runs"] == 2
    with pytest.raises(dtr.InputError, match="do not show one head"):
        dtr.correct([straight, other])


def test_a_gain_that_nothing_shows_is_warned_of():
    runs = [part(still(), [0]), part(still(), np.arange(1, 13))]
    with pytest.warns(dtr.DataWarning, match="gain of run 2 cannot be determined"):
        result = dtr.correct(runs, mask=MASK)
    assert tensor_error(result) == pytest.approx(tensor_error(still()), rel=0.01)


def test_echo_times_that_differ_are_warned_of(tmp_path):
    for name, seconds in (("a", 0.08), ("b", 0.095)):
        dtr.save(part(still(), np.arange(7)), tmp_path / f"{name}.nii")
        (tmp_path / f"{name}.json").write_text(json.dumps({"EchoTime": seconds}))
    with pytest.warns(dtr.DataWarning, match="from 80 to 95 ms"):
        dtr.correct([dtr.load(tmp_path / f"{name}.nii") for name in "ab"], mask=MASK)


def test_a_cord_is_shifted_back_and_never_turned():
    grid, random = dtr.Grid((40, 40, 14), np.diag([1.0, 1, 3, 1])), np.random.default_rng(1)
    shifts = np.cumsum(random.normal(0, 0.6, (13, 3)) * [1, 1, 0], axis=0)
    shifts -= shifts[0]
    x, y, _ = np.indices(grid.shape)[..., None] - 19.5 - shifts.T[:, None, None, None]
    cord, canal = ((1 + np.tanh(radius - np.hypot(x, y))) / 2 for radius in (4.5, 7.5))
    along = np.exp(-TWELVE.bvals * (3e-4 + 1.3e-3 * TWELVE.directions[:, 2] ** 2))
    clean = 1000 * cord * along + 2200 * (canal - cord) * np.exp(-3e-3 * TWELVE.bvals)
    noise = random.normal(0, 60, (2, *clean.shape))
    result = dtr.correct(dtr.DWI(grid, np.hypot(clean + noise[0], noise[1]), TWELVE))
    assert np.abs(shifts).max() > 1.5
    assert np.abs(result.record.figures["shift_mm"] - shifts).max() < 0.6
    assert np.abs(result.gradients.directions - TWELVE.directions).max() < 1e-6
