"""What a cohort's scans are called, which are done again, and that the folder is valid BIDS."""

import csv
import errno
import json
import os
import shutil
import subprocess
import sysconfig
import tarfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib import _batch
from DTRegularizationLib._batch.work import do_job
from DTRegularizationLib._cli import main

TRUTH = dtr.phantom("ring", shape=(8, 8, 4))
VALIDATOR = shutil.which("bids-validator-deno", path=sysconfig.get_path("scripts"))


@pytest.fixture(autouse=True)
def in_this_process(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(_batch, "on_this_machine", lambda jobs, *_: (do_job(j, None) for j in jobs))


def write_scans(*paths, seed=0):
    for number, path in enumerate(paths):
        dtr.save(dtr.simulate(TRUTH, gradients=6, seed=seed + number), path)


def write_mask(path, width):
    inside = np.indices(TRUTH.grid.shape)[0] < width
    dtr.save(dtr.Volume(TRUTH.grid, inside), path)


def batch(line, status=0):
    assert main(f"batch {line} --method wls --no-correct --seed-count 20".split()) == status
    return {row["scan"]: row["status"] for row in table("out/summary.csv")}


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def names(pattern):
    return sorted(path.name for path in Path("out").rglob(pattern))


def assert_valid_bids():
    done = subprocess.run([VALIDATOR, "out", "--format", "json"], capture_output=True, check=False)
    issues = json.loads(done.stdout)["issues"]["issues"]
    assert [issue for issue in issues if issue["severity"] == "error"] == []


@pytest.mark.skipif(not VALIDATOR, reason="needs bids-validator-deno")
def test_the_folder_is_valid_bids_in_either_format():
    write_scans(
        "s/sub-01/ses-a/dwi/sub-01_ses-a_space-ACPC_res-2_desc-preproc_dwi.nii.gz",
        "s/sub-02/dwi/sub-02_run-1_task-rest_acq-b1.5_dwi.nii.gz",
        "José 1/dwi.nrrd",
    )
    Path("out").mkdir()
    Path("out/.bidsignore").write_text("notes.txt")
    Path("out/notes.txt").touch()
    batch("s */dwi.nrrd out --measure")
    assert_valid_bids()
    batch("s */dwi.nrrd out --format nii.gz")
    assert_valid_bids()
    assert names("*.nrrd") == []
    assert (
        "sub-01_ses-a_space-ACPC_res-2_model-tensor_param-fa_desc-preproc_dwimap.nii.gz"
        in names("*")
    )
    assert len(names("*_desc-brain_mask.nii.gz")) == 3
    assert "mask.nii" not in Path("out/.bidsignore").read_text()


def test_what_holds_no_tensors_is_skipped_with_a_note(capsys):
    start = "s/sub-01/dwi/sub-01"
    write_scans(*(f"{start}_part-{part}_dwi.nii" for part in ("mag", "phase", "real", "imag")))
    for count in (1, 3):
        baselines = dtr.GradientTable([5] * count, np.zeros((count, 3)))
        reverse = dtr.DWI(TRUTH.grid, np.ones((8, 8, 4, count)), baselines)
        dtr.save(reverse, f"{start}_dir-PA_run-{count}_dwi.nii")
    assert batch("s out") == {"sub-01_part-mag": "done"}
    assert capsys.readouterr().err.count("Skipped") == 5
    assert Path("out/index.html").read_text("utf-8").count("Skipped") == 5


def test_a_derivatives_mask_is_used_and_no_two_scans_share_an_output():
    start = "s/sub-01/dwi/sub-01_space-ACPC"
    write_scans(f"{start}_desc-preproc_dwi.nii")
    write_mask(f"{start}_desc-brain_mask.nii.gz", 3)
    write_mask("s/sub-01/dwi/sub-01_space-MNI_desc-brain_mask.nii.gz", 5)
    mask = "out/sub-01/dwi/sub-01_space-ACPC_desc-brain_mask.nrrd"
    batch("s out")
    assert dtr.load(mask).data.sum() == 96
    write_scans(f"{start}_desc-denoised_dwi.nii", seed=5)
    batch(f"{start}_desc-denoised_dwi.nii out --mask auto")
    assert dtr.load(mask).data.sum() == 96
    assert dtr.load(mask.replace("brain", "denoisedBrain")).data.sum() == 256
    assert all(name.count("desc-") == 1 for name in names("sub-01_*"))


def test_hcp_subjects_give_their_names_and_masks():
    write_scans(*(f"hcp/{subject}/T1w/Diffusion/data.nii.gz" for subject in (100307, 100408)))
    write_mask("hcp/100408/T1w/Diffusion/nodif_brain_mask.nii.gz", 2)
    assert batch("hcp/*/T1w/Diffusion/data.nii.gz out") == {
        "sub-100307": "done",
        "sub-100408": "done",
    }
    assert set(batch("hcp out").values()) == {"unchanged"}
    assert dtr.load("out/sub-100408/dwi/sub-100408_desc-brain_mask.nrrd").data.sum() == 64


def test_the_runs_of_a_session_can_be_joined():
    runs = [f"s/sub-01/ses-a/dwi/sub-01_ses-a_run-{n}_dwi.nii" for n in (1, 2)]
    write_scans(*runs, "s/sub-01/ses-b/dwi/sub-01_ses-b_run-1_dwi.nii")
    assert list(batch("s out --join-runs")) == ["sub-01_ses-a", "sub-01_ses-b_run-1"]
    first, second = map(dtr.load, runs)
    tables = [
        np.concatenate([getattr(run.gradients, key) for run in (first, second)])
        for key in ("bvals", "directions")
    ]
    both = dtr.DWI(
        first.grid, np.concatenate([first.signal, second.signal], 3), dtr.GradientTable(*tables)
    )
    (made,) = Path("out/sub-01/ses-a").rglob("*param-tensor*")
    np.testing.assert_allclose(
        dtr.load(made).components, dtr.fit(both, method="wls").components, atol=1e-8
    )
    assert set(batch("s out --join-runs").values()) == {"unchanged"}


def test_a_copied_or_moved_data_set_is_known_by_its_content():
    write_scans("a/sub-01/dwi/sub-01_dwi.nii", "a/sub-02/dwi/sub-02_dwi.nii", "a/loose.nhdr")
    write_mask("a/mask.nii", 6)
    first = batch("a a/loose.nhdr out --mask a/mask.nii")
    shutil.copytree("a", "b")
    assert batch("b b/loose.nhdr out --mask b/mask.nii") == dict.fromkeys(first, "unchanged")
    shutil.rmtree("a")
    Path("b").rename("c")
    assert batch("c c/loose.nhdr out --mask c/mask.nii") == dict.fromkeys(first, "unchanged")
    # The same header over other data is another scan.
    write_scans("d/loose.nhdr", seed=9)
    assert batch("d/loose.nhdr out --mask c/mask.nii") == {"sub-dLoose": "done"} | dict.fromkeys(
        first, "earlier"
    )


@pytest.mark.parametrize("damage", [lambda data: b"", lambda data: data[:-1] + b"?"])
def test_a_damaged_result_is_made_again(damage):
    write_scans("sub-01_dwi.nii")
    batch("sub-01_dwi.nii out")
    (result,) = Path("out").rglob("*param-fa*")
    whole = result.read_bytes()
    result.write_bytes(damage(whole))
    assert batch("sub-01_dwi.nii out") == {"sub-01": "done"}
    assert result.read_bytes() == whole


@pytest.mark.parametrize("release", ["0.1.0", "0.2.0"])
def test_a_cohort_of_a_release_is_recognized_and_not_doubled(release):
    # Scans, and what the release made of them, with its reports cut short.
    with tarfile.open(Path(__file__).with_name(f"cohort-{release}.tar.xz")) as archive:
        archive.extractall(filter="data")
    before = len(names("sub-*.*"))
    assert list(batch("p07/dwi.nii.gz out --measure").values()) == ["done", *["earlier"] * 3]
    assert [row["method"] for row in table("out/measurements.csv")] == ["fit wls"] * 4
    scans = ["sub-01", "sub-02_space-ACPC_desc-preproc", "sub-100307", "sub-p07Dwi"]
    assert list(batch("study 100307 p07/dwi.nii.gz out")) == scans
    assert len(names("sub-*.*")) == before + 2 * len(scans)  # The baseline and the kept rows.
    assert not Path("out/sub-DiffusionData").exists()
    assert not names("*desc-preproc_desc*")


def test_one_table_gathers_each_subjects_own_regions(capsys):
    write_scans(*(f"s/sub-0{n}/dwi/sub-0{n}_dwi.nii" for n in (1, 2, 3)))
    write_mask("labels/01.nii", 1)
    write_mask("labels/02.nii", 2)
    batch("s out")
    statuses = batch("s out --regions labels/{subject}.nii", status=2)
    assert list(statuses.values()) == ["unchanged", "unchanged", "refused"]
    assert "03.nii" in capsys.readouterr().err
    rows = table("out/measurements.csv")
    assert [(row["subject"], row["voxels"]) for row in rows] == [("sub-01", "32"), ("sub-02", "64")]
    fa = dtr.load("out/sub-02/dwi/sub-02_model-tensor_param-fa_dwimap.nrrd").data
    assert float(rows[1]["fa_mean"]) == pytest.approx(fa[:2].mean(), rel=1e-5)


def contents(pattern="sub-*.*"):
    return {path: path.read_bytes() for path in Path("out").rglob(pattern)}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("a/sub-01_dwi.nii", "b/sub-01_dwi.nii"),
        ("a/dwi.nii", "a/dwi.nii"),
        ("a/dwi.nii", "a/dwi.nrrd"),
        ("a/dwi.nhdr", "a/dwi.nhdr"),
    ],
)
def test_another_scan_in_the_place_of_one_that_has_gone_replaces_nothing(first, second, capsys):
    write_scans(first)
    write_mask("a/labels.nii", 1)
    (name,) = batch(f"{first} out --regions {{folder}}/labels.nii")
    before = contents() | contents("measurements*")
    Path("a").rename("archived")
    write_scans(second, seed=7)
    write_mask(Path(second).with_name("labels.nii"), 2)
    assert batch(f"{second} out --regions {{folder}}/labels.nii", status=2) == {name: "refused"}
    assert contents() | contents("measurements*") == before
    assert table("out/summary.csv")[0]["input"] == str(Path(first).absolute())
    assert f"{name}_run.json and call again" in capsys.readouterr().err
    # Once the first scan is seen elsewhere, it is clear that there are two.
    both = batch(f"{second} archived/{Path(first).name} out")
    assert (list(both.values()), both[name]) == (["done", "unchanged"], "unchanged")


