"""Between real MRML nodes and the library."""

import json

import numpy as np
import pytest
import slicer
import vtk
from slicer_side import scenes
from slicer_side.scenes import block, computed, dti_node, dwi_node, matrix, voxels, world_tensors
from vtk.util.numpy_support import vtk_to_numpy

import DTRegularizationLib as dt


def close(found, expected):
    np.testing.assert_allclose(found, expected, atol=2e-8)


@pytest.mark.parametrize("axes", scenes.AXES)
def test_a_fit_recovers_world_tensors_and_stores_them_along_the_voxel_axes(logic, axes):
    truth = scenes.bundle(scenes.grid_with(axes))
    made = logic.fit(dwi_node(dt.simulate(truth, snr=None)), method="ols", mask="none")
    close(world_tensors(made), truth.matrices())
    close(matrix(made.GetIJKToRASMatrix), truth.grid.affine)
    close(matrix(made.GetMeasurementFrameMatrix), matrix(made.GetIJKToRASDirectionMatrix))


@pytest.mark.parametrize("axes", scenes.AXES)
def test_tensors_in_any_frame_come_back_voxel_for_voxel(logic, axes):
    given = dt.fit(scenes.noisy_scan(axes), method="wls", mask="none")
    node = dti_node(given, scenes.ODD_FRAME)
    stored = voxels(node).copy()
    with pytest.warns(dt.DataWarning, match="differs from its voxel axes"):
        made = logic.regularize(node, strength=0, mask="none")
    close(world_tensors(made), given.matrices())
    assert np.array_equal(voxels(node), stored)


def test_a_mask_from_add_data_has_the_opposite_slice_order(logic, world, tmp_path):
    scan = scenes.noisy_scan("left-handed")
    dt.save(scan, tmp_path / "scan.nrrd")
    dt.save(dt.Volume(scan.grid, block().astype(np.uint8)), tmp_path / "mask.nrrd")
    dwi, mask = (world.add_data(tmp_path / name) for name in ("scan.nrrd", "mask.nrrd"))
    assert np.array_equal(voxels(mask), block()[:, :, ::-1])
    made = logic.fit(dwi, method="wls", mask=mask)
    close(world_tensors(made), dt.fit(scan, method="wls", mask=block()).matrices())


def test_a_segmentation_masks_whole_or_by_segment(logic):
    scan, other = scenes.noisy_scan(), block((12, 9, 6), (3, 4, 3))
    dwi, segments = dwi_node(scan), scenes.segmentation_node(scan.grid, one=block(), two=other)
    for mask, expected in ((segments, block() | other), ((segments, "two"), other)):
        assert np.array_equal(computed(logic.fit(dwi, method="ols", mask=mask)), expected)
    with pytest.raises(dt.InputError, match="no segment “three”; choose one of one, two"):
        logic.fit(dwi, mask=(segments, "three"))


def test_a_surface_masks_without_being_converted(logic, world):
    scan = scenes.noisy_scan()
    ball = vtk.vtkSphereSource(radius=9, center=(5, -2, 4), theta_resolution=40, phi_resolution=40)
    ball.Update()
    segments = world.scene.AddNewNodeByClass("vtkMRMLSegmentationNode")
    segments.SetSourceRepresentationToClosedSurface()
    segments.AddSegmentFromClosedSurfaceRepresentation(ball.GetOutput(), "ball")
    inside = computed(logic.fit(dwi_node(scan), method="ols", mask=segments))
    centres = scan.grid.to_world(np.moveaxis(np.indices(scan.grid.shape), 0, -1))
    distance = np.linalg.norm(centres - (5, -2, 4), axis=-1)
    assert inside[distance < 8.5].all() and not inside[distance > 9.5].any()
    assert not segments.GetSegmentation().ContainsRepresentation("Binary labelmap")


def test_a_box_masks_the_voxels_inside_it(logic, world):
    scan = scenes.noisy_scan()
    box = world.scene.AddNewNodeByClass("vtkMRMLMarkupsROINode")
    box.SetCenter(5, -2, 4)
    box.SetSize(18, 9, 12)
    centres = scan.grid.to_world(np.moveaxis(np.indices(scan.grid.shape), 0, -1))
    expected = (np.abs(centres - (5, -2, 4)) < (9, 4.5, 6)).all(axis=-1)
    assert np.array_equal(computed(logic.fit(dwi_node(scan), method="ols", mask=box)), expected)


