"""What a first-time user sees and does in the panel, with the jobs run in this process."""

import subprocess
import sys
from contextlib import nullcontext
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import slicer
from PySide6 import QtWidgets
from slicer_side import scenes
from slicer_side.places import ROOT
from slicer_side.scenes import dti_node, dwi_node, folders, named, shown, voxels

import DTRegularizationLib as dt
from DTRegularizationLib._tasks.flow_tensor import flow_tensor

# isort: split
from DTRegularizationSlicer.text.labels import heading, withLabels

pytestmark = pytest.mark.usefixtures("in_process", "blank_report")


@pytest.fixture
def dti(user):
    node = dti_node(scenes.bundle(scenes.grid_with()))
    user.widget.panel.refresh()
    user.click("use_every_voxel")
    return node


def lines(node):
    return node.GetPolyData().GetNumberOfLines()


def models():
    return [
        n for n in slicer.util.getNodesByClass("vtkMRMLModelNode") if not n.GetHideFromEditors()
    ]


def test_the_first_screen_is_short_and_shows_the_warnings_of_its_input(user, world):
    dwi_node(scenes.noisy_scan())
    user.widget.panel.refresh()
    widgets = user.window.findChildren(QtWidgets.QWidget)
    seen = {w.objectName() for w in widgets if w.isVisible()} - {"", "qt_spinbox_lineedit"}
    loading = {"import", "dicom", "sample", "run.input", "run.input.about"}
    cleaning = {"run.method", "run.summary", "run.strength", "mask", "preview", "run"}
    assert seen == loading | cleaning | {"manual"}
    user.choose_method("run", "ols")
    user["track.min_fa"].value = 1
    user.run("run")
    assert "No fibers were found" in user.reads("run.warnings")
    assert "“Stopping FA”" in user.reads("run.warnings") and "_" not in user.reads("run.warnings")
    dwi_node(scenes.noisy_scan(), name="other")
    user.choose("run.input", "other")
    assert not user.reads("run.warnings")
    user.choose("run.input", "scan")
    assert "No fibers were found" in user.reads("run.warnings")


def test_a_spin_box_has_its_unit_and_can_be_left_automatic(user, dti):
    def options():
        return user.widget.panel.choices.call("track").options

    box = user["track.step"]
    assert box.suffix() == " mm" and not box.isEnabled() and "step" not in options()
    user.click("track.step.unset")
    user.type("track.step", "0.75")
    assert options()["step"] == 0.75
    user.click("track.step.unset")
    assert "step" not in options() and user["track.max_angle"].suffix == " degrees"


def test_apply_and_preview_correct_unless_told_not_to(user):
    scan, _ = scenes.jolted_scan()
    dwi_node(scan)
    user.widget.panel.refresh()
    user.choose_method("run", "ols")
    tissue = dt.fit(scan, method="ols").mask
    user.click("track.seed_count.unset")
    user.type("track.seed_count", "20")
    for expected in (dt.correct(scan), scan):
        truth = dt.fit(expected, method="ols", mask=tissue).matrices()
        for task, role in (("preview", "preview"), ("run", "tensors")):
            user.run(task)
            node = user.widget.panel.choices.result(role)
            error = np.abs(scenes.world_tensors(node) - truth)[scenes.computed(node)]
            assert np.quantile(error, 0.99) < 5e-6
        user.click("no_correct")
    assert set(folders()) == {"scan ols", "scan ols_1"}


def test_the_uncertainty_is_offered_with_the_automatic_method_alone(user, dwi):
    user.click("uncertainty")
    user.run("run")
    assert 0 < np.median(voxels(named("Uncertainty"))) < 20
    user.choose_method("run", "ols")
    assert not user["uncertainty"].isVisible()
    assert "uncertainty" not in user.widget.panel.choices.call("run").options


def test_runs_are_joined_and_belong_to_their_input(user, dwi):
    dwi_node(scenes.noisy_scan(), name="second")
    user.reach("run.input.2")
    assert not user["run.input.3"].isVisible()
    user.choose("run.input.2", "second")
    assert user["run.input.3"].isVisible()
    user.run("correct")
    assert named("Corrected DWI").GetNumberOfGradients() == 26
    assert "2 runs were joined" in user.reads("correct.status")
    user.choose("run.input", "Corrected DWI")
    assert user["run.input.2"].currentText() == "None"


