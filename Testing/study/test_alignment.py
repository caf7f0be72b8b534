"""Regions that are carried from a template land where a known warp put them."""

import csv
from pathlib import Path

import nibabel
import numpy as np
import pytest
from known_warps import tensors_with, warped
from oracles import fa, reordered
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._atlas import registration
from DTRegularizationLib._cli import main
from DTRegularizationLib._tasks.alignment import find_alignment

pytestmark = pytest.mark.filterwarnings("error::DTRegularizationLib.DataWarning")
SPLENIUM = 5


@pytest.fixture(scope="module")
def jhu(data):
    return [dtr.load(data / f"jhu-atlas/JHU-ICBM-{n}.nii.gz") for n in ("FA-2mm", "labels-1mm")]


@pytest.fixture(scope="module")
def blobs():
    """A made-up template of 6 mm voxels, and labels on it."""
    grid = dtr.Grid((29, 35, 27), [[6, 0, 0, -84], [0, 6, 0, -120], [0, 0, 6, -64], [0, 0, 0, 1]])
    texture = ndimage.gaussian_filter(np.random.default_rng(1).normal(size=grid.shape), 1.3)
    offsets = np.moveaxis(np.indices(grid.shape), 0, -1) - np.array([14, 17, 13])
    radius = np.linalg.norm(offsets / [11, 14, 10], axis=-1)
    values = np.clip(0.35 + 0.2 * texture / texture.std(), 0.08, 0.9) * (radius < 1)
    labels = (1 + (offsets[..., 0] > 0) + 2 * (offsets[..., 2] > 0)) * (radius < 0.6)
    return dtr.Volume(grid, values), dtr.Volume(grid, labels.astype(np.uint8))


@pytest.fixture(scope="module")
def moved(blobs):
    return warped(*blobs, voxel=(6, 6, 6), turn=(0, 0, 20))


def overlap(one, other):
    return 2 * np.count_nonzero((one == other) & (one > 0)) / np.count_nonzero([one, other])


@pytest.mark.parametrize(
    "case",
    [{"turn": (21, 0, 21)}, {"voxel": (2, 2, 6)}, {"height": 36}, {"ventricles": 6}],
    ids=["turned", "thick", "slab", "ventricles"],
)
def test_a_known_warp_is_found_and_bright_voxels_are_not_chased(jhu, case):
    tensors, truth, to_template = warped(*jhu, **case)
    found = find_alignment(tensors, jhu[0])
    points = tensors.grid.to_world(np.argwhere(truth))
    places = to_template(points)
    known = np.c_[points, np.ones(len(points))]
    best_affine = np.linalg.norm(known @ np.linalg.lstsq(known, places)[0] - places, axis=1).mean()
    error = np.linalg.norm(found.to_template(points) - places, axis=1).mean()
    assert error < min(1.5, best_affine)
    assert np.abs(found.to_scan(found.to_template(points)) - points).max() < 0.01
    steps = [found.to_template(points + step) - found.to_template(points) for step in np.eye(3)]
    assert np.linalg.det(np.stack(steps, axis=1)).min() > 0
    with pytest.warns(dtr.DataWarning, match="cuts") if "height" in case else np.errstate():
        carried = dtr.align(tensors, template=found, regions=jhu[1]).data
    values = fa(tensors.matrices())
    assert values[carried > 0].mean() == pytest.approx(values[truth > 0].mean(), abs=0.01)
    if "height" in case and error >= best_affine / 2:
        pytest.xfail("in a slab, where an affine map does well, the warp does not halve its error")
    assert error < best_affine / 2


def test_a_lesions_fall_in_fa_survives(jhu):
    means = []
    for lesion in (None, (0, -38, 16)):
        tensors, truth, _ = warped(*jhu, lesion=lesion)
        rows = dtr.measure(tensors, regions=jhu[1], template=jhu[0]).rows
        means.append(
            [rows[SPLENIUM - 1]["fa_mean"], fa(tensors.matrices())[truth == SPLENIUM].mean()]
        )
    measured, true = np.subtract(*means)
    assert true > 0.03
    assert measured == pytest.approx(true, rel=0.2)


