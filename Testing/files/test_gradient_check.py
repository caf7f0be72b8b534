import itertools

import numpy as np
import oracles
import pytest
from handmade import fsl_vectors, gradient_keys, load_clean, write_nifti, write_nrrd

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._methods.reading import CURES
from DTRegularizationLib._tasks.check import check_scan

FAULTS = [
    np.eye(3)[list(order)] * [1, *signs]
    for order in itertools.permutations(range(3))
    for signs in itertools.product([1, -1], repeat=2)
]
BRAINS = [
    "prisma/axis.nrrd",
    "prisma/ortho.nii.gz",
    "philips-12dir-5b0/dwi.nii.gz",
    "philips-15dir/dwi.nii.gz",
    "philips-32dir/dwi.nii.gz",
    "pnl-nhdr-on-nifti/WIP_dti_ax_601.nhdr",
    "siemens-aniso/supine.nii.gz",
    "siemens-sagittal/sag_ap.nii.gz",
]


@pytest.fixture(scope="module")
def coil():
    """A scan of two rings about slanted axes, which no flip or swap maps onto themselves."""
    shape = (26, 26, 26)
    matrices = np.tile(7e-4 * np.eye(3), (*shape, 1, 1))
    for size, turn in ((5.5, oracles.rotation(4)), (10, oracles.rotation(5))):
        x, y, z = np.moveaxis((np.moveaxis(np.indices(shape), 0, -1) - 12.5) @ turn, -1, 0)
        radius = np.hypot(x, y)
        inside = np.hypot(radius - size, z) < 2.2
        along = np.stack([-y, x, 0 * z], -1)[inside] / radius[inside, None] @ turn.T
        matrices[inside] = 2e-4 * np.eye(3) + 15e-4 * along[:, :, None] * along[:, None]
    tensors = dtr.TensorField.from_matrices(dtr.Grid(shape, np.diag([2, 2, 2, 1])), matrices)
    return oracles.turned(dtr.simulate(tensors, snr=25), oracles.rotation(7))


def assert_same_axes(scan, truth):
    cosines = (scan.gradients.directions * truth.gradients.directions).sum(axis=1)
    np.testing.assert_allclose(np.abs(cosines[1:]), 1, atol=1e-6)


def write_with_fault(folder, scan, fault):
    table, affine = scan.gradients, scan.grid.affine
    path = write_nifti(folder, table.bvals, table.directions, affine, scan.signal)
    np.savetxt(folder / "scan.bvec", fault @ fsl_vectors(affine, table.directions).T)
    return path


def test_each_of_the_23_faults_gets_its_own_cure(tmp_path, coil):
    cures = []
    for fault in FAULTS:
        path = write_with_fault(tmp_path, coil, fault)
        cures.append(check_scan(load_clean(path), mask="none").cure)
        assert_same_axes(load_clean(path, fix_gradients=cures[-1]), coil)
    assert cures[0] is None
    assert sorted(cures[1:]) == sorted(CURES)


@pytest.mark.parametrize("frame", [np.eye(3), oracles.rotation(11)])
def test_a_fault_is_sought_in_the_axes_of_the_files_table(tmp_path, coil, frame):
    keys = gradient_keys(coil.gradients.directions @ frame * [1, -1, 1])
    options = {"frame": frame, "keys": keys, "affine": coil.grid.affine}
    path = write_nrrd(tmp_path / "a.nrrd", coil.signal, **options)
    assert check_scan(load_clean(path)).cure == "flip-y"
    assert_same_axes(load_clean(path, fix_gradients="flip-y"), coil)


def test_a_wrong_cure_is_replaced_and_not_added_to(tmp_path, coil):
    path = write_with_fault(tmp_path, coil, np.diag([1, 1, -1]))
    assert check_scan(load_clean(path, fix_gradients="swap-xy")).cure == "flip-z"
    path = write_with_fault(tmp_path, coil, np.eye(3))
    assert "leave out" in check_scan(load_clean(path, fix_gradients="swap-xy")).warning