def test_comparing_links_two_views_and_restores_them(user, dti, logic, world):
    logic.regularize(dti, strength=0, mask="none", short_names=True)
    red, yellow = (world.logics[name].GetSliceNode() for name in ("Red", "Yellow"))
    links, manager = world.logics["Yellow"].GetSliceCompositeNode(), slicer.app.layoutManager()
    red.SetFieldOfView(80, 80, 1)
    yellow.SetFieldOfView(50, 50, 1)
    user.widget.panel.refresh()
    for leave in (lambda: user.click("compare"), lambda: manager.setLayout(2)):
        user.click("compare")
        assert (shown(world, "Red"), shown(world, "Yellow")) == ("tensors", "DTI")
        assert yellow.GetOrientation() == "Axial" and links.GetLinkedControl()
        assert red.GetFieldOfView()[:2] == yellow.GetFieldOfView()[:2]
        assert red.GetFieldOfView()[0] < 60
        leave()
        user.wait_until(lambda: not user["compare"].isChecked())
        assert (red.GetFieldOfView()[:2], yellow.GetFieldOfView()[:2]) == ((80, 80), (50, 50))
        assert yellow.GetOrientation() == "Sagittal" and not links.GetLinkedControl()
        assert shown(world, "Yellow") == "tensors"
    assert manager.layout == 2


def test_the_texture_lies_in_the_red_views_slice(user, dti, world):
    red = world.logics["Red"]
    user["texture.scale"].value = 2
    for offset, plane in ((14, "automatic"), (-60, "axial")):
        red.GetSliceNode().SetSliceOffset(offset)
        user.choose("texture.slab", plane)
        user.run("texture")
        node = user.widget.panel.choices.result("texture")
        to_ras = scenes.matrix(node.GetIJKToRASMatrix)
        heights = np.argwhere(voxels(node)) @ to_ras[2, :3] + to_ras[2, 3]
        near = np.abs(heights - red.GetSliceOffset()) < 1
        assert near.sum() > 300 and (plane == "axial" or red.GetSliceOffset() == offset)


def test_new_glyphs_face_the_camera_and_are_not_buried(user, dwi, logic, world):
    camera = world.scene.AddNewNodeByClass("vtkMRMLCameraNode")
    camera.SetPosition(0, 500, 0)
    camera.SetViewUp(0, 0, 1)
    earlier = logic.track(dti_node(scenes.bundle(scenes.grid_with())), seed_count=5, mask="none")
    dwi_node(scenes.noisy_scan("ras", gradients=20), name="straight")
    user.choose("run.input", "straight")
    user.choose("enhance.orientations", "42")
    user.run("enhance")
    assert '"source": "scan"' in named("Enhanced DTI").GetAttribute("DTRegularization.Record")
    assert named("Glyphs").GetDisplayVisibility() and not earlier.GetDisplayVisibility()
    assert np.argmax(np.abs(camera.GetPosition())) == 2 and camera.GetViewUp()[1] > 0.99


def test_fibers_follow_a_seed_that_is_placed_and_moved(user, dti, logic, world):
    user.click("seed")
    points = user["track.seed_points"].currentNode()
    assert user["run"].isEnabled() and not user["track"].isEnabled()
    interaction = world.application.GetInteractionNode()
    assert interaction.GetCurrentInteractionMode() == interaction.Place
    assert world.application.GetSelectionNode().GetActivePlaceNodeID() == points.GetID()
    user["track.seed_radius"].value = 0
    points.AddControlPoint(3, -4, 5)
    user.wait_until(models)
    assert user.reads("track.status") == "Made 1 fiber." and user["track"].isEnabled()
    (fibers,) = models()

    def passes(point):
        return np.linalg.norm(slicer.util.arrayFromModelPoints(fibers) - point, axis=1).min() < 0.01

    points.SetNthControlPointPosition(0, 3, -4, 8)
    slicer.app.processEvents()
    assert passes((3, -4, 8)) and models() == [fibers]
    exact = dt.track(scenes.bundle(scenes.grid_with()), seed_points=[3, -4, 8], mask="none")
    user.wait_until(lambda: fibers.GetPolyData().GetNumberOfPoints() == len(exact.points))
    np.testing.assert_allclose(slicer.util.arrayFromModelPoints(fibers), exact.points, atol=1e-3)

    box = user.create("track.exclude", "Create new box")
    for centre, count in (((3, -4, 5), 0), ((3, -4, 22), 1)):
        box.SetCenter(*centre)
        points.SetNthControlPointPosition(0, 3, -4, 6 + count)
        slicer.app.processEvents()
        assert lines(fibers) == count
    # The field that is kept between moves must not outlast the tensors.
    voxels(dti)[...] = np.diag([0.3e-3, 0.3e-3, 0.3e-3])
    dti.GetImageData().Modified()
    points.SetNthControlPointPosition(0, 3, -4, 5)
    slicer.app.processEvents()
    assert not lines(fibers) and "No fibers" in user.reads("track.warnings")
    user.click("track.follow_seeds")
    points.SetNthControlPointPosition(0, 3, -4, 6)
    stamp = fibers.GetPolyData()
    slicer.app.processEvents()
    assert fibers.GetPolyData() is stamp


