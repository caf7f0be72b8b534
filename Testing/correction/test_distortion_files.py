import json
from dataclasses import replace
from pathlib import Path

import nibabel as nib
import numpy as np
import pytest
from dicom_series import write_series
from distorted_heads import FIELD, backward, forward, placed, stranger, t1
from moving_heads import GRID, MASK, TWELVE, moving, part, rigid

import DTRegularizationLib as dtr
from DTRegularizationLib._batch.discovery import find_jobs
from DTRegularizationLib._batch.work import do_job
from DTRegularizationLib._cli import main
from DTRegularizationLib._errors import warnings_to
from DTRegularizationLib._phantoms.head import head_field

QUICK = ["--method", "wls", "--seed-count", "50", "-q"]
MOVE = rigid(np.array([[5.0, 0, -8, 10, -6, 4]]))[0]


def write(path, signal, table=None, **keys):
    path.parent.mkdir(parents=True, exist_ok=True)
    if table is None:
        nib.save(nib.Nifti1Image(signal, GRID.affine), path)
    else:
        dtr.save(dtr.DWI(GRID, signal, table), path)
    path.with_suffix(".json").write_text(json.dumps(keys))
    return path


def shift_error(path):
    return (dtr.load(path).data - FIELD)[MASK].std()


def test_run_takes_baselines_with_no_table_and_writes_the_shift_and_the_transform(tmp_path):
    sitk = pytest.importorskip("SimpleITK")
    scan = write(tmp_path / "ap.nii", forward().signal, TWELVE, TotalReadoutTime=0.06)
    twice = np.tile(backward(size=-0.5).signal, 2)
    reverse = write(tmp_path / "pa.nii", twice, PhaseEncodingAxis="j", TotalReadoutTime=0.03)
    dtr.save(placed(t1(), MOVE), tmp_path / "t1.nii")
    places = np.indices(GRID.shape, float)
    for _ in range(10):
        source = GRID.to_world(np.moveaxis(places, 0, -1))
        places[1] = np.indices(GRID.shape)[1] - head_field(source) / 4
    distorted = np.linalg.norm(source / [64, 80, 52], axis=-1) < 1
    dtr.save(dtr.Volume(GRID, np.uint8(distorted)), tmp_path / "mask.nii")
    given = [scan, reverse, (out := tmp_path / "out"), "--anatomy", tmp_path / "t1.nii"]
    assert main(["run", *map(str, given), "--mask", str(tmp_path / "mask.nii"), *QUICK]) == 0
    assert shift_error(out / "shift.nrrd") < 0.4
    # The mask follows the scan, so it ends nearer to the true outline than it was given.
    assert (dtr.load(out / "mask.nrrd").data != MASK).sum() < 0.7 * (distorted != MASK).sum()
    # ITK takes a place in the results to where the scan's file has that voxel.
    transform = sitk.ReadTransform(str(out / "to_anatomy.tfm"))
    place, own = (
        sitk.ReadImage(str(file)).TransformIndexToPhysicalPoint((30, 5, 20))
        for file in (out / "fa.nrrd", tmp_path / "mask.nii")
    )
    assert transform.TransformPoint(place) == pytest.approx(own, abs=1e-3)
    assert np.abs(dtr.load(out / "fa.nrrd").grid.affine - MOVE @ GRID.affine).max() < 1.5
    page = (out / "report.html").read_text("utf-8")
    assert "Andersson" in page
    assert "Bhushan" not in page
    assert 'alt="Corrected, axial"' in page


def test_correct_writes_the_shift_and_a_saved_scan_keeps_its_readout_time(tmp_path):
    dtr.save(replace(forward(), readout_time=0.06), tmp_path / "ap.nrrd")
    dtr.save(replace(backward(size=-0.5), readout_time=0.03), tmp_path / "pa.nii")
    words = [tmp_path / "ap.nrrd", tmp_path / "out.nii", "--reverse", tmp_path / "pa.nii", "-q"]
    assert main(["correct", *map(str, words)]) == 0
    assert shift_error(tmp_path / "out_shift.nii") < 0.4
    assert not (tmp_path / "out_to_anatomy.tfm").exists()
    by_path = dtr.correct(dtr.load(words[0]), reverse=words[3]).record.maps["shift"].data
    assert np.array_equal(by_path, dtr.load(tmp_path / "out_shift.nii").data)
    assert main(["correct", *map(str, words[:2]), "-q"]) == 0
    assert not (tmp_path / "out_shift.nii").exists()


