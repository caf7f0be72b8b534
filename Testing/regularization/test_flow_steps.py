"""The matrix flows' kernels against the papers' formulas."""

import numpy as np
import pytest
from flow_cases import PENALTIES, derivative, pairs, phi, ragged_domain, random_tensors
from scipy.linalg import expm

from DTRegularizationLib._numerics.symmetric import from_matrices, to_matrices
from DTRegularizationLib._regularization import steps
from DTRegularizationLib._regularization.descent import kernel_step
from DTRegularizationLib._regularization.gradient import energy_gradient
from DTRegularizationLib._regularization.penalties import finest, make_penalties
from DTRegularizationLib._regularization.published import GradientNorm, frame_move, value_move
from DTRegularizationLib._regularization.stencil import as_field, make_stencil

SCALE = 0.7


class Problem:
    """A random field (n, 3, c): tensors, or vectors as columns, which may have no sign."""

    def __init__(self, kind, penalty="hypersurface", seed=0):
        self.kind, self.penalty, self.domain = kind, penalty, ragged_domain(seed)
        self.field, self.original = self.random(seed + 1), self.random(seed + 2)
        self.attachment = np.random.default_rng(seed).uniform(0.1, 2, self.domain.count)

    def random(self, seed):
        tensors = random_tensors(self.domain.count, seed)
        values, frames = np.linalg.eigh(tensors)
        axes = (frames * values[:, None])[..., :2]
        return {"tensors": tensors, "axes": axes, "values": values[..., None]}[self.kind]

    def distance(self, first, second):
        squares = ((first - second) ** 2).sum(1)
        if self.kind == "axes":
            squares = np.minimum(squares, ((first + second) ** 2).sum(1))
        return np.sqrt(squares.sum(1))

    def energy(self, field):
        first, second, apart = pairs(self.domain)
        spatial = phi(self.penalty, self.distance(field[first], field[second]) / apart, SCALE)
        return spatial.sum() + self.attachment @ self.distance(field, self.original) ** 2 / 2

    def rows(self, field):
        flat = from_matrices(field) if self.kind == "tensors" else field.mT.reshape(len(field), -1)
        return np.ascontiguousarray(flat.T, np.float32)

    def unpack(self, rows):
        rows = np.array(rows, float).T
        return to_matrices(rows) if self.kind == "tensors" else rows.reshape(len(rows), -1, 3).mT

    @property
    def terms(self):
        stencil = make_stencil(self.domain.neighbours)
        penalties = make_penalties(self.penalty, SCALE, self.domain)
        return self.rows(self.original), self.attachment.astype(np.float32), stencil, penalties

    def gradient(self):
        """G (n, 3, c), and the stiffness (n, 1, 1)."""
        field = as_field(self.rows(self.field))
        gradient, stiffness, _ = energy_gradient(
            slice(None), field, self.terms, self.kind == "axes"
        )
        return self.unpack(gradient), stiffness[:, None, None]

    def step(self, kernel):
        state = as_field(self.rows(self.field), spare=1)
        out = np.empty_like(state[0])
        energy = kernel_step(kernel, self.terms)(state, out)
        return self.unpack(out[:-1]), energy


def norm(matrices, axis=(1, 2)):
    return np.linalg.norm(matrices, axis=axis, keepdims=True)


def deviator(matrices):
    return matrices - np.trace(matrices, axis1=1, axis2=2)[:, None, None] * np.eye(3) / 3


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize("kind", ["tensors", "axes"])
def test_the_gradient_is_the_energys_derivative(kind, penalty):
    for seed in range(3):
        problem = Problem(kind, penalty, seed)
        direction = problem.random(seed + 3) - problem.random(seed + 4)
        expected = derivative(problem.energy, problem.field, direction)
        assert (problem.gradient()[0] * direction).sum() == pytest.approx(expected, 1e-4, 1e-4)


