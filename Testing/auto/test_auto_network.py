"""The trained correction: its arithmetic, what it adds, and what it must not do."""

import itertools

import numpy as np
import pytest
from benchmarks.accuracy_cases import Lesions
from oracles import direction_error, fa, principal

import DTRegularizationLib as dtr
from DTRegularizationLib._auto import network
from DTRegularizationLib._auto.features import Features
from DTRegularizationLib._auto.prior import wiener_estimate
from DTRegularizationLib._noise.tensors import TensorNoise
from DTRegularizationLib._phantoms import head_phantom
from DTRegularizationLib._progress import SILENT
from DTRegularizationLib._volumes.domain import Domain

HEAD = head_phantom(4.0)


def test_the_network_is_the_dense_convolution_that_was_trained_in_any_slabs(monkeypatch):
    truth = dtr.phantom(shape=(30, 9, 8))
    mask = np.random.default_rng(0).random(truth.grid.shape) < 0.95
    domain = Domain(truth.grid, mask)
    plain = dtr.fit(dtr.simulate(truth), method="wls", mask=mask)
    measurement = TensorNoise(domain.gather(plain.components), domain).measurement()
    filtered, lattice = wiener_estimate(measurement, 1, SILENT), measurement.lattice
    inputs, unit = Features(measurement, filtered)(slice(None))
    weights = network._weights()

    def layer(name, values):
        return values @ weights[f"{name}.weight"].astype(float) + weights[f"{name}.bias"]

    state = layer("first", inputs)
    for block, step in enumerate(network.DILATIONS):
        sent = layer(f"send{block}", state)
        box = np.zeros((*np.add(lattice.shape, 2 * step), sent.shape[1]))
        box[tuple(lattice.places + step)] = sent
        shifts = itertools.product([0, step, 2 * step], repeat=3)
        around = np.hstack([box[tuple(lattice.places + np.c_[list(shift)])] for shift in shifts])
        both = np.hstack([state, layer(f"hear{block}", around)])
        state += layer(
            f"add{block}", np.tanh(layer(f"gate{block}", both)) * layer(f"value{block}", both)
        )
    steps = layer("out", state)
    expected = filtered + (steps[:, :7].clip(-4, 4) * unit)[:, :6]
    sizes = np.hypot(np.linalg.norm(expected[:, :5], axis=1), unit[:, 0])
    expected[:, :5] *= np.exp(steps[:, 7].clip(-1.5, 1.5) * unit[:, 0] / sizes)[:, None]
    assert np.abs(expected - filtered).mean() > 1e-3
    for slab in 10**6, 300:
        monkeypatch.setattr(network, "_SLAB_VOXELS", slab)
        assert (
            np.abs(network.refine(measurement, filtered, False, SILENT)[0] - expected).max() < 1e-4
        )


def test_the_weights_are_small_and_of_this_format():
    assert network.WEIGHTS.stat().st_size < 1e6
    assert np.load(network.WEIGHTS, allow_pickle=False)["format_version"] == network.FORMAT_VERSION


def test_each_stage_lowers_the_error_on_anatomy_that_it_never_saw():
    scan = dtr.simulate(HEAD, gradients=6, snr=15)
    stages = {"method": "wls"}, {"untrained": True}, {}
    errors = [direction_error(dtr.fit(scan, mask=HEAD.mask, **each), HEAD) for each in stages]
    assert errors[1] < 0.5 * errors[0]
    assert errors[2] < 0.98 * errors[1]


def test_untrained_never_reads_the_weights(monkeypatch):
    monkeypatch.setattr(network, "_weights", None)
    scan = dtr.simulate(dtr.phantom(shape=(12, 12, 8)))
    assert dtr.fit(scan, untrained=True).record.options["untrained"]
    with pytest.raises(TypeError):
        dtr.fit(scan)


@pytest.mark.parametrize("directions", [6, 30])
def test_the_cones_hold_the_true_directions_and_are_not_needlessly_wide(directions):
    fit = dtr.fit(dtr.simulate(HEAD, gradients=directions), mask=HEAD.mask, uncertainty=True)
    fibers = HEAD.mask & (fa(HEAD.matrices()) > 0.02)
    cones = np.radians(fit.record.maps["uncertainty"].data[fibers])
    axes = [principal(each.matrices()[fibers]) for each in (fit, HEAD)]
    cosines = np.abs((axes[0] * axes[1]).sum(axis=1))
    for third in np.array_split(np.argsort(cones), 3):
        assert (cosines > np.cos(cones))[third].mean() > 0.9
        # This head is smoother than a real one, so its cones are too wide, but not threefold.
        assert (cosines > np.cos(cones / 3))[third].mean() < 0.95


@pytest.mark.parametrize("options", [{"method": "wls"}, {"untrained": True}, {"strength": 0.5}])
def test_no_cones_are_given_for_an_estimate_that_they_do_not_describe(options):
    with pytest.raises(dtr.InputError, match="uncertainty"):
        dtr.fit(dtr.simulate(dtr.phantom(shape=(8, 8, 4))), uncertainty=True, **options)


@pytest.mark.parametrize("kind", ["FA lowered", "MD lowered"])
def test_small_lesions_keep_their_contrast(kind):
    lesions = Lesions(HEAD, np.full(HEAD.grid.shape, 1000.0), 12, 20, size=2, kind=kind)
    fits = [dtr.fit(case.scan, mask=HEAD.mask) for case in (lesions.healthy, lesions.ill)]
    assert 0.7 < lesions.kept(*fits) < 1.1


@pytest.mark.parametrize(("directions", "snr"), [(6, 8), (12, 20)])
@pytest.mark.filterwarnings("ignore::DTRegularizationLib.DataWarning")
def test_noise_in_an_isotropic_medium_gives_no_fibers(directions, snr):
    grid = dtr.Grid((24, 24, 16), np.diag([2.0, 2, 2, 1]))
    medium = dtr.TensorField(grid, np.broadcast_to([8e-4, 0, 0, 8e-4, 0, 8e-4], (*grid.shape, 6)))
    fit = dtr.fit(dtr.simulate(medium, gradients=directions, snr=snr), mask="none")
    assert np.quantile(fa(fit.matrices()), 0.99) < 0.2
    assert len(dtr.track(fit)) == 0
