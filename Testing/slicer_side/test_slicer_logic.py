"""The logic as a script uses it: no widget, and no slicer.app."""

import json
import re
import subprocess
import sys
import tempfile
from types import SimpleNamespace

import numpy as np
import pytest
import slicer
from slicer_side import scenes
from slicer_side.cli_xml import cli_xml
from slicer_side.places import ROOT
from slicer_side.scenes import block, dti_node, dwi_node, voxels, world_tensors

import DTRegularizationLib as dt


def test_the_public_names_are_these(logic):
    assert {name for name in vars(type(logic)) if not name.startswith("_")} == {
        *("fit", "regularize", "enhance", "maps", "track", "texture", "run", "load", "save"),
        *("correct", "measure", "flowTensor", "align"),
    }


def test_run_gives_the_librarys_result_as_named_nodes_with_a_record(logic):
    scan = scenes.noisy_scan()
    dwi, mask = dwi_node(scan), scenes.volume_node(scan.grid, block(), name="brain")
    made = logic.run(dwi, mask=mask, strength=0.5)
    expected = dt.fit(scan, mask=block(), strength=0.5)
    np.testing.assert_allclose(world_tensors(made["tensors"]), expected.matrices(), atol=1e-6)
    assert {role: (node.GetName(), node.GetNodeTagName()) for role, node in made.items()} == {
        "tensors": ("scan auto", "DiffusionTensorVolume"),
        "plain": ("scan plain fit", "DiffusionTensorVolume"),
        "fa": ("scan auto FA", "Volume"),
        "md": ("scan auto MD", "Volume"),
        "color": ("scan auto colour FA", "VectorVolume"),
        "mask": ("scan auto mask", "LabelMapVolume"),
        "fibers": ("scan auto fibers", "Model"),
        "report": ("scan auto report", "Text"),
    }
    assert np.array_equal(voxels(made["mask"]), block())
    record = json.loads(made["tensors"].GetAttribute("DTRegularization.Record"))
    assert record["format_version"] == 1
    assert record["requested"] == {"mask": "brain", "strength": 0.5}
    assert (record["input"], record["task"], record["method"]) == ("scan", "fit", "auto")
    assert logic.fit(dwi, mask=mask, strength=0).GetName() == "scan auto_1"


def test_the_later_steps_give_the_librarys_results(logic):
    tensors = dt.fit(scenes.noisy_scan(), method="wls", mask="none")
    node = dti_node(tensors)
    maps = logic.maps(node)
    for name, volume in dt.maps(tensors, names=("fa", "l3", "mode")).items():
        np.testing.assert_allclose(
            voxels(maps[name]), volume.data, rtol=1e-3, atol=1e-4 * volume.data.max()
        )
    texture, expected = logic.texture(node, scale=2), dt.texture(tensors, scale=2)
    np.testing.assert_allclose(voxels(texture), expected.data, atol=0.01 * expected.data.max())
    np.testing.assert_allclose(scenes.matrix(texture.GetIJKToRASMatrix), expected.grid.affine)
    crossings = logic.enhance(node, orientations=42, time=0.5)
    assert crossings["glyphs"].GetPolyData().GetNumberOfPolys() > 0
    line = slicer.util.arrayFromModelPoints(logic.track(crossings["peaks"], seed_points=[3, -4, 5]))
    chord = line[-1] - line[0]
    assert abs(chord @ (0.8, 0.6, 0)) > 0.98 * np.linalg.norm(chord) > 15


def test_a_tables_method_names_every_step_that_led_to_its_tensors(logic):
    fitted = logic.fit(dwi_node(scenes.noisy_scan()), method="wls", mask="none")
    smoothed = logic.regularize(fitted, method="spd", iterations=2)
    again = logic.run(smoothed, method="directions", iterations=2)["tensors"]
    column = logic.measure(again)["measurements"].GetTable().GetColumnByName("method")
    assert [step.split()[1] for step in column.GetValue(0).split(" + ")] == [
        "wls",
        "spd",
        "directions",
    ]


def test_a_fit_adds_its_residual_on_request(logic, world):
    scan = scenes.noisy_scan()
    logic.fit(dwi_node(scan), method="wls", mask="none", residual=True)
    expected = dt.fit(scan, method="wls", mask="none", residual=True).record.maps["residual"]
    found = voxels(world.scene.GetFirstNodeByName("scan wls residual"))
    np.testing.assert_allclose(found, expected.data, rtol=1e-3)


