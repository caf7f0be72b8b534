"""A real MRML scene from slicer-core, and what the tests put into it and read from it.

Nothing here uses the extension's own conversions.
"""

from functools import cache

import numpy as np
import slicer
import vtk
from scipy.spatial.transform import Rotation
from vtk.util.numpy_support import numpy_to_vtk, vtk_to_numpy

import DTRegularizationLib as dt
from DTRegularizationLib._phantoms import head_phantom

SHAPE = (16, 14, 10)
TURN = Rotation.from_euler("xyz", (25, -35, 50), degrees=True).as_matrix()
AXES = {
    "ras": np.eye(3),
    "lps": np.diag([-1.0, -1, 1]),
    "left-handed": np.diag([-1.0, 1, 1]),
    "oblique": TURN,
    "oblique-left-handed": TURN * [1, -1, 1],
}
ODD_FRAME = Rotation.from_euler("zyx", (70, 10, -40), degrees=True).as_matrix()


class World:
    """The scene as `slicer.mrmlScene`, with the logics that keep it working."""

    def __init__(self, cache):
        self.scene = slicer.mrmlScene = slicer.vtkMRMLScene()
        self.application = slicer.vtkSlicerApplicationLogic()
        self.application.SetMRMLScene(self.scene)
        self.logics = {
            "Colors": slicer.vtkMRMLColorLogic(),
            "Volumes": slicer.vtkSlicerVolumesLogic(),
            "Markups": slicer.vtkSlicerMarkupsLogic(),
            "Segmentations": slicer.vtkSlicerSegmentationsModuleLogic(),
        }
        for name, logic in self.logics.items():
            self._attach(logic)
            self.application.SetModuleLogic(name, logic)
        manager, files = slicer.vtkCacheManager(), slicer.vtkDataIOManager()
        manager.SetRemoteCacheDirectory(str(cache))
        files.SetCacheManager(manager)
        self.scene.SetDataIOManager(files)
        self.scene.SetCacheManager(manager)

    def close(self):
        """Take it apart in order. Left to the garbage collector, the logics can crash."""
        for logic in reversed(self.logics.values()):
            logic.SetMRMLScene(None)
            logic.SetMRMLApplicationLogic(None)
        self.application.SetMRMLScene(None)
        del slicer.mrmlScene

    def _attach(self, logic):
        logic.SetMRMLApplicationLogic(self.application)
        logic.SetMRMLScene(self.scene)
        return logic

    def add_view(self, name):
        slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(self.scene)
        view = self.logics[name] = self._attach(slicer.vtkMRMLSliceLogic())
        node = view.AddSliceNode(name)
        node.SetOrientation({"Red": "Axial", "Yellow": "Sagittal"}[name])
        node.SetDimensions(200, 200, 1)
        return view

    def add_data(self, path):
        return self.logics["Volumes"].AddArchetypeVolume(str(path), path.name.split(".")[0], 0)

    def reopen(self, path):
        assert self.scene.WriteToMRB(str(path))
        self.scene.Clear(0)
        assert self.scene.ReadFromMRB(str(path), True)

    def contents(self):
        nodes = map(self.scene.GetNthNode, range(self.scene.GetNumberOfNodes()))
        return {
            n.GetID() for n in nodes if n.IsA("vtkMRMLStorableNode") or n.IsA("vtkMRMLDisplayNode")
        }


def grid_with(axes="oblique-left-handed", shape=SHAPE, spacing=(2.0, 2.2, 2.5)):
    affine = np.eye(4)
    affine[:3, :3] = AXES[axes] * spacing
    affine[:3, 3] = (3, -4, 5) - affine[:3, :3] @ (np.array(shape) - 1) / 2
    return dt.Grid(shape, affine)


def bundle(grid, direction=(0.8, 0.6, 0.0)):
    """The same tensor in every voxel, along a direction in RAS."""
    tensor = 0.3e-3 * np.eye(3) + 1.4e-3 * np.outer(direction, direction)
    return dt.TensorField.from_matrices(grid, np.broadcast_to(tensor, (*grid.shape, 3, 3)))


def noisy_scan(axes="oblique-left-handed", snr=15, gradients=12):
    return dt.simulate(bundle(grid_with(axes)), gradients=gradients, snr=snr)


@cache
def jolted_scan():
    """A small head, and the volumes during which it lay one voxel to the side."""
    scan = dt.simulate(head_phantom(6), snr=30)
    moved = [8, 9, 10]
    scan.signal[..., moved] = np.roll(scan.signal[..., moved], 1, axis=0)
    return scan, moved


def part_of(scan, volumes):
    table = dt.GradientTable(scan.gradients.bvals[volumes], scan.gradients.directions[volumes])
    return dt.DWI(scan.grid, scan.signal[..., volumes], table)


def as_4x4(matrix):
    full = np.eye(4)
    full[: len(matrix), : len(matrix)] = matrix
    return slicer.util.vtkMatrixFromArray(full)


def matrix(getter):
    found = vtk.vtkMatrix4x4()
    getter(found)
    return slicer.util.arrayFromVTKMatrix(found)


