import numpy as np
import pytest
from oracles import direction_error
from regularization.flow_cases import (
    PENALTIES,
    derivative,
    eigenvalues,
    never_rises,
    oblique_grid,
    pairs,
    phi,
    random_tensors,
    rescanned_brain,
    scanned,
)

import DTRegularizationLib as dtr
from DTRegularizationLib._volumes.domain import Domain

LOSSES = ("lorentzian", "huber", "quadratic", "exponential")
# These scans are damaged on purpose, or their solver is run for a set number of steps.
pytestmark = pytest.mark.filterwarnings("ignore::DTRegularizationLib.DataWarning")


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


def fit(dwi, mask="none", **options):
    return dtr.fit(dwi, method="variational", mask=mask, **options)


class Energy:
    """Eq. 4 as docs/papers.md states it, for tensors (n, 3, 3) in µm²/ms and log S0 (n,)."""

    def __init__(self, dwi, noise, smoothing, loss, penalty):
        self.domain = Domain(dwi.grid, np.ones(dwi.grid.shape, bool))
        self.smoothing, self.loss, self.penalty = smoothing, loss, penalty
        g = dwi.gradients.directions
        self.forms = dwi.gradients.bvals[:, None, None] / 1000 * g[:, :, None] * g[:, None]
        self.logs = np.log(self.domain.gather(dwi.signal).T.astype(float))
        design = np.c_[self.forms.reshape(-1, 9), np.ones(len(g))]
        hat = design @ np.linalg.pinv(design)
        self.snr = np.exp(self.logs @ hat) / noise
        self.redundancy = np.maximum(1 - hat.diagonal(), 1e-6)
        gains = (dwi.gradients.bvals / 1000) ** 2 * 2 / 15
        self.tau = np.median(self.snr**2 @ gains) ** -0.5

    def state(self, field):
        tensors = field.matrices()[tuple(self.domain.indices)].astype(float) * 1000
        return tensors, np.log(self.domain.gather(field.record.maps["s0"].data).astype(float))

    def errors(self, tensors, log_s0):
        return self.logs - log_s0[:, None] + np.einsum("vab,nab->nv", self.forms, tensors)

    def __call__(self, tensors, log_s0):
        r = abs(self.snr * self.errors(tensors, log_s0))
        c = {"lorentzian": 2.385, "huber": 1.345}.get(self.loss, 1) / self.redundancy**0.5
        losses = {
            "lorentzian": c**2 / 2 * np.log1p((r / c) ** 2),
            "huber": np.where(r < c, r**2 / 2, c * (r - c / 2)),
            "quadratic": r**2 / 2,
            "exponential": self.snr * np.expm1(np.hypot(r / self.snr, 0.01) - 0.01),
        }[self.loss]
        first, second, apart = pairs(self.domain)
        slopes = np.linalg.norm(tensors[first] - tensors[second], axis=(1, 2)) / apart
        spatial = phi(self.penalty, slopes, self.tau).sum()
        return losses.sum() + self.smoothing / self.tau**2 * spatial


def expm(matrices):
    """By Horner's rule, for a stack of small ones."""
    result = np.eye(3)
    for order in range(16, 0, -1):
        result = np.eye(3) + matrices @ result / order
    return result


def tiny_scan(tensors, snr):
    truth = dtr.TensorField.from_matrices(oblique_grid(tensors.shape[:3]), tensors / 1000)
    return dtr.simulate(truth, gradients=15, snr=snr)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("loss", LOSSES)
def test_the_fit_lowers_the_stated_energy_to_a_stationary_point(loss, penalty):
    dwi = tiny_scan(0.2 * random_tensors(18, 0).reshape(3, 3, 2, 3, 3) + 0.5 * np.eye(3), 20)
    options = {"noise": 50, "smoothing": 0.3, "loss": loss, "penalty": penalty}
    result = fit(dwi, iterations=100 if loss == "exponential" else 40, tolerance=0, **options)

    energy, history = Energy(dwi, **options), result.record.figures["energy"]
    tensors, log_s0 = energy.state(result)
    assert never_rises(history)
    assert history[-1] == pytest.approx(energy(tensors, log_s0), 1e-4)
    start, start_s0 = energy.state(dtr.fit(dwi, method="wls", mask="none"))
    slopes = [
        derivative(
            lambda t: energy(tensors + t * (start - tensors), log_s0 + t * (start_s0 - log_s0)),
            at,
            1,
        )
        for at in (0, 1)
    ]
    assert abs(slopes[0]) < 2e-3 * abs(slopes[1])


