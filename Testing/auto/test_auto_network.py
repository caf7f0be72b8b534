"""The trained correction: its arithmetic, what it adds, and what it must not do."""

import hashlib
import itertools
import json
import re

import numpy as np
import pytest
from benchmarks.accuracy_cases import Lesions
from generate import ROOT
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
STATED_LIMIT = pytest.mark.xfail(strict=True, reason="not met; see the limits in docs/auto.md")
TEST_SCANS = "prisma", "philips-32dir", "siemens-sagittal", "siemens-aniso", "stroke-64dir"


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


def test_the_weights_come_from_one_recorded_run_on_the_training_scans_alone(data):
    made = json.loads(str(np.load(network.WEIGHTS, allow_pickle=False)["provenance"]))
    assert re.fullmatch("[0-9a-f]{40}", made["commit"])
    assert not made["uncommitted_changes"]
    page = (ROOT / "docs/auto.md").read_text("utf-8")
    for name, digest in made["sha256"].items():
        assert hashlib.sha256((data / name).read_bytes()).hexdigest() == digest
        assert f"`{name.split('/')[0]}`" in page
        assert not name.startswith(TEST_SCANS)


def test_weights_of_version_1_have_no_stretch_and_ignore_the_later_inputs(tmp_path, monkeypatch):
    stored = dict(np.load(network.WEIGHTS, allow_pickle=False))
    kept = {"first.weight": np.s_[:, :36], "out.weight": np.s_[:7], "out.bias": np.s_[:7]}
    first, zeroed = dict(stored, format_version=1), dict(stored)
    for name, part in kept.items():
        first[name], zeroed[name] = stored[name][part], np.zeros_like(stored[name])
        zeroed[name][part] = first[name]
    scan, fits = dtr.simulate(dtr.phantom(shape=(12, 12, 8))), []
    monkeypatch.setattr(network, "_weights", network._weights.__wrapped__)
    monkeypatch.setattr(network, "WEIGHTS", tmp_path / "weights.npz")
    for weights in first, zeroed:
        np.savez(network.WEIGHTS, **weights)
        fits.append(dtr.fit(scan).components)
    assert np.array_equal(*fits)


@pytest.mark.parametrize("gain", [0.02, pytest.param(0.05, marks=STATED_LIMIT)])
def test_each_stage_lowers_the_error_on_anatomy_that_it_never_saw(gain):
    scan = dtr.simulate(HEAD, gradients=6, snr=15)
    stages = {"method": "wls"}, {"untrained": True}, {}
    errors = [direction_error(dtr.fit(scan, mask=HEAD.mask, **each), HEAD) for each in stages]
    assert errors[1] < 0.5 * errors[0]
    assert errors[2] < (1 - gain) * errors[1]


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


@pytest.mark.parametrize("directions", [6, 30])
@pytest.mark.parametrize(
    ("least", "most"),
    [(0, 0.98), pytest.param(0.9, 1, marks=STATED_LIMIT)],
    ids=["ceiling", "floor"],
)
def test_the_cones_hold_the_true_directions_whether_narrow_or_wide(directions, least, most):
    # Real anatomy is rough from voxel to voxel, which the made-up head is not.
    rough = 4e-5 * np.random.default_rng(1).standard_normal(HEAD.components.shape)
    truth = dtr.TensorField(HEAD.grid, (HEAD.components + rough) * HEAD.mask[..., None])
    fit = dtr.fit(dtr.simulate(truth, gradients=directions), mask=HEAD.mask, uncertainty=True)
    cones = fit.record.maps["uncertainty"].data[HEAD.mask]
    axes = [principal(each.matrices()[HEAD.mask]) for each in (fit, truth)]
    inside = np.abs((axes[0] * axes[1]).sum(axis=1)) > np.cos(np.radians(cones))
    assert np.quantile(cones, 0.1) < 15 < 60 < np.quantile(cones, 0.9)
    for third in np.array_split(np.argsort(cones), 3):
        assert least < inside[third].mean() < most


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
