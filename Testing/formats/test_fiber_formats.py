import os
import subprocess
import sys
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
