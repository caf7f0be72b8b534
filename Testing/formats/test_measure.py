import csv
import shutil
import subprocess
from pathlib import Path

import nrrd
import numpy as np
import pytest
from dipy.stats.analysis import afq_profile

import DTRegularizationLib as dtr
from DTRegularizationLib._cli import main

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
    dtr.save(bundle(arcs), "arcs.tck")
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
    assert "lies outside the tensors" in str(heard[1].message)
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
    assert rows[0]["method"] == "regularize isospectral"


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
