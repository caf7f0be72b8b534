"""The finite differences of Creusen et al. (2011) against a slow reading of the paper."""

import numpy as np
import pytest
from oracles import reorder_array, reordered, rotation
from scipy.ndimage import shift
from scipy.special import eval_legendre
from test_contour_flow import dense, field_of, linear, spreads

import DTRegularizationLib as dtr
from DTRegularizationLib._enhancement.differences import Differences, angular_step
from DTRegularizationLib._enhancement.sphere import Sphere, icosahedral
from DTRegularizationLib._progress import SILENT
from DTRegularizationLib._volumes.domain import Domain

DIRECTIONS = icosahedral(42)


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


@pytest.mark.parametrize(("contrast", "runner"), [(None, "numpy"), (0.4, "numpy"), (0.4, "")])
def test_a_step_is_equations_6_9_and_12_with_zero_padding(contrast, runner, monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", runner)
    values, sides = np.random.default_rng(0).random((5, 4, 3, 21)), np.array([2, 2.5, 4])
    field = field_of(values, DIRECTIONS, np.diag([*sides, 1]))
    options = {"contrast": contrast} if contrast else {"method": "linear"}
    made = dtr.enhance(field, published=True, d33=0.8, d44=0, time=0.1, time_step=0.1, **options)
    for n, before, after in zip(DIRECTIONS, values.T, dense(made.field).T, strict=True):

        def at(image, length, n=n):
            return shift(image, -length * (n * 2 / sides)[::-1], order=1, mode="grid-constant")

        forward, backward = at(before, 1) - before, before - at(before, -1)
        if contrast:
            opening = np.exp(-(np.maximum(abs(forward), abs(backward)) ** 2) / contrast**2)
            forward, backward = forward * at(opening, 0.5), backward * at(opening, -0.5)
        assert after == pytest.approx(before + 0.08 * (forward - backward), abs=1e-5)


@pytest.mark.parametrize(("order", "orientations"), [(2, 162), (4, 162), (4, 642)])
def test_equation_8_keeps_a_constant_and_damps_a_harmonic_near_its_rate(order, orientations):
    directions = icosahedral(orientations)
    wave = eval_legendre(order, directions @ rotation(0)[0])
    field = field_of(np.tile(2 + wave, (1, 1, 1, 1)), directions)
    found = linear(field, published=True, d33=0, d44=0.02, time=0.1).values[:, 0]
    left, mean = np.polyfit(wave, found, 1)
    assert mean == pytest.approx(2, abs=1e-3)
    # The interpolation adds diffusion of its own.
    assert 1 < -np.log(left) / (0.002 * order * (order + 1)) < 1.25


def test_a_point_leaks_sideways_by_the_variance_of_trilinear_interpolation():
    along, across = spreads((1, 1, 1), np.eye(3), published=True, time=0.2, time_step=0.2)
    parts = abs(icosahedral(162))
    blur = parts * (1 - parts)
    assert along == pytest.approx(0.4 * (1 + (blur * parts**2).sum(axis=1)), abs=1e-4)
    assert across == pytest.approx(0.2 * (blur * (1 - parts**2)).sum(axis=1), abs=1e-4)


def test_d11_steps_across_the_orientation():
    along, across = spreads(
        (1, 1, 1), np.eye(3), published=True, d11=1, d33=0, time=0.1, time_step=0.1
    )
    on_axis = abs(icosahedral(162)).max(axis=1) > 0.999
    assert along[on_axis] == pytest.approx(0, abs=1e-6)
    assert across[on_axis] == pytest.approx(0.2, abs=1e-5)
    assert (across > 2 * along).all()


@pytest.mark.parametrize("diffusion", [(0, 1, 0.04), (0.2, 1, 0.5), (0, 0, 1)])
def test_the_bound_of_theorem_1_keeps_the_range_and_a_far_longer_step_does_not(diffusion):
    field = field_of(np.random.default_rng(1).random((6, 6, 6, 21)), DIRECTIONS)
    options = dict(zip(("d11", "d33", "d44"), diffusion, strict=True), published=True)
    sphere = Sphere(DIRECTIONS)
    assert np.degrees(angular_step(sphere)) == pytest.approx((31.72 + 36) / 2, abs=0.01)
    bound = 1 / np.dot(diffusion, [4, 2, 4 / angular_step(sphere) ** 2])
    made = linear(field, time_step=bound, time=30 * bound, **options)
    assert made.record.figures["stability_bound"] == pytest.approx(bound)
    assert made.values.min() >= 0 and made.values.max() <= 1
    with pytest.raises(dtr.InputError, match="stable only up to"):
        linear(field, time_step=1.01 * bound, **options)
    values = field.values.copy()
    scheme = Differences(Domain(field.grid, field.mask), sphere, diffusion, None)
    scheme.evolve(values, 2 * bound, 30, SILENT)
    assert abs(values).max() > 10


@pytest.mark.parametrize(("method", "d44"), [("linear", 0.04), ("perona-malik", 0.015)])
def test_the_papers_values_are_the_defaults_and_storage_does_not_matter(method, d44):
    scan = dtr.simulate(dtr.phantom("crossing", shape=(9, 8, 5), angle=70), gradients=20)
    options = {"method": method, "published": True, "orientations": 42, "strength": 0.1}
    made, other = (dtr.enhance(each, **options) for each in (scan, reordered(scan)))
    used = made.record.options
    assert (used["time"], used["d33"], used["d44"], used["time_step"]) == (1, 1, d44, 0.01)
    assert made.record.figures["source"] == "tensors"
    same = np.abs(other.field.directions @ made.field.directions.T).argmax(axis=1)
    expected = reorder_array(dense(made.field), (2, 0, 1), (0,))[..., same]
    assert dense(other.field) == pytest.approx(expected, abs=1e-3)


def test_the_published_texture_is_the_flow_times_fa_without_a_stretch():
    field = dtr.phantom("ring", shape=(10, 10, 3))
    ours, theirs = (dtr.texture(field, scale=2, published=each).data for each in (False, True))
    inside = theirs > 0.3
    assert theirs[inside].std() < 0.5 * ours[inside].std()
