import numpy as np
import pytest
from oracles import degrees_between, fa, reordered, rotation, turned
from scipy import ndimage
from scipy.spatial import KDTree

import DTRegularizationLib as dtr
from DTRegularizationLib._fibers.seeding import spread
from DTRegularizationLib._numerics import memory, symmetric


def uniform(axis=(1, 0, 0), shape=(21, 7, 7), spacing=(2, 2, 2), frame=None):
    """One fiber direction everywhere, on a grid centred on the origin."""
    axis = np.divide(axis, np.linalg.norm(axis))
    affine = np.diag([*spacing, 1.0])
    affine[:3, :3] = (np.eye(3) if frame is None else frame) @ affine[:3, :3]
    affine[:3, 3] = -affine[:3, :3] @ (np.array(shape) - 1) / 2
    tensor = 3e-4 * np.eye(3) + 1.4e-3 * np.outer(axis, axis)
    return dtr.TensorField.from_matrices(dtr.Grid(shape, affine), np.tile(tensor, (*shape, 1, 1)))


def labels(field, *parts):
    data = np.zeros(field.grid.shape, np.uint8)
    for value, part in enumerate(parts, 1):
        data[part] = value
    return data


def lengths(fibers):
    return np.array([np.linalg.norm(np.diff(line, axis=0), axis=1).sum() for line in fibers])


def share_matched(first, second, mm=0.02):
    return min(np.mean(KDTree(a).query(b)[0] < mm) for a, b in ((first, second), (second, first)))


@pytest.fixture(scope="module")
def noisy():
    scan = dtr.simulate(dtr.phantom("ring", shape=(20, 23, 12)), snr=25)
    fitted = dtr.fit(scan, method="wls", mask="none")
    grid = dtr.Grid(fitted.grid.shape, fitted.grid.affine * [1, 1, 1.5, 1])
    return dtr.TensorField(grid, fitted.components, fitted.mask)


def test_a_fiber_runs_straight_from_edge_to_edge_of_an_oblique_grid():
    axis = np.array([2, -1, 2]) / 3
    field = uniform(axis, (15, 13, 7), (1, 1.5, 4), rotation(1))
    fibers = dtr.track(field, seed_points=[0, 0, 0])
    (line,) = fibers
    assert np.abs(np.cross(line, axis)).max() < 1e-3
    assert np.linalg.norm(np.diff(line, axis=0), axis=1) == pytest.approx(0.5, abs=1e-4)
    reach = (
        np.array([15, 13, 7]) / 2 / np.abs(np.linalg.solve(field.grid.affine[:3, :3], axis))
    ).min()
    assert 2 * reach - 1 <= lengths(fibers)[0] <= 2 * reach
    assert (fibers.point_data["RGB"] == [170, 85, 170]).all()


def test_the_error_around_a_circle_falls_at_least_with_the_square_of_the_step():
    torus = dtr.phantom("torus")

    def drift(step):
        (line,) = dtr.track(torus, seed_points=[24, 0, 0], step=step, max_length=300)
        assert len(line) == pytest.approx(300 / step, abs=2)
        return np.abs(np.hypot(line[:, 0], line[:, 1]) - 24).max()

    # Euler's rule would drift by 3 mm at a step of 1 mm.
    assert drift(1) < 0.02
    assert drift(8) > 4 * drift(4)


def test_values_at_the_points_are_the_trilinear_ones(noisy):
    fibers = dtr.track(noisy, point_tensors=True, seed_count=200)
    indices = noisy.grid.to_index(fibers.points).T
    expected = np.column_stack(
        [
            ndimage.map_coordinates(part, indices, order=1, mode="nearest")
            for part in np.moveaxis(noisy.components, -1, 0)
        ]
    )
    assert fibers.point_data["tensors"] == pytest.approx(expected, abs=1e-7)
    matrices = symmetric.to_matrices(expected)
    positive = np.linalg.eigvalsh(matrices)[:, 0] > 0
    assert fibers.point_data["FA"][positive] == pytest.approx(fa(matrices)[positive], abs=1e-3)


def test_fibers_stop_at_low_fa():
    field = uniform()
    field.components[14:] = 7e-4 * symmetric.IDENTITY
    for least, end in ((0.15, 7.7), (0.7, 6.4)):
        fibers = dtr.track(field, seed_points=[0, 0, 0], min_fa=least, step=0.05)
        assert fibers.point_data["FA"].min() == pytest.approx(least, abs=0.025)
        assert fibers.points[:, 0].max() == pytest.approx(end, abs=0.15)


def test_fibers_stop_at_a_sharp_turn():
    field = uniform(shape=(21, 21, 3))
    field.components[14:] = uniform((1, 2, 0), (7, 21, 3)).components
    ends = [
        dtr.track(field, seed_points=[0, 0, 0], max_angle=a).points[:, 1].max() for a in (20, 80)
    ]
    assert ends[0] < 1 and ends[1] > 19


