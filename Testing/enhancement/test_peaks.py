"""What the enhancement is for: crossings, and the files that carry them."""

import shutil
import subprocess

import numpy as np
import pytest
from crossings import Crossing
from oracles import degrees_between, fa, principal, rotation, turned

import DTRegularizationLib as dtr
from DTRegularizationLib._enhancement.sphere import harmonics, icosahedral


@pytest.mark.parametrize("method", ["perona-malik", "linear"])
@pytest.mark.parametrize(("angle", "share"), [(90, 1), (60, 0.8)])
def test_the_defaults_resolve_a_crossing(method, angle, share):
    crossing = Crossing(angle)
    made = dtr.enhance(crossing.tensors, method=method)
    assert crossing.error_at_centre(made.peaks) < 10
    # At 60° the two sharp corners of the crossing keep one peak.
    assert np.mean(crossing.errors(made.peaks)[crossing.both] < 10) >= share
    assert (made.fiber_count().data[crossing.arms] == 1).all()


@pytest.mark.parametrize("case", [{}, {"turn": 20}, {"turn": 45}, {"snr": 15}])
def test_fibers_pass_through_on_peaks_and_not_on_tensors(case):
    crossing = Crossing(**case)
    assert crossing.passing(dtr.enhance(crossing.tensors).peaks).min() >= 0.7
    assert crossing.passing(crossing.tensors).mean() < 0.4


