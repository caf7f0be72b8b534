import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from DTRegularizationLib._numerics.selling import selling
from DTRegularizationLib._numerics.symmetric import from_matrices


@pytest.mark.parametrize("condition", [1, 10, 1000])
def test_the_stencil_adds_up_to_the_matrix_with_no_negative_weight(condition, monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")
    frames = Rotation.random(2000, random_state=0).as_matrix()
    values = condition ** -np.random.default_rng(0).random((2000, 1, 3))
    matrices = frames * values @ frames.mT

    weights, offsets = selling(from_matrices(matrices).T)

    assert weights.min() >= 0
    assert np.abs(offsets).max() <= 2 * np.sqrt(condition)
    rebuilt = np.einsum("en,ean,ebn->nab", weights, offsets, offsets)
    np.testing.assert_allclose(rebuilt, matrices, atol=2e-4 if condition > 10 else 1e-5)


def test_a_diagonal_matrix_gets_the_seven_point_stencil():
    weights, offsets = selling(np.array([[3.0, 0, 0, 2, 0, 1]]).T)
    used = {tuple(abs(e)): w for w, e in zip(weights[:, 0], offsets[..., 0], strict=True) if w}
    assert used == {(1, 0, 0): 3, (0, 1, 0): 2, (0, 0, 1): 1}
