import csv
import json
import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import ExitStack
from types import SimpleNamespace

import numpy as np
import pytest

import DTRegularizationLib as dtr
from DTRegularizationLib import _batch
from DTRegularizationLib._batch import executors
from DTRegularizationLib._batch.discovery import find_jobs
from DTRegularizationLib._batch.job import JobOutcome
from DTRegularizationLib._batch.overview import find_unusual
from DTRegularizationLib._batch.work import do_job
from DTRegularizationLib._cli import main
from DTRegularizationLib._errors import warnings_to

TRUTH = dtr.phantom("ring", shape=(14, 14, 8))
PLAIN = {"method": "ols", "correct": False}


@pytest.fixture(autouse=True)
def quick_children(monkeypatch):
    monkeypatch.setenv("DTREG_RUNNER", "numpy")


def write_scan(path, seed=0, truth=TRUTH):
    path.parent.mkdir(parents=True, exist_ok=True)
    dtr.save(dtr.simulate(truth, seed=seed), path)
    return path


def batch(*words):
    return main(["batch", *map(str, words), "--no-correct"])


def summary(folder):
    with (folder / "summary.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def statuses(folder):
    return [row["status"] for row in summary(folder)]


def test_a_bids_data_set_with_a_bad_scan_then_only_what_changed(tmp_path, monkeypatch):
    study, out = tmp_path / "study", tmp_path / "study/derivatives/dtreg"
    first = write_scan(study / "sub-01/dwi/sub-01_dwi.nii.gz", 1)
    second = write_scan(study / "sub-02/ses-a/dwi/sub-02_ses-a_run-1_dwi.nii", 2)
    broken = write_scan(study / "sub-03/dwi/sub-03_dwi.nii", 3)
    broken.write_bytes(broken.read_bytes()[:999])
    for kind in ("bval", "bvec"):
        shutil.move(second.with_suffix(f".{kind}"), study / f"dwi.{kind}")

    assert batch(study, out, "--method", "wls") == 2
    assert statuses(out) == ["done", "done", "refused"]
    assert broken.name in summary(out)[2]["error"]
    assert json.loads((out / "dataset_description.json").read_text())["DatasetType"] == "derivative"
    made = out / "sub-02/ses-a/dwi/sub-02_ses-a_run-1_model-tensor_param-tensor_dwimap.nrrd"
    expected = dtr.fit(dtr.simulate(TRUTH, seed=2), method="wls")
    np.testing.assert_allclose(dtr.load(made).components, expected.components, atol=1e-8)
    assert 'href="sub-01/dwi/sub-01_report.html"' in (out / "index.html").read_text("utf-8")

    # Starting a process for each scan would take most of this test's time.
    monkeypatch.setattr(_batch, "on_this_machine", lambda jobs, *_: (do_job(j, None) for j in jobs))
    stamp = made.stat().st_mtime_ns
    write_scan(broken, 3)
    np.savetxt(
        first.with_name("sub-01_dwi.bval"),
        np.loadtxt(first.with_name("sub-01_dwi.bval"))[None] * 1.1,
    )
    os.utime(second)
    assert batch(study, out, "--method", "wls") == 0
    assert statuses(out) == ["done", "unchanged", "done"]
    assert made.stat().st_mtime_ns == stamp

    (out / "sub-01/dwi/sub-01_desc-brain_mask.nrrd").unlink()
    assert batch(first, broken, out, "--method", "wls") == 0
    assert statuses(out) == ["done", "unchanged", "earlier"]
    assert batch(first, out, "--method", "ols") == 0
    assert statuses(out) == ["done", "earlier", "earlier"]
    assert summary(out)[1]["input"] == str(second)


def test_another_data_set_is_not_written_into(tmp_path, capsys):
    scan = write_scan(tmp_path / "sub-01/dwi/sub-01_dwi.nrrd")
    (tmp_path / "dataset_description.json").write_text('{"Name": "raw"}')
    assert batch(scan, tmp_path) == 2
    assert "another data set" in capsys.readouterr().err
    assert (tmp_path / "dataset_description.json").read_text() == '{"Name": "raw"}'


def test_scans_of_one_name_get_their_own_results_also_across_calls(tmp_path):
    scans = [write_scan(tmp_path / site / "José 1/dwi.nrrd", n) for n, site in enumerate("ab")]
    together = [job.name for job in find_jobs([*scans, scans[0]], tmp_path / "out", {})]
    assert together == ["sub-aJose1Dwi", "sub-bJose1Dwi"]
    assert batch(scans[0], tmp_path / "out", "--method", "ols") == 0
    assert [job.name for job in find_jobs(scans[1:], tmp_path / "out", {})] == together[1:]


def test_names_stay_text_in_the_table_and_the_page(tmp_path):
    bad = tmp_path / "=SUM(1,2)<img src=x>.nrrd"
    bad.write_text("not a scan")
    assert batch(bad, tmp_path / "out") == 2
    (row,) = summary(tmp_path / "out")
    assert bad.name in row["error"]
    assert not [cell for cell in row.values() if cell.startswith(("=", "+", "-", "@"))]
    assert "<img" not in (tmp_path / "out/index.html").read_text("utf-8")


def test_only_the_scan_that_stands_apart_is_unusual():
    rows = [{"fa": 0.25 + 0.004 * n, "snr": 20.0 + n, "fibers": 9000} for n in range(6)]
    rows[2]["snr"], rows[4]["fa"] = 5.0, 0.1
    assert find_unusual([*rows, {}]) == [[], [], ["low SNR"], [], ["low median FA"], [], []]
    assert find_unusual(rows[:3]) == [[], [], []]


def test_only_much_motion_is_unusual():
    still = [{"motion_mm": mm, "replaced_slices": 0} for mm in (0, 0, 0, 0.4, 2.5)]
    assert find_unusual(still) == [[], [], [], [], ["high motion"]]
    restless = [{"motion_mm": mm, "replaced_slices": n} for mm, n in [(3, 1)] * 3 + [(0, 30)]]
    assert find_unusual(restless) == [[], [], [], ["high replaced slices"]]


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.005)
    return found