def test_followed_fibers_heed_settings_and_names_and_hide_nothing(user, dti, logic):
    other = logic.track(dti, seed_count=5, mask="none")
    points = user.place_seed(3, -4, 5)
    fibers = named("Seed 1 fibers")
    assert lines(fibers) == 33 and not other.GetDisplayVisibility()
    other.SetDisplayVisibility(True)
    user.run("measure")
    other.SetDisplayVisibility(True)
    user["track.seed_radius"].value = 0
    user.wait_until(lambda: lines(fibers) == 1)
    points.SetName("Left")
    user.wait_until(lambda: user["measure.fibers"].currentText() == "Latest: Left fibers")
    assert other.GetDisplayVisibility() and "measure again" in user.reads("measure.stale")


def test_each_scan_keeps_its_own_choices_and_results(user, dwi, world, tmp_path):
    def choices():
        menus = ("mask", "track.seed_points", "input.fix_gradients", "measure.fibers")
        return [user[name].currentText() for name in menus]

    scenes.volume_node(scenes.grid_with(), scenes.block(), name="brain")
    user.choose("mask", "brain")
    user.choose_method("run", "ols")
    user.run("run")
    user.run("preview")
    user.place_seed(3, -4, 5)
    user.choose("input.fix_gradients", "flip-x")
    first = slicer.util.arrayFromModelPoints(named("Seed 1 fibers")).copy()
    dwi_node(scenes.noisy_scan(), name="second")
    user.choose("run.input", "second")
    assert choices() == ["Automatic", "None", "no", "None"]
    assert not named("Seed 1").GetDisplayVisibility()
    user.click("use_every_voxel")
    user.run("preview")
    user.run("run")
    assert named("Preview").GetNodeReference("DTRegularization.Input") is dwi
    user.choose("track.seed_points", "Seed 1")
    named("Seed 1").SetNthControlPointPosition(0, 3, -4, 8)
    user.wait_until(lambda: named("Seed 1 fibers_1"))
    assert np.array_equal(slicer.util.arrayFromModelPoints(named("Seed 1 fibers")), first)
    user.run("measure")
    assert not user.reads("measure.warnings")
    user.choose("measure.fibers", "Seed 1 fibers")
    user.run("measure")
    assert "traced in another scan, “scan”" in user.reads("measure.warnings")
    user.choose("run.output", "DTI")
    assert not user["run"].isEnabled() and "another scan" in user.reads("run.reason")
    world.reopen(tmp_path / "scene.mrb")
    user.choose("run.input", "scan")
    assert choices() == ["brain", "Seed 1", "flip-x", "Latest: Seed 1 fibers"]
    assert shown(world, "Red") == "DTI" and named("Seed 1 fibers").GetDisplayVisibility()


def test_the_followed_fibers_of_a_version_1_scene_go_on_following(user, dti, logic, world):
    fibers = logic.track(dti, seed_points=[3, -4, 5], mask="none")
    points = world.scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    points.AddControlPoint(3, -4, 5)
    node = logic.getParameterNode()
    node.SetParameter("version", "1")
    node.SetNodeReferenceID("track.streamlines.seed_points", points.GetID())
    node.SetNodeReferenceID("track.followed", fibers.GetID())
    user.widget.panel.refresh()
    points.SetNthControlPointPosition(0, 3, -4, 8)
    user.wait_until(lambda: lines(fibers) == 33)
    assert models() == [fibers] and not user.reads("complaint")


def test_a_profile_starts_at_the_chosen_end(user, dti):
    user.place_seed(3, -4, 5)
    starts = {}
    for end, table in (("left", "Profile"), ("right", "Profile_1")):
        user.choose("measure.start", end)
        user.run("measure")
        starts[end] = scenes.column(named(table), "r_mm")[0]
    assert starts["left"] + 10 < starts["right"]


