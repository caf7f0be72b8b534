"""`auto` on real anatomy."""

import numpy as np
import pytest
from benchmarks.accuracy_cases import Lesions, differences, head, held_out, regional, rescanned
from oracles import principal

import DTRegularizationLib as dtr


def results(case):
    """The plain fit, then `auto` from the scan and from that fit."""
    plain = dtr.fit(case.scan, method="wls", mask=case.truth.mask)
    return plain, dtr.fit(case.scan, mask=case.truth.mask), dtr.regularize(plain)


def test_lesions_keep_their_contrast_and_fa_its_level(data):
    lesions = Lesions(*head(data / "prisma/ortho.nii.gz"), 12, 20, size=2)
    healthy, ill = results(lesions.healthy), results(lesions.ill)
    plain_angle, plain_error, _ = lesions.healthy.score(healthy[0])
    for before, after, least in zip(healthy[1:], ill[1:], (0.7, 0.6), strict=True):
        angle, error, bias = lesions.healthy.score(before)
        assert angle < 0.7 * plain_angle
        assert error < 0.65 * plain_error
        assert abs(bias) < 0.02
        assert least < lesions.kept(before, after) < 1.1


@pytest.mark.parametrize("directions", [6, 30])
def test_narrow_and_wide_cones_hold_95_percent_of_a_real_heads_directions(data, directions):
    case = rescanned(*head(data / "siemens-sagittal/sag_ap.nii.gz"), directions, 20)
    held = case.coverage(dtr.fit(case.scan, mask=case.truth.mask, uncertainty=True))
    assert 0.9 < held.min() <= held.max() < 0.98


@pytest.mark.parametrize(("directions", "snr"), [(6, 10), (30, 40)])
def test_regional_fa_and_md_do_not_depend_on_the_noise(data, directions, snr):
    case = rescanned(*head(data / "prisma/ortho.nii.gz"), directions, snr)
    mask = case.truth.mask
    for regions in regional(dtr.fit(case.scan, mask=mask), case.truth, mask):
        fa_bias, md_percent = np.abs(differences(regions).mean(axis=0))
        assert fa_bias < 0.015
        assert md_percent < 1


def test_six_directions_in_uneven_noise_are_worth_twelve(data):
    case = rescanned(*head(data / "philips-15dir/dwi.nii.gz"), 6, 15, uneven=True)
    plain, *others = (case.score(result) for result in results(case))
    for angle, error, _ in others:
        assert angle < plain[0] / np.sqrt(2)
        assert error < plain[1] / np.sqrt(2)


def test_a_real_scan_comes_nearer_to_its_other_directions(data):
    case = held_out(data / "prisma/axis.nii.gz", 6)
    plain, *others = (case.score(result) for result in results(case))
    for angle, error, _ in others:
        assert angle < plain[0]
        assert error < plain[1]


@pytest.mark.filterwarnings("ignore::DTRegularizationLib.DataWarning")
def test_an_ill_conditioned_spinal_scan_gives_the_cords_direction(data):
    scan = dtr.load(data / "spinal-6dir/dmri.nii.gz")
    plain = dtr.fit(scan, method="wls")
    assert plain.record.figures["non_positive"] > 0.3 * plain.mask.sum()
    for task, source in (dtr.fit, scan), (dtr.regularize, plain):
        with pytest.warns(dtr.DataWarning, match="1 of the tensor's 6 components"):
            result = task(source)
        matrices = result.matrices()[result.mask].astype(float)
        values = np.linalg.eigvalsh(matrices)
        cord = matrices[values.mean(axis=1) < 1.5e-3].mean(axis=0)
        right, front, up = np.abs(principal(cord))
        # The unmeasured component turns the plain fit's cord 45° to the side.
        assert right < 0.1
        assert up > 1.5 * front
        assert values.min() > 0
        assert 5e-4 < np.median(values.mean(axis=1)) < 3e-3
        assert result.record.figures["repaired"] < 0.2 * plain.record.figures["non_positive"]
