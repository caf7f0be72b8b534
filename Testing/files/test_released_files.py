"""Files that a release wrote open whole. held.npz has what it held in memory at the time."""

import tarfile
from pathlib import Path

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main


def unpacked(release, place):
    with tarfile.open(Path(__file__).with_name(f"written-by-{release}.tar.xz")) as archive:
        archive.extractall(place, filter="data")
    return place


@pytest.fixture(scope="module", params=["0.1.0", "0.2.0"])
def folder(request, tmp_path_factory):
    return unpacked(request.param, tmp_path_factory.mktemp("released"))


@pytest.mark.filterwarnings("error::DTRegularizationLib.DataWarning")
@pytest.mark.parametrize(
    ("name", "attribute", "key"),
    [
        ("dwi.nrrd", "signal", "signal"),
        ("dwi.nii.gz", "signal", "signal"),
        ("tensors.nrrd", "components", "components"),
        ("tensors.nii.gz", "components", "components"),
        ("mrtrix.nii.gz", "components", "components"),
        ("fa.nrrd", "data", "fa"),
        ("color.nii.gz", "data", "color"),
        ("orientations.nrrd", "values", "field_values"),
        ("orientations.nrrd", "directions", "field_directions"),
        ("peaks.nrrd", "vectors", "vectors"),
        ("peaks.nii.gz", "vectors", "vectors"),
        ("fibers.vtp", "points", "points"),
        ("fibers.trk", "points", "points"),
    ],
)
def test_a_released_file_gives_what_was_written(folder, name, attribute, key):
    held, item = np.load(folder / "held.npz"), dtr.load(folder / name)
    assert np.abs(1.0 * getattr(item, attribute) - held[key]).max() < 1e-5 * np.abs(held[key]).max()
    if not isinstance(item, dtr.Fibers):
        assert item.grid.affine == pytest.approx(held["affine"], abs=1e-5)
    if isinstance(item, dtr.DWI):
        assert item.gradients.bvals == pytest.approx(held["bvals"], abs=0.01)
        assert item.gradients.directions == pytest.approx(held["directions"], abs=1e-5)


def test_what_the_second_release_added_to_its_files_is_still_read(tmp_path):
    held = np.load(unpacked("0.2.0", tmp_path) / "held.npz")
    for extension in ("vtp", "vtk", "trk", "tck", "trx"):
        fibers = dtr.load(tmp_path / f"fibers.{extension}")
        assert fibers.points == pytest.approx(held["points"], abs=1e-3)
        assert fibers.grid.affine == pytest.approx(held["affine"], abs=1e-5)
    for name in ("dwi.nrrd", "dwi.nii.gz", "corrected.nrrd"):
        assert dtr.load(tmp_path / name).phase_encoding == "j-"
    for name in ("tensors.nrrd", "tensors.nii.gz"):
        assert dtr.load(tmp_path / name).record.method == "wls"
    poses = tmp_path / "corrected_poses.tsv"
    released = poses.read_text().splitlines()
    line = ["correct", str(tmp_path / "dwi.nrrd"), str(tmp_path / "corrected.nrrd"), "--mask=none"]
    assert main(line) == 0
    assert poses.read_text().splitlines() == released
