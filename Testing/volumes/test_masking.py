import shutil
import subprocess

import numpy as np
import pytest
from oracles import reordered
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._masking import scan_mask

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


def scan_of(s0, spacing=3.0, snr=25):
    grid = dtr.Grid(s0.shape, np.diag([*np.broadcast_to(spacing, 3), 1]))
    tissue = dtr.TensorField(grid, (s0 > 0)[..., None] * np.array([8e-4, 0, 0, 8e-4, 0, 8e-4]))
    clean = dtr.simulate(tissue, gradients=6, snr=None)
    signal = clean.signal / clean.signal.max() * s0[..., None]
    noise = np.random.default_rng(0).normal(0, 1000 / snr / 2, (2, *signal.shape))
    return dtr.DWI(grid, np.hypot(signal + noise[0], noise[1]), clean.gradients)


def millimetres_from(centre, shape=(56, 56, 44)):
    return 3 * np.linalg.norm(np.indices(shape).T - centre, axis=-1).T


DEPTH = millimetres_from([27.5, 27.5, 21.5])


def test_scalp_that_outshines_the_middle_of_the_brain_is_left_out():
    coils = 1 + 3.5 * (DEPTH / 54) ** 2
    s0 = 400 * coils * np.select([DEPTH < 54, DEPTH < 57, DEPTH < 65], [1, 0.15, 0.25])
    assert s0[(DEPTH > 57) & (DEPTH < 65)].min() > s0[DEPTH < 10].max()
    dwi = scan_of(s0)
    mask = found_mask(dwi)
    assert mask[DEPTH < 54].all()
    assert not mask[DEPTH > 58].any()
    assert np.array_equal(found_mask(reordered(dwi)), reordered(dtr.Volume(dwi.grid, mask)).data)


def test_a_dark_nucleus_at_the_edge_of_a_slab_is_kept():
    nucleus = millimetres_from([24, 27, 19]) < 13
    s0 = np.where(nucleus, 400, 1000) * (DEPTH < 60)
    assert found_mask(scan_of(s0[:, :, 19:25], snr=100))[(DEPTH < 58)[:, :, 19:25]].all()


@pytest.mark.parametrize("radius", [27, 60])
def test_an_enclosed_cavity_is_not_tissue(radius):
    mask = found_mask(scan_of(1000.0 * ((radius > DEPTH) & (DEPTH > 12))))
    assert mask[(radius > DEPTH) & (DEPTH > 12)].all()
    assert mask[DEPTH < 12].mean() < 0.02


@pytest.mark.parametrize("slices", [3, 12])
@pytest.mark.parametrize("width", [1, 3])
def test_what_is_no_head_keeps_its_separate_and_its_thin_parts(slices, width):
    s0 = np.zeros((48, 48, slices))
    s0[24:40, 6:42] = s0[6 : 6 + width, 12:36] = s0[12:24, 20 : 20 + width] = 1000
    mask = found_mask(scan_of(s0))
    assert mask[s0 > 0].all()
    assert not mask[~ndimage.binary_dilation(s0 > 0)].any()


def test_a_bright_part_beside_a_head_is_told_of():
    vial = millimetres_from([5, 5, 21]) < 12
    with pytest.warns(dtr.DataWarning, match=r"left out 2\d\d voxels .* --mask none"):
        assert not found_mask(scan_of(1000.0 * ((DEPTH < 54) | vial)))[vial].any()


@pytest.mark.parametrize("name", ["ortho", "axis"])
def test_the_mask_agrees_with_bet(data, name):
    ours = scan_mask(dtr.load(data / f"prisma/{name}.nii.gz"))
    bet = dtr.load(data / f"prisma/{name}_bet_mask.nii.gz").data > 0
    assert 2 * (ours & bet).sum() / (ours.sum() + bet.sum()) >= 0.94


@pytest.mark.skipif(not shutil.which("dwi2mask"), reason="needs MRtrix3")
def test_little_of_a_real_mask_is_scalp(data, tmp_path):
    stem, peer = data / "siemens-xa30/ap", tmp_path / "mask.nii"
    command = ["dwi2mask", "-quiet", "-fslgrad", f"{stem}.bvec", f"{stem}.bval", f"{stem}.nii.gz"]
    subprocess.run([*command, peer], check=True)
    # MRtrix3 loses the brainstem and the dim middle of this brain, so only the upper half counts.
    near = ndimage.binary_dilation(dtr.load(peer).data > 0)[:, :, 19:]
    ours = scan_mask(dtr.load(f"{stem}.nii.gz"))[:, :, 19:]
    assert (ours & ~near).sum() / ours.sum() < 0.03


def test_a_scan_of_zeros_is_refused():
    dwi = dtr.simulate(HEAD)
    with pytest.raises(dtr.InputError, match="No voxel"):
        found_mask(dtr.DWI(dwi.grid, 0 * dwi.signal, dwi.gradients))
    with pytest.raises(dtr.InputError, match="No sample in the mask"):
        dtr.fit(dtr.DWI(dwi.grid, np.nan * dwi.signal, dwi.gradients), mask="none")


@pytest.mark.filterwarnings("error::DTRegularizationLib.DataWarning")
def test_a_ring_around_an_empty_middle_is_no_head():
    radius = millimetres_from([28, 31.5, 1], (64, 64, 3))
    s0 = 1000.0 * ((radius > 36) & (radius < 54))
    s0[55:59, 26:38] = 1000
    assert found_mask(scan_of(s0))[s0 > 0].all()