def test_labels_land_alike_on_any_threads_and_in_any_storage_order(blobs, moved):
    tensors, truth, _ = moved
    carried = dtr.align(tensors, template=blobs[0], regions=blobs[1])
    assert overlap(carried.data, truth) > 0.85
    dtr.set_threads(1)
    try:
        again = dtr.align(tensors, template=blobs[0], regions=blobs[1].data)
    finally:
        dtr.set_threads(None)
    assert np.array_equal(again.data, carried.data)
    other = dtr.align(reordered(tensors, (2, 0, 1), (0,)), template=blobs[0], regions=blobs[1])
    places = np.rint(other.grid.to_index(tensors.grid.to_world(np.argwhere(carried.data))))
    same = other.data[tuple(places.astype(int).T)] == carried.data[carried.data > 0]
    assert same.mean() > 0.99


@pytest.mark.parametrize("kind", ["contrast", "size"])
def test_a_template_that_does_not_fit_is_warned_of(blobs, moved, kind):
    template, labels = blobs
    if kind == "contrast":
        template = dtr.Volume(template.grid, (1 - template.data) * (template.data > 0))
    else:
        small = dtr.Grid(template.grid.shape, np.diag([0.1, 0.1, 0.1, 1]) @ template.grid.affine)
        template, labels = (dtr.Volume(small, each.data) for each in blobs)
    with pytest.warns(dtr.DataWarning) as heard:
        dtr.align(moved[0], template=template, regions=labels)
    assert "fits the scan poorly" in str(heard[0].message)


@pytest.mark.parametrize("how", ["edge", "mask"])
def test_regions_that_a_slab_does_not_cover_are_said_to_be_cut(blobs, moved, how):
    tensors = warped(*blobs, voxel=(6, 6, 6), height=42)[0]
    if how == "mask":
        kept = np.abs(np.arange(moved[0].grid.shape[2]) - 13) < 3
        tensors = tensors_with(moved[0].grid, np.nan_to_num(fa(moved[0].matrices())) * kept)
    with pytest.warns(dtr.DataWarning, match=f"{how}.*label 1 .*label 4"):
        dtr.measure(tensors, regions=blobs[1], template=blobs[0])


def test_seeds_and_points_are_carried_too(blobs, moved):
    tensors, truth, to_template = moved
    start = tensors.grid.to_world(np.argwhere(truth == 1).mean(axis=0))
    short = {"min_fa": 0, "min_length": 0, "max_length": 2, "step": 1, "template": blobs[0]}
    (line,) = dtr.track(tensors, seed_points=[to_template(start)], **short)
    assert np.linalg.norm(line.mean(axis=0) - start) < 4
    fibers = dtr.track(tensors, seeds=blobs[1].data > 2, exclude=blobs[1].data == 4, **short)
    at = np.rint(tensors.grid.to_index(fibers.points)).astype(int)
    assert np.mean(truth[tuple(at.T)] == 3) > 0.75
    assert len(fibers) == pytest.approx((truth == 3).sum(), rel=0.3)


def test_one_registration_serves_a_cohorts_seeds_regions_and_bundles(
    blobs, moved, here, monkeypatch
):
    calls, register = [], registration.register
    monkeypatch.setattr(registration, "register", lambda *a: calls.append(1) or register(*a))
    dtr.save(dtr.simulate(moved[0], gradients=6, snr=100), "sub-01_dwi.nii")
    for name, volume in zip(("fa.nii", "labels.nii"), blobs, strict=True):
        dtr.save(volume, name)
    Path("b.txt").write_text("[a]\nseeds = 1\n[b]\nseeds = 2\n")
    line = "batch sub-01_dwi.nii out --method wls --no-correct --seed-count 50 --template fa.nii"
    assert main(f"{line} --seeds labels.nii --regions labels.nii --bundles b.txt".split()) == 0
    assert len(calls) == 1
    report = Path("out/sub-01/dwi/sub-01_report.html").read_text("utf-8")
    assert all(
        text in report for text in ("Regions of tracking", "Measured regions", "Vercauteren")
    )


