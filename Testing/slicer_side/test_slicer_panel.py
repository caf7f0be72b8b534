"""The panel's own code in real Qt, on a real scene, with real child processes."""

import os
import select
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import slicer
from PySide6 import QtWidgets
from slicer_side import scenes
from slicer_side.places import MODULE_FOLDER
from slicer_side.scenes import block, computed, dti_node, dwi_node, named, shown, world_tensors
from slicer_side.stand_in.pythonqt import desktop

import DTRegularizationLib as dt
from DTRegularizationLib._methods import METHODS, methods_of, run_methods
from DTRegularizationLib._phantoms import head_phantom, mean_direction_error


def temporary_files():
    return list(Path(slicer.app.temporaryPath).iterdir())


def test_from_the_sample_to_the_report(user, world, tmp_path):
    assert not user["run"].isEnabled() and "Open a scan" in user.reads("run.reason")
    user.run("sample")
    assert user["run.input"].currentText() == "Sample DWI"
    assert user["run.method"].currentText() == "Automatic"
    user.click("run")
    assert user["run.cancel"].isVisible() and not user["correct"].isEnabled()
    assert not user.reads("import.reason") and not user.reads("run.reason")
    user.wait_until(lambda: 0 < user["run.progress"].value() < 100)
    user.finish()
    assert user.reads("run.status").startswith("Made ") and not user.reads("run.warnings")
    assert not user["run.cancel"].isVisible() and not temporary_files()
    assert shown(world, "Red") == shown(world, "Yellow") == "DTI"
    for said in ("The volumes were aligned", "The reversed run showed", "lie on the anatomy"):
        assert said in user.reads("run.status")
    assert named("Fibers").GetDisplayVisibility()
    truth = head_phantom()
    before, after = (
        mean_direction_error(dt.TensorField.from_matrices(truth.grid, world_tensors(node)), truth)
        for node in map(named, ("Plain DTI", "DTI"))
    )
    assert after < before / 2

    user.click("report")
    page = Path(desktop.opened.pop())
    assert page.name == "report.html" and "Sample DWI" in page.read_text("utf-8")
    desktop.files[:] = [tmp_path / "kept"]
    user.click("report.save")
    assert desktop.proposed[-1] == "Sample_DWI_report.html"
    assert (tmp_path / "kept.html").read_text("utf-8") == page.read_text("utf-8")


def test_the_child_process_works_on_what_slicer_bundles(stock_python, tmp_path):
    code = """
import sys, time
from DTRegularizationSlicer.child.process import ChildProcess
from DTRegularizationSlicer.child.tasks import Request, library
child = ChildProcess(sys.argv[1])
child.start(Request("run", library.simulate(library.phantom(shape=(16, 16, 10))), {}, "scan"))
while child.running():
    time.sleep(0.02)
print(*child.answer().items, child.fraction)
"""
    said = subprocess.check_output(
        [stock_python, "-c", code, tmp_path], cwd=MODULE_FOLDER, text=True
    )
    assert said.split() == [
        "tensors",
        "plain",
        "fa",
        "md",
        "color",
        "mask",
        "fibers",
        "report",
        "1.0",
    ]
    assert not list(tmp_path.iterdir())


def test_given_tensors_are_compared_at_the_results_contrast_and_get_their_own_back(user, logic):
    given = dti_node(scenes.bundle(scenes.grid_with()))
    display, result = given.GetDisplayNode(), logic.regularize(given, strength=0).GetDisplayNode()
    user.wait_until(user["compare"].isEnabled)
    user.click("compare")
    assert (display.GetWindow(), display.GetLevel()) == (result.GetWindow(), result.GetLevel())
    user.click("compare")
    assert display.GetAutoWindowLevel()


def test_every_method_shows_its_own_options_and_no_others(user, dwi):
    def check(stage, methods):
        options = {option.name for method in METHODS for option in method.options}
        controls = {
            name: found[0]
            for name in options
            if (found := user.window.findChildren(QtWidgets.QWidget, f"{stage}.{name}"))
        }
        user.reach(f"{stage}.defaults")
        for method in methods:
            if len(methods) > 1:
                assert user[f"{stage}.method"].count() == len(methods)
                user.choose_method(stage, method.name)
            visible = {name for name, control in controls.items() if control.isVisible()}
            own = [option for option in method.options if option.name != "basis"]
            assert visible == {option.name for option in own}
            assert all(each.help in controls[each.name].toolTip() for each in own)

    check("run", run_methods(True))
    for stage in ("track", "enhance", "texture"):
        check(stage, methods_of(stage))
    dti_node(scenes.bundle(scenes.grid_with()))
    user.choose("run.input", "tensors")
    check("run", run_methods(False))


