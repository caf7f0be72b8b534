import numpy as np
import pytest
from oracles import degrees_between, rotation

import DTRegularizationLib as dtr

SLICER_NAMES = {
    "fa": "FractionalAnisotropy",
    "md": "MeanDiffusivity",
    "trace": "Trace",
    "determinant": "Determinant",
    "ra": "RelativeAnisotropy",
    "mode": "Mode",
    "linear": "LinearMeasure",
    "planar": "PlanarMeasure",
    "spherical": "SphericalMeasure",
    "l1": "MaxEigenvalue",
    "l2": "MidEigenvalue",
    "l3": "MinEigenvalue",
    "ad": "ParallelDiffusivity",
    "rd": "PerpendicularDiffusivity",
}


def maps_of(values, frame):
    matrix = frame @ np.diag(values) @ frame.T * 1e-3
    field = dtr.TensorField.from_matrices(dtr.Grid((1, 1, 1), np.eye(4)), matrix[None, None, None])
    return {name: volume.data[0, 0, 0] for name, volume in dtr.maps(field, mask="none").items()}


def test_closed_forms():
    frame = rotation(0)
    found = maps_of([4, 2, 1], frame)
    expected = {
        "fa": np.sqrt(1 / 3),
        "md": 7e-3 / 3,
        "trace": 7e-3,
        "determinant": 8e-9,
        "ra": np.sqrt(7) / 7,
        "mode": np.sqrt(54) * 20 / 42**1.5,
        "linear": 0.5,
        "planar": 0.25,
        "spherical": 0.25,
        "l1": 4e-3,
        "l2": 2e-3,
        "l3": 1e-3,
        "ad": 4e-3,
        "rd": 1.5e-3,
    }
    assert {name: found[name] for name in expected} == pytest.approx(expected, rel=1e-5, abs=0)
    assert degrees_between([found["v1"], found["v2"], found["v3"]], frame.T).max() < 1e-3
    np.testing.assert_allclose(found["color"], 255 * np.abs(frame[:, 0]) / np.sqrt(3), atol=0.51)


def test_a_negative_eigenvalue_shows_in_sizes_and_counts_as_zero_in_shapes():
    found = maps_of([2, 1, -1], np.eye(3))
    assert (found["l3"], found["md"]) == pytest.approx((-1e-3, 2e-3 / 3), rel=1e-5)
    assert (found["fa"], found["spherical"]) == pytest.approx((np.sqrt(0.6), 0), rel=1e-5)


@pytest.mark.parametrize("name", SLICER_NAMES)
def test_equals_slicers_baseline(data, name):
    import nrrd

    tensors = dtr.load(data / "slicer-helix/helix-DTI.nhdr")
    made = dtr.maps(tensors, names=[name, "l1", "l3"], mask="none")
    theirs, _ = nrrd.read(
        str(data / f"slicer-helix/scalar-baselines/helix-DTI-{SLICER_NAMES[name]}.nhdr")
    )
    if name == "md":  # Slicer's is NaN where the tensor is zero, and ours is zero.
        theirs[~tensors.components.any(axis=-1)] = 0
    compared = np.ones(theirs.shape, bool)
    if name == "mode":  # Of a sphere it is rounding noise.
        compared = made["l1"].data - made["l3"].data > 0.05 * made["l1"].data
    assert np.count_nonzero(theirs[compared]) > 500
    np.testing.assert_allclose(
        made[name].data[compared], theirs[compared], atol=2e-5 * np.abs(theirs).max()
    )


@pytest.mark.parametrize("scan", ["prisma/axis", "siemens-sagittal/sag_ap", "siemens-aniso/supine"])
def test_the_callosum_is_red(data, scan):
    tensors = dtr.fit(dtr.load(data / f"{scan}.nii.gz"), method="wls")
    made = dtr.maps(tensors, names=["linear", "md", "color"])
    points = tensors.grid.to_world(np.argwhere(tensors.mask))
    offset = points - points.mean(axis=0)
    midline = (np.abs(offset) < [6, 45, 35]).all(axis=1) & (offset[:, 2] > -5)
    dense = midline & (made["linear"].data[tensors.mask] > 0.75)
    assert dense.sum() > 30
    assert (made["color"].data[tensors.mask][dense].argmax(axis=1) == 0).mean() > 0.8


def test_an_unknown_map_is_refused():
    with pytest.raises(dtr.InputError, match="no map 'adc'; choose from fa, md"):
        dtr.maps(dtr.phantom(), names=["adc"])
