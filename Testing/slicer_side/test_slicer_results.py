"""Where results go, and the logic's correction, regions and tables."""

import json
from pathlib import Path

import numpy as np
import pytest
import slicer
from slicer_side import scenes
from slicer_side.scenes import (
    block,
    column,
    dti_node,
    dwi_node,
    folders,
    named,
    voxels,
    world_tensors,
)
from vtk.util.numpy_support import vtk_to_numpy

import DTRegularizationLib as dt

pytestmark = pytest.mark.usefixtures("blank_report")

QUICK = {"method": "ols", "mask": "none", "correct": False, "seed_count": 10}
RUN = {"DTI", "Plain DTI", "FA", "MD", "Colour FA", "Mask", "Fibers", "Report"}


def test_each_run_has_a_folder_under_the_study_and_later_steps_join_it(logic, world, tmp_path):
    dwi, tree = dwi_node(scenes.noisy_scan()), world.scene.GetSubjectHierarchyNode()
    study = tree.CreateStudyItem(tree.CreateSubjectItem(tree.GetSceneItemID(), "subject"), "study")
    tree.CreateItem(tree.CreateHierarchyItem(study, "series", "Series"), dwi)
    first = logic.run(dwi, short_names=True, **QUICK)
    logic.maps(first["tensors"], names="rd", short_names=True)
    logic.regularize(first["tensors"], method="spd", iterations=1)
    world.reopen(tmp_path / "scene.mrb")
    assert folders() == {"scan ols": RUN | {"RD"}, "DTI spd": {"DTI spd"}}
    tree = world.scene.GetSubjectHierarchyNode()
    for name in ("FA", "DTI spd"):
        folder = tree.GetItemParent(tree.GetItemByDataNode(named(name)))
        assert tree.GetItemName(tree.GetItemParent(folder)) == "study"


def test_an_output_is_overwritten_with_its_companions_but_never_an_input(logic, world, tmp_path):
    scan = scenes.noisy_scan()
    dwi = dwi_node(scan)
    logic.run(dwi, short_names=True, **QUICK)
    world.reopen(tmp_path / "scene.mrb")
    dwi, output, before = named("scan"), named("DTI"), world.contents()
    made = logic.run(dwi, output=output, **QUICK | {"method": "wls"})
    assert made["tensors"] is output and made["fa"] is named("FA") and world.contents() == before
    expected = dt.fit(scan, method="wls", mask="none")
    np.testing.assert_allclose(world_tensors(output), expected.matrices(), atol=1e-7)
    np.testing.assert_allclose(voxels(named("FA")), dt.maps(expected)["fa"].data, atol=1e-4)
    assert folders() == {"scan wls": RUN}

    voxels(made["mask"])[...] = 2 * block()
    again = logic.run(dwi, output=output, **QUICK | {"mask": made["mask"]})
    assert again["mask"] is not made["mask"] and voxels(made["mask"]).max() == 2
    logic.fit(dwi, output=output, method="ols", mask="none")
    assert folders() == {"scan ols": {"DTI", "Mask"}}
    with pytest.raises(dt.InputError, match="both input and output"):
        logic.regularize(output, output=output)
    with pytest.raises(dt.InputError, match="The output is “scan”, a DWI volume"):
        logic.regularize(output, output=dwi)


def test_a_failure_leaves_the_output_as_it_was(logic, monkeypatch):
    def fail(item):
        raise MemoryError

    dwi = dwi_node(scenes.noisy_scan())
    output = logic.run(dwi, **QUICK)["tensors"]
    before = voxels(output).copy()
    monkeypatch.setattr("DTRegularizationSlicer.scene.contents.to_polydata", fail)
    with pytest.raises(MemoryError):
        logic.run(dwi, output=output, **QUICK | {"method": "wls"})
    assert np.array_equal(voxels(output), before)


