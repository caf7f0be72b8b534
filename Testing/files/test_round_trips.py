import gzip
import re
import subprocess
import sys

import nibabel
import nrrd
import numpy as np
import oracles
import pytest
import SimpleITK
from handmade import (
    AFFINE,
    BVALS,
    DIRECTIONS,
    SHAPE,
    TENSORS,
    assert_refused,
    assert_true_tensors,
    load_clean,
    load_warned,
    make_affine,
    signal_of,
    write_nifti,
    write_nrrd_scan,
)

import DTRegularizationLib as dtr
from DTRegularizationLib._io import load_labels, output_files

GRID = dtr.Grid(SHAPE, AFFINE)
VOLUME_FORMATS = [".nrrd", ".nhdr", ".nii", ".nii.gz"]
SHEARED = AFFINE @ np.array([[1, 0, 0.4, 0], [0, 1, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])


def again(item, path):
    dtr.save(item, path)
    assert sorted(path.parent.iterdir()) == sorted(output_files(path, type(item)))
    return load_clean(path)


def some_fibers():
    random = np.random.default_rng(0)
    points = GRID.to_world(random.uniform(0, 2, (9, 3))).astype(np.float32)
    point_data = {
        "FA": random.random(9, np.float32),
        "RGB": random.integers(0, 256, (9, 3), np.uint8),
        "tensors": random.random((9, 6), np.float32),
    }
    return dtr.Fibers(points, np.array([0, 2, 6, 9]), point_data, GRID)


@pytest.mark.parametrize("extension", [*VOLUME_FORMATS, ".NRRD", ".NHDR", ".NII.GZ"])
@pytest.mark.parametrize(
    "affine", [AFFINE, make_affine(-1), SHEARED], ids=["right", "left", "shear"]
)
@pytest.mark.filterwarnings("ignore:The voxel axes")
def test_scans_and_tensors(tmp_path, extension, affine):
    grid, name = dtr.Grid(SHAPE, affine), f"Müller 3.0 T {extension}"
    scan = dtr.DWI(grid, signal_of(), dtr.GradientTable(BVALS, DIRECTIONS))
    assert_true_tensors(again(scan, tmp_path / "été 1" / name), affine)
    tensors = dtr.TensorField.from_matrices(grid, TENSORS)
    assert_true_tensors(again(tensors, tmp_path / "été 2" / name), affine, 1e-9)


@pytest.mark.parametrize("extension", VOLUME_FORMATS)
@pytest.mark.parametrize(
    ("dtype", "extra"),
    [
        ("f4", ()),
        (">f8", ()),
        ("?", ()),
        ("i8", ()),
        ("u1", (3,)),
        ("f4", (3,)),
        ("f4", (6,)),
        ("f4", (45,)),
    ],
)
def test_volumes(tmp_path, extension, dtype, extra):
    data = np.random.default_rng(0).integers(0, 200, SHAPE + extra).astype(dtype)
    volume = again(dtr.Volume(GRID, data), tmp_path / f"a{extension}")
    assert volume.grid.matches(GRID)
    assert volume.data.dtype == ("u1" if dtype == "?" else dtype.lstrip(">"))
    assert np.array_equal(volume.data, data)


@pytest.mark.parametrize("extension", [".nrrd", ".nii.gz"])
def test_itk_sees_colour_in_the_right_place(tmp_path, extension):
    data = np.random.default_rng(0).integers(0, 256, (*SHAPE, 3), np.uint8)
    dtr.save(dtr.Volume(GRID, data), tmp_path / f"a{extension}")
    image = SimpleITK.ReadImage(tmp_path / f"a{extension}")
    assert image.GetPixelID() == SimpleITK.sitkVectorUInt8
    assert image.GetPixel(4, 1, 2) == tuple(data[4, 1, 2])
    place = np.multiply(image.TransformIndexToPhysicalPoint((4, 1, 2)), [-1, -1, 1])
    np.testing.assert_allclose(place, GRID.to_world([4, 1, 2]), atol=1e-4)


def test_a_volume_of_many_pieces_is_one_gzip_stream(tmp_path):
    data = np.random.default_rng(0).integers(0, 3, (600, 500, 2, 9)).astype(np.float32)
    volume = dtr.Volume(dtr.Grid(data.shape[:3], AFFINE), data)
    assert np.array_equal(again(volume, tmp_path / "a.nrrd").data, data)
    assert np.array_equal(nrrd.read(str(tmp_path / "a.nrrd"))[0], data)


@pytest.mark.parametrize("extension", VOLUME_FORMATS)
@pytest.mark.parametrize("count", [1, 2, 3])
def test_peaks(tmp_path, extension, count):
    vectors = np.random.default_rng(0).normal(size=(*SHAPE, count, 3)).astype(np.float32)
    peaks = again(dtr.Peaks(GRID, vectors), tmp_path / f"a{extension}")
    assert np.array_equal(peaks.vectors, vectors)


def test_orientation_fields(tmp_path):
    random = np.random.default_rng(0)
    mask = random.random(SHAPE) > 0.4
    values = random.normal(size=(12, mask.sum())).astype(np.float32)
    values[:, 3] = 0
    field = dtr.OrientationField(GRID, mask, DIRECTIONS[1:], values, sharpening=3)
    read = again(field, tmp_path / "a.nrrd")
    for name in ("mask", "directions", "values", "sharpening"):
        assert np.array_equal(getattr(read, name), getattr(field, name))


def test_a_saved_enhancement_goes_on_as_one_in_memory(tmp_path):
    made = dtr.enhance(dtr.phantom("crossing", shape=(8, 8, 4)), orientations=42)
    direct, reread = dtr.enhance(made.field), dtr.enhance(again(made.field, tmp_path / "a.nrrd"))
    assert np.array_equal(direct.field.values, reread.field.values)


@pytest.mark.parametrize("extension", [".nrrd", ".nii"])
def test_a_newer_format_is_refused(tmp_path, extension):
    path = tmp_path / f"a{extension}"
    dtr.save(dtr.Volume(GRID, np.ones(SHAPE)), path)
    path.write_bytes(path.read_bytes().replace(b"1 volume", b"2 volume"))
    assert_refused(path, "version 2.*Update")


@pytest.mark.parametrize("extension", [".vtp", ".VTK", ".trk", ".tck"])
def test_fibers(tmp_path, extension):
    fibers = some_fibers()
    read = again(fibers, tmp_path / f"faisceau é{extension}")
    np.testing.assert_allclose(read.points, fibers.points, atol=1e-4)
    assert np.array_equal(read.offsets, fibers.offsets)
    kept = {".trk": {"FA"}, ".tck": set()}.get(extension, set(fibers.point_data))
    assert set(read.point_data) == kept
    for name in kept:
        assert np.array_equal(read.point_data[name], fibers.point_data[name])


@pytest.mark.parametrize("extension", [".vtp", ".vtk", ".trk", ".tck"])
def test_no_fibers_at_all(tmp_path, extension):
    none = dtr.Fibers(np.zeros((0, 3), "f4"), np.zeros(1, int), {"FA": np.zeros(0, "f4")})
    assert len(again(none, tmp_path / f"a{extension}")) == 0


@pytest.mark.parametrize("extension", [".trk", ".tck"])
@pytest.mark.parametrize("grid", [GRID, dtr.Grid(SHAPE, make_affine(-1, seed=4)), None])
def test_nibabel_finds_the_fibers_in_place(tmp_path, extension, grid):
    fibers = some_fibers()
    dtr.save(dtr.Fibers(fibers.points, fibers.offsets, grid=grid), tmp_path / f"a{extension}")
    lines = nibabel.streamlines.load(tmp_path / f"a{extension}").streamlines
    for line, expected in zip(lines, fibers, strict=True):
        np.testing.assert_allclose(line, expected, atol=1e-4)


def test_polydata_is_marked_and_the_mark_is_heeded(tmp_path):
    path, fibers = tmp_path / "a.vtk", some_fibers()
    dtr.save(fibers, path)
    content = path.read_bytes()
    assert b"SPACE=RAS" in content.splitlines()[1]
    path.write_bytes(content.replace(b"RAS", b"LPS"))
    assert np.array_equal(load_clean(path).points, fibers.points * [-1, -1, 1])
    path.write_bytes(content.replace(b"SPACE", b"OTHER"))
    assert np.array_equal(load_warned(path, "read as RAS").points, fibers.points)


@pytest.mark.parametrize("extension", [".vtp", ".vtk"])
def test_meshes(tmp_path, extension):
    fibers = some_fibers()
    mesh = dtr.Mesh(fibers.points, np.array([[0, 1, 2], [8, 2, 5]]), fibers.point_data["RGB"])
    read = again(mesh, tmp_path / f"a{extension}")
    for name in ("points", "triangles", "colors"):
        assert np.array_equal(getattr(read, name), getattr(mesh, name))


@pytest.mark.parametrize("extension", [".nrrd", ".nii.gz", ".mha", ".mhd", ".mgz"])
def test_a_mask_in_another_order_and_on_a_finer_grid(tmp_path, extension):
    inside = np.random.default_rng(0).random(SHAPE) > 0.5
    halves = np.diag([0.5, 0.5, 0.5, 1])
    halves[:3, 3] = -0.25
    fine = np.kron(inside, np.ones((2, 2, 2), np.uint8))
    mask = oracles.reordered(dtr.Volume(dtr.Grid(fine.shape, AFFINE @ halves), fine))
    path = tmp_path / f"mask{extension}"
    if extension == ".mgz":
        nibabel.save(nibabel.MGHImage(mask.data, mask.grid.affine), path)
    else:
        dtr.save(mask, tmp_path / "ours.nrrd")
        SimpleITK.WriteImage(SimpleITK.ReadImage(tmp_path / "ours.nrrd"), path)
    tensors = dtr.fit(dtr.load(write_nifti(tmp_path)), method="ols", mask=load_labels(path))
    assert np.array_equal(tensors.mask, inside)


def test_an_empty_mask_and_one_that_misses_are_refused(tmp_path):
    scan, far = dtr.load(write_nifti(tmp_path)), AFFINE + 500 * np.eye(4, k=3)
    for mask, message in (
        (dtr.Volume(GRID, np.full(SHAPE, np.nan)), "empty"),
        (dtr.Volume(dtr.Grid(SHAPE, far), np.ones(SHAPE)), "misses"),
    ):
        with pytest.raises(dtr.InputError, match=message):
            dtr.fit(scan, mask=mask)
    with pytest.raises(dtr.InputError, match="one value a voxel"):
        load_labels(tmp_path / "scan.nii")


@pytest.mark.parametrize("value", [0, -50, np.nan, np.inf])
def test_a_bad_sample_spoils_no_other_voxel(tmp_path, value):
    signal = signal_of()
    signal[2, 2, 1, 5] = signal[0, 0, 0] = value
    fitted = dtr.fit(dtr.load(write_nifti(tmp_path, signal=signal)), method="wls", mask="none")
    wrong = ~(np.abs(fitted.matrices() - TENSORS) < 2e-7).all(axis=(3, 4))
    assert {tuple(index) for index in np.argwhere(wrong)} <= {(2, 2, 1), (0, 0, 0)}
    assert np.isfinite(fitted.components).all()


@pytest.mark.parametrize("extension", [".nrrd", ".nii"])
@pytest.mark.parametrize("spacing", [(0.1, 0.1, 0.1), (0.8, 0.8, 17)])
def test_one_slice_of_any_size(tmp_path, extension, spacing):
    affine = make_affine(-1, spacing)
    grid, table = dtr.Grid((5, 4, 1), affine), dtr.GradientTable(BVALS, DIRECTIONS)
    scan = again(dtr.DWI(grid, signal_of()[:, :, :1], table), tmp_path / f"a{extension}")
    assert_true_tensors(scan, affine, tensors=TENSORS[:, :, :1])
    assert dtr.check(scan).warning is None


def test_compression_is_told_from_the_content(tmp_path):
    path = write_nifti(tmp_path)
    path.write_bytes(gzip.compress(path.read_bytes()))
    assert_true_tensors(load_clean(path))


def test_what_cannot_be_read_says_what_to_do(tmp_path):
    (tmp_path / "series").mkdir()
    (tmp_path / "series" / "IM0001").write_bytes(bytes(128) + b"DICM")
    assert_refused(tmp_path / "series" / "IM0001", "one DICOM file; name the folder")
    assert_refused(tmp_path / "absent.nii", re.escape(f"{tmp_path / 'absent.nii'}: There is no"))
    (tmp_path / "a.mif").touch()
    assert_refused(tmp_path / "a.mif", "mrconvert")
    assert_refused(None, "give a path")


def test_what_cannot_be_written_says_what_to_do(tmp_path):
    tensors = dtr.TensorField.from_matrices(GRID, TENSORS)
    for item, name, layout, message in (
        (tensors, "a.vtp", None, "holds tensors.*nrrd"),
        (tensors, "a.nrrd", "fsl", "for tensors in NIfTI"),
        (tensors, "a.nii", "camino", "one of fsl"),
        (TENSORS, "a.nii", None, "cannot be saved"),
    ):
        with pytest.raises(dtr.InputError, match=message):
            dtr.save(item, tmp_path / "new" / name, layout=layout)
    assert not list(tmp_path.iterdir())


def test_nrrd_nifti_and_vtk_need_no_nibabel(tmp_path):
    write_nifti(tmp_path)
    write_nrrd_scan(tmp_path / "scan.nrrd")
    script = """
import sys
sys.modules["nibabel"] = None
import numpy, DTRegularizationLib as dtr
dtr.save(dtr.load("scan.nrrd"), "copy.nrrd")
dtr.save(dtr.Fibers(numpy.eye(3), numpy.array([0, 3])), "fibers.vtp")
dtr.save(dtr.load("scan.nii"), "again.nii.gz")
try:
    dtr.save(dtr.load("fibers.vtp"), "fibers.trk")
except dtr.InputError as error:
    print(error)
"""
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, text=True)
    assert "pip install nibabel" in printed
    assert_true_tensors(load_clean(tmp_path / "again.nii.gz"))