def test_results_with_a_damaged_record_are_replaced_only_once_it_is_deleted():
    write_scans("sub-01_dwi.nii")
    batch("sub-01_dwi.nii out")
    record = Path("out/sub-01/dwi/sub-01_run.json")
    record.write_text("{")
    write_scans("sub-01_dwi.nii", seed=3)
    assert batch("sub-01_dwi.nii out", status=2) == {"sub-01": "refused"}
    record.unlink()
    assert batch("sub-01_dwi.nii out") == {"sub-01": "done"}


def test_groups_with_the_same_numbers_keep_their_results_and_tell_their_group():
    write_scans(*(f"{group}/{n}/dwi.nii" for group in ("ill", "well") for n in ("01", "p2")))
    batch("ill/*/dwi.nii out")
    before = contents()
    Path("ill").rename("archived")
    assert batch("well/*/dwi.nii out --measure") == {
        "sub-well01Dwi": "done",
        "sub-wellP2Dwi": "done",
        "sub-ill01Dwi": "earlier",
        "sub-p2Dwi": "earlier",
    }
    assert before.items() <= contents().items()
    assert len(table("out/measurements.csv")) == 4


def test_a_failed_call_costs_no_row(monkeypatch, capsys):
    write_scans("sub-01_dwi.nii")
    batch("sub-01_dwi.nii out --measure")
    before, (row,) = contents() | contents("measurements*"), table("out/summary.csv")
    batch("sub-01_dwi.nii out --regions wrong/{subject}.nii --format nii.gz", status=2)
    batch("sub-01_dwi.nii out --regions sub-01_dwi.nii", status=2)
    batch("sub-01_dwi.nii out --measure --mask wrong.nii", status=2)

    def full_disk(item, path):
        raise OSError(errno.ENOSPC, "No space left on device", str(path))

    monkeypatch.setattr("DTRegularizationLib._pipeline.folder._write", full_disk)
    batch("sub-01_dwi.nii out --measure --format nii.gz", status=1)
    assert "sub-01: Cannot write" in capsys.readouterr().err
    assert contents() | contents("measurements*") == before
    assert table("out/summary.csv")[0] | {"status": "done", "error": ""} == row


