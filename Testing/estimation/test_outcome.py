"""After a fit, what does not explain its scan is said, and a good result gets no word."""

import numpy as np
import pytest
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._errors import warnings_to
from DTRegularizationLib._phantoms import even_gradients, head_phantom
from DTRegularizationLib._phantoms.head import scan_in_poses

HEAD, TABLE = head_phantom(4), even_gradients(15)
STILL = np.tile(np.eye(4), (16, 1, 1))
SCAN = scan_in_poses(HEAD.grid, TABLE, STILL, STILL[:, :3, :3], snr=25)


def fitted(scan, **options):
    heard = []
    with warnings_to(heard.append):
        return dtr.fit(scan, **options), " ".join(heard)


def heard_of(signal=SCAN.signal, table=TABLE, **options):
    return fitted(dtr.DWI(HEAD.grid, signal, table), method="wls", **options)[1]


def median_md(tensors):
    return np.median(dtr.maps(tensors, names="md")["md"].data[tensors.mask])


@pytest.mark.parametrize("mask", [None, "none", HEAD.mask], ids=["automatic", "none", "given"])
def test_a_good_scan_gets_no_warning(mask):
    assert not heard_of(mask=mask)


def test_a_table_in_another_order():
    order = np.r_[0, 1 + np.random.default_rng(0).permutation(15)]
    shuffled = dtr.GradientTable(TABLE.bvals, TABLE.directions[order])
    assert "another scan's or out of order" in heard_of(table=shuffled)


def test_a_volume_with_stripes_is_named():
    signal = SCAN.signal.copy()
    signal[..., 6] *= 1 + 0.8 * np.sin(np.arange(signal.shape[0]))[:, None, None]
    assert "Most of that is in volume 7." in heard_of(signal)


def test_a_baseline_that_lies_elsewhere():
    signal = SCAN.signal.copy()
    signal[..., 0] = np.roll(signal[..., 0], 4, axis=1)
    assert "brighter than the baseline" in heard_of(signal, mask=HEAD.mask)


def test_the_share_of_air_in_a_mask_is_told():
    share = float(heard_of(mask=np.ones(HEAD.grid.shape)).split("About ")[1].split("%")[0])
    # The head's edge fades over two voxels.
    assert (
        np.mean(~ndimage.binary_dilation(HEAD.mask, iterations=2))
        < share / 100
        < np.mean(~HEAD.mask)
    )


def water(inside, table, noise, coils=1):
    """At 2.05 µm²/ms, as the root of the sum of squares over some coils."""
    clean = 1000 * inside[..., None] * np.exp(-2.05e-3 * table.bvals)
    parts = np.random.default_rng(0).normal(0, noise, (2 * coils, *clean.shape))
    parts[0] += clean
    return dtr.DWI(
        dtr.Grid(inside.shape, np.diag([3.0, 3, 3, 1])), np.linalg.norm(parts, axis=0), table
    )


BALL = np.linalg.norm(np.indices((22, 22, 22)) - 10.5, axis=0) < 9


@pytest.mark.parametrize("noise", [2, 3.5])
def test_water_near_the_noise_floor_keeps_its_diffusivity(noise):
    tensors, heard = fitted(water(BALL, even_gradients(20, 2500), noise))
    assert tensors.record.figures["noise"] == pytest.approx(noise, rel=0.15)
    assert median_md(tensors) == pytest.approx(2.05e-3, rel=0.05)
    assert ("noise floor" in heard) == (noise > 3)


def test_a_wrong_noise_that_moves_the_diffusivity_is_told():
    assert "model of the noise" in fitted(water(BALL, even_gradients(20, 2500), 1.5), noise=8)[1]


def test_on_the_high_floor_of_many_coils_the_object_is_masked_and_the_floor_is_told():
    tensors, heard = fitted(water(BALL, even_gradients(6), 36, coils=32), method="wls")
    assert (tensors.mask != BALL).sum() < 0.1 * BALL.sum()
    assert "noise floor" in heard


def test_the_main_job_checks_the_outcome_of_any_method(tmp_path):
    for method in ("wls", "isospectral"):
        result = dtr.run(
            water(BALL, even_gradients(12, 2500), 5), tmp_path, method=method, seed_count=5
        )
        assert "noise floor" in result.warnings[0]
