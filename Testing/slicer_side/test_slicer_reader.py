"""The file reader, called as qSlicerScriptedFileReader calls it."""

import sys
from types import SimpleNamespace

import nibabel
import numpy as np
import pytest
import slicer
import vtk
from slicer_side import scenes

import DTRegularizationLib as dt


@pytest.fixture
def reader(user):
    from DTRegularization import DTRegularizationFileReader

    messages = slicer.vtkMRMLMessageCollection()
    return DTRegularizationFileReader(SimpleNamespace(userMessages=lambda: messages))


def dropped(reader, path):
    assert reader.canLoadFileConfidence(str(path)) > 0.6
    assert reader.load({"fileName": str(path)}) is True
    (key,) = reader.parent.loadedNodes
    return slicer.mrmlScene.GetNodeByID(key)


def unmarked(path, kind=nibabel.Nifti1Image, order="<"):
    """The file as another program would have written it."""
    image = nibabel.load(path, mmap=False)
    header = kind.header_class(endianness=order)
    header["intent_code"] = image.header["intent_code"]
    nibabel.save(kind(image.get_fdata(dtype=np.float32), image.affine, header), path)
    return path


def test_a_dropped_scan_opens_with_its_gradients_and_is_shown(reader, logic, world, tmp_path):
    truth = scenes.bundle(scenes.grid_with())
    dt.save(dt.simulate(truth, snr=None), tmp_path / "scan.nii.gz")
    node = dropped(reader, unmarked(tmp_path / "scan.nii.gz"))
    assert scenes.shown(world, "Red") == "scan"
    found = scenes.world_tensors(logic.fit(node, method="ols", mask="none"))
    np.testing.assert_allclose(found, truth.matrices(), atol=2e-8)


@pytest.mark.parametrize(
    ("layout", "kind", "order"),
    [
        ("fsl", nibabel.Nifti1Image, "<"),
        ("mrtrix", nibabel.Nifti2Image, ">"),
        ("ants", nibabel.Nifti2Image, "<"),
        ("ants", nibabel.Nifti1Image, ">"),
    ],
)
def test_dropped_tensors_open_in_their_frame(reader, tmp_path, layout, kind, order):
    truth = dt.fit(scenes.noisy_scan(), method="ols", mask="none")
    dt.save(truth, tmp_path / "t.nii", layout=layout)
    node = dropped(reader, unmarked(tmp_path / "t.nii", kind, order))
    np.testing.assert_allclose(scenes.world_tensors(node), truth.matrices(), atol=2e-8)
    guessed = "does not say how" in reader.parent.userMessages().GetAllMessagesAsString()
    assert guessed == (layout != "ants")


def test_our_colour_map_opens_in_colour(reader, tmp_path):
    color = dt.maps(scenes.bundle(scenes.grid_with()), names=["color"], mask="none")["color"]
    image = nibabel.Nifti1Image(color.data, color.grid.affine)
    image.header["descrip"] = "DTRegularization 1 volume"
    nibabel.save(image, tmp_path / "color.nii.gz")
    node = dropped(reader, tmp_path / "color.nii.gz")
    assert np.array_equal(scenes.voxels(node), color.data)
    assert node.GetVoxelVectorType() == node.VoxelVectorTypeColorRGB


def test_ordinary_volumes_are_left_to_slicer(reader, tmp_path, monkeypatch):
    random = np.random.default_rng(0)
    for name in ("bvals", "bvecs", "volume.bval", "volume.bvec"):
        (tmp_path / name).write_text("0 1000\n" * (3 if "bvec" in name else 1))
    (tmp_path / "other").mkdir()
    (tmp_path / "volume.json").write_text("{}")
    files = {
        "volume.nii.gz": 100 + random.normal(size=(9, 9, 9)),
        "vectors.nii": random.normal(size=(9, 9, 9, 1, 3)),
        "echoes.nii": (100 + random.normal(size=(9, 9, 9, 6))) * 0.8 ** np.arange(6),
        "series.nii": 100 + 5 * random.normal(size=(9, 9, 9, 6)),
        "signed.nii": random.normal(size=(9, 9, 9, 6)),
        "contrasts.nii": random.normal(size=(9, 9, 9, 6)) * [1, 1, 1, 0.01, 0.01, 0.01],
    }
    for name, values in files.items():
        nibabel.save(nibabel.Nifti1Image(values, np.eye(4)), tmp_path / name)
    (tmp_path / "cut.nii.gz").write_bytes((tmp_path / "volume.nii.gz").read_bytes()[:40])
    (tmp_path / "empty.nii").touch()
    monkeypatch.setitem(sys.modules, "nibabel", None)
    for name in (*files, "cut.nii.gz", "empty.nii", "missing.nii", "other", "volume.json"):
        confidence = reader.canLoadFileConfidence(str(tmp_path / name))
        assert confidence == 0 and isinstance(confidence, float), name


@pytest.mark.parametrize("order", [(0, 1, 2, 3), (3, 2, 0, 1), (1,)])
def test_a_scan_with_its_tables_and_sidecar_opens_once_for_each_drop(reader, tmp_path, order):
    dt.save(scenes.noisy_scan(), tmp_path / "scan.nii")
    (tmp_path / "scan.json").write_text("{}")
    files = [str(tmp_path / f"scan.{end}") for end in ("nii", "bval", "bvec", "json")]
    for count in (1, 2):
        for file in (files[index] for index in order):
            assert reader.canLoadFileConfidence(file) > 0.6 and reader.load({"fileName": file})
        assert len(slicer.util.getNodesByClass("vtkMRMLDiffusionWeightedVolumeNode")) == count


def test_a_scan_without_its_table_is_refused_until_the_panel_names_one(reader, user, tmp_path):
    dt.save(scenes.noisy_scan(), tmp_path / "other.nii")
    path = unmarked(tmp_path / "other.nii").rename(tmp_path / "scan.nii")
    slicer.modules.DTRegularizationWidget = user.widget
    assert reader.canLoadFile(str(path)) and not reader.load({"fileName": str(path)})
    assert "“b-values file”" in user.reads("import.warnings") and user["read.bval"].isVisible()
    for kind in ("bval", "bvec"):
        user.type(f"read.{kind}", str(tmp_path / f"other.{kind}"))
    assert dropped(reader, path).GetNumberOfGradients() == 13
    assert not user.widget.panel.choices.text("read.bval")


def test_a_wrong_table_is_reported_and_adds_nothing(reader, world, tmp_path):
    dt.save(scenes.noisy_scan(), tmp_path / "scan.nii")
    (tmp_path / "scan.bval").write_text("0 1000")
    before = world.contents()
    assert reader.load({"fileName": str(tmp_path / "scan.nii")}) is False
    messages = reader.parent.userMessages()
    assert messages.GetNumberOfMessagesOfType(vtk.vtkCommand.ErrorEvent) == 1
    assert "13" in messages.GetAllMessagesAsString() and world.contents() == before