@pytest.mark.parametrize("penalty", PENALTIES)
@pytest.mark.parametrize(
    ("kernel", "kind"),
    [
        (steps.spd_step, "tensors"),
        (steps.isospectral_step, "tensors"),
        (steps.orthogonal_step, "axes"),
        (steps.eigenvalue_step, "values"),
    ],
)
def test_each_step_reports_the_energy_and_lowers_it(kernel, kind, penalty, monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")
    for seed in range(5):
        problem = Problem(kind, penalty, seed)
        for _ in range(4):
            before = problem.energy(problem.field)
            problem.field, reported = problem.step(kernel)
            assert reported == pytest.approx(before, 1e-5)
            assert problem.energy(problem.field) < before


class PublishedProblem(Problem):
    """Eq. 8 as printed: φ of the gradient's norm, one α, and a frame's three unit axes."""

    def __init__(self, kind, penalty="hypersurface", seed=0):
        super().__init__(kind, penalty, seed)
        self.attachment = 0.6
        content = {"frames": "vectors", "values": "vectors"}.get(kind, kind)
        penalties = make_penalties(penalty, SCALE, self.domain)
        self.term = GradientNorm.on(self.domain, finest(penalties), content)

    def random(self, seed):
        if self.kind in ("axes", "frames"):
            return np.linalg.eigh(random_tensors(self.domain.count, seed))[1]
        return super().random(seed)

    def energy(self, field):
        first, second, apart = pairs(self.domain)
        halves = (self.distance(field[first], field[second]) / apart) ** 2 / 2
        norms = np.bincount(np.r_[first, second], np.tile(halves, 2), len(field)) ** 0.5
        moved = (self.distance(field, self.original) ** 2).sum()
        return phi(self.penalty, norms, SCALE).sum() + self.attachment * moved / 2

    def gradient(self):
        rows = self.rows(self.field)
        gradient, stiffness, _ = self.term.expand(rows)
        gradient += self.attachment * self.term.difference(rows, self.rows(self.original))[0]
        return self.unpack(gradient), stiffness[:, None, None] + self.attachment

    def step(self, move):
        state = as_field(self.rows(self.field), spare=1)
        out = np.empty_like(state[0])
        energy = self.term.step(move, self.rows(self.original), self.attachment)(state, out)
        return self.unpack(out[:-1]), energy


@pytest.mark.parametrize("penalty", ["hypersurface", "perona-malik"])
@pytest.mark.parametrize(
    ("move", "kind"),
    [
        (steps.spd_move, "tensors"),
        (steps.isospectral_move, "tensors"),
        (frame_move, "axes"),
        (frame_move, "frames"),
        (value_move, "values"),
    ],
)
def test_the_published_steps_go_down_equation_8_by_equation_10(move, kind, penalty):
    problem = PublishedProblem(kind, penalty)
    direction = problem.random(3) - problem.random(4)
    expected = derivative(problem.energy, problem.field, direction)
    assert (problem.gradient()[0] * direction).sum() == pytest.approx(expected, 1e-4, 1e-4)
    for _ in range(4):
        before = problem.energy(problem.field)
        problem.field, reported = problem.step(move)
        assert reported == pytest.approx(before, 1e-5)
        assert problem.energy(problem.field) < before


def test_the_published_spd_step_is_equation_11():
    problem = PublishedProblem("tensors")
    x, (gradient, stiffness) = problem.field, problem.gradient()
    dt = 0.375 / (norm(x) * (stiffness * norm(x) + 3 * norm(gradient)))
    change = expm(-dt * x @ (gradient + gradient.mT))
    np.testing.assert_allclose(problem.step(steps.spd_move)[0], change.mT @ x @ change, atol=2e-6)


def test_the_published_orthogonal_step_is_equation_13():
    problem = PublishedProblem("axes")
    frame, (gradient, stiffness) = problem.field, problem.gradient()
    dt = 1 / norm(gradient - stiffness * frame, 1).sum(2, keepdims=True)
    expected = frame @ expm(-dt * (frame.mT @ gradient - gradient.mT @ frame))
    np.testing.assert_allclose(problem.step(frame_move)[0], expected, atol=3e-6)


def test_our_spd_step_ends_where_equation_9_rests(runner):
    problem = Problem("tensors")
    problem.field[0] = np.diag([1, 1, 1e-6])  # Eq. 11 would never raise its last eigenvalue.
    for _ in range(80):
        problem.field = problem.step(steps.spd_step)[0]
        assert np.linalg.eigvalsh(problem.field).min() > 0
    assert abs(problem.gradient()[0]).max() < 1e-4


def test_the_isospectral_step_is_equation_15_with_the_other_sign(runner):
    problem = Problem("tensors")
    x, (gradient, stiffness) = problem.field, problem.gradient()
    dt = 1 / (3 * norm(deviator(x)) * norm(deviator(gradient - stiffness * x)))
    both = gradient + gradient.mT
    turn = expm(dt * (both @ x - x @ both))
    np.testing.assert_allclose(
        problem.step(steps.isospectral_step)[0], turn.mT @ x @ turn, atol=3e-6
    )
    as_printed = turn @ x @ turn.mT
    assert problem.energy(as_printed) > problem.energy(x)


def test_the_orthogonal_step_is_equation_13(runner):
    problem = Problem("axes", "perona-malik")
    axes, (gradient, stiffness) = problem.field, problem.gradient()
    lengths = norm(axes, 1)
    dt = 1 / (lengths * norm(gradient - stiffness * axes, 1)).sum(2, keepdims=True)
    units = axes / lengths
    frame = np.dstack([units, np.cross(units[..., 0], units[..., 1])])
    by_frame = np.dstack([gradient * lengths, np.zeros((len(axes), 3))])
    expected = frame @ expm(-dt * (frame.mT @ by_frame - by_frame.mT @ frame))
    found = problem.step(steps.orthogonal_step)[0]
    np.testing.assert_allclose(found, expected[..., :2] * lengths, atol=3e-6)


def test_the_eigenvalue_step_goes_down_the_energys_gradient(runner):
    problem = Problem("values")
    moved = problem.step(steps.eigenvalue_step)[0] - problem.field
    basis = np.eye(problem.field.size).reshape(-1, *problem.field.shape)
    gradient = np.reshape(
        [derivative(problem.energy, problem.field, e) for e in basis], moved.shape
    )
    np.testing.assert_allclose(moved / norm(moved), -gradient / norm(gradient), atol=1e-4)
