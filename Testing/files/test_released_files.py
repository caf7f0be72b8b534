"""Files that release 0.1.0 wrote open whole. held.npz has what it held in memory at the time."""

import tarfile
from pathlib import Path

import numpy as np
import pytest

import DTRegularizationLib as dtr


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    place = tmp_path_factory.mktemp("released")
    with tarfile.open(Path(__file__).with_name("written-by-0.1.0.tar.xz")) as archive:
        archive.extractall(place, filter="data")
    return place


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