def test_the_controls_reach_the_method(in_process, blank_report, user, dwi):
    scan = scenes.noisy_scan()
    scenes.segmentation_node(scan.grid, other=block((12, 9, 6), (3, 4, 3)), brain=block())
    user.choose("mask", "segments")
    user.choose("mask.segment", "brain")
    named("segments").SetName("renamed")
    user.choose_method("run", "spd")
    user["run.strength"].value = 0.5
    user.type("run.iterations", "3")
    user.choose("run.penalty", "Tikhonov")
    user.run("run")
    plain = dt.fit(scan, method="wls", mask=block())
    expected = dt.regularize(plain, method="spd", strength=0.5, iterations=3, penalty="tikhonov")
    np.testing.assert_allclose(world_tensors(named("DTI")), expected.matrices(), atol=1e-6)


def test_the_later_sections_work_on_the_latest_result(in_process, user, dwi, logic, world):
    assert not user["track"].isEnabled() and "Press Apply first" in user.reads("track.reason")
    logic.fit(dwi, method="wls", mask="none")
    points = world.scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode", "points")
    user.choose("track.seed_points", "points")
    assert not user["track"].isEnabled() and "not placed yet" in user.reads("track.reason")
    points.AddControlPoint(3, -4, 5)
    user.wait_until(user["track"].isEnabled)
    for name in ("fa", "md", "color"):
        user.click(f"maps.{name}")
    assert user.reads("maps.reason") == "Tick at least one map."
    user.click("maps.rd")
    user.run("maps")
    assert shown(world, "Red") == "RD" and not named("FA")
    user.choose("enhance.orientations", "42")
    user.run("enhance")
    user.choose("track.input", "Peaks")
    user.run("track")
    assert named("points fibers").GetPolyData().GetNumberOfLines() >= 1
    user["texture.scale"].value = 2
    user.run("texture")
    assert shown(world, "Red") == "Texture"


def test_a_preview_follows_the_red_slice_and_replaces_the_last(in_process, user, dwi, world):
    grid = scenes.grid_with()
    user.choose_method("run", "ols")
    world.logics["Red"].GetSliceNode().SetSliceOffset(12)
    user.run("preview")
    heights = grid.to_world(np.argwhere(computed(named("Preview"))))[:, 2]
    reach = 3.5 * np.abs(grid.affine[2, :3]).max()
    assert 12 - reach <= heights.min() < 13 - reach and 11 + reach < heights.max() <= 12 + reach
    assert (shown(world, "Red"), shown(world, "Yellow")) == ("Plain preview", "Preview")
    scenes.volume_node(grid, block(), name="region")
    user.choose("preview.region", "region")
    user.run("preview")
    before, after = sorted(
        slicer.util.getNodesByClass("vtkMRMLDiffusionTensorVolumeNode"), key=lambda n: n.GetName()
    )
    assert np.array_equal(computed(after), block())
    assert (shown(world, "Red"), shown(world, "Yellow")) == (before.GetName(), after.GetName())


@pytest.mark.parametrize("how", ["button", "delete", "close", "unload", "killed"])
def test_an_interrupted_job_leaves_no_node_file_or_process(user, dwi, world, how):
    before = world.contents()
    user.start("run")
    process = user.widget.panel.job.child._process
    assert temporary_files()
    interrupt, message = {
        "button": (lambda: user.click("run.cancel"), "Cancelled."),
        "delete": (lambda: world.scene.RemoveNode(dwi), "the input was deleted"),
        "close": (lambda: world.scene.Clear(0), "the scene was closed"),
        "unload": (user.widget.cleanup, "Cancelled."),
        "killed": (lambda: os.kill(process.pid, signal.SIGKILL), "lack of memory"),
    }[how]
    interrupt()
    user.finish()
    assert message in user.reads("run.status")
    assert process.poll() == -signal.SIGKILL
    assert world.contents() <= before and not temporary_files()
    assert user["run"].isEnabled() == (how not in ("delete", "close"))


def test_cancel_also_ends_the_interpreter_behind_a_launcher(user, dwi, tmp_path, monkeypatch):
    launcher, pipe = tmp_path / "launcher", tmp_path / "pipe"
    os.mkfifo(pipe)
    launcher.write_text(f"#!/bin/sh\nsleep 120 > '{pipe}' &\nwait\n")
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    user.click("run")
    with pipe.open("rb") as reader:
        user.click("run.cancel")
        # The pipe reaches its end only when the launcher's child is gone.
        assert select.select([reader], [], [], 30)[0]