def test_the_panels_table_has_headings_and_units(user, dti, logic):
    user.run("measure")
    rounded, exact = named("Measurements"), logic.measure(dti)["measurements"]
    for table, name, unit, value in (
        (rounded, "md_mean_um2_ms", "10⁻³ mm²/s", 0.7667),
        (exact, "md_mean", "mm²/s", pytest.approx(2.3e-3 / 3)),
    ):
        assert (table.GetColumnTitle(name), table.GetColumnUnitLabel(name)) == ("MD mean", unit)
        assert table.GetTable().GetColumnByName(name).GetValue(0) == value
    assert heading("some_new_length_mm") == ("Some new length", "mm")
    assert heading("outside_mm3") == ("Volume outside the scan", "mm³")


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("Lower min_length or min_fa.", "Lower “Minimum length” or “Stopping FA”."),
        ("Raise iterations or tolerance.", "Raise “Most iterations” or “Tolerance”."),
        ("Give a longer step.", "Give a longer “Step length”."),
        ("The option include is empty.", "The option “Must pass through” is empty."),
        (
            "Give --max-b 900 or --no-correct.",
            "Give “Highest b-value” 900 or “Skip motion correction”.",
        ),
        ("/a/min_fa/max_b.nii and “my min_fa” include noise in 3 iterations.", None),
    ],
)
def test_messages_name_the_panels_labels_and_leave_other_words(message, expected):
    assert withLabels(message) == (expected or message)


def test_a_new_box_is_in_the_middle_of_the_red_view_and_can_be_measured(user, dti, world):
    world.logics["Red"].GetSliceNode().JumpSliceByCentering(5, -2, 4)
    box = user.create("measure.regions", "Create new box")
    np.testing.assert_allclose(box.GetCenter(), (5, -2, 4), atol=1e-6)
    user.run("measure")
    table = named("Measurements")
    assert world.application.GetSelectionNode().GetActiveTableID() == table.GetID()
    volume = table.GetTable().GetColumnByName("volume_mm3").GetValue(0)
    assert volume == pytest.approx(15**3, rel=0.05)


def test_the_flow_tensor_of_a_published_run_is_shown_as_glyphs(user, dti, world):
    user.choose_method("run", "eigenvalues")
    user.click("run.published")
    user.run("run")
    user.run("flow")
    given = scenes.bundle(scenes.grid_with())
    expected = flow_tensor(dt.regularize(given, method="eigenvalues", published=True, mask="none"))
    node = named("Flow tensor")
    np.testing.assert_allclose(scenes.world_tensors(node), expected.matrices(), atol=2e-6)
    assert shown(world, "Red") == "Flow tensor" and node.GetNthDisplayNode(1).GetVisibility()


def test_sample_data_gets_the_sample(user, dwi, monkeypatch):
    from DTRegularization import DTRegularization

    sources = []
    logic = SimpleNamespace(registerCustomSampleDataSource=lambda **source: sources.append(source))
    monkeypatch.setitem(sys.modules, "SampleData", SimpleNamespace(SampleDataLogic=logic))
    DTRegularization(SimpleNamespace())
    for function in slicer.app.at_startup:
        function()
    (source,) = sources
    assert Path(source["thumbnailFileName"]).is_file() and source["uris"] == source["fileNames"]
    scan = scenes.noisy_scan()
    session = scan, scenes.part_of(scan, [0]), dt.Volume(scan.grid, scan.signal[..., 0]), None
    monkeypatch.setattr("DTRegularizationSlicer.child.tasks.distorted_session", lambda: session)
    monkeypatch.setattr(slicer.util, "tryWithErrorDisplay", lambda *_, **__: nullcontext())
    source["customDownloader"](source)
    user.widget.panel.refresh()
    assert user["run.input"].currentText() == "Sample DWI"
    assert user["anatomy"].currentText() == "Sample DWI anatomy"


def test_every_text_of_the_panel_is_translated(tmp_path):
    code = """
import sys, slicer, slicer_side.places
from slicer_side.stand_in import i18n
i18n.marks = "«", "»"
from PySide6 import QtWidgets
from slicer_side import clicking, scenes
from slicer_side.stand_in.application import Application
world = scenes.World(sys.argv[1])
slicer.app = Application(sys.argv[1], world.application, {})
user = clicking.User()
for widget in user.window.findChildren(QtWidgets.QWidget):
    names = ["toolTip", "title", "placeholderText", "suffix"]
    names += ["text"] * isinstance(widget, QtWidgets.QLabel | QtWidgets.QAbstractButton)
    texts = [widget.property(name) for name in names] + [a.text() for a in widget.actions()]
    if isinstance(widget, QtWidgets.QComboBox):
        texts = [widget.itemText(index) for index in range(widget.count())]
    print(*(ascii(text) for text in texts if text), sep="\\n")
user.leave()
world.close()
"""
    said = subprocess.check_output([sys.executable, "-c", code, tmp_path], cwd=ROOT / "Testing")
    texts = said.decode().split("\n")
    assert len(set(texts)) > 150
    assert not [text for text in texts if text and "\\xab" not in text]
