import itertools
import shutil
import subprocess

import nrrd
import numpy as np
import oracles
import pytest
from handmade import (
    AFFINE,
    BVALS,
    DIRECTIONS,
    SHAPE,
    SPACES,
    TENSORS,
    assert_refused,
    assert_true_tensors,
    gradient_keys,
    load_clean,
    load_warned,
    signal_of,
    write_nifti,
    write_nrrd,
    write_nrrd_scan,
)

import DTRegularizationLib as dtr
from DTRegularizationLib._io import input_files, load_labels

UPPER = np.triu_indices(3)
UNU = shutil.which("teem-unu") or shutil.which("unu")
needs_teem = pytest.mark.skipif(not UNU, reason="needs Teem's unu")


def assert_teem_agrees(path):
    """Teem reads the same samples from the file as the library does."""
    if UNU:
        copy = path.with_name("teem.nrrd")
        subprocess.run([UNU, "save", "-i", path, "-f", "nrrd", "-o", copy], check=True)
        assert np.array_equal(nrrd.read(str(copy))[0], dtr.load(path).signal)


@pytest.mark.parametrize("name", ["scan.nrrd", "scan.nhdr"])
@pytest.mark.parametrize("encoding", ["raw", "gzip", "bzip2", "text", "hex"])
@pytest.mark.parametrize("endian", ["little", "big"])
def test_encodings(tmp_path, name, encoding, endian):
    path = write_nrrd_scan(tmp_path / name, encoding=encoding, endian=endian)
    assert_true_tensors(load_clean(path))
    assert_teem_agrees(path)


@pytest.mark.parametrize(
    ("dtype", "name"),
    [("i2", "signed short int"), ("u2", "USHORT"), ("i4", "int32_t"), ("u8", "ulonglong")],
)
def test_integer_samples_keep_their_type(tmp_path, dtype, name):
    signal = signal_of().round().astype(dtype)
    path = write_nrrd_scan(tmp_path / "a.nrrd", signal=signal, endian="big", fields={"type": name})
    scan = load_clean(path)
    assert scan.signal.dtype == dtype
    assert np.array_equal(scan.signal, signal)


@pytest.mark.parametrize(
    "options",
    [
        {"before": b"one\ntwo\n", "fields": {"line skip": 2}},
        {"before": b"one\nxyz", "fields": {"lineskip": 1, "byteskip": 3}},
        {"before": b"\n\nxyz", "fields": {"byte skip": -1}},
        {"before": b"9 9\n9 ", "encoding": "text", "fields": {"line skip": 1, "byte skip": 2}},
        {"before": b"xy", "encoding": "hex", "fields": {"byte skip": 2}},
        {"inside": b"xyz", "encoding": "bzip2", "fields": {"byte skip": 3}},
        {"inside": b"xyz", "encoding": "gzip", "fields": {"byte skip": -1}},
        {
            "before": b"a\n",
            "inside": b"x",
            "encoding": "gzip",
            "fields": {"line skip": 1, "byte skip": 1},
        },
    ],
)
@pytest.mark.parametrize("name", ["scan.nrrd", "scan.nhdr"])
def test_skips(tmp_path, name, options):
    path = write_nrrd_scan(tmp_path / name, **options)
    assert_true_tensors(load_clean(path))
    assert_teem_agrees(path)


@pytest.mark.parametrize("form", ["part%03d.raw 1 25 2", "LIST"])
def test_data_in_several_files(tmp_path, form):
    path = write_nrrd_scan(tmp_path / "scan.nhdr", fields={"data file": None})
    names = [f"part{2 * number + 1:03d}.raw" for number in range(13)]
    for name, volume in zip(names, signal_of().T, strict=True):
        (tmp_path / name).write_bytes(volume.tobytes())
    lines = [path.read_text().strip(), f"data file: {form}", *(names if form == "LIST" else [])]
    path.write_text("\n".join([*lines, ""]))
    assert_true_tensors(load_clean(path))
    assert_teem_agrees(path)
    assert [file.name for file in input_files(path)] == ["scan.nhdr", *names]


@pytest.mark.parametrize(("axis", "space"), list(itertools.product(range(4), SPACES)))
def test_list_axis_space_and_frame(tmp_path, axis, space):
    frame = oracles.rotation(axis) * [1, (-1) ** axis, 1]
    keys = gradient_keys(DIRECTIONS @ frame)
    path = write_nrrd_scan(tmp_path / "a.nrrd", axis=axis, space=space, frame=frame, keys=keys)
    assert_true_tensors(load_clean(path))


