from dataclasses import replace

import numpy as np
import pytest
from distorted_heads import FIELD, backward, field_error, forward, placed, quietly, run, t1
from moving_heads import GRID, MASK, POINTS, TRUTH, rigid
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._distortion.anatomy import _inverted
from DTRegularizationLib._phantoms import mean_direction_error

ANOTHER_DAY = rigid(np.array([[14.0, -8, 12, 18, -20, 13]]))[0]
# The field has a deviation of 2.3 mm, and the voxels are 4 mm wide.
CLOSE_MM = 0.8


def miss(corrected, move=ANOTHER_DAY):
    """How far the signal of the tissue ends from where the anatomy has it: RMS, in mm."""
    index = np.argwhere(MASK)
    shift = corrected.record.maps.get("shift")
    left = (FIELD - shift.data)[MASK] if shift else np.zeros(len(index))
    places = corrected.grid.to_world(index + np.outer(left / 4, [0, 1, 0]))
    true = GRID.to_world(index) @ move[:3, :3].T + move[:3, 3]
    return np.sqrt(np.square(places - true).sum(axis=1).mean())


@pytest.fixture(scope="module")
def corrected():
    return quietly(forward(), anatomy=placed(t1(), ANOTHER_DAY))


def test_the_anatomy_of_another_day_gives_the_place_and_the_field(corrected):
    assert field_error(corrected) < CLOSE_MM
    assert miss(corrected) < 1


def test_a_field_at_the_distorted_voxels_is_inverted():
    # Signal that is seen at y and belongs at x = y - 0.2 y was moved by 0.25 x.
    places = np.zeros((3, 41, 2)) + 2.0 * np.arange(-20, 21)[:, None]
    assert _inverted(0.2 * places, 1, 2)[:, 5:-5] == pytest.approx(0.25 * places[:, 5:-5])


def test_the_tensors_turn_with_the_voxels(corrected):
    turn = ANOTHER_DAY[:3, :3]
    truth = dtr.TensorField.from_matrices(corrected.grid, turn @ TRUTH.matrices() @ turn.T)
    found = mean_direction_error(dtr.fit(corrected, method="wls", mask=MASK), truth)
    undistorted = mean_direction_error(dtr.fit(run(0), method="wls", mask=MASK), TRUTH)
    assert found < 1.2 * undistorted


def test_with_a_reversed_run_the_anatomy_only_places_the_scan():
    found = quietly(forward(), backward(), anatomy=placed(t1(), ANOTHER_DAY))
    assert found.record.figures["unwarped_by"] == "reverse"
    assert np.array_equal(found.signal, quietly(forward(), backward()).signal)
    assert miss(found) < 0.7


def test_an_undistorted_scan_keeps_every_sample():
    found = quietly(run(0, code="j+"), anatomy=placed(t1(), ANOTHER_DAY))
    assert np.array_equal(found.signal, run(0).signal)
    gaps = (found.grid.affine @ np.linalg.inv(GRID.affine) - ANOTHER_DAY) @ POINTS.T
    assert np.linalg.norm(gaps, axis=0).max() < 1


def test_a_stripped_t2_of_thick_slices_with_a_tumour_and_no_stated_axis():
    grid, values = t1().grid, t1().data
    points = grid.to_world(np.moveaxis(np.indices(grid.shape), 0, -1))
    t2 = (1400 - values) * (np.linalg.norm(points / [64, 80, 52], axis=-1) < 1)
    t2[np.linalg.norm(points - [25, 25, 5], axis=-1) < 18] = 1500
    thick = ndimage.uniform_filter1d(t2, 3, axis=0)[::2]
    anatomy = dtr.Volume(dtr.Grid(thick.shape, grid.affine * [2, 1, 1, 1]), thick)
    found = quietly(forward(None), anatomy=anatomy)
    assert found.record.figures["phase_axis"] == "j"
    assert field_error(found) < CLOSE_MM


def test_what_cannot_be_aligned_is_warned_of_and_not_used():
    blobs = ndimage.gaussian_filter(np.random.default_rng(0).random(t1().grid.shape), 2)
    with pytest.warns(dtr.DataWarning, match="could not be aligned to the anatomy"):
        found = dtr.correct(forward(), anatomy=replace(t1(), data=blobs))
    assert found.grid.matches(GRID)
    assert np.array_equal(found.signal, dtr.correct(forward()).signal)


def test_what_is_no_anatomy_or_has_no_scan_is_refused(tmp_path):
    with pytest.raises(dtr.InputError, match="empty or a mask"):
        dtr.correct(forward(), anatomy=dtr.Volume(GRID, MASK))
    with pytest.raises(dtr.InputError, match="Leave the correction on"):
        dtr.run(forward(), tmp_path, anatomy=t1(), correct=False)
    with pytest.raises(dtr.InputError, match="in place of its tensors"):
        dtr.run(TRUTH, tmp_path, anatomy=t1())


def test_a_real_t1_finds_most_of_what_the_pair_does_and_a_strangers_nothing(data):
    ap, pa, own = (dtr.load(data / f"siemens-xa30/{name}.nii.gz") for name in ("ap", "pa", "t1"))
    pair = quietly(ap, dtr.Volume(pa.grid, pa.signal[..., 0]))
    tissue = dtr.fit(pair, method="wls").mask
    truth = pair.record.maps["shift"].data[tissue]
    found = quietly(ap, anatomy=placed(own, ANOTHER_DAY)).record.maps["shift"].data[tissue]
    assert (found - truth).std() < truth.std() / 2
    with pytest.warns(dtr.DataWarning, match="could not be aligned to the anatomy"):
        dtr.correct(ap, anatomy=dtr.load(data / "siemens-aniso/t1.nii.gz"))


def test_a_mask_on_the_anatomys_grid_lies_on_the_results(tmp_path):
    grid = t1().grid
    front = np.indices(grid.shape)[1] > grid.shape[1] / 2
    options = {"anatomy": placed(t1(), ANOTHER_DAY), "method": "wls", "seed_count": 10}
    mask = placed(dtr.Volume(grid, front), ANOTHER_DAY)
    used = dtr.run(forward(), tmp_path, mask=mask, **options).tensors.mask
    ahead = GRID.to_world(np.moveaxis(np.indices(GRID.shape), 0, -1))[..., 1]
    assert used[ndimage.binary_erosion(MASK, iterations=2) & (ahead > 2)].mean() > 0.99
    assert not used[ahead < -2].any()
