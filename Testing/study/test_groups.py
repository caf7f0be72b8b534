"""From a folder for each group to the study's tables and page, with named bundles."""

import csv
import shutil
from pathlib import Path

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib._batch import measuring
from DTRegularizationLib._batch.discovery import find_jobs
from DTRegularizationLib._batch.participants import covariates_of
from DTRegularizationLib._cli import main
from DTRegularizationLib._pipeline.inputs import OFFERED

pytestmark = pytest.mark.usefixtures("here")
GRID = dtr.Grid((12, 12, 4), np.diag([2.0, 2, 2, 1]))
I, J, _ = np.indices(GRID.shape)  # noqa: E741
# Fibers run forward, and their FA rises to the front.
TRUTH = dtr.TensorField(
    GRID, 1e-4 * np.stack([4 + 0 * J, *[0 * J] * 2, 9 + J, 0 * J, 4 + 0 * J], 3)
)


def write_scans(*paths, **options):
    for path in paths:
        seed = int.from_bytes(path.encode()) % 9973
        dtr.save(dtr.simulate(TRUTH, **{"gradients": 6, "snr": 200} | options, seed=seed), path)


def batch(line, status=0):
    assert main(f"batch --method wls --no-correct --mask none {line}".split()) == status


def table(name):
    with Path(name).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def column(name, file="out/summary.csv"):
    return {row["scan"]: row[name] for row in table(file)}