def test_masks_and_points_meet_a_transformed_input_where_the_views_show_them(logic, world):
    truth, moved = scenes.bundle(scenes.grid_with()), scenes.transform_node()
    node = dti_node(truth)
    node.SetAndObserveTransformNodeID(moved.GetID())
    to_world = matrix(moved.GetMatrixTransformToWorld)
    mask = scenes.volume_node(dt.Grid(scenes.SHAPE, to_world @ truth.grid.affine), block())
    fa = logic.maps(node, names=["fa"], mask=mask)["fa"]
    assert np.array_equal(voxels(fa) > 0, block())
    points = world.scene.AddNewNodeByClass("vtkMRMLMarkupsFiducialNode")
    points.AddControlPoint((to_world @ (3, -4, 5, 1))[:3])
    points.UnsetNthControlPointPosition(points.AddControlPoint((0, 0, 0)))
    fibers = logic.track(node, seeds=points)
    assert fibers.GetPolyData().GetNumberOfLines() == 1
    along = slicer.util.arrayFromModelPoints(fibers) - (3, -4, 5)
    assert np.abs(np.cross(along, (0.8, 0.6, 0))).max() < 1e-3
    assert fa.GetParentTransformNode() is fibers.GetParentTransformNode() is moved


def test_a_warp_is_refused_only_between_the_mask_and_the_input(logic, world):
    scan = scenes.noisy_scan()
    dwi, mask = dwi_node(scan), scenes.volume_node(scan.grid, block())
    warp = world.scene.AddNewNodeByClass("vtkMRMLTransformNode")
    warp.SetAndObserveTransformToParent(vtk.vtkThinPlateSplineTransform())
    dwi.SetAndObserveTransformNodeID(warp.GetID())
    with pytest.raises(dt.InputError, match="not linear"):
        logic.fit(dwi, method="ols", mask=mask)
    mask.SetAndObserveTransformNodeID(warp.GetID())
    assert np.array_equal(computed(logic.fit(dwi, method="ols", mask=mask)), block())


def test_a_node_is_mended_as_a_file_would_be_and_stays_unchanged(logic):
    scan = scenes.noisy_scan()
    stored = scan.gradients.directions @ scenes.ODD_FRAME * (1, 1, -1)
    directions = np.insert(stored @ scenes.ODD_FRAME.T, 1, 0, axis=0)
    signal = np.insert(scan.signal, 1, 400, axis=3)
    table = dt.GradientTable(np.insert(scan.gradients.bvals, 1, 1000), directions)
    node = dwi_node(dt.DWI(scan.grid, signal, table))
    with pytest.warns(dt.DataWarning, match="trace image"):
        made = logic.fit(node, method="wls", mask="none", fix_gradients="flip-z")
    close(world_tensors(made), dt.fit(scan, method="wls", mask="none").matrices())
    assert np.array_equal(voxels(node), signal.astype(np.float32))


def test_tensors_in_another_unit_are_recognized(logic):
    truth = scenes.bundle(scenes.grid_with())
    node = dti_node(dt.TensorField(truth.grid, 1000 * truth.components))
    with pytest.warns(dt.DataWarning, match="µm²/ms"):
        close(voxels(logic.maps(node, names="md")["md"]), 2.3e-3 / 3)


