"""Which nodes serve as what, and the marks that results carry. Loads no numerics."""

from __future__ import annotations

from typing import Any, TypeAlias

import slicer

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._methods.reading import READ_OPTIONS

Node: TypeAlias = Any

DWI = "vtkMRMLDiffusionWeightedVolumeNode"
DTI = "vtkMRMLDiffusionTensorVolumeNode"
VECTORS = "vtkMRMLVectorVolumeNode"
SCALARS = "vtkMRMLScalarVolumeNode"
LABELS = "vtkMRMLLabelMapVolumeNode"
SEGMENTATION = "vtkMRMLSegmentationNode"
BOX = "vtkMRMLMarkupsROINode"

OPTION_CLASSES = {
    "labels": (LABELS, SEGMENTATION, BOX, SCALARS),
    "map": (SCALARS,),
    "points": ("vtkMRMLMarkupsFiducialNode", "vtkMRMLMarkupsCurveNode", "vtkMRMLMarkupsLineNode"),
}
"""The classes, without their subclasses, that an option of each kind takes."""

SOURCE_CLASSES = {
    "fit": (DWI,),
    "regularize": (DTI,),
    "run": (DWI, DTI),
    "preview": (DWI, DTI),
    "maps": (DTI,),
    "track": (DTI, VECTORS),
    "enhance": (DTI,),
    "texture": (DTI,),
    "export": (DWI, DTI, VECTORS),
}
"""The classes that each task starts from. A vector volume must hold peaks."""

_READ_CLASSES = {"max_b": DWI, "fix_gradients": DWI, "tensor_unit": DTI}
NODE_OPTIONS = {
    option: _READ_CLASSES[option.name] for option in READ_OPTIONS if option.name in _READ_CLASSES
}
"""The options for reading a file that also hold for a node, and the class that each is for."""

_CLASS_NAMES = {
    DWI: "a DWI volume",
    DTI: "a DTI volume",
    VECTORS: "a peaks volume",
    SCALARS: "a scalar volume",
    LABELS: "a label map",
    SEGMENTATION: "a segmentation",
    BOX: "a markups ROI",
    "vtkMRMLMarkupsFiducialNode": "a point list",
    "vtkMRMLMarkupsCurveNode": "a curve",
    "vtkMRMLMarkupsLineNode": "a line",
}

# Attributes and references of results. They are saved with scenes, so their names stay.
RECORD = "DTRegularization.Record"
ROLE = "DTRegularization.Role"
PEAK_AXES = "DTRegularization.PeakAxes"
INPUT = "DTRegularization.Input"


def requireClass(node: Node, classes: tuple[str, ...], what: str) -> None:
    """Refuse what is not a node of one of these classes, or holds nothing."""
    isNode = isinstance(node, slicer.vtkMRMLNode)
    if not isNode or node.GetClassName() not in classes:
        arrived = f"of type {type(node).__name__}"
        if isNode:
            kind = node.GetClassName()
            kind = "a vector volume" if kind == VECTORS else _CLASS_NAMES.get(kind, f"a {kind}")
            arrived = f"“{node.GetName()}”, {kind}"
        expected = " or ".join(_CLASS_NAMES[name] for name in classes)
        raise InputError(f"The {what} is {arrived}; give {expected}.")
    if node.IsA("vtkMRMLVolumeNode") and voxelArray(node) is None:
        raise InputError(f"The {what} “{node.GetName()}” holds no image; choose another.")
    if node.IsA("vtkMRMLMarkupsNode") and not (
        min(node.GetSize()) > 0 if node.IsA(BOX) else node.GetNumberOfDefinedControlPoints()
    ):
        raise InputError(f"“{node.GetName()}” is not placed yet; place it in a view first.")
    if node.IsA(SEGMENTATION) and not node.GetSegmentation().GetNumberOfSegments():
        raise InputError(f"The {what} “{node.GetName()}” has no segments; draw one first.")


def requireSource(node: Node, task: str) -> None:
    """Refuse a node that a task cannot start from."""
    requireClass(node, SOURCE_CLASSES[task], "input")
    if node.IsA(DWI):
        volumes, gradients = voxelArray(node).GetNumberOfComponents(), node.GetNumberOfGradients()
        if volumes != gradients:
            raise InputError(
                f"“{node.GetName()}” has {volumes} volumes and {gradients} gradients; expected "
                "one for each. Slicer does not read NEX or B-matrices: open the file with Import."
            )
    if node.GetClassName() == VECTORS and not node.GetAttribute(PEAK_AXES):
        raise InputError(
            f"“{node.GetName()}” is a vector volume that is not known to hold peaks. Give the "
            "peaks that Crossings made, or open their file with Import."
        )


def voxelArray(node: Node) -> Any:
    """The VTK array of a volume's values, or None if it has none."""
    image = node.GetImageData()
    if image is None or not image.GetNumberOfPoints():
        return None
    return image.GetPointData().GetTensors() if node.IsA(DTI) else image.GetPointData().GetScalars()


def segmentId(node: Node, segment: str) -> str:
    """The ID of a segment that is given by ID or by name."""
    segmentation = node.GetSegmentation()
    found = segment if segmentation.GetSegment(segment) else None
    if found := found or segmentation.GetSegmentIdBySegmentName(segment):
        return found
    names = ", ".join(
        segmentation.GetSegment(key).GetName() for key in segmentation.GetSegmentIDs()
    )
    raise InputError(f"“{node.GetName()}” has no segment “{segment}”; choose one of {names}.")


def resultsOf(source: Node, *roles: str) -> list[Node]:
    """The results with these roles that were made from a node, oldest first. None has none."""
    return [
        node
        for node in slicer.util.getNodesByClass("vtkMRMLStorableNode")
        if node.GetAttribute(ROLE) in roles and source and node.GetNodeReference(INPUT) is source
    ]