def test_a_process_that_dies_fails_only_its_scan(tmp_path):
    scans = [write_scan(tmp_path / f"{name}.nrrd") for name in "ab"]
    killer = threading.Thread(target=lambda: wait_for(multiprocessing.active_children)[0].kill())
    killer.start()
    status = batch(*scans, tmp_path / "out", "--method", "ols", "--jobs", "1")
    killer.join()
    assert (status, statuses(tmp_path / "out")) == (1, ["failed", "done"])


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_while_the_processes_start_gets_one_message(tmp_path):
    psutil = pytest.importorskip("psutil")
    scans = [write_scan(tmp_path / f"{name}.nrrd") for name in "ab"]
    command = [sys.executable, "-m", "DTRegularizationLib", "batch", *scans, tmp_path / "out"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, process_group=0) as process:
        children = psutil.Process(process.pid).children
        # A child of this size has begun its imports.
        importing = wait_for(
            lambda: [
                c
                for c in children()
                if c.memory_info().rss > 25e6 and "spawn_main" in " ".join(c.cmdline())
            ]
        )
        # A terminal signals the whole group; here the child is given time to answer first.
        importing[0].send_signal(signal.SIGINT)
        psutil.wait_procs(importing[:1], timeout=0.2)
        os.killpg(process.pid, signal.SIGINT)
        (message,) = process.communicate()[1].splitlines()
    assert "Interrupted" in message
    assert not list(tmp_path.rglob(".dtreg-*"))


def test_a_cluster_finishes_the_cohort_when_a_worker_is_killed_midway(tmp_path):
    distributed, psutil = map(pytest.importorskip, ("distributed", "psutil"))
    scans = [write_scan(tmp_path / f"{n}.nrrd", n) for n in range(2)]
    out = tmp_path / "out"
    with ExitStack() as stack:
        cluster = stack.enter_context(
            distributed.LocalCluster(
                n_workers=0,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
                processes=False,
            )
        )
        command = [sys.executable, "-m", "distributed.cli.dask_worker", cluster.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(tmp_path)]
        workers = {}
        for name in ("first", "second"):
            workers[name] = stack.enter_context(subprocess.Popen([*command, "--name", name]))
            stack.callback(workers[name].kill)
        wait_for(lambda: len(cluster.scheduler.workers) == 2)

        def kill_one_at_work():
            wait_for(lambda: psutil.Process(workers["first"].pid).children())
            workers["first"].kill()

        killer = threading.Thread(target=kill_one_at_work)
        killer.start()
        status = batch(*scans, out, "--method", "wls", "--scheduler", cluster.scheduler_address)
        killer.join()
        assert workers["first"].poll() is not None
    assert status == 0
    for seed, row in enumerate(summary(out)):
        (made,) = (out / row["scan"]).glob("dwi/*param-tensor*")
        expected = dtr.fit(dtr.simulate(TRUTH, seed=seed), method="wls")
        np.testing.assert_allclose(dtr.load(made).components, expected.components, atol=1e-8)
    assert len(summary(out)) == 2