def test_results_survive_saving_and_reopening_the_scene(logic, world, tmp_path):
    scan = scenes.noisy_scan()
    dt.save(scan, tmp_path / "scan.nii.gz")
    dwi = logic.load(tmp_path / "scan.nii.gz")
    dwi.SetName('µ "a;b" <c> 5%')
    made = logic.run(dwi, method="wls", mask="none", point_tensors=True, seed_count=30)
    made |= logic.enhance(made["tensors"], orientations=42, time=0.5)
    made |= logic.maps(made["tensors"], names="v1") | {"scan": dwi}
    names = {role: node.GetName() for role, node in made.items()}
    records = {role: node.GetAttribute("DTRegularization.Record") for role, node in made.items()}

    def state(nodes):
        fibers = nodes["fibers"].GetPolyData()
        seed = [(3, -4, 5)]
        # Reopening reverses the slices of a left-handed map, so maps are read at a RAS point.
        maps = [
            voxels(nodes[role])[
                tuple(np.rint(matrix(nodes[role].GetRASToIJKMatrix) @ (6, 0, 7, 1))[:3].astype(int))
            ].copy()
            for role in ("fa", "color", "v1")
        ]
        return [
            world_tensors(nodes["tensors"]),
            world_tensors(logic.fit(nodes["scan"], method="wls", mask="none")),
            vtk_to_numpy(fibers.GetPoints().GetData()).copy(),
            vtk_to_numpy(fibers.GetPointData().GetTensors()).copy(),
            slicer.util.arrayFromModelPoints(logic.track(nodes["peaks"], seed_points=seed)).copy(),
            *maps,
        ]

    before, report = state(made), made["report"].GetText()
    world.reopen(tmp_path / "scene.mrb")
    made = {role: world.scene.GetFirstNodeByName(name) for role, name in names.items()}
    for found, expected in zip(state(made), before, strict=True):
        np.testing.assert_allclose(found, expected, atol=1e-4 * np.abs(expected).max())
    assert made["report"].GetText() == report
    assert made["tensors"].GetNodeReference("DTRegularization.Input") is made["scan"]
    for role, node in made.items():
        assert json.loads(node.GetAttribute("DTRegularization.Record")) == json.loads(records[role])


def test_a_result_that_slicer_saved_opens_in_the_library(logic, tmp_path):
    given = dt.fit(scenes.noisy_scan(), method="wls", mask="none")
    node = logic.regularize(dti_node(given, name='a "b"\\n: c'), method="spd", iterations=20)
    node.AddDefaultStorageNode(str(tmp_path / "saved.nrrd"))
    assert node.GetStorageNode().WriteData(node)
    close(dt.load(tmp_path / "saved.nrrd").matrices(), world_tensors(node))


def test_peaks_are_refused_once_a_turn_is_hardened_on_them(logic):
    peaks = logic.enhance(dti_node(scenes.bundle(scenes.grid_with())), strength=0)["peaks"]
    peaks.SetAndObserveTransformNodeID(scenes.transform_node().GetID())
    peaks.HardenTransform()
    with pytest.raises(dt.InputError, match="was turned"):
        logic.track(peaks)


@pytest.mark.parametrize("layout", ["fsl", "mrtrix", "ants"])
def test_exported_tensors_come_back_as_they_were(logic, tmp_path, layout):
    given = dt.fit(scenes.noisy_scan(), method="wls", mask="none")
    logic.save(dti_node(given), tmp_path / "t.nii.gz", layout=layout)
    close(dt.load(tmp_path / "t.nii.gz", layout=layout).matrices(), given.matrices())
    close(world_tensors(logic.load(tmp_path / "t.nii.gz", layout=layout)), given.matrices())


def test_nifti_tensors_from_add_data_come_with_a_warning(logic, world, tmp_path):
    dt.save(scenes.bundle(scenes.grid_with("oblique")), tmp_path / "t.nii.gz", layout="ants")
    with pytest.warns(dt.DataWarning, match="Use “Open file” instead"):
        logic.maps(world.add_data(tmp_path / "t.nii.gz"), names="fa")


def test_a_real_scan_gives_the_same_tensors_by_add_data_and_by_import(logic, world, data):
    added = logic.fit(world.add_data(data / "prisma/axis.nrrd"), method="wls")
    imported = logic.fit(logic.load(data / "prisma/axis.nii.gz"), method="wls")
    places = np.argwhere(computed(added))
    to_other = matrix(imported.GetRASToIJKMatrix) @ matrix(added.GetIJKToRASMatrix)
    others = np.rint(places @ to_other[:3, :3].T + to_other[:3, 3]).astype(int)
    difference = world_tensors(added)[tuple(places.T)] - world_tensors(imported)[tuple(others.T)]
    assert np.quantile(np.abs(difference), 0.99) < 1e-6
