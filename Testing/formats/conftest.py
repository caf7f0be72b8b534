import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import DTRegularizationLib as dtr


@pytest.fixture
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.fixture(scope="session")
def oblique():
    """A small scan on a tilted grid of uneven voxels."""
    ring = dtr.phantom("ring", shape=(16, 14, 6))
    affine = np.eye(4)
    affine[:3, :3] = Rotation.from_euler("xz", [12, 20], degrees=True).as_matrix() * [2, 2.5, 3]
    affine[:3, 3] = -11, 7, 23
    return dtr.simulate(
        dtr.TensorField(dtr.Grid(ring.grid.shape, affine), ring.components), gradients=6
    )