@pytest.mark.parametrize("loss", ["lorentzian", "quadratic", "exponential"])
def test_the_published_fit_is_where_the_flow_of_equation_5_rests(loss):
    """Eq. 4 with a measured S0, plain residuals and φ of the gradient's norm."""
    dwi = tiny_scan(0.2 * random_tensors(18, 0).reshape(3, 3, 2, 3, 3) + 0.5 * np.eye(3), 10)
    result = fit(dwi, published=True, loss=loss, smoothing=2, iterations=100, tolerance=1e-7)
    model = Energy(dwi, 1, 0, loss, None)
    start = model.state(dtr.fit(dwi, method="wls", mask="none"))[0]
    unit = np.median(np.linalg.norm(start, axis=(1, 2))) / 3**0.5
    first, second, apart = pairs(model.domain)

    def energy(tensors):
        v = model.errors(tensors, model.logs[:, 0])[:, 1:]
        rounded = np.expm1(np.hypot(v, 0.01) - 0.01)
        psi = {"lorentzian": np.log1p(v**2), "quadratic": v**2, "exponential": rounded}[loss]
        halves = (((tensors[first] - tensors[second]) / unit) ** 2).sum((1, 2)) / apart**2 / 2
        squares = np.bincount(np.r_[first, second], np.tile(halves, 2))
        return psi.sum() + 2 * (np.sqrt(1 + squares) - 1).sum()

    tensors, log_s0 = model.state(result)
    np.testing.assert_allclose(log_s0, model.logs[:, 0], atol=1e-5)
    assert never_rises(result.record.figures["energy"])
    assert result.record.figures["energy"][-1] == pytest.approx(energy(tensors), 1e-4)
    slopes = [derivative(energy, at, start - tensors) for at in (tensors, start)]
    assert abs(slopes[0]) < 5e-3 * abs(slopes[1])


def test_the_published_fit_needs_a_baseline():
    table = scanned()[1].gradients
    shells = dtr.GradientTable(np.tile([500, 1500], 6), table.directions[1:])
    with pytest.raises(dtr.InputError, match="has no baseline"):
        fit(dtr.simulate(dtr.phantom(shape=(8, 8, 4)), gradients=shells), published=True)


@pytest.mark.parametrize("published", [False, True])
def test_the_exponential_loss_stays_finite_on_zeros_and_spikes(published):
    dwi = scanned(shape=(14, 12, 8))[1]
    signal = dwi.signal.copy()
    signal[2, :, :, 3], signal[5, 5, 5, 4], signal[8, 8, 2] = 0, 1e12, np.nan
    result = fit(dtr.DWI(dwi.grid, signal, dwi.gradients), loss="exponential", published=published)
    assert eigenvalues(result)[result.mask].min() > 0
    clean = fit(dwi, loss="exponential", published=published)
    assert np.median(abs(result.components - clean.components)[10:]) < 2e-5


def test_the_published_flow_tends_to_the_same_tensors_where_positivity_binds():
    dwi = tiny_scan(np.tile(np.diag([1.5, 0.3, 0.01]), (3, 2, 2, 1, 1)), 15)
    options = {"noise": 1000 / 15, "smoothing": 0.02, "loss": "quadratic", "penalty": "tikhonov"}
    energy = Energy(dwi, **options)
    first, second, apart = pairs(energy.domain)
    weights = (energy.snr * energy.tau) ** 2
    tensors = np.tile(np.eye(3), (12, 1, 1))
    found, found_s0 = energy.state(fit(dwi, iterations=30, tolerance=0, **options))
    distances = []
    for _ in range(1500):
        errors = energy.errors(tensors, np.zeros(12))
        log_s0 = np.average(errors, axis=1, weights=weights)
        velocity = -np.einsum("nv,vab->nab", weights * (errors - log_s0[:, None]), energy.forms)
        flux = 0.02 * (tensors[second] - tensors[first]) / apart[:, None, None] ** 2
        np.add.at(velocity, first, flux)
        np.add.at(velocity, second, -flux)
        rates = 0.3 / np.linalg.norm(tensors, axis=(1, 2), keepdims=True) ** 2
        change = expm(rates * tensors @ (velocity + velocity.mT))  # The scheme under Eq. 5.
        tensors = change.mT @ tensors @ change
        distances.append(abs(tensors - found).max())

    assert (np.linalg.eigvalsh(found)[:, 0] < 1e-3).sum() >= 3
    assert energy(found, found_s0) <= energy(tensors, log_s0)
    # The flow nears a zero eigenvalue only as 1/t.
    assert distances[-1] < min(0.03, 0.7 * distances[500])


