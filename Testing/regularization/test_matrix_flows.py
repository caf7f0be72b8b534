"""The constraints that the matrix flows keep, and the findings of their papers."""

import numpy as np
import pytest
from benchmarks.accuracy_cases import Lesions, head
from flow_cases import PENALTIES, eigenvalues, never_rises, scanned
from oracles import direction_error
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr

FLOWS = ("spd", "orthogonal", "isospectral", "spectral")
SMALL = (14, 14, 6)


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


def shaken(truth, degrees=15):
    """Noise in the orientations alone."""
    turns = np.radians(degrees) * np.random.default_rng(0).standard_normal((*truth.grid.shape, 3))
    turns = Rotation.from_rotvec(turns.reshape(-1, 3)).as_matrix().reshape(*turns.shape, 3)
    return dtr.TensorField.from_matrices(truth.grid, turns @ truth.matrices() @ turns.mT)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("method", FLOWS)
def test_the_energy_falls_until_it_settles(method, penalty):
    noisy = scanned(snr=6, shape=SMALL)[2]
    figures = dtr.regularize(noisy, method=method, penalty=penalty).record.figures
    assert never_rises(figures["energy"])
    assert figures["energy"][-1] < 0.95 * figures["energy"][0]
    assert len(figures["energy"]) < 300
    assert never_rises(figures.get("eigenvalue_energy", [1, 0]))


def test_spd_ends_within_a_hundredth_of_its_least_energy():
    noisy = scanned(snr=10, shape=(20, 20, 10))[2]
    figures = dtr.regularize(noisy, method="spd").record.figures
    least = dtr.regularize(noisy, method="spd", tolerance=1e-9, iterations=3000).record.figures
    assert figures["converged"] and least["converged"]
    assert figures["energy"][-1] < 1.01 * least["energy"][-1]


@pytest.mark.filterwarnings("ignore:The solver stopped")
@pytest.mark.parametrize("method", ["isospectral", "orthogonal"])
def test_eigenvalues_are_kept_over_500_steps(method, runner):
    noisy = dtr.fit(scanned(snr=20, shape=SMALL)[1], method="wls", mask="none", project=True)
    result = dtr.regularize(noisy, method=method, attachment=0, iterations=500, tolerance=0)
    assert len(result.record.figures["energy"]) == 501
    before = eigenvalues(noisy)
    assert (abs(eigenvalues(result) - before) / before[..., 2:]).max() < 1e-5


def test_under_orientation_noise_spd_swells_the_small_eigenvalues_and_isospectral_does_not():
    truth = scanned("torus")[0]
    noisy, bundle = shaken(truth), eigenvalues(truth)[..., 2] > 1e-3
    swelling = {}
    for method in ("spd", "isospectral"):
        result = dtr.regularize(noisy, method=method, tensor_noise=2e-4, attachment=0.5)
        assert direction_error(result, truth) < 0.5 * direction_error(noisy, truth)
        swelling[method] = eigenvalues(result)[bundle, :2].mean() / 200e-6
    assert swelling["spd"] > 1.25
    assert swelling["isospectral"] == pytest.approx(1, 1e-4)


@pytest.mark.parametrize("method", [*FLOWS, "directions"])
def test_noise_in_the_bundles_alone_is_found_in_their_mask(method):
    truth = dtr.phantom("torus", shape=(40, 40, 12))
    noisy = shaken(truth)
    result = dtr.regularize(noisy, method=method, mask=eigenvalues(truth)[..., 2] > 1e-3)
    assert direction_error(result, truth) < 0.6 * direction_error(noisy, truth)


@pytest.mark.parametrize("method", FLOWS)
def test_the_published_flows_start_at_the_energy_of_equation_8(method):
    """Two voxels, in units of their diffusivity, with φ(s) = √(1 + s²) − 1."""
    turn = Rotation.from_rotvec([0.2, 0.1, 0.3]).as_matrix()
    first = np.diag([1.7, 0.8, 0.5]) / np.sqrt(1.26)  # The root mean square is 1.
    matrices = np.array([first, turn @ first @ turn.T]).reshape(2, 1, 1, 3, 3)
    field = dtr.TensorField.from_matrices(dtr.Grid((2, 1, 1), np.eye(4)), 2e-3 * matrices)
    result = dtr.regularize(field, method=method, published=True, attachment=1, mask="none")
    change = turn - np.eye(3) if method == "orthogonal" else matrices[1] - matrices[0]
    expected = 2 * (np.sqrt(1 + (change**2).sum() / 2) - 1)
    assert result.record.figures["energy"][0] == pytest.approx(expected, 1e-4)


@pytest.mark.parametrize(
    "options", [{"method": "spectral"}, {"method": "orthogonal", "smooth_eigenvalues": True}]
)
def test_the_eigenvalues_diffuse_and_keep_their_edges(options):
    truth, _, noisy = scanned(snr=30)
    true, before = eigenvalues(truth), eigenvalues(noisy)
    after = eigenvalues(dtr.regularize(noisy, **options))
    for region in (true[..., 2] > 1e-3, true[..., 2] < 1e-3):
        assert (after[region].std(axis=0) < 0.6 * before[region].std(axis=0)).all()
        np.testing.assert_allclose(after[region].mean(axis=0), before[region].mean(axis=0), 0.1)


@pytest.mark.filterwarnings("ignore:The gradient directions are uneven")
def test_spd_is_positive_on_the_spinal_cord(data):
    plain = dtr.fit(dtr.load(next((data / "spinal-6dir").glob("*.nii*"))), method="wls")
    result = dtr.regularize(plain, method="spd")
    assert (
        result.record.figures["repaired"] == (eigenvalues(plain)[result.mask, 0] <= 0).sum() > 100
    )
    assert eigenvalues(result)[result.mask].min() > 0


def test_spectral_keeps_small_lesions_and_lowers_the_error_of_mean_diffusivity(data):
    lesions = Lesions(*head(data / "prisma/ortho.nii.gz"), 12, 20)
    truth = lesions.healthy.truth
    plain = [
        dtr.fit(case.scan, method="wls", mask=truth.mask) for case in (lesions.healthy, lesions.ill)
    ]
    smooth = [dtr.regularize(field, method="spectral") for field in plain]
    assert lesions.kept(*smooth) > 0.9 * lesions.kept(*plain)
    true, before, after = (
        eigenvalues(f)[truth.mask].mean(-1) for f in (truth, plain[0], smooth[0])
    )
    assert np.linalg.norm(after - true) < np.linalg.norm(before - true)
