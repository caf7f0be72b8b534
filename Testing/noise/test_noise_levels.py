"""The noise that is found, against the noise that was added."""

import numpy as np
import pytest
from scipy import ndimage, stats

import DTRegularizationLib as dtr
from DTRegularizationLib._estimation.linear import least_squares
from DTRegularizationLib._estimation.scan import Scan
from DTRegularizationLib._noise import given_noise, signal_noise, tensor_noise
from DTRegularizationLib._noise.fitting import Samples, log_errors
from DTRegularizationLib._noise.scan import scan_regions
from DTRegularizationLib._noise.tensors import tensor_regions
from DTRegularizationLib._progress import SILENT
from DTRegularizationLib._volumes.domain import Domain

TRUTH = dtr.phantom(shape=(32, 32, 20))
GRID = TRUTH.grid
WHOLE = Domain(GRID, np.ones(GRID.shape, bool))
BALL = np.linalg.norm(np.indices(GRID.shape).T - [15.5, 15.5, 9.5], axis=-1).T < 11


def noise_of(dwi):
    scan = Scan(dwi, WHOLE)
    return signal_noise(scan, least_squares(scan, weighted=True))


def scan_with(sigma, directions, taps=(1.0,), truth=TRUTH):
    """Rician noise of this level or map, filtered by `taps` along the first axis."""
    clean = dtr.simulate(truth, gradients=directions, snr=None)
    noise = np.random.default_rng(1).standard_normal((2, *clean.signal.shape))
    noise = ndimage.correlate1d(noise, taps / np.linalg.norm(taps), axis=1, mode="wrap")
    noise *= np.asarray(sigma)[..., None]
    return dtr.DWI(GRID, np.hypot(clean.signal + noise[0], noise[1]), clean.gradients)


def regions_of(dwi):
    scan = Scan(dwi, WHOLE)
    return scan_regions(scan, least_squares(scan, weighted=True), SILENT)


@pytest.mark.parametrize("directions", [6, 7, 30])
@pytest.mark.parametrize("sigma", [10, 80])
def test_a_scans_level_is_found(directions, sigma):
    found = noise_of(scan_with(sigma, directions))
    assert np.median(found) == pytest.approx(sigma, rel=0.05)
    assert found.std() < 0.08 * sigma


@pytest.mark.parametrize("directions", [6, 20])
def test_a_level_that_varies_is_mapped(directions):
    sigma = np.broadcast_to(np.geomspace(20, 60, 32)[:, None, None], GRID.shape)
    ratios = noise_of(scan_with(sigma, directions)) / WHOLE.gather(sigma)
    assert np.abs(np.log(ratios)).mean() < 0.07


@pytest.mark.parametrize("directions", [6, 20])
def test_correlated_noise_is_not_underrated(directions):
    (region,) = regions_of(scan_with(40, directions, taps=np.array([0.25, 1, 0.25])))
    lattice = region.lattice
    alike = np.corrcoef(lattice.domain.indices[:, lattice.voxels], lattice.places)[:3, 3:]
    by_grid_axis = region.correlation[np.abs(alike).argmax(axis=1), 0]
    assert by_grid_axis == pytest.approx([0.5 / 1.125, 0, 0], abs=0.06)
    assert np.median(region.deviation) * region.unit == pytest.approx(40, rel=0.1)


@pytest.mark.parametrize("zeroed", [False, True])
def test_the_background_does_not_change_the_level(zeroed):
    dwi = scan_with(40, 6, truth=dtr.TensorField(GRID, TRUTH.components * BALL[..., None]))
    if zeroed:
        dwi.signal[~BALL] = 0
    tissue = regions_of(dwi)[0]
    assert np.median(tissue.deviation) * tissue.unit == pytest.approx(40, rel=0.1)
    found = WHOLE.scatter(tissue.lattice.on_domain(1, 0)) > 0
    assert np.mean(found != BALL) < 0.01


def test_the_covariance_is_that_of_the_fits_errors():
    (region,) = regions_of(scan_with(25, 12))
    measurement = region.measurement()
    truth = region.lattice.channels(WHOLE.gather(TRUTH.components))
    errors = measurement.values[:, :6] - truth
    covariances = (measurement.factor @ measurement.factor.mT)[:, :6, :6]
    distances = np.einsum("na,nab,nb->n", errors, np.linalg.inv(covariances), errors)
    fibers = np.linalg.norm(truth[:, :5], axis=1) > 0.5
    assert [distances[fibers].mean(), distances[~fibers].mean()] == pytest.approx([6, 6], rel=0.12)