@pytest.mark.parametrize("space", SPACES)
def test_without_a_frame_directions_are_in_the_files_space(tmp_path, space):
    keys = gradient_keys(DIRECTIONS * SPACES[space])
    path = write_nrrd_scan(tmp_path / "a.nrrd", space=space, frame=None, keys=keys)
    scan = load_clean(path) if space == "RAS" else load_warned(path, "no measurement frame")
    assert_true_tensors(scan)


@pytest.mark.parametrize("spell", ["crlf", "utf-8-sig", "utf-16", "blank lines", "upper case"])
def test_a_detached_header_that_an_editor_saved(tmp_path, spell):
    path = write_nrrd_scan(tmp_path / "tête 1.nhdr")
    text = path.read_text("utf-8")
    edits = {
        "crlf": ("\n", "\r\n"),
        "blank lines": ("\n", " \n\n"),
        "upper case": ("sizes", "SIZES"),
    }
    path.write_bytes(text.replace(*edits[spell]).encode() if spell in edits else text.encode(spell))
    assert_true_tensors(load_clean(path))


def test_lengths_in_other_units(tmp_path):
    affine = np.diag([0.1, 0.1, 0.1, 1]) @ AFFINE
    fields = {"space units": '"cm" "cm" "cm"'}
    assert_true_tensors(
        load_clean(write_nrrd_scan(tmp_path / "a.nrrd", affine=affine, fields=fields))
    )


def test_a_file_with_only_spacings_is_read_with_a_warning(tmp_path):
    fields = dict.fromkeys(["space", "space directions", "space origin"]) | {
        "spacings": "1 2 3 nan"
    }
    path = write_nrrd(tmp_path / "a.nrrd", np.ones((*SHAPE, 1), "u1"), fields=fields)
    volume = load_warned(path, "left and right are unknown")
    assert np.array_equal(volume.grid.affine, np.diag([-1, -2, 3, 1]))


def _scan_with_keys(tmp_path, keys, bvals=BVALS, directions=DIRECTIONS):
    signal = signal_of(bvals, directions)
    return write_nrrd_scan(tmp_path / "a.nrrd", signal=signal, frame=np.eye(3), keys=keys)


@pytest.mark.parametrize("as_matrices", [False, True])
@pytest.mark.parametrize("longest", [1, 2**0.5])
def test_b_comes_from_the_length_relative_to_the_longest(tmp_path, as_matrices, longest):
    bvals = BVALS * np.resize([1, 0.5, 0.8], 13)
    rows = DIRECTIONS * longest * np.sqrt(bvals / 1000)[:, None]
    if as_matrices:
        rows = rows[:, UPPER[0]] * rows[:, UPPER[1]]
    keys = gradient_keys(rows, name="B-matrix" if as_matrices else "gradient")
    scan = load_clean(_scan_with_keys(tmp_path, keys, bvals))
    np.testing.assert_allclose(scan.gradients.bvals, bvals)
    assert_true_tensors(scan)


def test_gradients_that_are_all_short_are_ambiguous(tmp_path):
    path = _scan_with_keys(tmp_path, gradient_keys(DIRECTIONS / 2, b=4000))
    with pytest.warns(dtr.DataWarning) as heard:
        dtr.load(path)
    assert "--length-encodes-b" in str(heard[0].message)
    assert_true_tensors(load_clean(path, length_encodes_b=True))


def test_b_matrices_with_doubled_entries_are_refused(tmp_path):
    rows = DIRECTIONS[:, UPPER[0]] * DIRECTIONS[:, UPPER[1]] * [1, 2, 2, 1, 2, 1]
    assert_refused(_scan_with_keys(tmp_path, gradient_keys(rows, name="B-matrix")), "not doubled")


def test_nex_repeats_a_gradient(tmp_path):
    which = [0, 0, 0, 1, 2, 2, *range(3, 13)]
    keys = gradient_keys(DIRECTIONS[which]) | {"DWMRI_NEX_0000": 3, "DWMRI_NEX_0004": 2}
    for number in (1, 2, 5):
        del keys[f"DWMRI_gradient_{number:04d}"]
    assert_true_tensors(
        load_clean(_scan_with_keys(tmp_path, keys, BVALS[which], DIRECTIONS[which]))
    )
    del keys["DWMRI_NEX_0004"]
    path = _scan_with_keys(tmp_path, keys, BVALS[which], DIRECTIONS[which])
    assert_refused(path, "16 volumes.* gradients for 15")


def test_teems_skipped_volumes_are_left_out(tmp_path):
    keys = gradient_keys(DIRECTIONS) | {"DWMRI_gradient_0002": "n/a", "DWMRI_skip_0007": "true"}
    scan = load_warned(_scan_with_keys(tmp_path, keys), "volumes 3, 8")
    assert np.array_equal(scan.signal, np.delete(signal_of(), [2, 7], axis=3))
    assert_true_tensors(scan)


