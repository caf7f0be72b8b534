"""A reversed run and an anatomical scan, through the panel, the logic and the CLI."""

import distorted_heads as heads
import numpy as np
import pytest
import slicer
from dicom_series import write_series
from slicer_side import scenes
from slicer_side.scenes import named, voxels
from slicer_side.stand_in.pythonqt import desktop

import DTRegularizationLib as dt

MOVE = np.eye(4)
MOVE[:3, 3] = 14, -9, 6


def test_apply_puts_a_masked_scan_on_its_anatomy(in_process, blank_report, user, world):
    scan, t1 = heads.forward(), heads.placed(heads.t1(), MOVE)
    scenes.dwi_node(scan)
    scenes.volume_node(scan.grid, heads.MASK, name="brain")
    scenes.volume_node(scan.grid, heads.backward().signal[..., 0], "Scalar", "baseline")
    scenes.volume_node(t1.grid, t1.data, "Scalar", "T1")
    user.widget.panel.refresh()
    for name, text in {"mask": "brain", "reverse": "baseline", "anatomy": "T1"}.items():
        user.choose(name, text)
    user.choose_method("run", "ols")
    user.run("run")
    placed = scenes.matrix(named("DTI").GetIJKToRASMatrix)
    middle = [*np.divide(scan.grid.shape, 2), 1]
    np.testing.assert_allclose(placed @ middle, MOVE @ scan.grid.affine @ middle, atol=1.5)
    shift = voxels(named("Distortion (mm)"))[heads.MASK]
    assert abs(np.corrcoef(shift, heads.FIELD[heads.MASK])[0, 1]) > 0.9
    layers = world.logics["Red"].GetSliceCompositeNode()
    assert layers.GetForegroundVolumeID() == named("T1").GetID()
    assert layers.GetForegroundOpacity() > 0 and layers.GetLabelVolumeID() == named("Mask").GetID()
    # The mask stayed behind, and must not cut the result.
    user.run("measure")
    assert scenes.column(named("Measurements"), "voxels") == [voxels(named("Mask")).sum()]


@pytest.mark.parametrize("count", [1, 3, 8])
def test_baselines_are_no_input_and_survive_saving(user, logic, world, tmp_path, count):
    from DTRegularizationSlicer.scene.inputs import itemOf

    run = scenes.part_of(scenes.noisy_scan(), [0] * count)
    dt.save(run, tmp_path / "epi.nii")
    (tmp_path / "epi.json").write_text('{"PhaseEncodingDirection": "j", "TotalReadoutTime": 0.04}')
    for ending in ("bval", "bvec") if count > 1 else ():
        (tmp_path / f"epi.{ending}").unlink()
    logic.load(tmp_path / "epi.nii")
    user.widget.panel.refresh()
    assert user["run.input"].currentText() == "None"
    for name in ("once.mrb", "twice.mrb"):
        world.reopen(tmp_path / name)
        again = itemOf(named("epi"))
        assert np.array_equal(again.signal, run.signal) and not again.gradients.bvals.any()
        assert (again.phase_encoding, again.readout_time) == ("j+", 0.04)


def test_the_clis_transform_moves_the_scan_onto_its_result(world, tmp_path, monkeypatch):
    from DTRegularizationSlicer.cli import givenValues
    from DTRegularizationSlicer.cli.outputs import produce

    monkeypatch.chdir(tmp_path)
    inputs = {
        "inputDWI": heads.forward(),
        "reverse": dt.Volume(heads.GRID, heads.backward().signal[..., 0]),
        "anatomy": heads.placed(heads.t1(), MOVE),
    }
    for name, item in inputs.items():
        dt.save(item, f"{name}.nrrd")
    words = {name: f"{name}.nrrd" for name in (*inputs, "outputShift")}
    summary = produce(givenValues(words | {"outputTransform": "move.tfm"}), lambda *_: None)
    assert "The reversed run showed" in summary
    node, storage = scenes.transform_node(), slicer.vtkMRMLTransformStorageNode()
    storage.SetFileName(str(tmp_path / "move.tfm"))
    assert storage.ReadData(node)
    move = scenes.matrix(node.GetMatrixTransformToParent)
    np.testing.assert_allclose(move[:3, 3], MOVE[:3, 3], atol=1.5)
    np.testing.assert_allclose(
        dt.load("outputShift.nrrd").grid.affine, move @ heads.GRID.affine, atol=1e-3
    )


def test_a_dicom_folders_reversed_series_is_chosen(in_process, user, tmp_path):
    scan = scenes.noisy_scan()
    for number, name, run in ((5, "dti_AP", scan), (6, "dti_PA", scenes.part_of(scan, [0]))):

        def describe(data, *_, name=name):
            data.SeriesDescription = name

        write_series(
            tmp_path / "dicom", run.grid, run.signal, run.gradients, number=number, edit=describe
        )
    desktop.files[:] = [tmp_path / "dicom"]
    user.run("dicom")
    chosen = [user[name].currentText() for name in ("run.input", "reverse")]
    assert chosen == ["DICOM series", "DICOM series reverse"]