def volume_node(grid, values, kind="LabelMap", name="labels"):
    values = np.asarray(values, np.uint8 if kind == "LabelMap" else np.float32)
    return slicer.util.addVolumeFromArray(
        values.swapaxes(0, 2), grid.affine.copy(), name, f"vtkMRML{kind}VolumeNode"
    )


def dwi_node(scan, frame=ODD_FRAME, name="scan"):
    node = volume_node(scan.grid, scan.signal, "DiffusionWeighted", name)
    node.SetMeasurementFrameMatrix(as_4x4(frame))
    node.SetNumberOfGradients(len(scan.gradients))
    node.SetDiffusionGradients(numpy_to_vtk(scan.gradients.directions @ frame, deep=True))
    node.SetBValues(numpy_to_vtk(scan.gradients.bvals, deep=True))
    return node


def dti_node(tensors, frame=None, name="tensors"):
    frame = tensors.grid.axes if frame is None else frame
    stored = (frame.T @ tensors.matrices() @ frame).swapaxes(0, 2).astype(np.float32)
    image = vtk.vtkImageData()
    image.SetDimensions(tensors.grid.shape)
    image.GetPointData().SetTensors(numpy_to_vtk(stored.reshape(-1, 9), deep=True))
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLDiffusionTensorVolumeNode", name)
    node.SetIJKToRASMatrix(as_4x4(tensors.grid.affine))
    node.SetMeasurementFrameMatrix(as_4x4(frame))
    node.SetAndObserveImageData(image)
    node.CreateDefaultDisplayNodes()
    return node


def segmentation_node(grid, **masks):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLSegmentationNode", "segments")
    for name, mask in masks.items():
        labels = volume_node(grid, mask)
        image = slicer.vtkSlicerSegmentationsModuleLogic.CreateOrientedImageDataFromVolumeNode(
            labels
        )
        image.UnRegister(None)
        node.AddSegmentFromBinaryLabelmapRepresentation(image, name)
        slicer.mrmlScene.RemoveNode(labels)
    return node


def transform_node(turn=ODD_FRAME, shift=(30, -20, 10)):
    node = slicer.mrmlScene.AddNewNodeByClass("vtkMRMLLinearTransformNode")
    node.SetMatrixTransformToParent(as_4x4(np.block([[turn, np.c_[list(shift)]], [0, 0, 0, 1]])))
    return node


def block(corner=(3, 2, 1), size=(8, 7, 4)):
    """A mask that no flip or swap of the axes leaves as it is."""
    mask = np.zeros(SHAPE, bool)
    mask[
        tuple(slice(start, start + length) for start, length in zip(corner, size, strict=True))
    ] = 1
    return mask


def voxels(node):
    return slicer.util.arrayFromVolume(node).swapaxes(0, 2)


def world_tensors(node):
    frame = matrix(node.GetMeasurementFrameMatrix)[:3, :3]
    return frame @ voxels(node) @ frame.T


def computed(node):
    return voxels(node).any(axis=(3, 4))


def pixels(algorithm):
    algorithm.Update()
    image = algorithm.GetOutput()
    values = vtk_to_numpy(image.GetPointData().GetScalars())
    return values.reshape(*image.GetDimensions()[1::-1], -1)[..., :3].astype(float)


def rendered(world, view, manager, side, prepare=lambda renderer: None):
    """A view node's picture, as one of Slicer's displayable managers draws it off screen."""
    window, renderer = vtk.vtkRenderWindow(), vtk.vtkRenderer()
    window.SetOffScreenRendering(True)
    window.SetSize(side, side)
    window.AddRenderer(renderer)
    interactor = vtk.vtkGenericRenderWindowInteractor()
    interactor.SetRenderWindow(window)
    kind = "Slice" if view.IsA("vtkMRMLSliceNode") else "ThreeD"
    factory = getattr(slicer, f"vtkMRML{kind}ViewDisplayableManagerFactory").GetInstance()
    factory.SetMRMLApplicationLogic(world.application)
    if not factory.IsDisplayableManagerRegistered(manager):
        factory.RegisterDisplayableManager(manager)
    group = factory.InstantiateDisplayableManagers(renderer)
    group.SetMRMLDisplayableNode(view)
    prepare(renderer)
    window.Render()
    grabber = vtk.vtkWindowToImageFilter()
    grabber.SetInput(window)
    drawn = pixels(grabber)
    group.SetMRMLDisplayableNode(None)
    window.Finalize()
    return drawn


def column(table, name):
    cells = table.GetTable().GetColumnByName(name)
    return [cells.GetValue(row) for row in range(cells.GetNumberOfValues())]


def named(name):
    return slicer.mrmlScene.GetFirstNodeByName(name)


def shown(world, view):
    key = world.logics[view].GetSliceCompositeNode().GetBackgroundVolumeID()
    return world.scene.GetNodeByID(key).GetName()


def folders():
    """The names of the nodes in each folder of the subject hierarchy."""
    tree, items = slicer.mrmlScene.GetSubjectHierarchyNode(), []
    tree.GetItemChildren(tree.GetSceneItemID(), items, True)
    found = {tree.GetItemName(i): set() for i in items if tree.GetItemLevel(i) == "Folder"}
    for item in items:
        found.get(tree.GetItemName(tree.GetItemParent(item)), set()).add(tree.GetItemName(item))
    return found