def test_a_table_can_stand_in_for_the_keys(tmp_path):
    path = write_nrrd(tmp_path / "scan.nrrd", signal_of())
    assert_refused(path, "13 volumes, but no DWMRI keys")
    write_nifti(tmp_path)
    assert_true_tensors(load_clean(path))
    wrong = write_nrrd_scan(tmp_path / "wrong.nrrd", frame=np.eye(3))
    assert_true_tensors(load_clean(wrong, bvec=tmp_path / "scan.bvec", bval=tmp_path / "scan.bval"))


def _stored(kind, frame):
    local = (frame.T @ TENSORS @ frame).astype(np.float32)
    six = local[..., UPPER[0], UPPER[1]]
    return {6: six, 7: np.insert(six, 0, 1, axis=3), 9: local.reshape(*SHAPE, 9)}[kind]


@pytest.mark.parametrize("space", SPACES)
@pytest.mark.parametrize("axis", [0, 3])
@pytest.mark.parametrize(
    ("size", "kind"),
    [(6, "3D-symmetric-matrix"), (7, "3D-masked-symmetric-matrix"), (9, "3D-matrix")],
)
def test_tensor_kinds(tmp_path, space, axis, size, kind):
    frame = oracles.rotation(5) * [-1, 1, 1]
    options = {"kind": kind, "axis": axis, "space": space, "frame": frame}
    keys = gradient_keys(DIRECTIONS)
    path = write_nrrd(tmp_path / "a.nrrd", _stored(size, frame), keys=keys, **options)
    assert_true_tensors(load_clean(path))


@pytest.mark.parametrize(("size", "kind"), [(6, "list"), (9, "vector")])
def test_tensors_that_are_not_called_so(tmp_path, size, kind):
    path = write_nrrd(tmp_path / "a.nrrd", _stored(size, np.eye(3)), kind=kind, axis=0)
    assert_true_tensors(load_warned(path, "read as tensors"))


def test_tensors_in_another_order_get_a_warning(tmp_path):
    stored = _stored(6, np.eye(3))[..., [0, 3, 5, 1, 2, 4]]
    load_warned(write_nrrd(tmp_path / "a.nrrd", stored, kind="3D-symmetric-matrix"), "mrtrix")


def test_the_layers_of_a_segmentation_are_merged(tmp_path):
    layers = np.zeros((*SHAPE, 2), "u1")
    layers[0, 0, 0, 0] = layers[1, 2, 1, 1] = 1
    labels = load_labels(write_nrrd(tmp_path / "a.seg.nrrd", layers, axis=0, space="LPS"))
    assert np.argwhere(labels.data).tolist() == [[0, 0, 0], [1, 2, 1]]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"endian": None}, "no 'endian'"),
        ({"type": "block"}, "'type' is 'block'"),
        ({"encoding": "zstd"}, "'encoding' is 'zstd'"),
        ({"sizes": "5 4 3"}, "4 whole numbers"),
        ({"sizes": "5 4 0 13"}, "1 or more"),
        ({"space": "RPI"}, "RAS, LAS or LPS"),
        ({"space directions": None}, "no 'space directions'"),
        ({"space directions": "(1,0,0) (1,0,0) (0,0,1) none"}, "span no volume"),
        ({"space directions": "(1,5,0,0) (0,1,0) (0,0,1) none"}, "decimal points"),
        ({"measurement frame": "(0,0,0) (0,0,0) (0,0,0)"}, "independent"),
        ({"measurment frame": "(1,0,0) (0,1,0) (0,0,1)"}, "Line 13"),
        ({"Space": "LPS"}, "'space' twice"),
        ({"kinds": "space space space 3D-matrix"}, "9 for a 3d-matrix"),
        ({"data file": "absent.raw"}, "'absent.raw' is missing"),
        ({"data file": "."}, "not a plain file"),
        ({"byte skip": -2}, "'byte skip'"),
    ],
)
def test_a_wrong_header_is_refused(tmp_path, fields, message):
    assert_refused(write_nrrd_scan(tmp_path / "a.nrrd", fields=fields), message)


def test_raw_data_past_the_headers_size_gets_a_warning(tmp_path):
    path = write_nrrd_scan(tmp_path / "a.nrrd")
    path.write_bytes(path.read_bytes() + bytes(100))
    load_warned(path, "holds more than")


@needs_teem
@pytest.mark.parametrize("name", ["ours.nrrd", "ours.nhdr"])
def test_teem_reads_what_is_written(tmp_path, name):
    dtr.save(dtr.load(write_nrrd_scan(tmp_path / "a.nrrd", axis=1, space="LPS")), tmp_path / name)
    assert_teem_agrees(tmp_path / name)
    assert_true_tensors(load_clean(tmp_path / "teem.nrrd"))
