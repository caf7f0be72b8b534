"""Crossings that are measured: from a scan, and from other programs' harmonics."""

import dataclasses
import inspect
import os
import shutil
import subprocess

import numpy as np
import pytest
from against_csd import between_scans
from crossings import Crossing
from oracles import degrees_between, fa, reorder_array, reordered, rotation, turned
from scipy.optimize import minimize

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._enhancement import deconvolution
from DTRegularizationLib._enhancement.sphere import harmonics, icosahedral
from DTRegularizationLib._estimation.scan import Scan
from DTRegularizationLib._io.formats import mif
from DTRegularizationLib._methods import methods_of, options_of
from DTRegularizationLib._phantoms import even_gradients
from DTRegularizationLib._progress import SILENT
from DTRegularizationLib._volumes.domain import Domain

needs_mrtrix = pytest.mark.skipif(not shutil.which("dwi2fod"), reason="needs MRtrix3")


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


@pytest.fixture(scope="module")
def crossing():
    return Crossing(angle=70, turn=15, size=(15, 15, 5))


@pytest.fixture(scope="module")
def scan(crossing):
    return crossing.scan(30, snr=40)


def mrtrix(folder, *commands):
    for command in commands:
        subprocess.run([*command.split(), "-quiet", "-nthreads", "0"], cwd=folder, check=True)


def deconvolved(dwi, response=None):
    """Harmonics (voxels in file order, 45) for the phantom's true response at b = 2000."""
    volumes = np.arange(1, len(dwi.gradients))
    response = response or deconvolution.Response(volumes, 1000 * np.exp(-0.6), 2.8)
    scan = Scan(dwi, Domain(dwi.grid, np.ones(dwi.grid.shape, bool)))
    return deconvolution.deconvolve(scan, None, [response], icosahedral(642), SILENT).T


def correlation(first, second):
    """Of the shapes of two sets of harmonics (n, c), leaving out the mean."""
    first, second = (
        each[:, 1:] / np.linalg.norm(each[:, 1:], axis=1)[:, None] for each in (first, second)
    )
    return (first * second).sum(axis=1)


