import csv
import shutil
import subprocess
from dataclasses import replace
from pathlib import Path

import nibabel
import nrrd
import numpy as np
import pytest
from dipy.stats.analysis import afq_profile
from scipy import ndimage

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main
from DTRegularizationLib._volumes.labels import labels_or_weights

needs_mrtrix = pytest.mark.skipif(not shutil.which("mrstats"), reason="needs MRtrix3")
NAMES = ("fa", "md", "ad", "rd")


@pytest.fixture(scope="module")
def tensors(oblique):
    return dtr.fit(oblique, method="wls", mask="none")


@pytest.fixture(scope="module")
def arcs(oblique):
    """Rightward arcs of unevenly spaced points."""
    random = np.random.default_rng(1)
    lines = []
    for _ in range(30):
        t = np.sort([0, 1, *random.random(random.integers(20, 60))])
        index = np.column_stack([2 + 11 * t, 3 + 6 * np.sin(np.pi * t), 2.5 + 0 * t])
        lines.append(oblique.grid.to_world(index + random.uniform(-1, 1, 3)).astype(np.float32))
    return lines


def bundle(lines):
    return dtr.Fibers(np.concatenate(lines), np.cumsum([0, *map(len, lines)]))


def densely(line):
    """The same line, with 40 points for each."""
    places = np.linspace(0, len(line) - 1, 40 * len(line) - 39)
    return np.column_stack([np.interp(places, range(len(line)), x) for x in line.T]).astype("f4")


def mrtrix(line):
    return subprocess.run([*line.split(), "-quiet"], check=True, capture_output=True).stdout


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@needs_mrtrix
def test_regions_agree_with_mrstats(here, tensors):
    labels = np.random.default_rng(0).choice([0, 3, 1000], tensors.grid.shape).astype(np.int16)
    dtr.save(tensors, "t.nii.gz")
    dtr.save(dtr.Volume(tensors.grid, labels), "labels.nii")
    dtr.save(dtr.Volume(tensors.grid, labels == 1000), "one.nii")
    assert main(["measure", "t.nii.gz", "t.csv", "--regions", "labels.nii"]) == 0
    first, row = table("t.csv")
    assert (first["label"], row["label"], row["method"]) == ("3", "1000", "fit wls")
    assert float(row["volume_mm3"]) == pytest.approx(15 * (labels == 1000).sum())
    for name, volume in dtr.maps(tensors, names=NAMES).items():
        dtr.save(volume, "map.nii")
        theirs = mrtrix("mrstats map.nii -mask one.nii -output mean -output median -output std")
        ours = [float(row[f"{name}_{statistic}"]) for statistic in ("mean", "median", "sd")]
        np.testing.assert_allclose(ours, np.array(theirs.split(), float), rtol=1e-4)


@needs_mrtrix
def test_a_bundle_agrees_with_tcksample_and_tckstats(here, tensors, arcs):
    # tcksample looks at the stored points alone.
    dtr.save(bundle([*map(densely, arcs)]), "arcs.tck")
    dtr.save(dtr.maps(tensors, names="fa")["fa"], "fa.nii")
    mrtrix("tcksample arcs.tck fa.nii means.txt -stat_tck mean")
    lengths = np.array(mrtrix("tckstats arcs.tck -output mean -output std").split(), float)
    row = dtr.measure(tensors, fibers=bundle(arcs)).rows[0]
    assert row["fibers"] == 30
    assert row["fa_mean"] == pytest.approx(np.loadtxt("means.txt").mean(), rel=1e-4)
    assert row["fa_median"] == pytest.approx(np.median(np.loadtxt("means.txt")), rel=1e-4)
    np.testing.assert_allclose([row["length_mm"], row["length_sd_mm"]], lengths, rtol=1e-3)


@pytest.mark.parametrize("reversed_share", [0, 0.5, 1])
def test_the_profile_is_dipys_however_the_fibers_run(tensors, arcs, reversed_share):
    mixed = [line[::-1] if n < reversed_share * 30 else line for n, line in enumerate(arcs)]
    rows = dtr.measure(tensors, fibers=bundle(mixed)).rows[1:]
    assert [row["point"] for row in rows] == list(range(1, 101))
    for name, volume in dtr.maps(tensors, names=NAMES).items():
        theirs = afq_profile(volume.data, arcs, tensors.grid.affine)
        np.testing.assert_allclose([row[f"{name}_mean"] for row in rows], theirs, rtol=1e-4)


