"""Which nodes serve as what, and the marks that results carry. Loads no numerics.

Each result has these attributes and references, whose names begin with "DTRegularization.":

    Record      JSON: format_version (1), the release, the input, the request, the warnings, and
                the method with its options and figures
    Role        what it is, such as tensors or fa
    Serial      a number that grows with each task
    Input       the node that it was made from
    Companion   on a task's main result, the nodes that were made with it
"""

from __future__ import annotations

import json
from collections.abc import Mapping
from typing import Any, NamedTuple, TypeAlias

import slicer

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._methods import READ_OPTIONS, Option

from ..text import tr as _

Node: TypeAlias = Any

DWI = "vtkMRMLDiffusionWeightedVolumeNode"
DTI = "vtkMRMLDiffusionTensorVolumeNode"
VECTORS = "vtkMRMLVectorVolumeNode"
SCALARS = "vtkMRMLScalarVolumeNode"
LABELS = "vtkMRMLLabelMapVolumeNode"
SEGMENTATION = "vtkMRMLSegmentationNode"
BOX = "vtkMRMLMarkupsROINode"
POINTS = "vtkMRMLMarkupsFiducialNode"
MODEL = "vtkMRMLModelNode"
BUNDLE = "vtkMRMLFiberBundleNode"
TABLE = "vtkMRMLTableNode"
TEXT = "vtkMRMLTextNode"

OPTION_CLASSES = {
    "labels": (LABELS, SEGMENTATION, BOX, SCALARS),
    "map": (SCALARS,),
    "points": (POINTS, "vtkMRMLMarkupsCurveNode", "vtkMRMLMarkupsLineNode"),
    "fibers": (BUNDLE, MODEL),
}
"""The classes, without their subclasses, that an option of each kind takes."""

REVERSED = (DWI, SCALARS)
FEWEST_VOLUMES = 7
"""What a tensor needs, and what Slicer needs to save a DWI volume so that it opens again."""

SOURCE_CLASSES = {
    "correct": (DWI,),
    "fit": (DWI,),
    "regularize": (DTI,),
    "run": (DWI, DTI),
    "preview": (DWI, DTI),
    "maps": (DTI,),
    "flow": (DTI,),
    "track": (DTI, VECTORS),
    "enhance": (DTI, DWI),
    "texture": (DTI,),
    "align": (DTI,),
    "measure": (DTI,),
    "export": (DWI, DTI, VECTORS, BUNDLE, MODEL),
}
"""The classes that each task starts from. A vector volume must hold peaks, and a model fibers."""


class Output(NamedTuple):
    """A task's main product, and the classes of node that can be overwritten with it."""

    role: str
    classes: tuple[str, ...]


OUTPUTS = {
    **dict.fromkeys(("run", "fit", "regularize"), Output("tensors", (DTI,))),
    "correct": Output("corrected", (DWI,)),
    "preview": Output("preview", (DTI,)),
    "flow": Output("flow_tensor", (DTI,)),
    "track": Output("fibers", (BUNDLE, MODEL)),
    "enhance": Output("peaks", (VECTORS,)),
    "texture": Output("texture", (SCALARS, VECTORS)),
    "align": Output("regions", (SEGMENTATION,)),
    "measure": Output("measurements", (TABLE,)),
}

_READ_CLASSES = {"max_b": DWI, "skip_volumes": DWI, "fix_gradients": DWI, "tensor_unit": DTI}
NODE_OPTIONS = {
    option: _READ_CLASSES[option.name] for option in READ_OPTIONS if option.name in _READ_CLASSES
}
"""The options for reading a file that also hold for a node, and the class that each is for."""

_CLASS_NAMES = {
    DWI: _("a DWI volume"),
    DTI: _("a DTI volume"),
    VECTORS: _("a peaks volume"),
    SCALARS: _("a scalar volume"),
    LABELS: _("a label map"),
    SEGMENTATION: _("a segmentation"),
    BOX: _("a markups ROI"),
    POINTS: _("a point list"),
    "vtkMRMLMarkupsCurveNode": _("a curve"),
    "vtkMRMLMarkupsLineNode": _("a line"),
    MODEL: _("a model"),
    BUNDLE: _("a fiber bundle"),
    TABLE: _("a table"),
}