def test_the_deconvolution_reaches_the_minimum_of_its_energy(scan):
    """The convolution here is a sum over the sphere, and the solver a general one."""
    fine = icosahedral(642)
    points = np.random.default_rng(0).standard_normal((8000, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    kernel = 1000 * np.exp(-0.6 - 2.8 * (scan.gradients.directions[1:] @ points.T) ** 2)
    basis = harmonics(points, 8)
    forward = np.linalg.solve(basis.T @ basis, basis.T @ kernel.T).T
    size, sphere = np.linalg.norm(forward[:, 0]), harmonics(fine, 8)
    signal = scan.signal[7, 7, 2, 1:]

    def energy(f):
        misfit, below = (forward @ f - signal) / size, np.minimum(sphere @ f, 0)
        weight = 0.42 * 4 * np.pi / len(fine)
        slope = forward.T @ misfit / size + weight * sphere.T @ below + 2e-4 * f
        return misfit @ misfit + weight * below @ below + 2e-4 * f @ f, 2 * slope

    expected = minimize(energy, np.zeros(45), jac=True, method="BFGS", tol=1e-9).x
    found = deconvolved(scan)[15 * 15 * 5 // 2]
    assert np.linalg.norm(found - expected) < 0.03 * np.linalg.norm(expected)
    assert found[0] * np.sqrt(4 * np.pi) == pytest.approx(1, abs=0.06)


@needs_mrtrix
def test_mrtrix_deconvolves_to_the_same_harmonics(crossing, scan, tmp_path, monkeypatch):
    dwi = turned(scan, -rotation(1))
    dtr.save(dwi, tmp_path / "dwi.nii")
    cosines = np.linspace(0, 1, 50)
    zonal = harmonics(np.c_[np.sqrt(1 - cosines**2), 0 * cosines, cosines], 8)[
        :, [0, 3, 10, 21, 36]
    ]
    response = np.linalg.lstsq(zonal, 1000 * np.exp(-0.6 - 2.8 * cosines**2))[0]
    np.savetxt(tmp_path / "response.txt", response[None])
    mrtrix(tmp_path, "dwi2fod csd dwi.nii response.txt fod.nii -fslgrad dwi.bvec dwi.bval -lmax 8")
    theirs = dtr.load(tmp_path / "fod.nii")
    assert theirs.grid.matches(dwi.grid)
    inside = (crossing.both | crossing.arms).T
    theirs = theirs.data.transpose(2, 1, 0, 3)[inside]
    assert correlation(deconvolved(dwi)[inside.ravel()], theirs).min() > 0.97
    # With MRtrix's own, weaker penalty on negative values for these 30 directions:
    monkeypatch.setattr(deconvolution, "_NEGATIVITY", 0.033 * 20 / 30)
    monkeypatch.setattr(deconvolution, "_COUPLING", 0.2)
    ours = deconvolved(dwi)[inside.ravel()]
    assert correlation(ours, theirs).min() > 0.999
    assert ours[:, 0] == pytest.approx(theirs[:, 0], rel=0.03)


def test_dipy_deconvolves_alike_and_its_harmonics_give_the_same_peaks(crossing, scan, tmp_path):
    """As a user of DIPY would: from the NIfTI file and its FSL table, on a right-handed grid."""
    csd = pytest.importorskip("dipy.reconst.csdeconv")
    from dipy.core.gradients import gradient_table

    dwi = turned(scan, rotation(2))
    dtr.save(dwi, tmp_path / "dwi.nii")
    bvals, bvecs = (np.loadtxt(tmp_path / f"dwi.{end}") for end in ("bval", "bvec"))
    response = np.array([1.7e-3, 0.3e-3, 0.3e-3]), 1000
    with pytest.warns(Warning):  # Of its legacy basis, and of more harmonics than directions.
        model = csd.ConstrainedSphericalDeconvModel(gradient_table(bvals, bvecs=bvecs.T), response)
    inside = crossing.both | crossing.arms
    volume = dtr.Volume(dwi.grid, model.fit(dwi.signal, mask=inside).shm_coeff)
    theirs = dtr.enhance(volume, basis="descoteaux07", strength=0)
    ours = dtr.enhance(dwi, mask=inside, strength=0)
    assert correlation(ours.harmonics().data[inside], theirs.harmonics().data[inside]).min() > 0.9
    first = (made.peaks.vectors[crossing.arms, 0] for made in (ours, theirs))
    assert degrees_between(*first).max() < 3
    with pytest.raises(dtr.InputError, match="--basis descoteaux07"):
        dtr.enhance(volume)
    with pytest.warns(dtr.DataWarning, match="Check the basis"):
        dtr.enhance(volume, basis="tournier07-new", strength=0)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    ("basis", "order"),
    [("descoteaux07", 8), ("descoteaux07-new", 6), ("tournier07", 8), ("tournier07-new", 10)],
)
def test_each_of_dipys_bases_is_read_in_the_frame_of_the_b_vectors(basis, order):
    shm = pytest.importorskip("dipy.reconst.shm")
    from dipy.core.sphere import Sphere

    affine, axis = np.eye(4), rotation(3)[0]
    affine[:3, :3] = rotation(4) * 2
    in_table = axis @ rotation(4) * [-1, 1, 1]  # FSL negates x on a right-handed grid.
    points = icosahedral(642)
    coefficients = shm.sf_to_sh(
        (points @ in_table) ** 6,
        Sphere(xyz=points),
        sh_order_max=order,
        basis_type=basis.removesuffix("-new"),
        legacy=not basis.endswith("-new"),
    )
    volume = dtr.Volume(dtr.Grid((2, 1, 1), affine), np.tile(coefficients, (2, 1, 1, 1)))
    field = dtr.enhance(volume, basis=basis, strength=0).field
    assert field.values[:, 0] == pytest.approx((field.directions @ axis) ** 6, abs=1e-4)


@needs_mrtrix
@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("a.mif", ""),
        ("a.mih", ""),
        ("a.mif.gz", "-strides 3,-4,2,1 -datatype float64be"),
        ("a.mif", "-strides -2,4,-1,-3"),
    ],
)
def test_mrtrixs_own_files_hold_the_same_harmonics_and_mask(name, flags, scan, tmp_path):
    made = dtr.enhance(turned(scan, rotation(5)), strength=0)
    given, mask = made.harmonics(), made.fiber_count()
    dtr.save(given, tmp_path / "a.nii")
    dtr.save(mask, tmp_path / "m.nii")
    mrtrix(tmp_path, f"mrconvert a.nii {name} {flags}", "mrcalc m.nii 1 -eq m.mif -datatype bit")
    for found, expected in ((name, given.data), ("m.mif", mask.data == 1)):
        volume = mif.read(tmp_path / found)
        places = volume.grid.to_world(np.moveaxis(np.indices(volume.grid.shape), 0, -1))
        voxels = given.grid.to_index(places)
        assert voxels == pytest.approx(voxels.round(), abs=1e-3)
        assert np.array_equal(
            volume.data, expected[tuple(np.moveaxis(voxels.round().astype(int), -1, 0))]
        )


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("mrtrix", "other", "no MRtrix header"),
        ("dim: 2,1,1", "dim: 2,1,9", "holds only"),
        ("+1,+2", "+1,+1", "damaged"),
        ("file: .", "file: other.dat", "damaged"),
        ("Float32LE", "CFloat32", "expected real numbers"),
        ("dim: 2,1,1\nlayout: +0,+1,+2", "dim: 1,1,1,2\nlayout: +0,+1,+2,+3", "mrconvert IN"),
    ],
)
def test_a_wrong_mif_file_is_refused(old, new, words, tmp_path):
    rows = "".join(f"transform: {row}\n" for row in ("1,0,0,0", "0,1,0,0", "0,0,1,0"))
    header = f"mrtrix image\ndim: 2,1,1\nlayout: +0,+1,+2\nvox: 2,2,2\n{rows}"
    header += "datatype: Float32LE\nfile: . 256\nEND\n"
    path, samples = tmp_path / "a.mif", np.array([3, 4], "<f4").tobytes()
    path.write_bytes(header.encode().ljust(256) + samples)
    assert mif.read(path).data.ravel().tolist() == [3, 4]
    path.write_bytes(header.replace("file:", "scaling: 1,2\nfile:").encode().ljust(256) + samples)
    assert mif.read(path).data.ravel().tolist() == [7, 9]
    path.write_bytes(header.replace(old, new).encode().ljust(256) + samples)
    with pytest.raises(dtr.InputError, match=words):
        mif.read(path)