@pytest.mark.parametrize("gradients", [6, 12])
def test_without_smoothing_the_quadratic_loss_is_least_squares_where_that_is_positive(gradients):
    _, dwi, plain = scanned(snr=8, gradients=gradients)
    result = fit(dwi, smoothing=0, loss="quadratic")
    positive = eigenvalues(plain)[..., 0] > 2e-7
    assert 0.5 < positive.mean() < 0.95
    np.testing.assert_allclose(result.components[positive], plain.components[positive], atol=2e-8)
    assert eigenvalues(result).min() > 0


def test_variational_beats_ols_which_beats_direct():
    truth, dwi, _ = scanned()
    fits = (
        fit(dwi),
        dtr.fit(dwi, method="ols", mask="none"),
        dtr.fit(scanned(gradients=6)[1], method="direct", mask="none"),
    )
    errors = [direction_error(field, truth) for field in fits]
    assert errors[0] < 0.4 * errors[1] < 0.4 * errors[2]


def with_dropouts(dwi, left):
    signal = dwi.signal.copy()
    signal[:, :, ::2, 7] *= left
    return dtr.DWI(dwi.grid, signal, dwi.gradients)


@pytest.mark.parametrize("left", [0, 0.1, 0.4])
@pytest.mark.parametrize("options", [{}, {"smoothing": 0}])
def test_slice_dropouts_in_one_volume_of_30_hardly_matter(options, left):
    truth, dwi, plain = scanned(snr=25, gradients=30)
    spoiled = with_dropouts(dwi, left)
    harmed = dtr.fit(spoiled, method="wls", mask="none")
    assert direction_error(harmed, truth) > 1.3 * direction_error(plain, truth)
    clean, robust = (direction_error(fit(each, **options), truth) for each in (dwi, spoiled))
    assert robust < 1.15 * clean


def test_slice_dropouts_hardly_matter_in_a_brain(data):
    truth, dwi, _ = rescanned_brain(data, 30, 20)
    clean, robust = (
        direction_error(fit(each, truth.mask), truth) for each in (dwi, with_dropouts(dwi, 0.1))
    )
    assert robust < 1.15 * clean


def test_several_shells_and_missing_samples():
    truth, single, _ = scanned(gradients=18)
    table = dtr.GradientTable(np.r_[0, np.tile([500, 1000, 1500], 6)], single.gradients.directions)
    dwi = dtr.simulate(truth, gradients=table, snr=20)
    dwi.signal[::3, ::2, :, 4] = np.nan
    dwi.signal[5, 5, 5] = np.nan
    result, plain = fit(dwi), dtr.fit(dwi, method="wls", mask="none")
    assert direction_error(result, truth) < 0.4 * direction_error(plain, truth)
    assert np.median(eigenvalues(result).sum(-1)) == pytest.approx(2.1e-3, 0.03)
    assert eigenvalues(result)[result.mask].min() > 0


def test_a_zeroed_background_does_not_pull_on_the_tissue():
    dwi, tissue = scanned()[1], np.zeros((28, 28, 12), bool)
    tissue[4:20, 6:, 2:] = True
    zeroed = dtr.DWI(dwi.grid, dwi.signal * tissue[..., None], dwi.gradients)
    whole, masked = (fit(zeroed, mask).components[tissue] for mask in ("none", tissue))
    np.testing.assert_allclose(whole, masked, atol=1e-7)


@pytest.mark.filterwarnings("ignore:The gradient directions are uneven")
@pytest.mark.parametrize("options", [{}, {"smoothing": 0}, {"mask": "none"}])
def test_every_tensor_of_the_spinal_cord_is_positive(options, data):
    dwi = dtr.load(next((data / "spinal-6dir").glob("*.nii*")))
    result = dtr.fit(dwi, method="variational", **options)
    assert result.record.figures["repaired"] > 100
    assert never_rises(result.record.figures["energy"])
    assert eigenvalues(result)[result.mask].min() > 0