@pytest.mark.parametrize(
    ("release", "dti", "fa_map"), [("0.1.0", "scan spd", "scan spd FA"), ("0.2.0", "DTI", "FA")]
)
def test_a_scene_of_a_release_opens_whole_and_goes_on(
    in_process, user, world, logic, release, dti, fa_map
):
    saved = Path(__file__).parent / f"released/scene-{release}.mrb"
    assert world.scene.ReadFromMRB(str(saved), True)
    menus = ("run.input", "mask", "mask.segment", "track.seed_points")
    assert [user[name].currentText() for name in menus] == ["scan", "segments", "brain", "seeds"]
    assert user["run.method"].currentText().startswith("Positive-definite")
    assert (user["run.strength"].value, user["track.min_fa"].value) == (0.5, 0.125)
    assert (user["run.iterations"].value(), user["run.tensor_noise"].value()) == (7, 1.25e-5)
    assert user["maps.rd"].isChecked() and not user.reads("complaint")
    assert user["compare"].isEnabled() and user["report"].isEnabled()
    old = named(dti)
    before, fa = world_tensors(old), voxels(named(fa_map)).copy()
    method = "regularize spd strength=0.5 iterations=7"
    method += " tolerance=0.002" if release == "0.1.0" else ""  # That release's default.
    assert column(logic.measure(old)["measurements"], "method") == [method]
    dwi_node(scenes.noisy_scan(), name="other")
    user.choose("run.input", "other")
    assert (user["mask"].currentText(), user["run.strength"].value) == ("Automatic", 0.5)
    user.choose("run.input", "scan")
    assert logic.getParameterNode().GetParameter("version") == "2"
    assert user["mask.segment"].currentText() == "brain"
    user.choose("run.output", dti)
    user.run("run")
    np.testing.assert_allclose(world_tensors(old), before, atol=5e-5)
    record = json.loads(old.GetAttribute("DTRegularization.Record"))
    saved = {"strength": 0.5, "iterations": 7, "tensor_noise": 1.25e-5, "min_fa": 0.125}
    assert record["requested"].items() >= (saved | {"correct": True}).items()
    if release == "0.1.0":  # Its maps are not tied to their tensors, and stay.
        assert np.array_equal(voxels(named(fa_map)), fa)
    else:  # Made anew, on the scan's grid. Slicer reverses the slices of a saved left-handed map.
        np.testing.assert_allclose(voxels(named(fa_map)), fa[:, :, ::-1], atol=1e-4)


def test_correct_joins_runs_as_the_library_does_and_tabulates_the_poses(logic):
    scan, moved = scenes.jolted_scan()
    halves = [scenes.part_of(scan, part) for part in (slice(7), [0, *range(7, 13)])]
    nodes = [dwi_node(half, name=name) for half, name in zip(halves, "ab", strict=True)]
    made, expected = logic.correct(nodes), dt.correct(halves)
    np.testing.assert_allclose(voxels(made), expected.signal, atol=0.01 * expected.signal.max())
    frame = scenes.matrix(made.GetMeasurementFrameMatrix)[:3, :3]
    turned = vtk_to_numpy(made.GetDiffusionGradients()) @ frame.T
    np.testing.assert_allclose(turned, expected.gradients.directions, atol=1e-3)
    displacement = np.array(column(named("a poses"), "displacement_mm"))
    assert list(np.flatnonzero(displacement > 2)) == [number + 1 for number in moved]
    assert folders() == {"a corrected": {"a corrected", "a poses"}}


def test_runs_of_perpendicular_phase_encodings_are_refused(logic, tmp_path):
    nodes = []
    for name, sense in (("ap", "j-"), ("lr", "i")):
        dt.save(scenes.noisy_scan(), tmp_path / f"{name}.nii")
        (tmp_path / f"{name}.json").write_text(json.dumps({"PhaseEncodingDirection": sense}))
        nodes.append(logic.load(tmp_path / f"{name}.nii"))
    with pytest.raises(dt.InputError, match="perpendicular"):
        logic.correct(nodes)
    with pytest.raises(dt.InputError, match="given as two runs"):
        logic.correct([nodes[0], nodes[0]])