def test_a_file_that_is_missing_or_misplaced_costs_only_its_rows(capsys):
    write_scans("sub-01_dwi.nii", "sub-02_dwi.nii")
    fibers = dtr.track(TRUTH, seed_count=5, min_length=2)
    for subject in ("01", "02"):
        for width, name in enumerate("ab", 1):
            write_mask(f"{subject}/{name}.nii", width)
        for name in "xyz":
            dtr.save(fibers, f"{subject}/{name}.tck")
    line = "sub-0?_dwi.nii out --regions {subject}/a.nii --regions {subject}/b.nii"
    line += "".join(f" --fibers {{subject}}/{name}.tck" for name in "xyz")
    batch(line)
    whole = table("out/measurements.csv")
    Path("02/a.nii").unlink()
    Path("02/x.tck").unlink()
    dtr.save(replace(fibers, points=fibers.points + 500), "02/y.tck")
    assert set(batch(line, status=2).values()) == {"unchanged"}
    left = [row for row in whole if row["scan"] == "sub-01" or row["name"] in ("b", "z")]
    assert table("out/measurements.csv") == left
    assert table("out/measurements-1.csv") == whole
    row = table("out/summary.csv")[1]
    assert all(word in row["error"] for word in ("a.nii", "x.tck", "bundle y"))
    assert row["fa"] and row["report"]