@needs_mrtrix
def test_a_mif_of_scaled_integers_has_its_values(tmp_path):
    values = (np.arange(24, dtype=np.float32) / 4 - 3).reshape(2, 3, 4)
    dtr.save(dtr.Volume(dtr.Grid(values.shape, np.eye(4)), values), tmp_path / "a.nii")
    mrtrix(tmp_path, "mrconvert a.nii a.mif -datatype uint8 -scaling -3,0.25")
    assert b"scaling: -3,0.25" in (tmp_path / "a.mif").read_bytes()
    assert np.array_equal(dtr.load(tmp_path / "a.mif").data, values)


@needs_mrtrix
def test_the_advice_for_a_scan_or_tensors_in_a_mif_works(scan, tmp_path):
    dtr.save(scan, tmp_path / "a.nii")
    mrtrix(tmp_path, "mrconvert a.nii a.mif -fslgrad a.bvec a.bval", "dwi2tensor a.mif dt.mif")
    for name, kind in (("a.mif", dtr.DWI), ("dt.mif", dtr.TensorField)):
        with pytest.raises(dtr.InputError) as refusal:
            dtr.load(tmp_path / name)
        advice, command = str(refusal.value).split("Convert it with: ")
        mrtrix(tmp_path, command.replace("IN", name).replace("OUT", kind.__name__))
        layout = "mrtrix" if "--layout mrtrix" in advice else None
        assert type(dtr.load(tmp_path / f"{kind.__name__}.nii.gz", layout=layout)) is kind


