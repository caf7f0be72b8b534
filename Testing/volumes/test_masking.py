import numpy as np
import pytest
from oracles import reordered

import DTRegularizationLib as dtr

RING = dtr.phantom("ring", shape=(36, 36, 30))
RADIUS = np.linalg.norm(np.indices(RING.grid.shape).T - [17.5, 17.5, 14.5], axis=-1).T
HEAD = dtr.TensorField(RING.grid, RING.components * (RADIUS < 13)[..., None])


def found_mask(dwi):
    return dtr.fit(dwi, method="ols").mask


@pytest.mark.parametrize("snr", [None, 30, 10])
def test_a_head_is_told_from_the_noise_around_it(snr):
    mask = found_mask(dtr.simulate(HEAD, snr=snr))
    assert mask[RADIUS < 12.5].all()
    assert not mask[RADIUS > 14.5].any()


def test_fluid_and_tissue_far_from_the_coils_are_kept():
    fluid = dtr.TensorField(HEAD.grid, np.where((RADIUS < 5)[..., None], 4, 1) * HEAD.components)
    dwi = dtr.simulate(fluid, s0=np.broadcast_to(np.linspace(400, 1600, 30), RADIUS.shape))
    assert found_mask(dwi)[RADIUS < 12].all()


@pytest.mark.parametrize("snr", [None, 20, 5])
def test_a_scan_without_background_keeps_every_voxel(snr):
    fitted = dtr.fit(dtr.simulate(RING, gradients=6, snr=snr), method="ols")
    assert fitted.mask.all()
    assert dtr.maps(dtr.TensorField(fitted.grid, fitted.components), names="md")["md"].data.all()


def test_the_mask_does_not_depend_on_axis_order():
    dwi = dtr.simulate(HEAD, snr=10)
    expected = reordered(dtr.Volume(dwi.grid, found_mask(dwi)))
    assert np.array_equal(found_mask(reordered(dwi)), expected.data)


def test_tensors_fitted_without_a_mask_lose_their_background():
    fitted = dtr.fit(dtr.simulate(HEAD), method="wls", mask="none")
    with pytest.warns(dtr.DataWarning, match="look like background"):
        made = dtr.maps(dtr.TensorField(fitted.grid, fitted.components), names="md")
    kept = made["md"].data != 0
    assert kept[RADIUS < 12].all()
    assert not kept[RADIUS > 17].any()


@pytest.mark.parametrize(
    "scan", ["prisma/ortho", "philips-15dir/dwi", "siemens-aniso/supine", "siemens-sagittal/sag_ap"]
)
def test_a_real_mask_has_the_volume_of_a_brain(data, scan):
    dwi = dtr.load(data / f"{scan}.nii.gz")
    assert 1100 < found_mask(dwi).sum() * dwi.grid.spacing.prod() / 1000 < 1900


def test_a_scan_of_zeros_is_refused():
    dwi = dtr.simulate(HEAD)
    with pytest.raises(dtr.InputError, match="No voxel"):
        found_mask(dtr.DWI(dwi.grid, 0 * dwi.signal, dwi.gradients))
    with pytest.raises(dtr.InputError, match="No sample in the mask"):
        dtr.fit(dtr.DWI(dwi.grid, np.nan * dwi.signal, dwi.gradients), mask="none")