def test_voxels_without_a_tensor_pull_no_mean_down(tensors, arcs):
    even = np.zeros((*tensors.grid.shape, 6))
    even[:9] = 1e-3, 0, 0, 1e-3, 0, 1e-3
    field = dtr.TensorField(tensors.grid, even)
    everywhere, nowhere = np.ones(even.shape[:3]), even[..., 0] == 0
    with pytest.warns(dtr.DataWarning) as heard:
        rows = dtr.measure(
            field, regions={"all": everywhere, "none": nowhere}, fibers=bundle(arcs)
        ).rows
    assert "no values: none" in str(heard[0].message)
    assert "no tensors: all (44%)" in str(heard[1].message)
    assert "lies outside the tensors" in str(heard[2].message)
    assert (rows[0]["method"], rows[0]["empty_voxels"]) == ("unknown", nowhere.sum())
    assert {row["md_mean"] for row in rows} == {1e-3, None}
    with pytest.raises(dtr.InputError, match="in register"):
        dtr.measure(field, fibers=bundle([line + 500 for line in arcs]))
    with pytest.raises(dtr.InputError, match="in register"):
        dtr.measure(field, regions=nowhere)


def test_segments_keep_their_names_as_text_and_may_overlap(here, tensors):
    names = ["=SUM(1,2)", 'Tapetum "é"', "007", "MAR1", "007"]
    layers = np.zeros((2, *tensors.grid.shape), np.uint8)
    layers[0, :8], layers[0, 8:10], layers[1, :3], layers[1, 3:4], layers[1, 4:9] = 1, 2, 1, 2, 3
    header = {
        "space": "right-anterior-superior",
        "space directions": np.vstack([[np.nan] * 3, tensors.grid.affine[:3, :3].T]),
        "space origin": tensors.grid.affine[:3, 3],
        "kinds": ["list", "domain", "domain", "domain"],
    }
    for n, (layer, value) in enumerate([(0, 1), (0, 2), (1, 1), (1, 2), (1, 3)]):
        keys = {"ID": f"S{n}", "Name": f"name{n}", "Layer": layer, "LabelValue": value}
        header |= {f"Segment{n}_{key}": str(text) for key, text in keys.items()}
    nrrd.write("a.seg.nrrd", layers, header | {"encoding": "raw"})
    content = Path("a.seg.nrrd").read_bytes()
    for n, name in enumerate(names):
        content = content.replace(f"name{n}".encode(), name.encode())
    Path("a.seg.nrrd").write_bytes(content)
    dtr.save(dtr.regularize(tensors, method="isospectral", strength=0), "t.nrrd")
    assert main(["measure", "t.nrrd", "t.csv", "--regions", "a.seg.nrrd"]) == 0
    rows = table("t.csv")
    shown = ["'=SUM(1,2)", 'Tapetum "é"', "'007", "'MAR1", "'007 (2)"]
    assert [row["name"] for row in rows] == shown
    assert [int(row["voxels"]) for row in rows] == [84 * width for width in (8, 2, 3, 1, 5)]
    assert rows[0]["method"] == "fit wls + regularize isospectral strength=0"


def test_several_files_and_a_blurred_region(here, tensors, arcs):
    blurred = np.zeros(tensors.grid.shape, np.float32)
    blurred[2:5] = np.array([0.3, 1, 0.6])[:, None, None]
    dtr.save(tensors, "t.nrrd")
    dtr.save(dtr.Volume(tensors.grid, blurred), "blurred.nii")
    dtr.save(dtr.Volume(tensors.grid, np.rint(10 * blurred)), "atlas.nii")
    dtr.save(bundle(arcs), "arc.trx")
    line = "measure t.nrrd t.csv --regions blurred.nii --regions atlas.nii --fibers arc.trx"
    assert main(line.split()) == 0
    rows = [row for row in table("t.csv") if row["kind"] != "profile"]
    atlas = [(f"atlas label {label}", "84") for label in (3, 6, 10)]
    assert [(r["name"], r["voxels"]) for r in rows] == [("blurred", "252"), *atlas, ("arc", "")]