@pytest.mark.parametrize(("extension", "is_unwarped"), [(".nii.gz", True), (".nrrd", False)])
def test_a_saved_corrected_scan_gives_the_tensors_of_run(tmp_path, extension, is_unwarped):
    runs = [forward(), backward()] if is_unwarped else [moving()[0]]
    options = {"noise": 40} if extension == ".nrrd" else {}
    whole = dtr.run(runs, tmp_path / "run", seed_count=10, **options).tensors
    dtr.save(dtr.correct(runs), saved := tmp_path / f"corrected{extension}")
    again = dtr.fit(dtr.load(saved), **options)
    assert np.array_equal(again.mask, whole.mask)
    assert np.abs(again.components - whole.components).max() < 1e-7
    assert again.record.figures["noise"] == pytest.approx(whole.record.figures["noise"])


def test_a_scan_that_lost_its_table_does_not_pass_for_baselines(tmp_path):
    scan = write(tmp_path / "ap.nii", forward().signal, TWELVE)
    with pytest.raises(dtr.InputError, match="no gradient table"):
        dtr.run([scan, write(tmp_path / "pa.nii", backward(TWELVE).signal)], tmp_path / "out")


def test_a_dicom_folder_can_be_the_reversed_run_and_its_name_is_not_recorded(tmp_path):
    scan = write(tmp_path / "ap.nii", forward().signal, TWELVE)
    (folder := tmp_path / "Family_Name").mkdir()
    short = part(backward(TWELVE), [0])
    write_series(folder, GRID, short.signal.round(), short.gradients)
    assert (
        main(["run", str(scan), str(out := tmp_path / "out"), "--reverse", str(folder), *QUICK])
        == 0
    )
    assert shift_error(out / "shift.nrrd") < 0.4
    for name in "run.json", "report.html":
        assert folder.name not in (out / name).read_text("utf-8")


def test_max_b_may_leave_a_reversed_run_its_baselines_alone(tmp_path):
    high = dtr.GradientTable(2 * TWELVE.bvals, TWELVE.directions)
    scan = write(tmp_path / "ap.nii", forward().signal, TWELVE, PhaseEncodingDirection="j")
    other = write(tmp_path / "pa.nii", backward(TWELVE).signal, high, PhaseEncodingDirection="j-")
    words = ["correct", str(scan), str(other), str(tmp_path / "out.nii"), "--max-b", "1000", "-q"]
    assert main(words) == 0
    assert len(dtr.load(tmp_path / "out.nii").gradients) == 13
    assert shift_error(tmp_path / "out_shift.nii") < 0.4


def jobs_of(study, join_runs=False, **options):
    heard = []
    with warnings_to(heard.append):
        jobs = find_jobs([study], study / "out", options, join_runs=join_runs)
    return {job.name: job for job in jobs}, heard


def offered(job):
    return [path.name for path in job.options.get("reversed_baselines", ())]