@pytest.fixture
def empty_cluster():
    distributed = pytest.importorskip("distributed")
    with distributed.LocalCluster(
        n_workers=0,
        threads_per_worker=2,
        host="127.0.0.1",
        protocol="tcp",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        processes=False,
    ) as cluster:
        yield cluster


def test_a_cluster_without_workers_says_so_and_a_dying_scan_ends_no_worker(
    tmp_path, empty_cluster, monkeypatch
):
    psutil = pytest.importorskip("psutil")
    monkeypatch.setattr(executors, "_QUIET_SECONDS", 0)
    jobs = find_jobs([write_scan(tmp_path / f"{name}.nrrd") for name in "ab"], tmp_path, PLAIN)
    others, heard = set(psutil.Process().children()), []

    def start_a_worker(text):
        heard.append(text)
        empty_cluster.scale(1)

    def kill_one_scan():
        wait_for(lambda: set(psutil.Process().children()) - others).pop().kill()

    killer = threading.Thread(target=kill_one_scan)
    killer.start()
    with warnings_to(start_a_worker):
        outcomes = list(executors.on_cluster(jobs, empty_cluster.scheduler_address, 1))
    killer.join()
    assert "no workers" in heard[0]
    assert sorted(outcome.status for outcome in outcomes) == ["done", "failed"]


def fails_in_company(job, threads):
    """As Dask reports a worker that the scan named bad took down, with all that it held."""
    from distributed import KilledWorker

    job.root.joinpath(job.name).touch()
    time.sleep(0.2)
    is_alone = len(list(job.root.glob("sub-*"))) == 1
    time.sleep(0.2)
    job.root.joinpath(job.name).unlink()
    if job.name.endswith("Bad") or not is_alone:
        raise KilledWorker(job.name, SimpleNamespace(address="a worker"), 3)
    return JobOutcome(job, "done")


def test_a_scan_that_was_blamed_with_another_gets_a_turn_alone(
    tmp_path, empty_cluster, monkeypatch
):
    monkeypatch.setattr(executors, "do_job_apart", fails_in_company)
    empty_cluster.scale(1)
    jobs = find_jobs([tmp_path / "bad.nrrd", tmp_path / "good.nrrd"], tmp_path, PLAIN)
    outcomes = executors.on_cluster(jobs, empty_cluster.scheduler_address, 1)
    assert {o.job.source.stem: o.status for o in outcomes} == {"bad": "failed", "good": "done"}


def test_no_scan_is_skipped_or_loses_its_subject_for_its_spelling(tmp_path):
    write_scan(tmp_path / "sub-01/dwi/sub-01_dwi.NII.GZ")
    write_scan(tmp_path / "sub-02/dwi/sub-02_acq-b1.5_dwi.nii")
    write_scan(tmp_path / "sub-a-3/dwi/sub-a-3_DWI.nrrd")
    names = [job.name for job in find_jobs([tmp_path], tmp_path / "out", {})]
    assert names == ["sub-01", "sub-02_acq-b15", "sub-a3"]


def test_an_incomplete_record_is_redone_and_a_newer_folder_refused(tmp_path, capsys):
    scan, out = write_scan(tmp_path / "sub-01_dwi.nrrd"), tmp_path / "out"
    (out / "sub-01/dwi").mkdir(parents=True)
    (out / "sub-01/dwi/sub-01_run.json").write_text('{"format": "dtreg-run", "format_version": 1}')
    assert batch(scan, out, "--method", "wls") == 0
    assert statuses(out) == ["done"]

    description = out / "dataset_description.json"
    newer = json.loads(description.read_text()) | {"DTRegularizationFormatVersion": 2}
    description.write_text(json.dumps(newer))
    assert batch(scan, out) == 2
    assert "newer format" in capsys.readouterr().err
    assert json.loads(description.read_text()) == newer


def test_a_forgotten_folder_gets_one_message(tmp_path, capsys):
    assert batch(write_scan(tmp_path / "a.nrrd"), write_scan(tmp_path / "b.nrrd")) == 2
    (message,) = capsys.readouterr().err.splitlines()
    assert "folder for the results" in message
