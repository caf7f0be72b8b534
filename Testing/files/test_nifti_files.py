import nibabel
import numpy as np
import pytest
from handmade import (
    AFFINE,
    SHAPE,
    TENSORS,
    assert_refused,
    assert_true_tensors,
    axes_of,
    fsl_vectors,
    load_clean,
    load_warned,
    make_affine,
    signal_of,
    write_nifti,
    write_nrrd,
)

import DTRegularizationLib as dtr

ORDERS = {"fsl": "xx xy xz yy yz zz", "mrtrix": "xx yy zz xy xz yz", "ants": "xx xy yy xz yz zz"}


def laid_out(layout, affine=AFFINE):
    frames = {"fsl": fsl_vectors(affine, np.eye(3)), "ants": axes_of(affine), "mrtrix": np.eye(3)}
    local = frames[layout].T @ TENSORS @ frames[layout]
    pairs = [["xyz".index(letter) for letter in pair] for pair in ORDERS[layout].split()]
    return np.stack([local[..., row, column] for row, column in pairs], -1).astype(np.float32)


def write_forms(tmp_path, sform, qform):
    path = write_nifti(tmp_path)
    image = nibabel.Nifti1Image(signal_of(), None)
    image.set_sform(sform, int(sform is not None))
    image.set_qform(qform, int(qform is not None))
    nibabel.save(image, path)
    return path


@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize(
    ("kind", "name"),
    [
        (nibabel.Nifti1Image, "scan.nii.gz"),
        (nibabel.Nifti2Image, "scan.nii"),
        (nibabel.Nifti2Image, "scan.nii.gz"),
        (nibabel.Nifti1Pair, "scan.img"),
    ],
)
def test_scaled_integers_in_each_form(tmp_path, kind, name, endian):
    write_nifti(tmp_path)
    image = kind(signal_of(), AFFINE, kind.header_class(endianness=endian))
    image.set_data_dtype(np.int16)
    image.header.extensions.append(nibabel.nifti1.Nifti1Extension("comment", b"an extension"))
    nibabel.save(image, tmp_path / name)
    theirs = nibabel.load(tmp_path / name)
    assert theirs.dataobj.slope != 1 and theirs.dataobj.inter != 0
    scan = load_clean(tmp_path / name)
    assert scan.signal.dtype == np.float32
    np.testing.assert_allclose(scan.signal, theirs.get_fdata(), rtol=1e-6)
    assert_true_tensors(scan)


@pytest.mark.parametrize(("stored", "held"), [("i2", "i2"), ("u2", "u2"), ("f8", "f4")])
def test_a_scan_takes_no_more_memory_than_it_needs(tmp_path, stored, held):
    scan = load_clean(write_nifti(tmp_path, signal=signal_of().astype(stored)))
    assert scan.signal.dtype == held
    assert scan.signal.flags.f_contiguous


def test_either_transform_alone(tmp_path):
    assert_true_tensors(load_clean(write_forms(tmp_path, AFFINE, None)))
    assert_true_tensors(load_clean(write_forms(tmp_path, None, AFFINE)))
    assert_refused(tmp_path / "scan.nii", "has no sform", transform="sform")
    assert_true_tensors(load_warned(write_forms(tmp_path, np.zeros((4, 4)), AFFINE), "unusable"))
    load_warned(write_forms(tmp_path, None, None), "left and right are unknown")


def test_transforms_that_disagree(tmp_path):
    turned, mirrored = make_affine(seed=9), make_affine(-1)
    assert_true_tensors(load_warned(write_forms(tmp_path, AFFINE, turned), "--transform qform"))
    assert_true_tensors(load_clean(write_forms(tmp_path, turned, AFFINE), transform="qform"))
    path = write_forms(tmp_path, AFFINE, mirrored)
    assert_refused(path, "mirror images.*--transform sform")
    assert_true_tensors(load_clean(path, transform="sform"))


def test_lengths_in_microns(tmp_path):
    image = nibabel.Nifti1Image(np.ones(SHAPE, "u1"), np.diag([100, 100, 100, 1]))
    image.header.set_xyzt_units("micron", "sec")
    nibabel.save(image, tmp_path / "a.nii")
    np.testing.assert_allclose(load_warned(tmp_path / "a.nii", "0.001 mm").grid.spacing, 0.1)


@pytest.mark.parametrize("handedness", [1, -1])
@pytest.mark.parametrize("layout", ORDERS)
def test_tensor_layouts_in_and_out(tmp_path, layout, handedness):
    affine, path = make_affine(handedness), tmp_path / "tensors.nii.gz"
    for name in ("bvals", "bvecs"):
        (tmp_path / name).write_text("of the scan in the same folder")
    nibabel.save(nibabel.Nifti1Image(laid_out(layout, affine), affine), path)
    assert_refused(path, f"fit --layout {layout}")
    for other in set(ORDERS) - {layout}:
        assert_refused(path, f"Give --layout {layout}", layout=other)
    tensors = load_clean(path, layout=layout)
    assert_true_tensors(tensors, affine)

    dtr.save(tensors, path, layout=layout)
    written = nibabel.load(path)
    assert written.shape == ((*SHAPE, 1, 6) if layout == "ants" else (*SHAPE, 6))
    assert written.header["intent_code"] == (1005 if layout == "ants" else 0)
    np.testing.assert_allclose(written.get_fdata().squeeze(), laid_out(layout, affine), atol=1e-9)
    np.testing.assert_allclose(written.get_qform(), affine, atol=1e-4)
    assert_true_tensors(load_clean(path), affine)