def test_fibers_stop_at_the_mask_and_never_read_beyond_it():
    field = uniform()
    mask = labels(field, np.s_[5:15])
    field.components[15:] = uniform((0, 1, 1)).components[15:] * 1e6
    (line,) = dtr.track(field, mask=mask, seed_points=[0.3, 0, 0])
    assert sorted(line[[0, -1], 0]) == pytest.approx([-10.7, 8.3], abs=1e-3)
    assert np.abs(line[:, 1:]).max() < 1e-4


@pytest.mark.parametrize("longest", [7, 8, 21])
def test_max_length_counts_both_halves(longest):
    found = lengths(dtr.track(uniform(), max_length=longest, min_length=0))
    assert found.max() <= longest + 1e-3 and found.min() >= longest - 1.001


def test_min_length_drops_only_short_fibers(noisy):
    every = lengths(dtr.track(noisy, min_length=0, max_length=100))
    long = lengths(dtr.track(noisy, min_length=20, max_length=100))
    assert 0 < len(long) < len(every)
    assert long == pytest.approx(every[every > 19.99], abs=1e-3)


def test_include_needs_every_label_and_exclude_any():
    field = uniform()
    seeds = labels(field, np.s_[10, :, 3])

    def rows(**regions):
        return sorted(
            round(line[0, 1] / 2) + 3 for line in dtr.track(field, seeds=seeds, **regions)
        )

    both = labels(field, np.s_[2, :5], np.s_[18, 2:])
    assert rows() == list(range(7))
    assert rows(include=both) == [2, 3, 4]
    assert rows(include=both, exclude=labels(field, np.s_[5, 3], np.s_[6, 4])) == [2]


def test_a_long_step_does_not_jump_a_thin_region_on_its_own_grid():
    affine = np.diag([-0.25, 1, 1, 1.0])
    affine[:3, 3] = [5, -0.5, -0.5]
    wall = dtr.Volume(dtr.Grid((1, 2, 2), affine), np.ones((1, 2, 2), np.uint8))
    points = [[0, 0, 0], [0, 4, 0]]
    (kept,) = dtr.track(uniform(), seed_points=points, step=2, include=wall)
    (other,) = dtr.track(uniform(), seed_points=points, step=2, exclude=wall)
    assert (kept[0, 1], other[0, 1]) == pytest.approx((0, 4), abs=1e-3)


@pytest.mark.parametrize("count", [300, 5000, 40_000])
def test_seeds_fill_their_region_evenly(count):
    ball = np.linalg.norm(np.indices((20, 21, 22)).T - [9.5, 10, 10.5], axis=-1).T < 9.6
    grid = uniform(shape=ball.shape, frame=rotation(2)).grid
    indices = grid.to_index(spread(grid, np.argwhere(ball).T, count))
    assert len(indices) == pytest.approx(count, rel=0.15)
    assert ball[tuple(np.rint(indices).astype(int).T)].all()
    assert indices.std(axis=0) == pytest.approx(np.argwhere(ball).std(axis=0), rel=0.05)


@pytest.mark.parametrize("count", [None, 700])
def test_fibers_do_not_depend_on_how_voxels_are_stored(noisy, count):
    expected = dtr.track(noisy, seed_count=count).points
    for order, flips in (((2, 0, 1), (0,)), ((1, 0, 2), (0, 1, 2))):
        found = dtr.track(reordered(noisy, order, flips), seed_count=count).points
        assert share_matched(found, expected) > 0.99


def test_fibers_turn_with_the_head(noisy):
    matrix = rotation(3)
    found = dtr.track(turned(noisy, matrix), seed_count=700).points
    assert share_matched(found, dtr.track(noisy, seed_count=700).points @ matrix.T) > 0.99


def test_defaults_scale_with_the_voxels(noisy):
    grid = dtr.Grid(noisy.grid.shape, np.diag([0.05, 0.05, 0.05, 1]) @ noisy.grid.affine)
    small = dtr.track(dtr.TensorField(grid, noisy.components, noisy.mask), max_length=5)
    assert share_matched(20 * small.points, dtr.track(noisy, max_length=100).points) > 0.99


def test_a_large_volume_gets_a_moderate_number_of_seeds():
    fibers = dtr.track(uniform(shape=(60, 60, 40)), max_length=4)
    assert len(fibers) == pytest.approx(15_000, rel=0.1)


def two_peaks():
    vectors = np.zeros((15, 15, 3, 2, 3), np.float32)
    vectors[..., 0, 0], vectors[..., 1, 1] = 0.6, 0.4
    # Neither the sign nor the order of peaks means anything.
    random = np.random.default_rng(0)
    vectors *= random.choice([-1, 1], (15, 15, 3, 2, 1))
    swapped = random.random((15, 15, 3)) < 0.5
    vectors[swapped] = vectors[swapped][:, ::-1]
    return dtr.Peaks(uniform(shape=(15, 15, 3)).grid, vectors)