def write_labels():
    dtr.save(dtr.Volume(GRID, (1 + I // 6 + 2 * (J // 6)).astype(np.uint8)), "atlas/labels.nii")
    Path("atlas/labels.txt").write_text("left back\nright back\nleft front\n=<b>right, front")


def test_names_tell_the_group_in_any_order_and_keep_other_alphabets():
    write_scans("ill/p1/dwi.nii.gz", "ill/Пётр.nrrd", "ill/sub-01_dwi.nii", "ill/患.nrrd")
    write_scans("well/p1/dwi.nii.gz", "well/Søren/a/b.nii", "well/sub-01_dwi.nii")
    dtr.save(dtr.Volume(GRID, I), "ill/p1/t1.nii.gz")
    dtr.save(TRUTH, "well/tensors.nrrd")
    expected = dict.fromkeys(("sub-illP1Dwi", "sub-illPetr", "sub-ill01", "sub-illU60a3"), "ill")
    expected |= dict.fromkeys(("sub-wellP1Dwi", "sub-wellSorenAB", "sub-well01"), "well")
    dtr.save(TRUTH, "none/tensors.nrrd")
    for line in ("ill well", "ill none out"):
        batch(line, status=2)
    for inputs, out in (("ill well", "out"), ("well ill", "ill/out")):
        batch(f"{inputs} {out}")
        assert column("group", f"{out}/summary.csv") == expected
    # One group alone finds its results again, and the other keeps its group.
    batch("ill out")
    assert column("group") == expected
    assert list(column("status").values()) == ["unchanged"] * 4 + ["earlier"] * 3


def test_results_keep_their_names_when_their_folder_is_given_in_their_place():
    write_scans("ill/p1/dwi.nii", "ill/p2/dwi.nii", "well/c1/dwi.nii")
    groups = {"sub-p1Dwi": "ill", "sub-p2Dwi": "ill", "sub-c1Dwi": "well"}
    for inputs, status in (("*/*/dwi.nii", "done"), ("ill well", "unchanged")):
        batch(f"{inputs} out")
        assert (column("group"), {*column("status").values()}) == (groups, {status})


def test_folders_of_dicom_are_scans_and_are_known_again(data):
    shutil.copytree(data / "prisma/ortho-dicom", "ill/p.1/series")
    batch("ill out --measure --seed-count 10")
    assert column("protocol") == {"sub-illP1": "20 at b=2000, 3×3×3 mm"}
    Path("ill").rename("moved")
    batch("moved out --measure --seed-count 10")
    assert column("status") == {"sub-illP1": "unchanged"}


def test_the_tables_hold_the_participants_columns_and_each_regions_mean(capsys):
    write_scans("ill/01/dwi.nii", "ill/p2.nrrd", "well/01/dwi.nii", "well/c9/1/dwi.nii")
    write_labels()
    Path("participants.tsv").write_text(
        "participant_id\tGroup\tage\tname\r\n1\twell\t34,5\t=A1\r\n1\till\t71\t007\r\n"
        "sub-P2\t<i>\tn/a\tJosé\r\n",
        "utf-16",
    )
    batch("ill well out --regions atlas/labels.nii")
    assert "such as sub-wellC91Dwi" in capsys.readouterr().err
    wide, long = table("out/measurements_wide.csv"), table("out/measurements.csv")
    cells = [[row[key] for key in ("group", "age", "participant_name")] for row in wide]
    assert cells == [
        ["ill", "71", "'007"],
        ["<i>", "", "José"],
        ["well", "34.5", "'=A1"],
        ["well", "", ""],
    ]
    assert [row["age"] for row in long] == [row["age"] for row in wide for _ in range(4)]
    assert {row["protocol"] for row in long} == {"6 at b=1000, 2×2×2 mm"}
    means = []
    for row in wide:
        (file,) = Path("out", row["scan"]).rglob("*param-fa*")
        values = dtr.load(file).data
        assert float(row["'=<b>right, front_fa"]) == pytest.approx(values[6:, 6:].mean(), rel=1e-5)
        means.append(values[:6, :6].mean())
    page = Path("out/index.html").read_text("utf-8")
    assert f"{np.mean(means[2:]):.3f}\xa0±\xa0{np.std(means[2:], ddof=1):.3f}" in page
    assert page.count("<img") == 4
    assert "<i>" not in page and "<b>right" not in page


def test_mixed_settings_and_protocols_are_warned_of(capsys):
    write_scans("sub-01_dwi.nii", "sub-02_dwi.nii")
    batch("*.nii out --measure")
    assert "mixes" not in capsys.readouterr().err
    write_scans("sub-03_dwi.nii", gradients=12)
    batch("sub-03_dwi.nii out --measure --project")
    for text in (capsys.readouterr().err, Path("out/index.html").read_text("utf-8")):
        assert "“fit wls” in 2; “fit wls project” in 1" in text
        assert "mixes 2 protocols" in text


BUNDLES = """\
regions = labels.nii
min_length = 4

[Left side]
seeds = left back
include = 3   # by its number
start = anterior

[right/é]
seeds = right back, "=<b>right, front"
exclude = ../wall.nii
"""


def test_bundles_are_tracked_and_measured_without_new_tensors(monkeypatch):
    write_scans("sub-01_dwi.nii")
    write_labels()
    dtr.save(dtr.Volume(GRID, (I > 8) & (J == 0)), "wall.nii")
    batch("sub-01_dwi.nii out")
    Path("atlas/bundles.txt").write_text(BUNDLES, "utf-8")
    batch("sub-01_dwi.nii out --bundles atlas/bundles.txt")
    assert column("status") == {"sub-01": "unchanged"}
    (tensors,) = map(str, Path("out").rglob("*param-tensor*"))
    assert main(["track", tensors, "b.tck", "--bundles", "atlas/bundles.txt"]) == 0
    for label, sides in (("LeftSide", (0, 10)), ("rightE", (12, 16))):
        for file in (f"b_{label}.tck", *Path("out").rglob(f"*bundle-{label}_*")):
            across = dtr.load(file).points[:, 0]
            np.testing.assert_allclose([across.min(), across.max()], sides, atol=0.9)
    assert main(["measure", tensors, "b.csv", "--bundles", "atlas/bundles.txt"]) == 0
    for rows in (table("b.csv"), table("out/measurements.csv")):
        ends = {r["name"]: float(r["a_mm"]) for r in rows if r["point"] == "1"}
        assert ends["Left side"] > 20 > 2 > ends["right/é"]

    # The rows are kept until a file that they depend on changes.
    calls, measure = [], measuring._measure
    monkeypatch.setattr(measuring, "_measure", lambda *a: calls.append(1) or measure(*a))
    batch("sub-01_dwi.nii out --bundles atlas/bundles.txt")
    assert not calls
    dtr.save(dtr.Volume(GRID, (I > 6) & (J == 0)), "wall.nii")
    batch("sub-01_dwi.nii out --bundles atlas/bundles.txt")
    assert calls


@pytest.mark.parametrize(
    ("old", "new", "told"),
    [
        ("left back", "left bak", "one of: left back"),
        ("include", "inclde", "inclde"),
        ("anterior", "front", "one of left"),
        ("= 4", "= 0,4", "one value"),
        ("right/é", "left SIDE", "own name"),
        ("min_length = 4", "format_version = 2", "version"),
    ],
)
def test_a_fault_in_the_bundles_is_told_before_any_work(old, new, told, capsys):
    write_scans("sub-01_dwi.nii")
    write_labels()
    Path("atlas/bundles.txt").write_text(BUNDLES.replace(old, new), "utf-8")
    batch("sub-01_dwi.nii out --bundles atlas/bundles.txt", status=2)
    assert told in capsys.readouterr().err
    assert not Path("out").exists()


def test_a_diagonal_profile_starts_at_one_end_in_all_or_at_the_chosen_one(capsys):
    write_scans("sub-01_dwi.nii", "sub-02_dwi.nii")
    for subject, end in (("01", [19, 4, 3]), ("02", [17, 2, 3])):
        dtr.save(
            dtr.Fibers(np.linspace([2, 20, 3], end, 9, dtype="f4"), np.array([0, 9])),
            f"{subject}/b.tck",
        )

    def first_points(flags):
        batch(f"*.nii out --fibers {{subject}}/b.tck {flags}")
        rows = [row for row in table("out/measurements.csv") if row["point"] == "1"]
        return [(float(row["a_mm"]) > 10, float(row["fa_mean"]) > 0.65) for row in rows]

    assert first_points("") in ([(True, True)] * 2, [(False, False)] * 2)
    assert first_points("--start left") == [(True, True)] * 2
    assert first_points("--start posterior") == [(False, False)] * 2
    assert "Neither end" not in capsys.readouterr().err
    first_points("--start superior")
    assert "Neither end" in capsys.readouterr().err


def test_opposite_runs_in_a_subjects_folder_are_one_scan_and_others_are_warned_of():
    write_scans("ill/p1/ap.nii", "ill/p1/pa.nii", "ill/p2/dwi.nii", "ill/p3/a.nii", "ill/p3/b.nii")
    dtr.save(dtr.Volume(GRID, I), "ill/p2/b0.nii")
    for name, sense in {"p1/ap": "j-", "p1/pa": "j", "p2/dwi": "j-", "p2/b0": "j"}.items():
        Path(f"ill/{name}.json").write_text(f'{{"PhaseEncodingDirection": "{sense}"}}')
    Path("participants.tsv").write_text("participant_id\tage\np1\t1\np2\t2\np3\t3\n")
    jobs = find_jobs([Path("ill")], Path("out"), {})
    assert {j.name: (len(j.sources), len(j.options.get(OFFERED, ()))) for j in jobs} == {
        "sub-illP1": (2, 0),
        "sub-illP2": (1, 1),
        "sub-illP3A": (1, 0),
        "sub-illP3B": (1, 0),
    }
    with pytest.warns(dtr.DataWarning, match="^sub-illP3A and sub-illP3B are one participant"):
        assert covariates_of(jobs, ())["sub-illP1"]["age"] == 1


def test_a_table_of_regions_is_kept_when_a_call_forgets_them():
    write_scans("sub-01_dwi.nii")
    write_labels()
    batch("sub-01_dwi.nii out --regions atlas/labels.nii")
    whole = table("out/measurements.csv")
    batch("sub-01_dwi.nii out --measure")
    assert table("out/measurements-1.csv") == whole
