"""The method of Coulon et al. against its equations, and the findings of their section 4.1."""

import numpy as np
import pytest
from flow_cases import (
    derivative,
    eigenvalues,
    never_rises,
    oblique_grid,
    pairs,
    ragged_domain,
    scanned,
)
from oracles import degrees_between, fa, principal, reordered, rotation
from scipy.ndimage import gaussian_filter1d

import DTRegularizationLib as dtr
from DTRegularizationLib._regularization.directions import phi_step, reorient, tv_step
from DTRegularizationLib._regularization.eigenvalues import CentralDiffusion, EigenvalueDiffusion
from DTRegularizationLib._regularization.flow_tensor import Edges
from DTRegularizationLib._regularization.stencil import as_field
from DTRegularizationLib._tasks.flow_tensor import flow_tensor
from DTRegularizationLib._volumes.domain import Domain


@pytest.fixture(autouse=True)
def without_compiling(monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


def unit(vectors):
    return vectors / np.linalg.norm(vectors, axis=0)


def square_distance(first, second):
    return 2 - 2 * abs((unit(first) * unit(second)).sum(axis=0))


@pytest.mark.parametrize("exponent", [None, 0, 1, 3, 6, 15])
def test_a_step_marches_down_the_papers_energy(exponent):
    """Eq. 20 with an exponent, and Eq. 6 without."""
    domain, random = ragged_domain(0), np.random.default_rng(0)
    field, original = (unit(random.normal(1, 0.5, (3, domain.count))) for _ in range(2))
    field *= random.choice([-1, 1], domain.count)
    attachment, anisotropy = random.uniform(0.1, 1, (2, domain.count)).astype(np.float32)
    first, second, apart = pairs(domain)

    def energy(vectors):
        squares = square_distance(vectors[:, first], vectors[:, second])
        if exponent is None:
            sums = np.bincount(np.r_[first, second], np.tile(squares / apart**2, 2), domain.count)
            spatial = np.sqrt(sums + 0.02**2) - 0.02
        else:
            phi = (1 - (1 - squares / 2) ** (2 * exponent + 1)) / (2 * exponent + 1)
            spatial = (anisotropy[first] + anisotropy[second]) / 2 * phi / apart**2
        return spatial.sum() + attachment @ square_distance(vectors, original) / 2

    shared = original.astype(np.float32), attachment, domain
    step = tv_step(*shared) if exponent is None else phi_step(*shared, anisotropy, exponent)
    out = np.empty((4, domain.count), np.float32)

    assert step(as_field(field, spare=1), out) == pytest.approx(energy(field), 1e-5)
    basis = np.eye(field.size).reshape(-1, *field.shape)
    gradient = np.reshape([derivative(energy, field, e) for e in basis], field.shape)
    tangent = out[:3] - field * (field * out[:3]).sum(axis=0)
    np.testing.assert_allclose(unit(tangent), -unit(gradient), atol=1e-3)
    assert energy(out[:3]) < energy(field)


@pytest.mark.filterwarnings("ignore:The solver stopped")
@pytest.mark.parametrize("snr", [4, 30])
@pytest.mark.parametrize("energy", ["phi", "tv"])
def test_the_direction_energy_never_rises_and_eigenvalues_stay(energy, snr):
    noisy = dtr.fit(scanned("torus", snr)[1], method="wls", mask="none", project=True)
    options = {"direction_energy": energy, "iterations": 60, "tolerance": 0}
    result = dtr.regularize(noisy, method="directions", **options)
    assert never_rises(result.record.figures["energy"])
    np.testing.assert_allclose(eigenvalues(result), eigenvalues(noisy), rtol=1e-5, atol=1e-8)


@pytest.mark.parametrize(("energy", "weight"), [("phi", 1.5**0.5), ("tv", 1)])
def test_the_published_directions_have_one_lambda_for_all_voxels(energy, weight):
    """The noise is uneven, which the default answers with an attachment for each voxel."""
    truth = dtr.phantom("torus", shape=(20, 20, 8))
    s0 = np.geomspace(400, 2500, 20)[:, None, None] * np.ones(truth.grid.shape)
    noisy = dtr.fit(dtr.simulate(truth, s0=s0), method="wls", mask="none", project=True)
    shared = {"method": "directions", "direction_energy": energy}
    published = dtr.regularize(noisy, published=True, **shared)
    spelled = {"attachment": weight, "keep_swapped": True, **shared}
    even = dtr.regularize(noisy, tensor_noise=1e-4, **spelled)
    np.testing.assert_allclose(published.components, even.components, atol=1e-9)
    assert abs(dtr.regularize(noisy, **spelled).components - even.components).max() > 1e-5


@pytest.mark.filterwarnings("ignore:The solver stopped")
def test_the_directions_are_weighed_by_fa_and_the_tensors_rebuilt():
    """Eqs. 3, 19 and 22: two voxels at an angle start with the energy (FA + FA′)/2 · Φ."""
    values, turn = np.array([[1.7, 0.5, 0.2], [1.0, 0.8, 0.7]]) * 1e-3, rotation(3)
    frames = np.array([np.eye(3), turn])
    matrices = (frames * values[:, None] @ frames.mT).reshape(2, 1, 1, 3, 3)
    field = dtr.TensorField.from_matrices(dtr.Grid((2, 1, 1), np.eye(4)), matrices)
    result = dtr.regularize(field, method="directions", published=True, mask="none")
    expected = fa(matrices).mean() * (1 - abs(turn[0, 0]) ** 7) / 7
    assert result.record.figures["energy"][0] == pytest.approx(expected, 1e-4)
    np.testing.assert_allclose(eigenvalues(result)[:, 0, 0, ::-1], values, rtol=1e-5)


def test_the_rings_interface_survives_the_phi_function_better_than_total_variation():
    truth, _, noisy = scanned()
    true, white = principal(truth.matrices()), fa(truth.matrices()) > 0.5
    interface = np.zeros_like(white)
    for axis in (0, 1):
        for side in (1, -1):
            across = degrees_between(true, np.roll(true, side, axis)) > 80
            interface |= white & np.roll(white, side, axis) & across

    def errors(field):
        return degrees_between(principal(field.matrices()), true)[interface]

    restored = errors(dtr.regularize(noisy, method="directions"))
    baseline = errors(dtr.regularize(noisy, method="directions", direction_energy="tv"))
    assert len(restored) > 200
    assert restored.max() < 10
    assert restored.mean() < 0.5 * min(errors(noisy).mean(), baseline.mean())


def test_swapped_axes_are_repaired_but_a_true_crossing_is_not():
    diagonals = np.tile([1.2e-3, 0.6e-3, 0.5e-3], (9, 5, 5, 1))
    diagonals[2, 2, 2] = 0.85e-3, 0.9e-3, 0.5e-3
    diagonals[6, 2, 2] = 0.3e-3, 1.7e-3, 0.3e-3
    field = dtr.TensorField.from_matrices(oblique_grid((9, 5, 5)), diagonals[..., None] * np.eye(3))
    for keep, axis in ((True, 1), (False, 0)):
        result = dtr.regularize(field, method="directions", tensor_noise=1e-4, keep_swapped=keep)
        axes = abs(principal(result.matrices())).argmax(-1)
        assert (axes[2, 2, 2], axes[6, 2, 2]) == (axis, 1)
    assert result.record.figures["swapped"] == 1


@pytest.mark.parametrize("restored", [[0.6, 0.8, 0], [0, 1, 0], [0, 0, 1]])
def test_reorientation_gives_a_frame_also_where_the_new_axis_was_the_second(restored):
    frame = rotation(0)
    first = np.array(restored) @ frame
    turned = reorient(frame[..., None], first[:, None])[..., 0]
    np.testing.assert_allclose(turned @ turned.T, np.eye(3), atol=1e-6)
    np.testing.assert_allclose(turned[0], first)
    assert abs(turned[2] @ frame[1]) < 1e-6


@pytest.mark.parametrize(("scheme", "gates"), [(EigenvalueDiffusion, 2), (CentralDiffusion, 1)])
def test_the_eigenvalues_diffuse_as_equation_23_says(scheme, gates, runner):
    """On u = xᵀQx with a constant flow tensor, div(M∇u) is 2·trace(MQ), on any grid."""
    grid, frame = oblique_grid((17, 17, 17)), rotation(1)
    domain = Domain(grid, np.ones(grid.shape, bool))
    points = (domain.indices.T - 8) @ grid.affine[:3, :3].T / grid.spacing.min()
    form, base = np.array([[1, 0.5, 0], [0.5, 2, -0.3], [0, -0.3, 0.7]]), np.array([1.5, 0.6, 0.4])
    values = np.outer(base, 1 + 0.001 * np.einsum("na,ab,nb->n", points, form, points))
    vectors = np.repeat(frame[..., None], domain.count, -1).astype(np.float32)

    after, length, _ = scheme(vectors, domain, Edges.of(0.1, None, None)).step(
        values.astype("f"), 0.2
    )

    unhindered = ((1 + np.tanh(3)) / 2) ** gates  # H(0): in M, and in ours on each link too.
    flow = frame.T * (unhindered * base**2 / (base**2).sum()) @ frame
    centre = domain.count // 2
    speed = (after - values)[:, centre] / length
    np.testing.assert_allclose(speed, base * 0.002 * np.trace(flow @ form), rtol=1e-3)


def across_an_edge(spacing, frame=None):
    """Tensors whose FA rises along i, at a constant trace. Their frame is oblique by default."""
    rise = 0.25 * (1 + np.tanh((np.arange(24) - 11.5) / 2))
    values = 1e-3 * (np.array([0.9, 0.8, 0.7]) + rise[:, None] * [2, -1, -1])
    frame = rotation(4) if frame is None else frame
    matrices = (frame * values[:, None] @ frame.T)[:, None, None]
    grid = dtr.Grid((24, 1, 1), np.diag([*spacing, 1]))
    return dtr.TensorField.from_matrices(grid, matrices), values, frame


def papers_flow_tensor(field, values, frame, fa_edge, edge_slope, fa_blur):
    """Eqs. 24 to 26, for a field that varies along i alone."""
    side = field.grid.spacing[0] / field.grid.spacing.min()
    anisotropy = fa(field.matrices())[:, 0, 0]
    blurred = gaussian_filter1d(anisotropy, fa_blur / side) if fa_blur else anisotropy
    slopes = abs(np.gradient(blurred, side)[:, None] * frame[0])
    shares = values**2 / (values**2).sum(axis=1, keepdims=True)
    mu = shares * (1 - np.tanh(edge_slope * (slopes - fa_edge))) / 2
    return frame * mu[:, None] @ frame.T


EDGES = [
    {"fa_edge": 0.03, "edge_slope": 40, "fa_blur": 0},
    {"fa_edge": 0.02, "edge_slope": 80, "fa_blur": 2},
]


@pytest.mark.parametrize("spacing", [(2, 2, 2), (3, 2, 2)])
@pytest.mark.parametrize("edges", EDGES)
def test_the_flow_tensor_is_equations_24_to_26(edges, spacing):
    field, values, frame = across_an_edge(spacing)
    found = flow_tensor(field, mask="none", **edges).matrices()[:, 0, 0] * 1000
    expected = papers_flow_tensor(field, values, frame, **edges)
    np.testing.assert_allclose(found, expected, atol=0.005)
    assert np.trace(expected[11]) < 0.7 * np.trace(expected[0])


@pytest.mark.parametrize("edges", EDGES)
def test_a_published_step_is_explicit_with_h_as_its_only_gate(edges):
    field, values, frame = across_an_edge((2, 2, 2))
    options = {"published": True, "diffusion_time": 0.3, "time_step": 0.3, **edges}
    result = dtr.regularize(field, method="eigenvalues", mask="none", **options)
    along = papers_flow_tensor(field, values, frame, **edges)[:, :1, 0]
    flux = np.pad((along[1:] + along[:-1]) / 2 * np.diff(values, axis=0), [(1, 1), (0, 0)])
    expected = 0.3 * np.diff(flux, axis=0)
    found = eigenvalues(result)[:, 0, 0, ::-1] - values
    np.testing.assert_allclose(found, expected, atol=0.02 * abs(expected).max())
    # The result remembers K, C and σ for its flow tensor.
    remembered, told = flow_tensor(result), flow_tensor(result, **edges)
    np.testing.assert_array_equal(remembered.components, told.components)


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 0, 2), (1, 2, 0)])
def test_our_step_has_equation_25s_edge_term_and_the_gate_on_its_links(order):
    """With the eigenvectors on the voxel axes, Selling's links are those of the plain stencil."""
    field, values, frame = across_an_edge((2, 2, 2), np.eye(3))
    options = {"diffusion_time": 0.3, "tensor_noise": 0, "mask": "none", **EDGES[0]}
    result = dtr.regularize(reordered(field, order, ()), method="eigenvalues", **options)
    flow = papers_flow_tensor(field, values, frame, **EDGES[0])
    along = np.maximum(flow[:, 0, 0], 0.01 * np.trace(flow, axis1=1, axis2=2))
    jumps = np.diff(fa(field.matrices()).ravel())
    links = (along[1:] + along[:-1]) / 2 * (1 - np.tanh(40 * (jumps / 3 - 0.03))) / 2
    flux = np.pad(links[:, None] * np.diff(values, axis=0), [(1, 1), (0, 0)])
    found = eigenvalues(result).reshape(-1, 3)[:, ::-1] - values
    np.testing.assert_allclose(found, 0.3 * np.diff(flux, axis=0), atol=0.01 * abs(found).max())