# Attributes and references of results. They are saved with scenes, so their names stay.
RECORD = "DTRegularization.Record"
ROLE = "DTRegularization.Role"
SERIAL = "DTRegularization.Serial"
PEAK_AXES = "DTRegularization.PeakAxes"
PHASE_ENCODING = "DTRegularization.PhaseEncoding"
TIMES = "DTRegularization.Times"
VOLUMES = "DTRegularization.Volumes"
GRID = "DTRegularization.Grid"
INPUT = "DTRegularization.Input"
COMPANION = "DTRegularization.Companion"
CHART = "DTRegularization.Chart"
MEASURED = "DTRegularization.Measured"
SEEDS = "DTRegularization.Seeds"

BUNDLE_OPTIONS = ("seed_points", "seeds", "include")
"""The options that pick a bundle from all fibers. The first that is given names it."""
PLACES = (*BUNDLE_OPTIONS, "exclude", "regions")
"""The options that lie on the template, if there is one."""


def classesOf(option: Option) -> tuple[str, ...]:
    """The classes that an option takes. A reversed run may be a lone baseline."""
    return REVERSED if option.name == "reverse" else OPTION_CLASSES[option.kind]


def fiberClasses() -> tuple[str, ...]:
    """The classes for fibers, the better first: SlicerDMRI's where it is installed."""
    return (BUNDLE, MODEL) if slicer.mrmlScene.IsNodeClassRegistered(BUNDLE) else (MODEL,)


def requireClass(node: Node, classes: tuple[str, ...], what: str) -> None:
    """Refuse what is not a node of one of these classes."""
    isNode = isinstance(node, slicer.vtkMRMLNode)
    if isNode and node.GetClassName() in classes:
        return
    arrived = _("of type {type}").format(type=type(node).__name__)
    if isNode:
        kind = node.GetClassName()
        kind = _("a vector volume") if kind == VECTORS else _CLASS_NAMES.get(kind, kind)
        arrived = f"“{node.GetName()}”, {kind}"
    expected = _(" or ").join(_CLASS_NAMES[name] for name in classes)
    raise InputError(
        _("The {what} is {arrived}; give {expected}.").format(
            what=what, arrived=arrived, expected=expected
        )
    )


def requireFilled(node: Node, classes: tuple[str, ...], what: str) -> None:
    """Refuse what is not a node of one of these classes, or holds nothing."""
    requireClass(node, classes, what)
    if node.IsA("vtkMRMLVolumeNode") and voxelArray(node) is None:
        fault = _("The {what} “{name}” holds no image; choose another.")
    elif node.IsA("vtkMRMLMarkupsNode") and not (
        min(node.GetSize()) > 0 if node.IsA(BOX) else node.GetNumberOfDefinedControlPoints()
    ):
        fault = _("“{name}” is not placed yet; place it in a view first.")
    elif node.IsA(SEGMENTATION) and not node.GetSegmentation().GetNumberOfSegments():
        fault = _("The {what} “{name}” has no segments; draw one first.")
    elif node.IsA(MODEL) and not (node.GetPolyData() and node.GetPolyData().GetNumberOfLines()):
        fault = _("“{name}” holds no fibers; choose another.")
    else:
        return
    raise InputError(fault.format(what=what, name=node.GetName()))


def requireSource(node: Node, task: str) -> None:
    """Refuse a node that a task cannot start from."""
    requireFilled(node, SOURCE_CLASSES[task], _("input"))
    if node.IsA(DWI):
        volumes, gradients = voxelArray(node).GetNumberOfComponents(), node.GetNumberOfGradients()
        if volumes != gradients:
            raise InputError(
                _(
                    "“{name}” has {volumes} volumes and {gradients} gradients; expected one for "
                    "each. Slicer does not read NEX or B-matrices: use “Open file”."
                ).format(name=node.GetName(), volumes=volumes, gradients=gradients)
            )
    if node.GetClassName() == VECTORS and not node.GetAttribute(PEAK_AXES):
        raise InputError(
            _(
                "“{name}” is a vector volume that is not known to hold peaks. Give the peaks that "
                "Crossings made, or use “Open file” on their file."
            ).format(name=node.GetName())
        )