def test_a_table_that_an_interrupted_call_left_behind_is_said_to_be_old(capsys):
    write_scans("sub-01_dwi.nii")
    batch("sub-01_dwi.nii out --fibers out/sub-01/dwi/sub-01_model-tensor_tractogram.vtp")
    batch("sub-01_dwi.nii out")
    assert "older" not in capsys.readouterr().err
    os.utime("out/measurements.csv", (1e9, 1e9))
    batch("sub-01_dwi.nii out")
    assert "older" in capsys.readouterr().err


def test_runs_are_joined_by_number_and_no_session_is_listed_twice():
    runs = [f"sub-01_run-{n}_dwi.nii" for n in (1, 2, 10)]
    write_scans(*runs)
    batch(f"{runs[0]} {runs[1]} out --join-runs")
    assert batch("*.nii out --join-runs") == {"sub-01": "done"}
    record = json.loads(Path("out/sub-01/dwi/sub-01_run.json").read_text())
    assert [Path(file["path"]).name for file in record["inputs"] if "is_run" in file] == runs
    assert batch(f"{runs[0]} out") == {"sub-01_run-1": "done", "sub-01": "earlier"}
    assert sorted(batch("*.nii out")) == ["sub-01_run-1", "sub-01_run-10", "sub-01_run-2"]
    assert batch("*.nii out --join-runs") == {"sub-01": "done"}
    assert len(names("sub-*.*")) == 10


@pytest.mark.parametrize("stems", [("sub-01_run-1_dwi", "sub-01_run-2_dwi"), ("b0", "weighted")])
def test_a_baseline_in_its_own_file_is_joined_unless_it_is_reversed(stems, capsys):
    scan = dtr.simulate(TRUTH, gradients=6)
    for stem, part in zip(stems, (slice(1), slice(1, None)), strict=True):
        gradients = dtr.GradientTable(scan.gradients.bvals[part], scan.gradients.directions[part])
        dtr.save(dtr.DWI(scan.grid, scan.signal[..., part], gradients), f"{stem}.nii")
        Path(f"{stem}.json").write_text('{"PhaseEncodingDirection": "j"}')
    assert list(batch("*.nii out --join-runs").values()) == ["done"]
    (made,) = Path("out").rglob("*param-tensor*")
    expected = dtr.fit(scan, method="wls").components
    np.testing.assert_allclose(dtr.load(made).components, expected, atol=1e-8)
    Path(f"{stems[0]}.json").write_text('{"PhaseEncodingDirection": "j-"}')
    batch("*.nii out --join-runs", status=2)
    assert "Skipped" in capsys.readouterr().err


def test_the_metadata_keep_what_the_user_added_and_call_no_template_original():
    write_scans("sub-01_space-MNI152NLin2009cAsym_dwi.nii", "sub-02_dwi.nii")
    batch("*.nii out --format nii.gz")
    file = Path("out/dataset_description.json")
    description = json.loads(file.read_text())
    description["GeneratedBy"][0]["CodeURL"] = "file:///code"
    description["GeneratedBy"] = [{"Name": "Manual"}, *description["GeneratedBy"], {"Name": "QC"}]
    file.write_text(json.dumps(description))
    batch("*.nii out --format nii.gz")
    assert json.loads(file.read_text()) == description
    masks = [json.loads(text) for _, text in sorted(contents("*mask.json").items())]
    scan = Path("sub-01_space-MNI152NLin2009cAsym_dwi.nii").absolute()
    assert [mask["SpatialReference"] for mask in masks] == [scan.as_uri(), "orig"]