def test_each_peak_is_seeded_and_followed():
    fibers = dtr.track(two_peaks(), seed_points=[0.4, 0.7, 0])
    extents = np.array([np.ptp(line, axis=0) for line in fibers])
    assert extents == pytest.approx(np.array([[29, 0, 0], [0, 29, 0]]), abs=1e-3)
    assert fibers.point_data["strength"][[0, -1]] == pytest.approx([0.6, 0.4], abs=1e-5)


def test_a_fiber_ends_with_its_peak_and_takes_no_other():
    peaks = two_peaks()
    peaks.vectors[10:] = [[0, 0.4, 0], [np.nan] * 3]
    first, _ = dtr.track(peaks, seed_points=[0.4, 0.7, 0])
    assert 4 < first[:, 0].max() < 6 and np.ptp(first[:, 1]) < 1e-3


def test_the_runners_agree(noisy, monkeypatch):
    pytest.importorskip("numba")
    monkeypatch.delenv("DTREG_RUNNER", raising=False)
    sources = noisy, dtr.enhance(noisy).peaks
    compiled = [dtr.track(source, seed_count=500).points for source in sources]
    monkeypatch.setenv("DTREG_RUNNER", "numpy")
    for source, expected in zip(sources, compiled, strict=True):
        assert share_matched(dtr.track(source, seed_count=500).points, expected) > 0.99


@pytest.mark.parametrize(
    ("source", "options", "reason"),
    [
        (uniform(), {"seed_fa": 0.99}, "no seed"),
        (uniform(), {"seed_points": [1e30, 0, 0], "point_tensors": True}, "no seed"),
        (uniform(), {"min_length": 500}, "500 mm long"),
        (two_peaks(), {"seed_fa": 0.99}, "no seed"),
        (two_peaks(), {"seed_points": [1e30, 0, 0]}, "no seed"),
    ],
)
def test_no_fibers_is_an_empty_result_with_a_reason(source, options, reason):
    with pytest.warns(dtr.DataWarning, match=reason):
        fibers = dtr.track(source, **options)
    assert len(fibers) == 0 and fibers.points.shape == (0, 3)


def test_bad_options_are_refused():
    field = uniform()
    far = dtr.Grid((2, 2, 2), np.eye(4) + 500 * np.eye(4, k=3))
    for options, words in (
        ({"seeds": labels(field)}, "seeds is empty"),
        ({"include": dtr.Volume(far, np.ones((2, 2, 2)))}, "include misses the scan"),
        ({"min_length": 30, "max_length": 20}, "max_length is 20 mm"),
        ({"step": 0.0001}, "longer step"),
    ):
        with pytest.raises(dtr.InputError, match=words):
            dtr.track(field, **options)
    with pytest.raises(dtr.InputError, match="no tensors"):
        dtr.track(two_peaks(), point_tensors=True)


def test_fibers_that_would_not_fit_are_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 100_000_000)
    assert len(dtr.track(uniform(), seed_count=2000)) > 1500
    with pytest.raises(dtr.InputError, match=r"needs about \d+ MB.*100 MB is free.*seed_count"):
        dtr.track(uniform(), seed_count=200_000)


def test_tracking_can_be_cancelled_midway():
    def cancel(fraction, stage):
        if 0 < fraction < 1:
            raise dtr.Cancelled

    with pytest.raises(dtr.Cancelled):
        dtr.track(uniform(), seed_count=40_000, max_length=4, progress=cancel)


@pytest.mark.parametrize(
    "scan", ["prisma/axis.nii.gz", "siemens-sagittal/sag_ap.nii.gz", "siemens-aniso/supine.nii.gz"]
)
def test_real_fibers_are_longest_unmirrored_and_cross_the_callosum_in_red(data, scan):
    tensors = dtr.fit(dtr.load(data / scan), method="wls")
    fibers = dtr.track(tensors, seed_count=3000)
    for axis in range(3):
        mirror = np.diag(np.where(np.arange(3) == axis, -1, 1))
        wrong = dtr.TensorField.from_matrices(tensors.grid, mirror @ tensors.matrices() @ mirror)
        mirrored = dtr.track(wrong, mask=tensors.mask, seed_count=3000)
        assert len(fibers.points) > 1.3 * len(mirrored.points)

    away = fibers.points - tensors.grid.to_world(np.argwhere(tensors.mask).mean(axis=0))
    callosum = (np.abs(away) < [4, 45, 40]).all(axis=1) & (away[:, 2] > 0)
    colors = fibers.point_data["RGB"][callosum & (fibers.point_data["FA"] > 0.6)]
    assert len(colors) > 100
    assert np.median(degrees_between(colors.astype(float), np.array([1, 0, 0]))) < 35