def test_a_kill_behind_a_launcher_is_put_down_to_memory(user, dwi, tmp_path, monkeypatch):
    # What CTK's launcher does when a signal ends its child.
    launcher = tmp_path / "launcher"
    complaint = "error: [python-real] exit abnormally - Report the problem."
    launcher.write_text(f"#!/bin/sh\necho '{complaint}' >&2\nexit 1\n")
    launcher.chmod(0o755)
    monkeypatch.setattr(sys, "executable", str(launcher))
    user.run("run")
    assert "lack of memory" in user.reads("run.status")


def test_a_refusal_and_a_crash_are_shown_and_leave_nothing(user, dwi, world, monkeypatch, tmp_path):
    before = world.contents()
    user.choose_method("run", "direct")
    user.run("run")
    assert "exactly 6" in user.reads("run.status") and "log" not in user.reads("run.status")
    (tmp_path / "numpy.py").write_text("raise RuntimeError('a broken install')")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    user.run("run")
    assert "The computation failed: RuntimeError: a broken install" in user.reads("run.status")
    assert world.contents() == before and not temporary_files() and user["run"].isEnabled()


def test_a_wrong_saved_number_disables_apply_until_it_is_mended(user, dwi):
    user.widget.panel.choices.setText("fit.auto.noise", "1,5")
    user.wait_until(lambda: not user["run"].isEnabled())
    assert user.reads("run.reason") == "Noise level is “1,5”; give a number, 0 or more."
    user.click("run.defaults")
    assert user["run"].isEnabled() and user["run.noise.unset"].isChecked()


def test_deleting_the_mask_does_not_choose_another(user, dwi, world):
    for name in ("first", "second", "third"):
        scenes.volume_node(scenes.grid_with(), block(), name=name)
    user.choose("mask", "second")
    world.scene.RemoveNode(named("second"))
    assert user["mask"].currentText() == "Automatic"
    assert user.widget.panel.choices.call("run").options["mask"] == "none"


def test_settings_survive_saving_the_scene(user, dwi, world, tmp_path):
    dwi_node(scenes.noisy_scan(), name="newer")
    scenes.segmentation_node(scenes.grid_with(), other=~block(), brain=block())
    user.choose("mask", "segments")
    user.choose("mask.segment", "brain")
    user.choose_method("run", "coulon")
    user["run.strength"].value = 1.5
    user["track.min_fa"].value = 0.25
    assert world.scene.WriteToMRB(str(tmp_path / "scene.mrb"))
    world.scene.Clear(0)
    assert user["run.method"].currentText() == "Automatic" and user["track.min_fa"].value == 0.15
    assert world.scene.ReadFromMRB(str(tmp_path / "scene.mrb"), True)
    menus = ("run.input", "mask", "mask.segment", "run.method")
    assert [user[name].currentText() for name in menus] == [
        "scan",
        "segments",
        "brain",
        "Directions, then eigenvalues (Coulon 2004)",
    ]
    assert (user["run.strength"].value, user["track.min_fa"].value) == (1.5, 0.25)
    assert user.widget.logic.getParameterNode().GetParameter("version") == "2"


def test_settings_from_another_release_are_pointed_out_and_kept(user, dwi, logic):
    node = logic.getParameterNode()
    user["run.strength"].value = 0.5
    node.SetParameter("fit.auto.magic", "1")
    user.wait_until(lambda: "fit.auto.magic" in user.reads("complaint"))
    assert user["run"].isEnabled()
    user.click("discard")
    assert not node.GetParameter("fit.auto.magic") and node.GetParameter("fit.auto.strength")
    node.SetParameter("fit.method", "magic")
    user.wait_until(lambda: "“magic” is not in this release" in user.reads("run.reason"))
    node.SetParameter("version", "3")
    user.wait_until(lambda: "format version “3”" in user.reads("complaint"))
    assert not user["run"].isEnabled() and node.GetParameter("fit.method") == "magic"
    user.click("discard")
    user.choose("run.input", "scan")
    assert user["run"].isEnabled() and not user.reads("complaint")