def test_fibers_are_a_bundle_where_slicerdmri_has_registered_its_class(logic, world):
    class SceneWithBundles(slicer.vtkMRMLScene):
        """slicer-core has no bundle class, so a model, its base class, takes its place."""

        def IsNodeClassRegistered(self, name):
            return name == "vtkMRMLFiberBundleNode"

        def AddNewNodeByClass(self, kind, name):
            asked.append(kind)
            node = super().AddNewNodeByClass("vtkMRMLModelNode", name)
            node.AddObserver(
                node.MeshModifiedEvent, lambda *_: had_display.append(node.GetDisplayNode())
            )
            return node

    asked, had_display, tensors = [], [], dti_node(scenes.bundle(scenes.grid_with()))
    slicer.mrmlScene = SceneWithBundles()
    assert logic.track(tensors, seed_count=10, mask="none").GetPolyData().GetNumberOfLines()
    assert asked == ["vtkMRMLFiberBundleNode"]
    # In the other order, SlicerDMRI freezes the application on a whole brain.
    assert had_display[0]


def test_bad_input_is_refused_clearly_and_adds_nothing(logic, world):
    scan = scenes.noisy_scan()
    dwi, labels = dwi_node(scan), scenes.volume_node(scan.grid, block())
    short = dwi_node(scan)
    short.SetNumberOfGradients(7)
    add = world.scene.AddNewNodeByClass
    hollow, unplaced = add(dwi.GetClassName()), add("vtkMRMLMarkupsFiducialNode")
    unpainted = add("vtkMRMLSegmentationNode")
    unpainted.GetSegmentation().AddEmptySegment()
    before = world.contents()
    for source, options, message in (
        (None, {}, "of type NoneType; give a DWI volume or a DTI volume"),
        (labels, {}, "“labels”, a label map; give a DWI"),
        (hollow, {}, "holds no image"),
        (short, {}, "13 volumes and 7 gradients"),
        (dwi, {"mask": block()}, "of type ndarray; give a label map or a segmentation"),
        (dwi, {"mask": dwi}, "The mask is “scan”, a DWI volume"),
        (dwi, {"mask": unpainted}, "is empty"),
        (dwi, {"seed_points": unplaced}, "not placed yet"),
        (dwi, {"seed_points": [(1, 2)]}, r"shape \(n, 3\)"),
        (dwi, {"method": "best"}, "no method 'best'"),
        (dwi, {"strenght": 2}, "no option strenght"),
        (dwi, {"tensor_unit": "m2/s"}, "does not apply"),
    ):
        with pytest.raises(dt.InputError, match=message):
            logic.run(source, **options)
    assert world.contents() == before


def test_cancelling_from_the_progress_callback_adds_nothing(logic, world):
    def stop(fraction, stage):
        if fraction > 0.5:
            raise dt.Cancelled

    dwi = dwi_node(scenes.noisy_scan())
    before = world.contents()
    with pytest.raises(dt.Cancelled):
        logic.run(dwi, method="wls", mask="none", progress=stop)
    assert world.contents() == before


def test_a_failure_among_the_nodes_takes_back_the_earlier_ones(
    blank_report, logic, world, monkeypatch
):
    def fail(item):
        raise MemoryError

    monkeypatch.setattr("DTRegularizationSlicer.scene.contents.to_polydata", fail)
    dwi = dwi_node(scenes.noisy_scan())
    before = world.contents()
    with pytest.raises(MemoryError):
        logic.run(dwi, method="wls", mask="none")
    assert world.contents() == before


def test_the_console_examples_in_the_docs_run(logic, monkeypatch, tmp_path):
    calls = []
    cli = SimpleNamespace(runSync=lambda module, node, parameters: calls.append(parameters))
    monkeypatch.setattr(slicer, "cli", cli, raising=False)
    monkeypatch.setattr(slicer, "modules", SimpleNamespace(dtregularizationcli=0), raising=False)
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    page, names = (ROOT / "docs/slicer-scripts.md").read_text("utf-8"), {"slicer": slicer}
    for code in re.findall(r"```python\n(.*?)```", page, re.DOTALL):
        exec(code, names)
    assert names["fibers"].GetPolyData().GetNumberOfLines() == 1
    offered = set(re.findall("<longflag>(.*)<", cli_xml()))
    assert calls and set(calls[0]) <= offered


def test_start_up_and_opening_the_panel_load_no_numerics():
    code = (
        "import sys, slicer_side.places, slicer_side.stand_in\n"
        "import DTRegularization, DTRegularizationSlicer.panel.widget\n"
        "assert not {'scipy', 'numba', 'DTRegularizationLib._volumes'} & set(sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], cwd=ROOT / "Testing", check=True)
