"""Regions that are carried from a template, which here is the scan's own FA, lying elsewhere."""

import warnings
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
import slicer
import vtk
from slicer_side import scenes
from slicer_side.scenes import column, named

import DTRegularizationLib as dt

SEGMENTS = slicer.vtkSlicerSegmentationsModuleLogic
AWAY = np.array([60.0, -45, 30])


@pytest.fixture
def atlas(world, tmp_path):
    tensors = dt.phantom("ring", shape=(28, 28, 14))
    fa, grid = dt.maps(tensors, names="fa")["fa"].data, tensors.grid
    labels = np.where(fa > 0.5, np.uint8(3), np.uint8(0))
    labels[:14] //= 3
    affine = grid.affine.copy()
    affine[:3, 3] += AWAY
    away = dt.Grid(grid.shape, affine)
    (tmp_path / "names.txt").write_text("1 Left half\n3 Right <half>\n")
    return SimpleNamespace(
        tensors=scenes.dti_node(tensors),
        template=scenes.volume_node(away, fa, "Scalar", "template"),
        regions=scenes.volume_node(away, labels),
        names=tmp_path / "names.txt",
        field=tensors,
        files={"template": dt.Volume(away, fa), "regions": dt.Volume(away, labels)},
        labels=labels,
    )


def overlaps(segments, atlas, **numbers):
    """Dice's coefficient of each named segment with its label, where that lies on the scan."""
    segmentation, found = segments.GetSegmentation(), []
    assert segmentation.GetNumberOfSegments() == len(numbers)
    for name, number in numbers.items():
        keys = vtk.vtkStringArray()
        keys.InsertNextValue(segmentation.GetSegmentIdBySegmentName(name))
        like, made = (scenes.volume_node(atlas.field.grid, atlas.labels) for _ in range(2))
        assert SEGMENTS.ExportSegmentsToLabelmapNode(segments, keys, made, like)
        mask, true = scenes.voxels(made) > 0, atlas.labels == number
        found.append(2 * (mask & true).sum() / (mask.sum() + true.sum()))
    return found


def test_align_gives_named_segments_that_survive_saving(logic, world, atlas, tmp_path):
    # As Slicer opens a file of labels: the segments keep their numbers, and have no names.
    unnamed = world.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    SEGMENTS.ImportLabelmapToSegmentationNode(atlas.regions, unnamed)
    # Where a template is shown says nothing about the regions on it.
    moved = scenes.transform_node().GetID()
    for node in (unnamed, atlas.template):
        node.SetAndObserveTransformNodeID(moved)
    made = logic.align(atlas.tensors, template=atlas.template, regions=unnamed, names=atlas.names)
    name = made.GetName()
    world.reopen(tmp_path / "scene.mrb")
    assert min(overlaps(named(name), atlas, **{"Left half": 1, "Right <half>": 3})) > 0.9


def test_the_panel_measures_and_tracks_in_a_templates_regions(in_process, user, atlas):
    drawn = scenes.segmentation_node(atlas.files["regions"].grid, right=atlas.labels == 3)
    drawn.CreateDefaultDisplayNodes()
    user.widget.panel.refresh()
    user.choose("measure.regions", "labels")
    user.choose("measure.template", "template")
    user.type("measure.names", str(atlas.names))
    user.run("measure")
    assert user.reads("measure.status") == "Made a table. Carried 2 regions from the template."
    assert column(named("Measurements"), "name") == ["Left half", "Right <half>"]
    assert min(column(named("Measurements"), "fa_mean")) > 0.6

    user.choose("track.seeds", "segments")
    user.choose("track.template", "template")
    user.run("track")
    assert named("segments fibers").GetPolyData().GetNumberOfLines() > 50
    assert overlaps(named("Carried regions_1"), atlas, right=3)[0] > 0.9
    shown = [named(name).GetDisplayVisibility() for name in ("segments", "Carried regions")]
    assert shown == [False, False] and named("Carried regions_1").GetDisplayVisibility()
    user.choose("track.seeds", "Carried regions")
    assert not user["track"].isEnabled() and "on this scan already" in user.reads("track.reason")


def test_the_cli_carries_and_names_regions(atlas, tmp_path, monkeypatch):
    from DTRegularizationSlicer.cli import givenValues
    from DTRegularizationSlicer.cli.outputs import produce

    monkeypatch.chdir(tmp_path)
    inputs = atlas.files | {"inputTensors": atlas.field}
    for name, item in inputs.items():
        dt.save(item, f"{name}.nrrd")
    words = {name: f"{name}.nrrd" for name in (*inputs, "outputRegions")}
    words |= {"names": "names.txt", "outputMeasurements": "table.csv", "strength": "0"}
    produce(givenValues(words), lambda *_: None)
    assert "Right <half>" in (tmp_path / "table.csv").read_text("utf-8")
    carried = dt.load("outputRegions.nrrd")
    assert carried.grid.matches(atlas.field.grid)
    assert (carried.data == atlas.labels)[atlas.labels > 0].mean() > 0.9


def test_labels_whose_file_lies_in_a_templates_space_are_warned_of(logic, atlas, tmp_path):
    labels = scenes.volume_node(atlas.field.grid, atlas.labels)
    labels.AddDefaultStorageNode(str(tmp_path / "labels.nii"))
    image = nibabel.Nifti1Image(atlas.labels, atlas.field.grid.affine)
    for code, count in ("scanner", 0), ("mni", 1):
        image.set_sform(image.affine, code)
        nibabel.save(image, tmp_path / "labels.nii")
        with warnings.catch_warnings(record=True, action="always") as heard:
            logic.measure(atlas.tensors, regions=labels)
        assert sum("template's space" in str(each.message) for each in heard) == count