def test_the_uncertainty_is_a_map_beside_the_result(logic):
    scan = scenes.noisy_scan()
    made = logic.run(dwi_node(scan), **QUICK | {"method": "auto", "uncertainty": True})
    expected = dt.fit(scan, mask="none", uncertainty=True).record.maps["uncertainty"]
    np.testing.assert_allclose(voxels(made["uncertainty"]), expected.data, atol=0.05)


def test_a_segment_inside_another_is_still_a_region_of_its_own(logic):
    truth = scenes.bundle(scenes.grid_with("ras"), (1, 0, 0))
    small, large = block((7, 5, 4), (2, 2, 2)), block()
    large[7:9, 5:7, 4:6] = True
    node, segments = dti_node(truth), scenes.segmentation_node(truth.grid, small=small, large=large)
    fibers = logic.track(node, include=segments, mask="none")
    assert fibers.GetPolyData().GetNumberOfLines() == 2 * 2 * scenes.SHAPE[0]
    segments.GetSegmentation().AddEmptySegment("", "blank")
    with pytest.warns(dt.DataWarning, match="“blank” is empty"):
        table = logic.measure(node, regions=segments, mask="none")["measurements"]
    assert column(table, "name") == ["small", "large"]
    assert column(table, "voxels") == [small.sum(), large.sum()]


def test_a_bundle_gets_a_table_and_a_plot_of_its_profile(logic, world, tmp_path):
    grid = scenes.grid_with("ras")
    along = np.linspace(0.8e-3, 2e-3, grid.shape[0])[:, None, None, None, None]
    matrices = 0.3e-3 * np.eye(3) + along * np.diag([1, 0, 0]) * np.ones((*grid.shape, 1, 1))
    truth = dt.TensorField.from_matrices(grid, matrices)
    node = logic.fit(dwi_node(dt.simulate(truth, snr=None)), method="ols", mask="none")
    fibers = logic.track(node, seed_points=[3, -4, 5], seed_radius=2)
    # Fibers under a transform are measured where the views show them.
    slicer.util.arrayFromModelPoints(fibers)[:, 0] -= 12
    fibers.SetAndObserveTransformNodeID(scenes.transform_node(np.eye(3), (12, 0, 0)).GetID())
    made = logic.measure(node, fibers=fibers)
    logic.measure(node, fibers=fibers, output=made["measurements"])
    assert column(made["measurements"], "fibers") == [33]
    assert column(made["measurements"], "method") == ["fit ols"]
    world.reopen(tmp_path / "scene.mrb")
    (chart,) = slicer.util.getNodesByClass("vtkMRMLPlotChartNode")
    series = chart.GetPlotSeriesNode()
    x, y = (
        np.array(column(series.GetTableNode(), name))
        for name in (series.GetXColumnName(), series.GetYColumnName())
    )
    fa = dt.maps(truth, names=["fa"], mask="none")["fa"].data[:, 0, 0]
    assert len(x) == 100 and x[-1] == pytest.approx(31, abs=1.5)
    np.testing.assert_allclose(np.sort(y)[[0, -1]], fa[[0, -1]], atol=0.01)


def test_fibers_keep_their_grid_through_trx(logic, tmp_path):
    truth = scenes.bundle(scenes.grid_with())
    made = logic.track(dti_node(truth), seed_count=10, mask="none")
    logic.save(made, tmp_path / "a.trx")
    logic.save(logic.load(tmp_path / "a.trx"), tmp_path / "b.trx")
    found = dt.load(tmp_path / "b.trx")
    assert found.grid.matches(truth.grid)
    np.testing.assert_allclose(found.points, slicer.util.arrayFromModelPoints(made), atol=0.02)


def test_a_dicom_folder_opens_without_its_name(logic, data, tmp_path):
    folder = tmp_path / "Doe_Jane"
    folder.symlink_to(data / "prisma/ortho-dicom")
    node = logic.load(folder)
    assert node.GetNumberOfGradients() == 21 and node.GetName() == "DICOM series"
    assert "Jane" not in node.GetAttribute("DTRegularization.Record")