def test_the_response_is_that_of_the_bundles_in_each_shell(crossing):
    directions = even_gradients(20).directions[1:]
    bvals = np.r_[0, np.repeat([1000, 2500], 20)]
    table = dtr.GradientTable(bvals, np.vstack([np.zeros(3), directions, directions @ rotation(6)]))
    made = dtr.enhance(crossing.scan(table, snr=100))
    for found, b in zip(made.record.figures["response"], (1, 2.5), strict=True):
        expected = {
            "b": 1000 * b,
            "across": 1000 * np.exp(-0.3 * b),
            "along": 1000 * np.exp(-1.7 * b),
        }
        assert found == pytest.approx(expected, rel=0.03, abs=5)
    assert crossing.errors(made.peaks)[crossing.both].max() < 5


@pytest.mark.parametrize(("directions", "error"), [(15, 12), (30, 6)])
def test_a_scan_gives_both_fibers_and_none_in_isotropic_tissue(directions, error, crossing):
    made = dtr.enhance(crossing.scan(directions, snr=30))
    assert made.record.figures["source"] == "scan"
    assert np.median(crossing.errors(made.peaks)[crossing.both]) < error
    counts = made.fiber_count().data
    assert (counts[crossing.arms] == 1).all()
    assert np.mean(counts[~crossing.arms & ~crossing.both] > 0) < 0.02
    assert made.field.values.min() >= 0
    lengths = np.linalg.norm(made.peaks.vectors[crossing.arms, 0], axis=-1)
    assert np.median(lengths) == pytest.approx(fa(np.diag([1.7, 0.3, 0.3])), abs=0.12)


def test_the_flow_lowers_the_error_of_noisy_peaks_and_fibers_pass():
    crossing = Crossing(turn=20)
    dwi = crossing.scan(20, snr=12)
    plain, enhanced = (dtr.enhance(dwi, strength=each).peaks for each in (0, 1))
    before, after = (np.median(crossing.errors(each)[crossing.both]) for each in (plain, enhanced))
    assert after < 0.8 * before
    assert crossing.passing(enhanced).mean() > 0.6


def test_three_fibers_at_right_angles_are_found_though_their_tensor_is_isotropic():
    coefficients = harmonics(rotation(7), 8).sum(axis=0)
    volume = dtr.Volume(dtr.Grid((1, 1, 1), np.eye(4)), coefficients[None, None, None])
    peaks = dtr.enhance(volume, strength=0).peaks.vectors[0, 0, 0]
    assert peaks.any(axis=1).all()
    assert degrees_between(peaks[:, None], rotation(7)).min(axis=0).max() < 3


def test_the_peaks_depend_on_neither_storage_nor_pose_nor_the_signals_unit(scan):
    def assert_same(found, expected):
        apart = np.minimum(*(np.abs(found + sign * expected).max(axis=-1) for sign in (1, -1)))
        assert np.mean(apart < 0.005) > 0.995

    peaks, turn = dtr.enhance(scan).peaks.vectors, rotation(8)
    assert_same(dtr.enhance(reordered(scan)).peaks.vectors, reorder_array(peaks, (2, 0, 1), (0,)))
    assert_same(dtr.enhance(turned(scan, turn)).peaks.vectors, peaks @ turn.T)
    assert_same(
        dtr.enhance(dataclasses.replace(scan, signal=scan.signal * 1e-5)).peaks.vectors, peaks
    )


def test_a_missing_sample_is_predicted(crossing, scan):
    signal = scan.signal.copy()
    signal[6:9, 6:9, :, 4] = np.nan
    made = dtr.enhance(dataclasses.replace(scan, signal=signal))
    assert np.median(crossing.errors(made.peaks)[crossing.both]) < 6