@pytest.mark.parametrize("sigma", [1e-5, 1e-4])
def test_the_level_of_noise_added_to_tensors_is_found(sigma):
    noise = np.random.default_rng(2).standard_normal((6, WHOLE.count))
    noise *= sigma / np.sqrt([1, 2, 2, 1, 2, 1])[:, None]
    rows = (WHOLE.gather(TRUTH.components) + noise).astype(np.float32)
    assert tensor_noise(rows, WHOLE) == pytest.approx(sigma, rel=0.05)


def test_air_among_tensors_is_kept_apart():
    dwi = scan_with(40, 12, truth=dtr.TensorField(GRID, TRUTH.components * BALL[..., None]))
    ball = Domain(GRID, BALL)
    components = dtr.fit(dwi, method="wls", mask="none").components
    masked = tensor_noise(ball.gather(components), ball)
    assert len(tensor_regions(ball.gather(components), ball)) == 1
    assert tensor_noise(WHOLE.gather(components), WHOLE) == pytest.approx(masked, rel=0.2)


def test_scalp_among_a_real_scans_tensors_is_kept_apart(data):
    dwi = dtr.load(data / "prisma/ortho.nii.gz")
    components = dtr.fit(dwi, method="wls", mask="none").components
    brain = Domain(dwi.grid, dtr.fit(dwi, method="wls").mask)
    whole = Domain(dwi.grid, components.any(axis=-1))
    masked = tensor_noise(brain.gather(components), brain)
    assert tensor_noise(whole.gather(components), whole) == pytest.approx(masked, rel=0.2)


def test_no_noise_is_found_where_there_is_none():
    assert tensor_noise(WHOLE.gather(TRUTH.components), WHOLE) < 1e-8
    crossing = dtr.phantom("crossing", shape=(15, 15, 7))
    small = Domain(crossing.grid, np.ones(crossing.grid.shape, bool))
    assert tensor_noise(small.gather(crossing.components), small) < 1e-8
    assert tensor_noise(np.zeros((6, WHOLE.count), np.float32), WHOLE) == 0
    for directions in 6, 12:
        assert noise_of(scan_with(0, directions)).max() < 0.1


@pytest.mark.parametrize("snr", [1.5, 2.5, 4, 20])
def test_log_errors_have_no_bias_and_the_stated_variance(snr):
    signal = stats.rice(snr).rvs((1, 200_000), random_state=3).astype(np.float32)
    expected = np.full_like(signal, np.log(snr))
    weights, errors = log_errors(
        Samples(np.arange(signal.size), signal, expected, None),
        dtr.GradientTable([1000], [[1, 0, 0]]),
    )
    assert abs(errors.mean()) < 0.05 * errors.std()
    assert (weights * errors**2).mean() == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("real_valued", [False, True])
def test_real_valued_data_are_told_from_magnitudes_and_neither_is_biased(real_valued):
    table = dtr.simulate(TRUTH, gradients=20).gradients
    clean = dtr.simulate(
        TRUTH, gradients=dtr.GradientTable(2 * table.bvals, table.directions), snr=None
    )
    noise = 125 * np.random.default_rng(4).standard_normal((2, *clean.signal.shape))
    signal = clean.signal + noise[0] if real_valued else np.hypot(clean.signal + noise[0], noise[1])
    fit = dtr.fit(dtr.DWI(GRID, signal, clean.gradients), mask="none", untrained=True)
    assert fit.record.figures["real_valued"] is real_valued
    assert fit.record.figures["noise"] == pytest.approx(125, rel=0.12)
    medium = TRUTH.components[..., 0] == TRUTH.components[..., 5]
    assert np.median(dtr.maps(fit, names="md")["md"].data[medium]) == pytest.approx(7e-4, rel=0.04)


def test_a_given_map_may_have_holes_but_must_cover_the_mask():
    levels = np.full(GRID.shape, 7.0)
    levels[:3], levels[-3:] = 0, np.nan
    assert (given_noise(None, dtr.Volume(GRID, levels), WHOLE) == 7).all()
    with pytest.raises(dtr.InputError, match="give one of them"):
        given_noise(7, dtr.Volume(GRID, levels), WHOLE)
    for wrong in -levels, levels * BALL:
        with pytest.raises(dtr.InputError, match="noise map"):
            given_noise(None, dtr.Volume(GRID, wrong), WHOLE)
