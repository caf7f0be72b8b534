import numpy as np
import pytest
from oracles import degrees_between, fa, principal, reordered, rotation, turned
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._fibers import texture
from DTRegularizationLib._fibers.interpolation import Interpolator
from DTRegularizationLib._numerics import memory
from DTRegularizationLib._progress import SILENT
from DTRegularizationLib._volumes.domain import Domain


def ring(spacing=(2, 2, 2), shape=(20, 21, 12)):
    field = dtr.phantom("ring", shape=shape)
    grid = dtr.Grid(shape, np.diag([*np.divide(spacing, 2), 1]) @ field.grid.affine)
    return dtr.TensorField(grid, field.components)


def centres(volume):
    return volume.grid.to_world(np.moveaxis(np.indices(volume.grid.shape), 0, -1))


def under(volume, field, values):
    """A coarse array's values at the texture's voxels."""
    return values[tuple(np.rint(field.grid.to_index(centres(volume))).astype(int).T)].T


def stroke_directions(volume, where):
    """The RAS directions along which the texture changes least, by its structure tensor."""
    slopes = np.stack(np.gradient(volume.data), -1) @ np.linalg.inv(volume.grid.affine[:3, :3])
    products = ndimage.gaussian_filter(slopes[..., None] * slopes[..., None, :], 2, axes=(0, 1, 2))
    return np.linalg.eigh(products[where])[1][..., 0]


@pytest.mark.parametrize("spacing", [(2, 2, 2), (2, 3, 5)])
def test_strokes_follow_the_fibers(spacing):
    field = turned(ring(spacing), rotation(4))
    drawn = dtr.texture(field)
    white = under(drawn, field, fa(field.matrices())) > 0.5
    true = principal(field.matrices())
    expected = np.stack([under(drawn, field, true[..., axis]) for axis in range(3)], -1)
    assert np.median(degrees_between(stroke_directions(drawn, white), expected[white])) < 6
    assert drawn.data[white].std() > 0.15


def test_a_point_spreads_as_the_equation_says():
    axis, grid = np.array([6, 2, 3]) / 7, dtr.Grid((41, 41, 41), np.eye(4))
    domain = Domain(grid, np.ones(grid.shape, bool))
    tensor = (2e-4 * np.eye(3) + 1.5e-3 * np.outer(axis, axis))[np.triu_indices(3)]
    flow = texture._Flow(
        Interpolator(domain, np.tile(tensor[:, None], domain.count)), domain, SILENT
    )
    point = np.zeros(domain.count, np.float32)
    point[domain.count // 2] = 1
    image = flow.smear(point, 10, SILENT)
    along = np.outer(axis, axis)
    expected = 2 * 10 * texture.TIME_STEP * (along + 0.02 * (np.eye(3) - along))
    assert image.min() >= 0 and image.sum() == pytest.approx(1, abs=1e-4)
    assert np.cov(domain.indices, aweights=image, ddof=0) == pytest.approx(expected, abs=0.01)


def test_brightness_is_weighted_by_fa_and_colour_shows_direction():
    field = ring()
    grey, color = dtr.texture(field, scale=3), dtr.texture(field, scale=3, color=True)
    radius = np.linalg.norm(centres(grey)[..., :2], axis=-1)
    assert grey.data[radius > 17].max() < 1e-3
    assert grey.data.max() == pytest.approx(fa(field.matrices()).max(), abs=1e-3)
    assert color.data.dtype == np.uint8
    assert np.linalg.norm(color.data / 255, axis=-1) == pytest.approx(grey.data, abs=0.01)
    assert not color.data[radius < 4][:, :2].any()
    assert not color.data[(radius > 9.5) & (radius < 12)][:, 2].any()


@pytest.mark.parametrize(("slab", "axis"), [("sagittal", 0), ("coronal", 1), ("axial", 2)])
def test_a_slab_lies_where_it_is_asked_for(slab, axis):
    field = reordered(ring((2, 2, 3)))
    drawn = dtr.texture(field, slab=slab, slab_position=-3.3, slab_thickness=4, scale=2, passes=1)
    assert drawn.grid.spacing == pytest.approx(1)
    assert np.unique(centres(drawn)[..., axis].round(3)) == pytest.approx([-4.8, -3.8, -2.8, -1.8])
    assert np.delete(drawn.grid.shape, axis).tolist() == np.delete([40, 42, 36], axis).tolist()


def test_a_region_is_drawn_in_its_place_and_nowhere_else():
    field = turned(ring(), rotation(5))
    region = np.zeros(field.grid.shape, bool)
    region[9:11, 9:12, 1:4] = region[14:16, 9:12, 5:7] = True
    drawn = dtr.texture(field, region=reordered(dtr.Volume(field.grid, region)), scale=4)
    inside = under(drawn, field, region)
    assert inside.sum() == 4**3 * region.sum()
    assert not drawn.data[~inside].any() and np.mean(drawn.data[inside] > 0) > 0.9


@pytest.mark.parametrize("options", [{}, {"slab": "coronal", "slab_thickness": 3}])
def test_the_texture_does_not_depend_on_how_voxels_are_stored(options):
    field = turned(ring((2, 2, 5)), rotation(6))
    mask = fa(field.matrices()) > 0.5
    field = dtr.TensorField(field.grid, field.components, mask)
    expected = dtr.texture(field, scale=3, **options)
    found = dtr.texture(reordered(field, (1, 2, 0), (0, 2)), scale=3, **options)
    assert found.grid.matches(expected.grid)
    assert found.data == pytest.approx(expected.data, abs=2e-3)


def test_the_seed_fixes_the_noise():
    first, again, other = (dtr.texture(ring(), scale=2, seed=seed).data for seed in (1, 1, 2))
    assert np.array_equal(first, again) and np.abs(first - other).max() > 0.3


def test_the_texture_runners_agree(monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.delenv("DTREG_RUNNER", raising=False)
    compiled = dtr.texture(ring(), scale=3).data
    monkeypatch.setenv("DTREG_RUNNER", "numpy")
    assert dtr.texture(ring(), scale=3).data == pytest.approx(compiled, abs=2e-3)


def test_a_single_slice_gets_its_own_plane():
    field = reordered(ring(shape=(20, 21, 1)))
    assert dtr.texture(field).grid.shape == (100, 105, 5)


def test_impossible_textures_are_refused(monkeypatch):
    field = ring()
    with pytest.raises(dtr.InputError, match=r"S = 40 mm misses the mask.*from -11 to 11 mm"):
        dtr.texture(field, slab_position=40)
    with pytest.raises(dtr.InputError, match="misses the mask"):
        dtr.texture(field, slab_position=15 - 1e-9)  # It only touches the top slice.
    white = fa(field.matrices()) > 0.5
    with pytest.raises(dtr.InputError, match="region lies outside the mask"):
        dtr.texture(field, mask=white, region=~white)
    monkeypatch.setattr(memory, "available_memory", lambda: 10**9)
    with pytest.raises(dtr.InputError, match=r"400 × 420 × 240 voxels needs about 5.\d GB.*scale"):
        dtr.texture(field, scale=20, slab_thickness=100)


def test_a_texture_can_be_cancelled_midway():
    def cancel(fraction, stage):
        if 0.7 < fraction < 0.9:
            raise dtr.Cancelled

    with pytest.raises(dtr.Cancelled):
        dtr.texture(ring(), scale=2, progress=cancel)
