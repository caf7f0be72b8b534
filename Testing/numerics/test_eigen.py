import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from oracles import rotation
from scipy.spatial.transform import Rotation

from DTRegularizationLib._numerics import symmetric
from DTRegularizationLib._numerics.eigen import decompose, non_positive, repair


def as_rows(values, frames):
    matrices = frames * np.asarray(values)[..., None, :] @ np.swapaxes(frames, -1, -2)
    return np.ascontiguousarray(symmetric.from_matrices(matrices).reshape(-1, 6).T, np.float32)


def assert_decomposes(tensors):
    values, vectors = decompose(tensors)
    matrices = symmetric.to_matrices(tensors.T).astype(float)
    frames = vectors.transpose(2, 1, 0).astype(float)
    size = np.linalg.norm(matrices, axis=(1, 2))
    rebuilt = frames * values.T[:, None] @ frames.swapaxes(1, 2)
    assert (np.abs(values.T - np.linalg.eigvalsh(matrices)[:, ::-1]).max(1) <= 1e-6 * size).all()
    assert (np.abs(rebuilt - matrices).max(axis=(1, 2)) <= 2e-6 * size).all()
    assert np.abs(frames.swapaxes(1, 2) @ frames - np.eye(3)).max() < 2e-6
    assert (np.linalg.det(frames) > 0).all()
    assert (np.diff(values, axis=0) <= 0).all()


@pytest.mark.parametrize("close", [[], [1], [1, 2]], ids=["apart", "two close", "three close"])
def test_agrees_with_lapack_however_close_the_eigenvalues(runner, close):
    random = np.random.default_rng(0)
    values = random.uniform(-1e-3, 3e-3, (20000, 3))
    for column in close:
        values[:, column] = values[:, 0] * (1 + 10 ** random.uniform(-10, -1, len(values)))
    assert_decomposes(as_rows(values, Rotation.random(len(values), random_state=1).as_matrix()))


def test_diagonal_zero_and_singular_tensors(runner):
    values = (np.indices((4, 4, 4)).reshape(3, -1).T - 1) * 1e-3
    assert_decomposes(as_rows(values, np.eye(3)))


@given(st.lists(st.integers(-9, 9), min_size=3, max_size=3), st.integers(-9, 3), st.integers(0, 99))
def test_accuracy_does_not_depend_on_the_unit(values, exponent, seed):
    assert_decomposes(as_rows(np.multiply(values, 10.0**exponent), rotation(seed)))


def test_repair_gives_the_nearest_positive_tensor_and_leaves_the_others(runner):
    values = np.random.default_rng(2).uniform(-0.5e-3, 2e-3, (3000, 3))
    frames = Rotation.random(len(values), random_state=3).as_matrix()
    tensors = as_rows(values, frames)
    repaired, count = repair(tensors, 1e-6)
    negative, sound = values.min(axis=1) < 0, values.min(axis=1) > 1e-6
    assert count == negative.sum()
    assert np.array_equal(non_positive(tensors), negative)
    assert np.array_equal(repaired[:, sound], tensors[:, sound])
    nearest = as_rows(np.maximum(values, 1e-6), frames)
    np.testing.assert_allclose(repaired[:, negative], nearest[:, negative], atol=5e-9)
    assert np.linalg.eigvalsh(symmetric.to_matrices(repaired.T).astype(float)).min() > 0


def test_congruence_turns_components_as_matrices_turn():
    components = np.random.default_rng(4).normal(size=6)
    frame = rotation(5)
    np.testing.assert_allclose(
        symmetric.to_matrices(symmetric.congruence(frame) @ components),
        frame @ symmetric.to_matrices(components) @ frame.T,
    )