def test_the_published_diffusion_takes_40_steps_and_keeps_each_eigenvalues_sum():
    noisy = dtr.fit(scanned(snr=25, shape=(14, 14, 6))[1], method="wls", mask="none", project=True)
    result = dtr.regularize(noisy, method="eigenvalues", published=True)
    assert len(result.record.figures["energy"]) == 40
    before, after = (eigenvalues(field).sum(axis=(0, 1, 2)) for field in (noisy, result))
    np.testing.assert_allclose(after, before, rtol=1e-4)
    with pytest.raises(dtr.InputError, match=r"stable only up to 0\.5"):
        dtr.regularize(noisy, method="eigenvalues", time_step=0.6)


@pytest.mark.parametrize("name", ["torus", "ring"])
def test_each_eigenvalues_spread_within_a_region_halves(name):
    truth, _, noisy = scanned(name, snr=20, shape=(40, 40, 16))
    before, after = eigenvalues(noisy), eigenvalues(dtr.regularize(noisy, method="coulon"))
    bundle = fa(truth.matrices()) > 0.5
    for region in (bundle, ~bundle):
        assert (after[region].std(axis=0) < 0.5 * before[region].std(axis=0)).all()


def test_diffusion_keeps_the_eigenvalues_range_and_sum_and_the_directions():
    noisy = dtr.fit(scanned(snr=6)[1], method="wls", mask="none", project=True)
    result = dtr.regularize(noisy, method="eigenvalues", diffusion_time=5)
    before, after = (eigenvalues(field).reshape(-1, 3) for field in (noisy, result))
    assert (after.min(axis=0) >= before.min(axis=0) - 1e-10).all()
    assert (after.max(axis=0) <= before.max(axis=0) + 1e-9).all()
    np.testing.assert_allclose(after.sum(axis=0), before.sum(axis=0), rtol=1e-5)
    turn = degrees_between(principal(noisy.matrices()), principal(result.matrices()))
    assert turn.ravel()[before[:, 2] > 1.01 * before[:, 1]].max() < 0.1