@pytest.mark.parametrize("orientations", [42, 642])
def test_other_spheres_resolve_a_right_angle(orientations):
    crossing = Crossing()
    made = dtr.enhance(crossing.tensors, orientations=orientations)
    assert made.field.directions.shape == (orientations // 2, 3)
    assert crossing.errors(made.peaks)[crossing.both].max() < 10


def test_beside_fluid_only_perona_malik_keeps_the_crossing():
    crossing = Crossing(medium=3)
    adaptive, plain = (dtr.enhance(crossing.tensors, method=m) for m in ("perona-malik", "linear"))
    assert crossing.errors(adaptive.peaks)[crossing.both].max() < 10
    assert crossing.errors(plain.peaks)[crossing.both].min() > 20
    # Nor does the linear field have maxima there that the search for peaks might have dropped.
    centre = plain.field.values[:, plain.field.values.shape[1] // 2]
    assert centre[np.abs(plain.field.directions[:, 0]).argmax()] < np.median(centre)


def test_isotropic_tissue_gains_no_peaks():
    crossing = Crossing(angle=70, turn=10)
    counts = dtr.enhance(crossing.tensors).fiber_count().data
    assert not counts[~crossing.both & ~crossing.arms].any()


def test_a_single_fiber_has_one_peak_between_the_samples_with_its_fa_as_length():
    axes = np.array([rotation(seed)[0] for seed in range(60)]).reshape(5, 4, 3, 3)
    matrices = 4e-4 * np.eye(3) + 1e-3 * axes[..., None] * axes[..., None, :]
    field = dtr.TensorField.from_matrices(dtr.Grid((5, 4, 3), np.eye(4)), matrices)
    vectors = dtr.enhance(field, strength=0, mask="none", tensor_noise=0).peaks.vectors
    assert not vectors[..., 1:, :].any()
    assert degrees_between(vectors[..., 0, :], axes).max() < 0.3
    assert np.linalg.norm(vectors[..., 0, :], axis=-1) == pytest.approx(fa(matrices), abs=0.005)


def test_three_peaks_come_strongest_first():
    directions, axes = icosahedral(162), rotation(7)
    values = 0.1 + (directions @ axes.T) ** 8 @ [1.6, 2, 1.8]
    grid = dtr.Grid((1, 1, 1), np.eye(4))
    field = dtr.OrientationField(grid, np.ones((1, 1, 1), bool), directions, values[:, None])
    peaks = dtr.enhance(field, strength=0).peaks.vectors[0, 0, 0]
    assert degrees_between(peaks, axes[[1, 2, 0]]).max() < 1


def test_glyphs_have_the_papers_radii_and_sit_in_their_voxels():
    field = turned(Crossing().tensors, rotation(8))
    region = np.zeros(field.grid.shape, bool)
    region[20, 13, 4] = region[0, 0, 0] = True  # In an arm, and isotropic.
    mesh = dtr.enhance(field, strength=0).glyphs(region)
    spokes = mesh.points - field.grid.to_world([20, 13, 4])
    radii = np.linalg.norm(spokes, axis=1)
    assert mesh.points.shape == (162, 3) and mesh.triangles.shape == (320, 3)
    seen = radii > 0.01
    units = spokes[seen] / radii[seen, None]
    lifted = (0.3 + 1.4 * (units @ rotation(8)[:, 0]) ** 2) ** 2
    assert radii[seen] == pytest.approx(((lifted - 0.09) / (2.89 - 0.09)) ** 2, abs=1e-3)
    assert mesh.colors[seen] / 255 == pytest.approx(np.abs(units), abs=0.01)
    assert np.linalg.det(spokes[mesh.triangles]).min() > -1e-6


def test_default_glyphs_fill_the_central_slice():
    crossing = Crossing()
    points = dtr.enhance(crossing.tensors, strength=0).glyphs().points
    assert len(points) == 162 * (crossing.both | crossing.arms)[:, :, 4].sum()
    assert np.abs(points[:, 2]).max() <= 1


def test_the_basis_is_dipys_copy_of_mrtrixs():
    shm = pytest.importorskip("dipy.reconst.shm")
    directions = icosahedral(162) @ rotation(9)
    polar, turn = np.arccos(directions[:, 2]), np.arctan2(directions[:, 1], directions[:, 0])
    expected = shm.real_sh_tournier(8, polar, turn, legacy=False)[0]
    assert harmonics(directions, 8) == pytest.approx(expected, abs=1e-10)


@pytest.mark.skipif(not shutil.which("sh2peaks"), reason="needs MRtrix3")
def test_mrtrix_finds_our_values_and_peaks_in_the_harmonics(tmp_path):
    nibabel = pytest.importorskip("nibabel")
    crossing = Crossing()
    made = dtr.enhance(turned(crossing.tensors, -rotation(10)))
    dtr.save(made.harmonics(), tmp_path / "sh.nii")
    np.savetxt(tmp_path / "directions.txt", made.field.directions)
    for command in ("sh2amp sh.nii directions.txt values.nii", "sh2peaks -num 1 sh.nii peaks.nii"):
        subprocess.run([*command.split(), "-quiet"], cwd=tmp_path, check=True)
    values, peaks = (nibabel.load(tmp_path / name) for name in ("values.nii", "peaks.nii"))
    assert values.affine == pytest.approx(made.field.grid.affine, abs=1e-4)
    assert np.abs(values.get_fdata().T.reshape(81, -1) - made.field.values).mean() < 0.005
    ours = made.peaks.vectors[crossing.arms, 0]
    assert degrees_between(peaks.get_fdata()[crossing.arms], ours).max() < 0.5


def test_a_saved_field_is_enhanced_as_the_one_in_memory(tmp_path):
    field = dtr.enhance(turned(Crossing().tensors, -rotation(11)), time=1, sharpening=3).field
    dtr.save(field, tmp_path / "field.nrrd")
    found, expected = (dtr.enhance(f) for f in (dtr.load(tmp_path / "field.nrrd"), field))
    assert found.field.sharpening == 3
    assert found.tensors().components == pytest.approx(expected.tensors().components, abs=1e-6)


def test_real_single_bundles_keep_their_direction_and_one_peak(data):
    tensors = dtr.fit(dtr.load(data / "prisma/ortho.nii.gz"), method="wls")
    mask = tensors.mask.copy()
    mask[:, :, :14] = mask[:, :, 26:] = False
    vectors = dtr.enhance(tensors, mask=mask).peaks.vectors
    core = mask & (fa(tensors.matrices()) > 0.6)
    assert np.median(degrees_between(vectors[core, 0], principal(tensors.matrices()[core]))) < 4
    assert np.mean(vectors[core, 1].any(axis=-1)) < 0.05
