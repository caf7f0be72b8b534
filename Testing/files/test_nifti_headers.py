"""Our reading and writing of NIfTI's header, against nibabel's; and what a file is taken for."""

import shutil
from itertools import permutations, product

import nibabel
import numpy as np
import pytest
from handmade import (
    AFFINE,
    SHAPE,
    TENSORS,
    assert_true_tensors,
    gradient_keys,
    load_clean,
    load_warned,
    make_affine,
    quietly,
    signal_of,
    write_nifti,
    write_nrrd,
)

import DTRegularizationLib as dtr
from DTRegularizationLib._host import sniff_nifti

GRID = dtr.Grid(SHAPE, AFFINE)
TYPES = ["u1", "i1", "u2", "i2", "u4", "i4", "u8", "i8", "f4", "f8"]
KINDS = [nibabel.Nifti1Image, nibabel.Nifti2Image, nibabel.Nifti1Pair, nibabel.Nifti2Pair]


def affines():
    """Every order and sense of the axes, with its half turns; then seeded oblique ones."""
    for order, signs in product(permutations(range(3)), product([1, -1], repeat=3)):
        yield nibabel.affines.from_matvec(np.eye(3)[list(order)] * signs * [1, 2, 3], [4, -5, 6])
    for seed in range(12):
        yield make_affine((-1) ** seed, seed=seed)


@pytest.mark.parametrize("form", ["qform", "sform"])
@pytest.mark.parametrize("endian", "<>")
@pytest.mark.parametrize("kind", KINDS)
def test_we_read_what_nibabel_writes(tmp_path, kind, endian, form):
    random = np.random.default_rng(0)
    path = tmp_path / ("a.img" if "Pair" in kind.__name__ else "a.nii")
    for affine in affines():
        values = random.uniform(0, 127, SHAPE).astype(random.choice(TYPES))
        image = kind(values, None, kind.header_class(endianness=endian), dtype=values.dtype)
        getattr(image, f"set_{form}")(affine, 1)
        nibabel.save(image, path)
        ours = load_clean(path)
        assert ours.data.dtype == values.dtype and np.array_equal(ours.data, values)
        np.testing.assert_allclose(ours.grid.affine, affine, atol=1e-5)


@pytest.mark.parametrize("shape", [SHAPE, (2**15, 1, 2)], ids=["NIfTI-1", "NIfTI-2"])
def test_we_write_the_header_that_nibabel_would(tmp_path, shape):
    random = np.random.default_rng(1)
    for affine in affines():
        values = random.uniform(0, 127, shape).astype(
            random.choice(["<", ">"]) + random.choice(TYPES)
        )
        dtr.save(dtr.Volume(dtr.Grid(shape, affine), values), tmp_path / "a.nii")
        image = nibabel.load(tmp_path / "a.nii", mmap=False)
        assert np.array_equal(image.dataobj, values)
        np.testing.assert_allclose(image.get_qform(), affine, atol=1e-5)
        theirs = (KINDS[0] if shape == SHAPE else KINDS[1])(values, affine, dtype=values.dtype)
        theirs.header.set_xyzt_units("mm")
        for name in set(theirs.header) - {"descrip", "sform_code", "qform_code"}:
            if not name.startswith("quatern"):  # A half turn has two.
                assert image.header[name] == pytest.approx(theirs.header[name], nan_ok=True), name


def test_a_quaternion_that_is_no_rotation_gives_way_to_the_sform(tmp_path):
    image = nibabel.Nifti1Image(np.ones(SHAPE, "u1"), AFFINE)
    image.header["qform_code"], image.header["quatern_b"] = 1, 2
    nibabel.save(image, tmp_path / "a.nii")
    assert load_warned(tmp_path / "a.nii", "no rotation").grid.matches(GRID)


@pytest.mark.parametrize("name", ["b0.nii.gz", "b0.nrrd"])
def test_one_volume_is_a_scan_only_with_a_table_of_its_own(tmp_path, name):
    path, values = tmp_path / name, signal_of()[..., 0]
    dtr.save(dtr.Volume(GRID, values), path)
    for bval, bvec, count, kind in [
        ("bvals", "bvecs", 1, dtr.Volume),
        ("b0.bval", "b0.bvec", 13, dtr.Volume),
        ("b0.bval", "b0.bvec", 1, dtr.DWI),
    ]:
        np.savetxt(tmp_path / bval, np.zeros((1, count)))
        np.savetxt(tmp_path / bvec, np.zeros((3, count)))
        assert type(load_clean(path)) is kind
    dtr.save(load_clean(path), tmp_path / f"again-{name}")
    scan = load_clean(tmp_path / f"again-{name}")
    assert np.array_equal(scan.signal[..., 0], values) and scan.gradients.bvals.tolist() == [0]


@pytest.mark.parametrize(("count", "kind"), [(1, dtr.DWI), (13, dtr.Volume)])
def test_one_volume_with_the_keys_of_a_whole_scan_is_a_map(tmp_path, count, kind):
    keys = gradient_keys(np.zeros((count, 3)), b=0)
    path = write_nrrd(tmp_path / "a.nrrd", signal_of()[..., :1], keys=keys)
    assert type(load_clean(path)) is kind


@pytest.mark.parametrize("mark", ["volume", "peaks", "tensors ants mm2/s"])
def test_a_matching_table_overrules_a_copied_mark(tmp_path, mark):
    image = nibabel.load(write_nifti(tmp_path), mmap=False)
    image.header["descrip"] = f"DTRegularization 1 {mark}"
    nibabel.save(image, tmp_path / "scan.nii")
    assert_true_tensors(load_clean(tmp_path / "scan.nii"))


def test_a_file_is_told_without_being_loaded(tmp_path):
    tensors = dtr.TensorField.from_matrices(GRID, TENSORS)
    shutil.copy(write_nifti(tmp_path), tmp_path / "bare.nii")
    dtr.save(tensors, tmp_path / "ours.nii.gz")
    dtr.save(dtr.Peaks(GRID, TENSORS), tmp_path / "peaks.nii")
    dtr.save(dtr.Volume(GRID, TENSORS[..., 0]), tmp_path / "v1.nii")
    dtr.save(dtr.Volume(GRID, TENSORS[..., 0, 0]), tmp_path / "map.nii")
    nibabel.save(nibabel.Nifti1Image(tensors.components, AFFINE), tmp_path / "fsl.nii")
    nibabel.save(nibabel.Nifti1Image(np.ones((*SHAPE, 6)), AFFINE), tmp_path / "six.nii")
    (tmp_path / "cut.nii").write_bytes((tmp_path / "fsl.nii").read_bytes()[:400])
    with quietly():
        for name, expected in {
            "scan.nii": ("scan", {}),
            "bare.nii": ("series", {}),
            "ours.nii.gz": ("tensors", {}),
            "fsl.nii": ("tensors", {"layout": "fsl"}),
            "peaks.nii": ("peaks", {}),
            "v1.nii": ("vectors", {}),
            **dict.fromkeys(["map.nii", "six.nii", "cut.nii", "absent.nii", "scan.bval"]),
        }.items():
            assert sniff_nifti(tmp_path / name) == expected, name