def test_fluid_does_not_leak_into_grey_matter():
    diffusivity = np.repeat([0.8e-3, 3e-3], 5)[:, None, None, None, None] * np.ones((4, 4, 1, 1))
    field = dtr.TensorField.from_matrices(oblique_grid((10, 4, 4)), diffusivity * np.eye(3))
    result = dtr.regularize(field, method="eigenvalues", mask="none", diffusion_time=4)
    np.testing.assert_allclose(result.components, field.components, atol=1e-6)
    # Both have an FA of 0, so the paper sees no edge.
    published = dtr.regularize(field, method="eigenvalues", mask="none", published=True)
    assert eigenvalues(published)[4].min() > 1.5e-3


def test_no_eigenvalue_flows_across_a_gap_in_the_mask():
    along = np.array([2.0, 1, 0]) / np.sqrt(5)
    matrices = np.tile(1e-4 * np.eye(3) + 2e-3 * np.outer(along, along), (13, 12, 3, 1, 1))
    matrices[7:] *= 2
    matrices[6] = 0
    field = dtr.TensorField.from_matrices(dtr.Grid((13, 12, 3), np.eye(4)), matrices)
    result = dtr.regularize(field, method="eigenvalues", mask="none", diffusion_time=5)
    np.testing.assert_allclose(result.components, field.components, atol=1e-8)


@pytest.mark.parametrize("method", ["coulon", "eigenvalues", "spectral"])
def test_debiasing_removes_the_false_anisotropy_of_an_isotropic_medium(method):
    truth, _, noisy = scanned()
    bundle = fa(truth.matrices()) > 0.5
    plain, debiased = (
        fa(dtr.regularize(noisy, method=method, debias=debias).matrices())
        for debias in (False, True)
    )
    assert debiased[~bundle].mean() < 0.6 * plain[~bundle].mean()
    assert debiased[bundle].mean() > plain[bundle].mean() - 0.03
