import nibabel
import numpy as np
import oracles
import pytest
from handmade import (
    AFFINE,
    DIRECTIONS,
    assert_true_tensors,
    fsl_vectors,
    load_clean,
    load_warned,
    write_nifti,
)

import DTRegularizationLib as dtr
from DTRegularizationLib._io import input_files

RING = dtr.phantom("ring", shape=(22, 22, 8))


def test_eddys_rotated_directions_are_used_unless_others_are_named(tmp_path):
    path = write_nifti(tmp_path)
    rotated = (tmp_path / "scan.bvec").rename(tmp_path / "scan.eddy_rotated_bvecs")
    assert_true_tensors(load_clean(path))
    np.savetxt(tmp_path / "scan.bvec", fsl_vectors(AFFINE, DIRECTIONS @ oracles.rotation(3)).T)
    assert_true_tensors(load_warned(path, "Used scan.eddy_rotated_bvecs.*--bvec"))
    assert rotated in input_files(path)
    named = load_clean(path, bvec=tmp_path / "scan.bvec").gradients.directions
    np.testing.assert_allclose(named, DIRECTIONS @ oracles.rotation(3), atol=1e-6)


def test_eddys_table_under_another_name_is_mentioned_unless_it_has_its_own_scan(tmp_path):
    path = write_nifti(tmp_path)
    np.savetxt(tmp_path / "eddy.eddy_rotated_bvecs", (DIRECTIONS @ oracles.rotation(3)).T)
    assert_true_tensors(load_warned(path, "eddy.eddy_rotated_bvecs lies beside it.*--bvec"))
    (tmp_path / "eddy.nii.gz").touch()
    load_clean(path)


def write_b_table(folder, scan, vectors):
    nibabel.save(nibabel.Nifti1Image(scan.signal, scan.grid.affine), folder / "scan.nii")
    np.savetxt(folder / "b_table.txt", np.c_[scan.gradients.bvals, vectors], delimiter="\t")
    return folder / "scan.nii"


@pytest.mark.parametrize(("axes", "signs"), [("DSI Studio's", [-1, -1, 1]), ("FSL's", [-1, 1, 1])])
def test_a_table_with_b_first_is_read_in_the_frame_that_fits(tmp_path, axes, signs):
    scan = dtr.simulate(RING, snr=30)
    path = write_b_table(tmp_path, scan, scan.gradients.directions * signs)
    for options in ({}, {"grad": tmp_path / "b_table.txt"}):
        read = load_warned(path, f"b comes first.*along {axes} axes.*fit the anatomy", **options)
        np.testing.assert_allclose(read.gradients.design, scan.gradients.design, atol=1e-6)


def test_a_table_with_b_first_names_the_cure_where_the_anatomy_cannot_tell(tmp_path):
    scan = dtr.simulate(dtr.phantom("crossing", shape=(4, 4, 2)), snr=None)
    path = write_b_table(tmp_path, scan, scan.gradients.directions * [-1, 1, 1])
    read = load_warned(path, "give --fix-gradients flip-y", fix_gradients="flip-y")
    np.testing.assert_allclose(read.gradients.design, scan.gradients.design, atol=1e-6)


def write_symmetric_matrices(path, tensors, frame, handedness=1):
    """As nibabel writes them: the lower triangle, with an sform alone."""
    matrices = (frame.T @ tensors.matrices() @ frame)[::handedness]
    affine = tensors.grid.affine * [handedness, 1, 1, 1]
    image = nibabel.Nifti1Image(matrices[(..., None, *np.tril_indices(3))].reshape(
        *tensors.grid.shape, 1, 6), affine)  # fmt: skip
    image.header.set_intent("symmetric matrix")
    nibabel.save(image, path)
    return path


def test_dipys_tensors_are_told_from_those_of_ants(tmp_path):
    mirror = np.diag([-1.0, 1, 1])
    path = write_symmetric_matrices(tmp_path / "dipy.nii", RING, mirror)
    load_warned(path, "in doubt.*DIPY's fits the anatomy.*--layout dipy")
    load_clean(path, layout="ants")
    np.testing.assert_allclose(
        load_clean(path, layout="dipy").matrices(), RING.matrices(), atol=1e-9
    )
    dtr.save(RING, tmp_path / "ours.nii", layout="dipy")
    np.testing.assert_allclose(
        nibabel.load(tmp_path / "ours.nii").get_fdata(), nibabel.load(path).get_fdata(), atol=1e-9
    )
    load_clean(tmp_path / "ours.nii")
    load_clean(write_symmetric_matrices(tmp_path / "ants.nii", RING, np.eye(3)))
    load_clean(write_symmetric_matrices(tmp_path / "either.nii", RING, mirror, handedness=-1))


def test_the_doubt_is_named_where_the_anatomy_cannot_tell(tmp_path):
    fiber = np.array([0.6, 0.8, 0])
    matrix = 3e-4 * np.eye(3) + 14e-4 * np.outer(fiber, fiber)
    straight = dtr.TensorField.from_matrices(RING.grid, np.tile(matrix, (22, 22, 8, 1, 1)))
    path = write_symmetric_matrices(tmp_path / "a.nii", straight, np.eye(3))
    load_warned(path, "does not tell.*--layout dipy")


@pytest.mark.parametrize("mask", [None, "none"])
def test_the_outline_of_a_block_of_fibers_is_no_sign_of_a_flip(mask):
    matrices = np.zeros((48, 48, 3, 3, 3))
    matrices[20:27, 4:44] = np.diag([17e-4, 3e-4, 3e-4])
    # A second block, so that the fibers are not all parallel.
    matrices[4:44, 0:3] = np.diag([3e-4, 17e-4, 3e-4])
    truth = dtr.TensorField.from_matrices(dtr.Grid((48, 48, 3), np.eye(4)), matrices)
    found = dtr.check(dtr.simulate(truth, snr=40), mask=mask)
    assert found.cure is None
    assert "cannot rule one out" in str(found)


@pytest.mark.parametrize("code", ["i", "j+", "k-", None])
def test_the_phase_encoding_survives_nrrd(tmp_path, code):
    scan = load_clean(write_nifti(tmp_path))
    dtr.save(
        dtr.DWI(scan.grid, scan.signal, scan.gradients, phase_encoding=code), tmp_path / "a.nrrd"
    )
    assert load_clean(tmp_path / "a.nrrd").phase_encoding == code