def test_the_symmetric_matrix_intent_needs_no_layout(tmp_path):
    image = nibabel.Nifti1Image(laid_out("ants")[:, :, :, None], AFFINE)
    image.header.set_intent("symmetric matrix", (3,))
    nibabel.save(image, tmp_path / "a.nii")
    assert_true_tensors(load_clean(tmp_path / "a.nii"))


@pytest.mark.parametrize("tissue", [1, 0.1], ids=["living", "fixed"])
@pytest.mark.parametrize(
    ("factor", "unit"), [(1, None), (1e3, "µm²/ms"), (1e-6, "as m²/s"), (1e6, "10⁻⁶ mm²/s")]
)
def test_units_are_recognized_and_reported(tmp_path, factor, unit, tissue):
    path = tmp_path / "a.nii"
    nibabel.save(nibabel.Nifti1Image(laid_out("fsl") * factor * tissue, AFFINE), path)
    tensors = load_warned(path, unit, layout="fsl") if unit else load_clean(path, layout="fsl")
    assert_true_tensors(tensors, tensors=TENSORS * tissue, tolerance=1e-9)


@pytest.mark.parametrize("fill", [1e-10, 1])
def test_a_filled_background_does_not_decide_the_unit(tmp_path, fill):
    stored = laid_out("mrtrix")[..., [0, 3, 4, 1, 5, 2]]
    stored[:4] = fill * np.array([1, 0, 0, 1, 0, 1])
    tensors = load_clean(write_nrrd(tmp_path / "a.nrrd", stored, kind="3D-symmetric-matrix"))
    assert np.array_equal(tensors.components, stored)


@pytest.mark.parametrize("name", ["a.nrrd", "a.nii"])
def test_the_unit_of_our_own_files_is_not_guessed(tmp_path, name):
    odd = dtr.TensorField.from_matrices(dtr.Grid(SHAPE, AFFINE), 1000 * TENSORS)
    dtr.save(odd, tmp_path / name)
    assert_true_tensors(load_clean(tmp_path / name), tensors=1000 * TENSORS, tolerance=1e-5)
    assert_true_tensors(load_clean(tmp_path / name, tensor_unit="um2/ms"))


def test_our_header_on_rescaled_values_is_not_believed(tmp_path):
    dtr.save(dtr.TensorField.from_matrices(dtr.Grid(SHAPE, AFFINE), TENSORS), tmp_path / "a.nii")
    ours = nibabel.load(tmp_path / "a.nii")
    nibabel.save(nibabel.Nifti1Image(ours.get_fdata() * 1e3, None, ours.header), tmp_path / "b.nii")
    assert_true_tensors(load_warned(tmp_path / "b.nii", "µm²/ms"))


def test_mrtrix_peaks_have_nan_for_no_peak(tmp_path):
    vectors = np.full((*SHAPE, 9), np.nan, np.float32)
    vectors[..., :6] = 1, 2, 3, 4, 5, 6
    nibabel.save(nibabel.Nifti1Image(vectors, AFFINE), tmp_path / "a.nii")
    assert_refused(tmp_path / "a.nii", "--layout mrtrix")
    peaks = load_clean(tmp_path / "a.nii", layout="mrtrix")
    assert (peaks.vectors == [[1, 2, 3], [4, 5, 6], [0, 0, 0]]).all()


def test_complex_samples_are_refused(tmp_path):
    assert_refused(write_nifti(tmp_path, signal=signal_of().astype("c8")), "magnitude")


def test_harmonics_are_not_taken_for_peaks(tmp_path):
    values = np.random.default_rng(0).normal(size=(4, 4, 4, 45)).astype(np.float32)
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / "theirs.nii")
    dtr.save(dtr.Volume(dtr.Grid((4, 4, 4), np.eye(4)), values[..., :15]), tmp_path / "ours.nii")
    for name in ("theirs.nii", "ours.nii"):
        with pytest.raises(dtr.InputError, match="harmonics"):
            dtr.load(tmp_path / name, layout="mrtrix")


def test_two_peaks_do_not_pass_for_tensors_in_silence(tmp_path):
    values = np.random.default_rng(0).normal(0, 1e-3, (8, 8, 8, 6)).astype(np.float32)
    nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / "a.nii")
    with pytest.warns(dtr.DataWarning, match="not tensors"):
        dtr.load(tmp_path / "a.nii", layout="mrtrix")
