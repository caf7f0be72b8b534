"""What a cohort's scans are called, which are done again, and that the folder is valid BIDS."""

import csv
import json
import shutil
import subprocess
import sysconfig
import tarfile
from pathlib import Path

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib import _batch
from DTRegularizationLib._batch.job import do_job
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
    assert len(names("sub-*.*")) == before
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
