import json
import os
import shutil
import subprocess
import sys
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from dipy.io.streamline import load_tractogram, save_tractogram

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main


@pytest.fixture(scope="module")
def fibers(oblique):
    return dtr.track(dtr.fit(oblique, method="wls"), seed_count=20, point_tensors=True)


def assert_dipy_accepts(name, fibers):
    read = load_tractogram(name, "scan.nii.gz")
    np.testing.assert_allclose(read.streamlines.get_data(), fibers.points, atol=1e-4)


@pytest.mark.parametrize("first", ["vtp", "vtk", "tck", "trk", "trx"])
def test_the_grid_survives_every_format(here, oblique, fibers, first):
    dtr.save(oblique, "scan.nii.gz")
    dtr.save(fibers, f"a.{first}")
    for second in ("trk", "trx"):
        assert main(["convert", f"a.{first}", f"b.{second}"]) == 0
        assert_dipy_accepts(f"b.{second}", fibers)
    empty = dtr.Fibers(np.zeros((0, 3), np.float32), np.zeros(1, int), grid=oblique.grid)
    dtr.save(empty, f"none.{first}")
    assert len(dtr.load(f"none.{first}")) == 0
    assert dtr.load(f"none.{first}").grid.matches(oblique.grid)


def test_fibers_without_a_grid_take_that_of_a_reference(here, oblique, fibers, capsys):
    dtr.save(oblique, "scan.nii.gz")
    dtr.save(replace(fibers, grid=None), "a.tck")
    assert main(["convert", "a.tck", "b.trk"]) == 0
    assert "--reference" in capsys.readouterr().err
    assert main(["convert", "a.tck", "b.trk", "--reference", "scan.nii.gz"]) == 0
    assert_dipy_accepts("b.trk", fibers)


def test_trx_keeps_the_values_at_the_points_and_reads_dipys(here, oblique, fibers):
    dtr.save(oblique, "scan.nii.gz")
    dtr.save(fibers, "ours.trx")
    read = dtr.load("ours.trx")
    assert set(read.point_data) == {"FA", "RGB", "tensors"}
    for name, values in fibers.point_data.items():
        assert read.point_data[name].dtype == values.dtype
        assert np.array_equal(read.point_data[name], values)
    dtr.save(fibers, "a.tck")
    save_tractogram(load_tractogram("a.tck", "scan.nii.gz"), "theirs.trx")
    theirs = dtr.load("theirs.trx")
    assert np.array_equal(theirs.offsets, fibers.offsets)
    np.testing.assert_allclose(theirs.points, fibers.points, atol=1e-4)


@pytest.mark.parametrize(
    "damage", [lambda b: b[: len(b) // 2], lambda b: b[:999] + b"x" * 9 + b[1008:]]
)
def test_a_damaged_trx_is_refused(here, fibers, damage):
    dtr.save(fibers, "a.trx")
    (here / "a.trx").write_bytes(damage((here / "a.trx").read_bytes()))
    with pytest.raises(dtr.InputError, match="not whole TRX"):
        dtr.load("a.trx")


def test_a_legacy_vtk_file_leaves_the_locale_alone(here, fibers):
    dtr.save(fibers, "a.vtk")
    script = """
import locale, DTRegularizationLib as dtr
before = locale.setlocale(locale.LC_ALL, "C.UTF-8")
dtr.save(dtr.load("a.vtk"), "b.vtk")
assert locale.setlocale(locale.LC_ALL) == before, locale.setlocale(locale.LC_ALL)
"""
    # Stock Slicer's VTK 9.5 has the fault.
    python = os.environ.get("DTREG_STOCK_PYTHON", sys.executable)
    library = os.path.dirname(dtr.__path__[0])  # noqa: PTH120
    subprocess.run([python, "-c", script], check=True, env=os.environ | {"PYTHONPATH": library})


def write_trx(folder, arrays):
    """Two fibers in TRX's folder form, by its specification."""
    header = {"VOXEL_TO_RASMM": np.eye(4).tolist(), "DIMENSIONS": [9, 9, 9]}
    lines = {"positions.3.float16": np.arange(15) / 2, "offsets.uint32": [0, 2, 5]}
    for name, values in (lines | arrays).items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        np.array(values, name.split(".")[-1].replace("bit", "bool")).tofile(folder / name)
    (folder / "header.json").write_text(
        json.dumps(header | {"NB_STREAMLINES": 2, "NB_VERTICES": 5})
    )
    return folder


@pytest.mark.parametrize("form", ["vtp", "vtk", "trk", "trx"])
def test_every_type_of_a_trx_folder_is_converted(here, form):
    values = {
        "fa.float16": [0.5, 0.25, 0, 1, 0.75],
        "ok.bit": [1, 0, 0, 1, 1],
        "tensors.int64": range(5),
    }
    write_trx(here / "unpacked", {f"dpv/{name}": each for name, each in values.items()})
    assert main(["convert", "unpacked", f"a.{form}"]) == 0
    read = dtr.load(f"a.{form}")
    np.testing.assert_allclose(read.points.ravel(), np.arange(15) / 2)
    for name, each in values.items():
        assert read.point_data[name.split(".")[0]].tolist() == list(each)


def test_what_trk_has_no_room_for_is_named(here, fibers):
    names = ["fractional_anisotropy", "fractional_anisotropy_2", *"abcdefghij"]
    values = {name: np.full(len(fibers.points), n) for n, name in enumerate(names)}
    with pytest.warns(dtr.DataWarning) as heard:
        dtr.save(replace(fibers, point_data=values), "a.trk")
    assert [str(each.message).split(" so ")[1] for each in heard] == [
        "'fractional_anisotropy' was named 'fractional_anisotrop'.",
        "'fractional_anisotropy_2' was left out.",
        "'j' was left out.",
    ]
    assert set(dtr.load("a.trk").point_data["fractional_anisotrop"]) == {0}


def test_groups_are_kept_or_their_loss_is_said(here):
    arrays = {"groups/CST_L.uint32": [1], "dps/weights.float32": [1, 2]}
    shutil.make_archive("a", "zip", write_trx(here / "unpacked", arrays))
    with pytest.warns(dtr.DataWarning, match=r"\(weights\). They were not read"):
        read = dtr.load((here / "a.zip").rename("a.trx"))
    dtr.save(read, "b.trx")
    with zipfile.ZipFile("b.trx") as archive:
        assert archive.read("groups/CST_L.uint32") == bytes([1, 0, 0, 0])
    for name in ("b.vtp", "b.tck", "b.trk"):
        with pytest.warns(dtr.DataWarning, match="groups were merged"):
            dtr.save(read, name)
    with pytest.raises(dtr.InputError, match="fibers that the file lacks"):
        dtr.load(write_trx(here / "wrong.trx", {"groups/a.uint32": [2]}))