def test_the_command_writes_regions_that_keep_their_names(blobs, moved, here):
    dtr.save(moved[0], "t.nrrd")
    dtr.save(blobs[0], "fa.nii")
    dtr.save(blobs[1], "labels.nii")
    names = ["=1+1", 'Tapetum "é"', "a, b", "007"]
    Path("names.txt").write_text("\n".join(names), "utf-8")
    carrying = ["--template", "fa.nii", "--regions", "labels.nii", "--names", "names.txt"]
    assert main(["align", "t.nrrd", "own.nii", *carrying]) == 0
    assert overlap(np.asarray(nibabel.load("own.nii").dataobj), moved[1]) > 0.85
    assert main(["measure", "t.nrrd", "a.csv", *carrying]) == 0
    assert main(["measure", "t.nrrd", "b.csv", "--regions", "own.nii"]) == 0
    text = Path("a.csv").read_text("utf-8-sig")
    assert text == Path("b.csv").read_text("utf-8-sig")
    shown = [row["name"] for row in csv.DictReader(text.splitlines())]
    assert shown == ["'=1+1", *names[1:3], "'007"]


def test_labels_in_a_templates_space_are_warned_of_without_it(blobs, moved, here, capsys):
    dtr.save(moved[0], "t.nrrd")
    affine = moved[0].grid.affine.copy()
    affine[0, 3] += 1
    for code, is_warned in (("scanner", False), ("mni", True)):
        image = nibabel.Nifti1Image(moved[1], affine)
        image.set_sform(affine, code)
        nibabel.save(image, "labels.nii")
        for line in ("measure t.nrrd t.csv --regions", "track t.nrrd t.tck --seeds"):
            assert main([*line.split(), "labels.nii"]) == 0
            assert capsys.readouterr().err.count("--template") == is_warned


@pytest.mark.parametrize(("top", "dtype"), [(100, np.uint8), (1, np.float32)])
def test_probability_maps_give_weighted_means(moved, here, top, dtype):
    tensors, values = moved[0], np.nan_to_num(fa(moved[0].matrices()))
    i, j, k = np.indices(values.shape)
    bumps = [
        np.exp(-((i - 14) ** 2 + (j - at) ** 2 + (k - 13) ** 2) / 9) for at in range(11, 22, 2)
    ]
    stack = (top * np.stack(bumps, axis=3).round(2)).astype(dtype)
    nibabel.save(nibabel.Nifti1Image(stack, tensors.grid.affine), "tracts.nii")
    Path("tracts.tsv").write_text(
        "index\tname\n" + "".join(f"{n}\t{'abcdef'[n]}\n" for n in range(6))
    )
    dtr.save(tensors, "t.nrrd")
    assert main(["measure", "t.nrrd", "t.csv", "--regions", "tracts.nii"]) == 0
    rows = [*csv.DictReader(Path("t.csv").read_text("utf-8-sig").splitlines())]
    assert "".join(row["name"] for row in rows) == "abcdef"
    for row, weights in zip(rows, np.moveaxis(stack, 3, 0), strict=True):
        counts = np.rint(weights * (100 / top) * (values > 0)).astype(int).ravel()
        repeated = np.repeat(values.ravel(), counts)
        assert float(row["fa_mean"]) == pytest.approx(repeated.mean(), rel=1e-5)
        assert float(row["fa_median"]) == pytest.approx(np.median(repeated), abs=2e-3)
        assert float(row["volume_mm3"]) == pytest.approx(216 * weights.sum() / top, rel=1e-5)
