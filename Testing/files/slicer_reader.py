"""Open files in Slicer's own readers, and save what its displays would show. Run as a script."""

import sys
from pathlib import Path

import numpy as np
import slicer
import vtk
from vtk.util.numpy_support import vtk_to_numpy

scene = slicer.mrmlScene = slicer.vtkMRMLScene()
application = slicer.vtkSlicerApplicationLogic()
application.SetMRMLScene(scene)
logics = {"Colors": slicer.vtkMRMLColorLogic(), "Volumes": slicer.vtkSlicerVolumesLogic()}
for name, logic in logics.items():
    logic.SetMRMLApplicationLogic(application)
    logic.SetMRMLScene(scene)
    application.SetModuleLogic(name, logic)
slicer.vtkMRMLSliceNode.AddDefaultSliceOrientationPresets(scene)
view = slicer.vtkMRMLSliceLogic()
view.SetMRMLApplicationLogic(application)
view.SetMRMLScene(scene)
plane = view.AddSliceNode("Red")
plane.SetOrientationToAxial()
plane.SetDimensions(41, 41, 1)


def matrix(getter):
    result = vtk.vtkMatrix4x4()
    getter(result)
    return slicer.util.arrayFromVTKMatrix(result)


def through_storage(path, node_class, storage):
    node = scene.AddNewNodeByClass(node_class)
    storage.SetFileName(str(path))
    assert storage.ReadData(node)
    node.CreateDefaultDisplayNodes()
    return node


def displayed(node):
    """The colour in the middle of the axial view, and its glyphs' lines in RAS."""
    node.GetDisplayNode().AutoWindowLevelOff()
    node.GetDisplayNode().SetWindowLevelMinMax(0, 255)
    view.GetSliceCompositeNode().SetBackgroundVolumeID(node.GetID())
    view.FitSliceToAll()
    if node.GetNumberOfDisplayNodes() == 1:
        node.GetDisplayNode().AddSliceGlyphDisplayNodes(node)
    glyphs = node.GetNthDisplayNode(1)
    glyphs.SetVisibility(True)
    glyphs.GetDiffusionTensorDisplayPropertiesNode().SetGlyphGeometryToLines()
    view.UpdatePipeline()
    view.GetBackgroundLayer().UpdateGlyphs()
    outputs = []
    for port in (view.GetImageDataConnection(), glyphs.GetOutputMeshConnection()):
        port.GetProducer().Update()
        outputs.append(port.GetProducer().GetOutputDataObject(0))
    image, mesh = outputs
    points = vtk_to_numpy(mesh.GetPoints().GetData())
    starts = vtk_to_numpy(mesh.GetLines().GetOffsetsArray())
    order = vtk_to_numpy(mesh.GetLines().GetConnectivityArray())
    return {
        "colour": vtk_to_numpy(image.GetPointData().GetScalars())[20 * 41 + 20, :3].copy(),
        "glyphs": points[order[starts[1:] - 1]] - points[order[starts[:-1]]],
    }


def opened(path):
    if path.suffix in (".vtp", ".vtk"):
        mesh = through_storage(path, "vtkMRMLModelNode", slicer.vtkMRMLModelStorageNode()).GetMesh()
        values = mesh.GetPointData()
        return {
            "points": vtk_to_numpy(mesh.GetPoints().GetData()),
            "tensors": vtk_to_numpy(values.GetTensors()),
            **{name: vtk_to_numpy(values.GetArray(name)) for name in ("FA", "RGB")},
        }
    if path.stem.startswith("teem"):
        storage = slicer.vtkMRMLNRRDStorageNode()
        node = through_storage(path, "vtkMRMLDiffusionTensorVolumeNode", storage)
    else:
        node = logics["Volumes"].AddArchetypeVolume(str(path), path.stem, 0)
    found = {
        "kind": node.GetClassName(),
        "affine": matrix(node.GetIJKToRASMatrix),
        "array": slicer.util.arrayFromVolume(node).swapaxes(0, 2),
    }
    if "Diffusion" in found["kind"]:
        found["frame"] = matrix(node.GetMeasurementFrameMatrix)[:3, :3]
    if "Weighted" in found["kind"]:
        found["bvals"] = vtk_to_numpy(node.GetBValues())
        found["gradients"] = vtk_to_numpy(node.GetDiffusionGradients())
    return found | (displayed(node) if "Tensor" in found["kind"] else {})


for path in sorted(Path(sys.argv[1]).iterdir()):
    np.savez(f"{path}.npz", **opened(path))
