import shutil
import subprocess

import nibabel
import numpy as np
import oracles
import pytest
from handmade import BVALS, DIRECTIONS, SHAPE, TENSORS, load_clean, make_affine, signal_of

import DTRegularizationLib as dtr
from DTRegularizationLib._volumes.resampling import resample

pytestmark = pytest.mark.skipif(not shutil.which("tensor2metric"), reason="needs MRtrix3")


@pytest.fixture(params=[1, -1], ids=["right-handed", "left-handed"])
def grid(request, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return dtr.Grid(SHAPE, make_affine(request.param))


def mrtrix(command):
    subprocess.run([*command.split(), "-quiet"], check=True)


def on_grid(name, grid):
    image = nibabel.load(name)
    return resample(dtr.Volume(dtr.Grid(image.shape[:3], image.affine), image.get_fdata()), grid)


def test_tensor2metric_reads_our_tensors(grid):
    dtr.save(dtr.TensorField.from_matrices(grid, TENSORS), "d.nii.gz", layout="mrtrix")
    mrtrix("tensor2metric d.nii.gz -vector v.nii -fa fa.nii")
    assert oracles.degrees_between(on_grid("v.nii", grid), oracles.principal(TENSORS)).max() < 0.01
    np.testing.assert_allclose(on_grid("fa.nii", grid), oracles.fa(TENSORS), atol=1e-5)


def test_dwi2tensor_reads_our_scan_and_we_read_its_tensors_and_table(grid):
    dtr.save(dtr.DWI(grid, signal_of(), dtr.GradientTable(BVALS, DIRECTIONS)), "scan.nii.gz")
    mrtrix("dwi2tensor scan.nii.gz d.nii -fslgrad scan.bvec scan.bval")
    theirs = load_clean("d.nii", layout="mrtrix")
    assert theirs.grid.matches(grid)
    np.testing.assert_allclose(theirs.matrices(), TENSORS, atol=1e-8)
    mrtrix("mrinfo scan.nii.gz -fslgrad scan.bvec scan.bval -export_grad_mrtrix table")
    directions = load_clean("scan.nii.gz", grad="table").gradients.directions
    np.testing.assert_allclose(directions, DIRECTIONS, atol=1e-5)


def test_tckmap_finds_our_fibers_in_their_voxels(grid):
    points = grid.to_world([[0, 1, 2], [4, 1, 2]]).astype(np.float32)
    dtr.save(dtr.Volume(grid, np.ones(SHAPE, np.uint8)), "template.nii")
    fibers = dtr.Fibers(points, np.array([0, 2]), grid=grid)
    dtr.save(fibers, "a.tck")
    mrtrix("tckmap a.tck -template template.nii -upsample 20 density.nii")
    assert np.argwhere(on_grid("density.nii", grid)).tolist() == [[i, 1, 2] for i in range(5)]


def test_mrtrix_finds_the_fiber_in_our_harmonics_and_peaks(grid):
    along = np.array([2, -3, 6]) / 7
    tensor = 3e-4 * np.eye(3) + 14e-4 * np.outer(along, along)
    field = dtr.TensorField.from_matrices(grid, np.broadcast_to(tensor, (*SHAPE, 3, 3)))
    made = dtr.enhance(field, mask="none")
    dtr.save(made.harmonics(), "harmonics.nii.gz")
    mrtrix("sh2peaks harmonics.nii.gz found.nii")
    found = load_clean("found.nii", layout="mrtrix").vectors[..., 0, :]
    assert oracles.degrees_between(found, along).max() < 2
    dtr.save(made.peaks, "peaks.nii.gz")
    seed = ",".join(map(str, grid.to_world([2, 2, 1])))
    mrtrix(
        f"tckgen peaks.nii.gz a.tck -algorithm fact -seed_sphere {seed},1 -select 5 -minlength 2"
    )
    ends = np.array([line[-1] - line[0] for line in load_clean("a.tck")])
    assert len(ends) == 5
    assert oracles.degrees_between(ends, along).max() < 2