def requireOutput(node: Node, task: str, given: list[Node]) -> None:
    """Refuse a node that a task cannot overwrite, or that it reads."""
    if task not in OUTPUTS:
        raise InputError(_("This task has no one result to overwrite; leave out the output."))
    requireClass(node, OUTPUTS[task].classes, _("output"))
    if node in given:
        raise InputError(
            _("“{name}” is both input and output. Choose another output, or a new one.").format(
                name=node.GetName()
            )
        )


def requireOnTemplate(options: Mapping[str, Any], source: Node) -> None:
    """Refuse seeds and regions of the input itself, which a template would carry elsewhere."""
    requireFilled(options["template"], OPTION_CLASSES["map"], _("template"))
    for node in nodesIn([options.get(name) for name in PLACES]):
        if scanOf(node) is scanOf(source):
            raise InputError(
                _(
                    "“{name}” lies on this scan already, and would be carried from the template. "
                    "Leave out one of the two."
                ).format(name=node.GetName())
            )


def nodesIn(value: Any) -> list[Node]:
    """The nodes in an option's value, which may be a list or a pair."""
    if isinstance(value, list | tuple):
        return [node for entry in value for node in nodesIn(entry)]
    return [value] if isinstance(value, slicer.vtkMRMLNode) else []


def voxelArray(node: Node) -> Any:
    """The VTK array of a volume's values, or None if it has none."""
    image = node.GetImageData()
    if image is None or not image.GetNumberOfPoints():
        return None
    return image.GetPointData().GetTensors() if node.IsA(DTI) else image.GetPointData().GetScalars()


def volumesOf(scan: Node) -> int:
    """How many of a DWI's volumes were scanned. The others are copies that fill a short run."""
    return int(scan.GetAttribute(VOLUMES) or scan.GetNumberOfGradients())


def segmentId(node: Node, segment: str) -> str:
    """The ID of a segment that is given by ID or by name."""
    segmentation = node.GetSegmentation()
    found = segment if segmentation.GetSegment(segment) else None
    if found := found or segmentation.GetSegmentIdBySegmentName(segment):
        return found
    names = ", ".join(
        segmentation.GetSegment(key).GetName() for key in segmentation.GetSegmentIDs()
    )
    raise InputError(
        _("“{name}” has no segment “{segment}”; choose one of {names}.").format(
            name=node.GetName(), segment=segment, names=names
        )
    )


def recordOf(node: Node) -> dict[str, Any]:
    """How a result was made; empty for any other node, and for None."""
    try:
        record = json.loads(node.GetAttribute(RECORD) if node else "")
    except (TypeError, ValueError):
        return {}
    return record if isinstance(record, dict) else {}


def serialOf(node: Node) -> int:
    """A result's place in the order in which they were made; 0 for those of release 0.1.0."""
    text = node.GetAttribute(SERIAL) or ""
    return int(text) if text.isdecimal() else 0


def results(*roles: str) -> list[Node]:
    """The results with these roles, oldest first."""
    nodes = slicer.util.getNodesByClass("vtkMRMLStorableNode")
    return sorted((node for node in nodes if node.GetAttribute(ROLE) in roles), key=serialOf)


def scanOf(node: Node) -> Node:
    """The node at the start of the steps that led to a result; any other node is its own."""
    return [None, *_lineOf(node)][-1]


def _lineOf(node: Node) -> list[Node]:
    passed = []
    while node is not None and node not in passed:
        passed.append(node)
        node = node.GetNodeReference(INPUT)
    return passed


def wasGiven(node: Node, *options: str) -> bool:
    """Whether a result, or one that it was made from, was asked for with any of these options."""
    return any(set(options) & set(recordOf(each).get("requested", ())) for each in _lineOf(node))


def boundsOf(node: Node) -> list[float]:
    """The least and the greatest R, A and S of a node in the views."""
    bounds = [0.0] * 6
    node.GetRASBounds(bounds)
    return bounds


def resultsOf(source: Node, *roles: str) -> list[Node]:
    """Those of `results` that were made from a node. None has none."""
    return [node for node in results(*roles) if source and node.GetNodeReference(INPUT) is source]