def test_the_tensors_of_a_scan_keep_its_diffusivities(crossing, scan):
    found, plain = dtr.enhance(scan).tensors().matrices(), dtr.fit(scan, method="wls").matrices()
    assert np.linalg.eigvalsh(found) == pytest.approx(np.linalg.eigvalsh(plain), abs=1e-8)
    assert abs(found - crossing.tensors.matrices())[crossing.arms].mean() < 4e-5


def test_too_few_directions_give_lifted_tensors_and_a_warning(crossing):
    twelve = even_gradients(12).directions
    repeated = dtr.GradientTable(np.r_[0, np.full(24, 1000)], np.vstack([twelve, -twelve[1:]]))
    with pytest.warns(dtr.DataWarning, match="12 directions.*needs 15.*not measured"):
        made = dtr.enhance(crossing.scan(repeated, snr=40))
    assert made.record.figures["source"] == "tensors" and not made.field.distribution


def test_the_command_writes_the_same_files_from_a_scan_and_reads_them_back(
    scan, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    dtr.save(scan, "dwi.nrrd")
    dtr.save(dtr.fit(scan, method="wls"), "tensors.nrrd")
    assert main(["enhance", "dwi.nrrd", "scan"]) == main(["enhance", "tensors.nrrd", "lifted"]) == 0
    assert sorted(os.listdir("scan")) == sorted(os.listdir("lifted"))  # noqa: PTH208
    expected = dtr.load("scan/peaks.nrrd").vectors[..., 0, :]
    strong = np.linalg.norm(expected, axis=-1) > 0.4
    for name in ("orientations.nrrd", "harmonics.nii.gz"):
        assert main(["enhance", f"scan/{name}", "again", "--strength", "0"]) == 0
        found = dtr.load("again/peaks.nrrd").vectors[..., 0, :]
        assert np.percentile(degrees_between(found, expected)[strong], 95) < 0.5
        assert dtr.load("again/orientations.nrrd").distribution


def test_the_recorded_options_repeat_a_scans_result(scan):
    first = dtr.enhance(scan)
    assert np.array_equal(
        dtr.enhance(scan, **first.record.options).field.values, first.field.values
    )


def test_wrong_input_and_options_are_refused(scan):
    isotropic = dtr.simulate(Crossing(size=(9, 9, 9)).medium, gradients=20, snr=50)
    for source, options, words in (
        (scan, {"sharpening": 2}, "sharpening is for tensors"),
        (scan, {"basis": "mrtrix"}, "basis is for an input of spherical harmonics"),
        (scan, {"smoothing": 1}, "no option smoothing"),
        (scan, {"published": True, "anchoring": 1}, "anchoring is no part"),
        (isotropic, {}, "no single fiber"),
        (dtr.Volume(scan.grid, scan.signal[..., :28]), {}, "plain volume of shape"),
        (dtr.Volume(scan.grid, scan.signal[..., 0]), {}, "plain volume of shape"),
    ):
        with pytest.raises(dtr.InputError, match=words):
            dtr.enhance(source, **options)


def test_the_signature_names_each_option_of_the_table():
    named = set(inspect.signature(dtr.enhance).parameters)
    declared = {option.name for option in options_of(methods_of("enhance"))}
    assert named - {"source", "method", "mask", "progress", "unknown"} == declared


def test_the_flow_makes_the_peaks_of_two_scans_of_one_head_agree_better(data):
    scans = [dtr.load(data / f"prisma/{name}.nii.gz") for name in ("ortho", "axis")]
    brain = dtr.load(data / "prisma/ortho_bet_mask.nii.gz")
    middle = np.zeros(brain.grid.shape, bool)
    middle[22:36, 24:48, 18:26] = True
    mask = dtr.Volume(brain.grid, middle & (brain.data > 0))
    white = fa(dtr.fit(scans[0], method="wls", mask=mask).matrices()) > 0.25
    plain = [dtr.enhance(scan, mask=mask, strength=0) for scan in scans]
    before = between_scans(*(made.peaks for made in plain), white)
    after = between_scans(*(dtr.enhance(made.field).peaks for made in plain), white)
    assert after[0] > before[0] and after[1] > before[1] + 0.03
