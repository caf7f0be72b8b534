"""What has not moved comes back as it was."""

import warnings

import numpy as np
import pytest
from moving_heads import GRID, MASK, changed, moving, rigid, scan, still, walk
from oracles import rotation, turned

import DTRegularizationLib as dtr
from DTRegularizationLib._phantoms import even_gradients
from DTRegularizationLib._report.motion import describe_correction


def assert_untouched(given, mask=None):
    result = dtr.correct(given, mask=mask)
    figures = result.record.figures
    assert (figures["replaced_slices"], figures["unplaced"]) == ([], [])
    assert result.signal is given.signal, describe_correction(result.record)
    assert np.array_equal(result.gradients.directions, given.gradients.directions)
    assert "moved" in describe_correction(result.record)
    return result


@pytest.mark.parametrize("name", ["ring", "torus", "crossing"])
@pytest.mark.parametrize(("directions", "snr"), [(6, 20), (12, 10), (12, None), (30, 50)])
@pytest.mark.parametrize("shape", [(20, 20, 10), (32, 32, 16)])
def test_phantoms(name, directions, snr, shape):
    assert_untouched(dtr.simulate(dtr.phantom(name, shape=shape), gradients=directions, snr=snr))


@pytest.mark.parametrize(("directions", "b", "snr"), [(6, 1000, 8), (12, 1000, 300), (9, 3000, 20)])
def test_a_still_head(directions, b, snr):
    assert_untouched(scan(walk(directions + 1, 0), even_gradients(directions, b), snr))


@pytest.mark.parametrize("shape", ["ball", "cord"])
@pytest.mark.parametrize("directions", [6, 15])
def test_a_small_symmetric_organ_in_a_large_image(shape, directions):
    grid = dtr.Grid((48, 48, 20), np.diag([2.0, 2, 2, 1]))
    x, y, z = np.indices(grid.shape) - np.array([30, 20, 9.5])[:, None, None, None]
    inside = x**2 + y**2 + (shape == "ball") * z**2 < 36
    tensor = np.array([3e-4, 0, 0, 3e-4, 0, 1.6e-3])
    truth = dtr.TensorField(grid, inside[..., None] * tensor)
    assert_untouched(turned(dtr.simulate(truth, gradients=directions), rotation(1)))


def test_empty_slices():
    def empty(signal):
        signal[:, :, 14] = signal[:, :, :4] = 0

    with pytest.warns(dtr.DataWarning, match="k = 14 in every volume[.]"):
        assert_untouched(changed(still(), empty))


@pytest.mark.parametrize("slices", [1, 4])
def test_a_thin_slab_is_aligned_in_its_plane_alone(slices):
    affine = GRID.affine.copy()
    affine[2, 3] = 4
    slab, path = dtr.Grid((*GRID.shape[:2], slices), affine), np.zeros((13, 6))
    assert_untouched(scan(rigid(path), grid=slab))
    path[7:, 2:5] = 3, 2, -2
    result = dtr.correct(scan(rigid(path), grid=slab))
    poses = np.array(result.record.figures["poses"])
    assert np.abs(poses[:, :2, 3] - path[:, 3:5]).max() < 0.7
    assert np.abs(poses[:, 2] - [0, 0, 1, 0]).max() < 1e-6
    assert "only motion within them" in describe_correction(result.record)


def test_too_little_tissue_is_left_with_a_warning():
    mask = np.zeros_like(MASK)
    mask[15:19, 18:22, 12:15] = True
    with pytest.warns(dtr.DataWarning, match="too small or thin"):
        assert assert_untouched(moving()[0], mask).record.figures["verdict"] == "too small"


def test_a_correction_that_makes_the_volumes_agree_less_is_dropped(monkeypatch):
    from DTRegularizationLib._correction import motion, survey

    def wrong(*arguments):
        found = motion.explain(*arguments)
        return motion.Motion(-found.whole, -found.head, found.phase_axis, found.evidence)

    monkeypatch.setattr(survey, "explain", wrong)
    with pytest.warns(dtr.DataWarning, match="could not be aligned"):
        result = dtr.correct(moving()[0], mask=MASK)
    assert result.record.figures["verdict"] == "no better"
    assert np.array_equal(result.record.figures["poses"], np.tile(np.eye(4), (13, 1, 1)))


@pytest.mark.parametrize(
    "name",
    ["stroke-64dir/dwi.nii.gz", "slicer-helix/helix-DWI.nhdr", "ukf-synthetic/two_tensor.nhdr"],
)
def test_public_scans_that_need_nothing(data, name):
    with warnings.catch_warnings(action="ignore", category=dtr.DataWarning):
        assert_untouched(dtr.load(data / name))


def test_a_real_scan_is_corrected_once(data):
    once = dtr.correct(dtr.load(data / "canon-pair/ap.nii.gz"))
    assert once.record.figures["phase_axis"] == "j"
    assert_untouched(dtr.DWI(once.grid, once.signal, once.gradients))