def test_bids_links_a_scan_to_its_reversed_run(tmp_path):
    def dwi(name, sense="j", **keys):
        path = tmp_path / name.split("_")[0] / "dwi" / f"{name}_dwi.nii"
        write(path, forward().signal[:2, :2, :2], None, PhaseEncodingDirection=sense, **keys)
        np.savetxt(path.with_suffix(".bval"), TWELVE.bvals[None])

    def epi(name, sense="j-", **keys):
        path = tmp_path / name.split("_")[0] / "fmap" / f"{name}_epi.nii"
        write(path, backward().signal[:2, :2, :2], PhaseEncodingDirection=sense, **keys)

    dwi("sub-a", B0FieldSource="second")
    epi("sub-a_run-1", B0FieldIdentifier="first")
    epi("sub-a_run-2", B0FieldIdentifier=["second"])
    dwi("sub-b")
    epi("sub-b_acq-bold", IntendedFor="func/sub-b_task-rest_bold.nii")
    epi("sub-b_acq-dwi", IntendedFor=["bids::sub-b/dwi/sub-b_dwi.nii.gz"])
    dwi("sub-c")
    epi("sub-c_dir-AP", "j")
    epi("sub-c_dir-LR", "i-")
    epi("sub-c_dir-PA")
    dwi("sub-d")
    epi("sub-d", IntendedFor="func/sub-d_task-rest_bold.nii")
    dwi("sub-e_acq-x_dir-AP")
    dwi("sub-e_acq-y_dir-PA", "j-")
    assert {name: offered(job) for name, job in jobs_of(tmp_path)[0].items()} == {
        "sub-a": ["sub-a_run-2_epi.nii"],
        "sub-b": ["sub-b_acq-dwi_epi.nii"],
        "sub-c": ["sub-c_dir-PA_epi.nii"],
        "sub-d": [],
        "sub-e_acq-x_dir-AP": ["sub-e_acq-y_dir-PA_dwi.nii"],
        "sub-e_acq-y_dir-PA": ["sub-e_acq-x_dir-AP_dwi.nii"],
    }
    joined = jobs_of(tmp_path, join_runs=True)[0]["sub-e"]
    assert (len(joined.sources), offered(joined)) == (2, [])
    assert not any(map(offered, jobs_of(tmp_path, correct=False)[0].values()))


def test_batch_unwarps_finds_the_t1_and_goes_on_past_a_wrong_field_map(tmp_path):
    for subject, reverse in (("a", backward().signal), ("b", stranger().signal)):
        start = tmp_path / f"sub-{subject}/ses-2"
        name = f"sub-{subject}_ses-2"
        write(start / f"dwi/{name}_dwi.nii", forward().signal, TWELVE, PhaseEncodingDirection="j")
        write(start / f"fmap/{name}_epi.nii", reverse, PhaseEncodingDirection="j-")
    (anatomy := tmp_path / "sub-a/ses-1/anat").mkdir(parents=True)
    dtr.save(placed(t1(), MOVE), anatomy / "sub-a_ses-1_T1w.nii")
    auto = Path("auto")
    jobs, heard = jobs_of(tmp_path, method="wls", seed_count=50, anatomy=auto)
    assert ["sub-b_ses-2_dwi.nii has no T1w" in text for text in heard] == [True]
    good, bad = jobs.values()
    assert [do_job(job, None).status for job in (good, bad, good)] == ["done", "done", "unchanged"]
    assert shift_error(good.earlier_files()["shift"]) < 0.4
    assert good.earlier_files()["transform"].exists()
    assert "shift" not in bad.earlier_files()
    assert any("the distortion stays" in text for text in bad.earlier_run()["warnings"])
    # Results that the next call does not make are not left behind.
    files = good.earlier_files()
    assert do_job(replace(good, options={"method": "wls", "seed_count": 50}), None).status == "done"
    assert not files["shift"].exists()
    assert not files["transform"].exists()


def test_batch_names_a_linked_field_map_of_the_scans_own_sense(tmp_path):
    scan, target = forward().signal, "dwi/sub-a_dwi.nii"
    write(tmp_path / "sub-a" / target, scan, TWELVE, PhaseEncodingDirection="j")
    keys = {"PhaseEncodingDirection": "j", "IntendedFor": target}
    write(tmp_path / "sub-a/fmap/sub-a_epi.nii", scan[..., :1], **keys)
    job = jobs_of(tmp_path, method="wls", seed_count=50)[0]["sub-a"]
    assert do_job(job, None).status == "done"
    said = [text for text in job.earlier_run()["warnings"] if "sub-a_epi.nii" in text]
    assert ["states the same phase encoding" in text for text in said] == [True]