def test_a_bundle_is_the_same_however_densely_it_is_stored(tensors, arcs):
    sparse = [line[[0, len(line) // 2, -1]] for line in arcs]
    few, many = (
        dtr.measure(tensors, fibers=bundle(x)).rows for x in (sparse, [*map(densely, sparse)])
    )
    for one, other in zip(few, many, strict=True):
        for name in ("fa_mean", "fa_median", "md_mean", "length_mm"):
            np.testing.assert_allclose(one[name] or 0, other[name] or 0, rtol=1e-4)


def method_of(tensors):
    return dtr.measure(tensors, regions=np.ones(tensors.grid.shape)).rows[0]["method"]


@pytest.mark.filterwarnings("ignore::DTRegularizationLib.DataWarning")
def test_the_method_tells_apart_what_changes_the_values(here, oblique, tensors, monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")  # Compiling would take longer than the work.
    corrected = dtr.correct(oblique)
    for name in ("scan.nrrd", "scan.nii.gz"):
        dtr.save(corrected, name)
        assert method_of(dtr.fit(dtr.load(name), method="ols")) == "correct + fit ols"
    flow = {"method": "spd", "iterations": 2, "edge_scale": 0.25, "penalty": "perona-malik"}
    long = "fit wls + regularize spd penalty=perona-malik edge_scale=0.25 iterations=2"
    for expected, made in {
        "fit wls": tensors,
        "correct + fit wls project": dtr.fit(corrected, method="wls", project=True),
        "fit auto untrained": dtr.fit(oblique, untrained=True, strength=1),
        "fit auto strength=0 noise=3": dtr.fit(oblique, strength=0, noise=3),
        "fit wls + regularize eigenvalues": dtr.regularize(tensors, method="eigenvalues"),
        "regularize coulon strength=0 published": dtr.regularize(
            replace(tensors, record=None), method="coulon", published=True, strength=0
        ),
        long: dtr.regularize(tensors, **flow),
    }.items():
        assert method_of(made) == expected
        for name in ("a.nrrd", "a.nii", "a.nii.gz"):
            dtr.save(made, name)
            assert method_of(dtr.load(name)) == expected
    (comment,) = nibabel.load("a.nii").header.extensions
    assert comment.get_content().decode().endswith(long)
    if shutil.which("mrconvert"):
        mrtrix("mrconvert a.nii.gz b.nii")
        assert np.array_equal(nibabel.load("b.nii").dataobj, nibabel.load("a.nii").dataobj)
    # A scene of an earlier release has the options, with those that were chosen among them.
    earlier = dtr.Record(
        "regularize", "coulon", {"strength": 2.0, "attachment": 0.37, "exponent": 3}
    )
    assert method_of(replace(tensors, record=earlier)) == "regularize coulon strength=2"


@pytest.mark.filterwarnings("error::DTRegularizationLib.DataWarning")
def test_values_that_are_no_labels_are_warned_of(tensors):
    i, j, k = np.indices(tensors.grid.shape)
    labels = (10 * (1 + i // 4 + 4 * (j // 5)) * (abs(k - 2.5) < 2)).astype(float)
    assert len(dtr.measure(tensors, regions=ndimage.shift(labels, 0.4, order=0)).rows) == 12
    percent = 100 * np.exp(-((i - 8) ** 2 + (j - 7) ** 2) / 20)
    for values in (percent, ndimage.shift(labels, 0.4, order=1)):
        with pytest.warns(dtr.DataWarning, match="grade into one another"):
            dtr.measure(tensors, regions=np.rint(values).astype(np.int16))


@pytest.mark.filterwarnings("error::DTRegularizationLib.DataWarning")
def test_no_atlas_is_taken_for_a_probability(data):
    atlas = dtr.load(data / "jhu-atlas" / "JHU-ICBM-labels-1mm.nii.gz").data[::3, ::3, ::3]
    labels_or_weights(dtr.Volume(dtr.Grid(atlas.shape, np.eye(4)), atlas))


def test_a_region_that_the_scans_edge_cuts_is_reported(tensors):
    # Slices half as thick, which go on for three of the scan's own beyond its last.
    affine = tensors.grid.affine @ [[1, 0, 0, 0], [0, 1, 0, 0], [0, 0, 0.5, -0.25], [0, 0, 0, 1]]
    grid, labels = dtr.Grid((16, 14, 18), affine), np.zeros((16, 14, 18), np.uint8)
    labels[:4, :, :12], labels[8:10] = 1, 2
    masks = {f"label {label}": dtr.Volume(grid, labels == label) for label in (1, 2)}
    for regions in (dtr.Volume(grid, labels), masks):
        with pytest.warns(dtr.DataWarning, match=r"scan's edge: label 2 \(33%\)\."):
            whole, cut = dtr.measure(tensors, regions=regions).rows
        assert (whole["outside_mm3"], cut["outside_mm3"]) == (None, 15 * 2 * 14 * 3)
    assert "outside_mm3" not in dtr.measure(tensors, regions=masks["label 1"]).columns


def test_each_group_of_a_trx_file_is_a_bundle(here, tensors, arcs):
    groups = {"left": np.arange(10), "right": np.arange(5, 25)}
    dtr.save(replace(bundle(arcs), groups=groups), "arcs.trx")
    dtr.save(tensors, "t.nrrd")
    assert main(["measure", "t.nrrd", "t.csv", "--fibers", "arcs.trx"]) == 0
    rows = {row["name"]: row for row in table("t.csv") if row["kind"] == "bundle"}
    parts = {"arcs left": arcs[:10], "arcs right": arcs[5:25], "arcs (in no group)": arcs[25:]}
    assert list(rows) == list(parts)
    for name, lines in parts.items():
        alone = dtr.measure(tensors, fibers=bundle(lines)).rows[0]
        assert float(rows[name]["fa_mean"]) == pytest.approx(alone["fa_mean"], rel=1e-5)