def test_the_command_suggests_and_run_warns_but_neither_cures(tmp_path, coil, capsys):
    path = write_with_fault(tmp_path, coil, np.diag([-1, 1, 1]))
    assert main(["check", str(path)]) == 0
    printed = capsys.readouterr().out
    assert "13 volumes: 1 baseline, 12 at b = 1000" in printed
    assert "--fix-gradients flip-x" in printed
    result = dtr.run(path, tmp_path / "out", method="wls")
    assert any("--fix-gradients flip-x" in warning for warning in result.warnings)
    assert_same_axes(result, load_clean(path))


def test_no_phantom_is_flagged():
    random = np.random.default_rng(1)
    for seed in range(30):
        shape = (*random.integers(10, 30, 2), random.choice([1, 3, 6, 12]))
        truth = dtr.phantom(
            ("ring", "torus", "crossing")[seed % 3], shape=shape, angle=30 + 2 * seed
        )
        snr, gradients = (None, 3, 10, 40)[seed % 4], int(random.choice([6, 12]))
        found = check_scan(dtr.simulate(truth, snr=snr, gradients=gradients, seed=seed))
        assert found.warning is None, (seed, str(found))


def test_a_flip_that_the_scan_cannot_show_is_admitted():
    found = check_scan(dtr.simulate(dtr.phantom("torus", shape=(30, 30, 10))))
    assert found.cure is None
    assert "cannot rule one out" in str(found)
    assert "flip-z" in str(found)


def test_a_scan_without_anisotropy():
    table = dtr.simulate(dtr.phantom(shape=(2, 2, 2))).gradients
    flat = dtr.DWI(dtr.Grid((4, 4, 4), np.eye(4)), np.ones((4, 4, 4, 13)), table)
    assert "cannot rule one out" in str(check_scan(flat))


def test_the_fault_of_the_canon_scan_is_found(data):
    path = data / "canon/ap_wrong_bvec.nii.gz"
    assert check_scan(dtr.load(path)).cure == "flip-z"
    assert "looks right" in str(check_scan(dtr.load(path, fix_gradients="flip-z")))


@pytest.mark.parametrize("name", BRAINS)
def test_good_brains_pass_and_would_not_with_a_flip(data, name):
    scan = load_clean(data / name)
    assert "looks right" in str(check_scan(scan))
    axis = BRAINS.index(name) % 3
    normal, table = scan.grid.axes[:, axis], scan.gradients
    mirrored = table.directions - 2 * np.outer(table.directions @ normal, normal)
    flipped = dtr.DWI(scan.grid, scan.signal, dtr.GradientTable(table.bvals, mirrored))
    assert check_scan(flipped).cure == f"flip-{'xyz'[axis]}"


@pytest.mark.parametrize(
    "name",
    [
        "spinal-6dir/dmri.nii.gz",
        "slicer-helix/helix-DWI.nhdr",
        "ukf-synthetic/single_tensor.nhdr",
        "ukf-synthetic/two_tensor.nhdr",
    ],
)
def test_other_good_scans_are_not_flagged(data, name):
    assert check_scan(load_clean(data / name)).warning is None


def test_check_tells_of_a_head_that_moved_and_a_job_that_corrects_it_does_not():
    truth = dtr.phantom("ring", shape=(20, 20, 12))
    padded = np.pad(truth.components, [(5, 5)] * 3 + [(0, 0)])
    scan = dtr.simulate(dtr.TensorField(dtr.Grid(padded.shape[:3], truth.grid.affine), padded))
    assert not dtr.check(scan).warnings
    scan.signal[..., 7:] = np.roll(scan.signal[..., 7:], 2, axis=0)
    found = dtr.check(scan)
    assert "misaligned" in found.warnings[-1]
    assert found.warnings[-1] in str(found)
    assert "misaligned" not in str(check_scan(scan))