def test_import_and_export(user, tmp_path, monkeypatch):
    truth, folder = scenes.bundle(scenes.grid_with()), tmp_path / "out"
    dt.save(truth, tmp_path / "<b>t.nii.gz", layout="mrtrix")
    folder.mkdir()
    desktop.files[:] = [tmp_path / "<b>t.nii.gz", "", folder / "a.nii.gz", folder / "b.nii.gz"]
    user.choose("read.layout", "MRtrix3")
    user.run("import")
    assert user["run.input"].currentText() == "<b>t"
    assert user["read.layout"].currentText() == "automatic"
    assert user["import.status"].textFormat().name == "PlainText"
    user.choose("export.layout", "FSL")
    user.run("export")
    user.start("export")
    user.click("export.cancel")
    user.run("export")
    assert [file.name for file in folder.iterdir()] == ["b.nii.gz"]
    proposed = [tmp_path / "_b_t.nii.gz", tmp_path / "_b_t.nii.gz", folder / "_b_t.nii.gz"]
    assert desktop.proposed[-3:] == list(map(str, proposed))
    exported = dt.load(folder / "b.nii.gz", layout="fsl")
    np.testing.assert_allclose(exported.components, truth.components, atol=2e-8)


def test_an_export_asks_before_it_replaces_gradient_files(user, dwi, tmp_path, monkeypatch):
    asked = []
    monkeypatch.setattr(slicer.util, "confirmOkCancelDisplay", lambda text, **_: asked.append(text))
    (tmp_path / "dwi.bvec").write_text("mine")
    desktop.files[:] = [tmp_path / "dwi.nii.gz"]
    user.run("export")
    assert "dwi.bvec" in asked[0] and (tmp_path / "dwi.bvec").read_text() == "mine"
    assert desktop.proposed[-1] == "scan.nrrd"


def test_nothing_is_installed_unasked_and_only_from_wheels(user, tmp_path, monkeypatch):
    installed, answers = [], [False, True, True, True]

    def install(requirements):
        installed.append(requirements)
        if len(installed) == 1:
            raise subprocess.CalledProcessError(1, "pip")

    monkeypatch.setattr(slicer.util, "confirmOkCancelDisplay", lambda *_, **__: answers.pop(0))
    monkeypatch.setattr(slicer.util, "pip_install", install)
    monkeypatch.setattr("DTRegularizationSlicer.panel.packages.isInstalled", lambda package: False)
    user.widget.enter()
    user.click("numba")
    assert not installed
    user.click("numba")
    assert {"numba>=0.61", f"numpy=={np.__version__}", "--only-binary=:all:"} <= set(installed[0])
    assert "Intel" in user.reads("numba.status") and "log" not in user.reads("numba.status")
    desktop.files[:] = [tmp_path / "fibers.trx", tmp_path]
    for name in ("import", "dicom"):
        user.start(name)
        user.click("import.cancel")
    assert [each[:-3] for each in installed[1:]] == [["nibabel", "trx-python"], ["dcm2niix"]]


def test_the_worker_ends_and_cleans_up_when_the_application_crashes(tmp_path):
    code = """
import os, sys
from DTRegularizationSlicer.child.process import ChildProcess
import DTRegularizationSlicer.child.process
child = ChildProcess(sys.argv[1])
# A request that never arrives keeps the worker busy.
DTRegularizationSlicer.child.process.store = lambda request, path: os.mkfifo(path)
child.start(None)
os._exit(0)
"""
    subprocess.run([sys.executable, "-c", code, tmp_path], cwd=MODULE_FOLDER, check=True)
    deadline = time.monotonic() + 60
    while list(tmp_path.iterdir()):
        assert time.monotonic() < deadline
        time.sleep(0.05)


def test_after_reload_the_old_panel_is_silent(user, dwi, logic, world):
    user.widget.cleanup()
    before = logic.getParameterNode().GetMTime()
    dwi_node(scenes.noisy_scan(), name="other")
    user.choose("run.input", "other")
    user.click("no_correct")
    user.click("run")
    assert logic.getParameterNode().GetMTime() == before and user.widget.panel.job is None


def test_the_module_has_its_icon_and_passes_its_self_test(
    in_process, blank_report, user, monkeypatch
):
    from DTRegularizationSlicer.child import tasks

    from DTRegularization import DTRegularization, DTRegularizationTest

    entry = SimpleNamespace()
    DTRegularization(entry)
    assert entry.icon.pixmap(32).width() == 32
    truth = dt.phantom(shape=(20, 20, 10))
    small = {"loaded": dt.simulate(truth, snr=10)}
    monkeypatch.setitem(tasks._TASKS, "sample", lambda *_: small)
    monkeypatch.setattr("DTRegularizationSlicer.selftest.head_phantom", lambda: truth)
    DTRegularizationTest().runTest()
    assert named("Sample DWI auto")
