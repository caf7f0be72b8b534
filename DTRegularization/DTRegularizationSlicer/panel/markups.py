"""New seed points and boxes, ready to be placed or dragged."""

from __future__ import annotations

from itertools import count

import slicer

from ..scene.kinds import INPUT, POINTS, Node
from ..scene.views import sliceNode
from ..text import tr as _
from ..text.labels import title

# By option: the side of a new box in mm, and its colour. A bundle's section is a few cm at most.
_BOXES = {
    "seeds": (15, (1.0, 0.85, 0.2)),
    "include": (20, (0.3, 0.85, 0.3)),
    "exclude": (20, (0.95, 0.3, 0.25)),
    "regions": (15, (0.9, 0.5, 0.9)),
}
_OTHER_BOX = (60, (0.4, 0.7, 1.0))


def place(points: Node) -> None:
    """Let a point list take the next click in a view."""
    logic = slicer.app.applicationLogic()
    logic.GetSelectionNode().SetReferenceActivePlaceNodeClassName(points.GetClassName())
    logic.GetSelectionNode().SetReferenceActivePlaceNodeID(points.GetID())
    interaction = logic.GetInteractionNode()
    interaction.SetPlaceModePersistence(False)
    interaction.SetCurrentInteractionMode(interaction.Place)


def create(kind: str, optionName: str, scan: Node) -> Node:
    """For an input: an empty point list, or a box in the middle of the red view."""
    scene = slicer.mrmlScene
    stem = _("Seed") if kind == POINTS else title(optionName)
    name = next(f"{stem} {n}" for n in count(1) if not scene.GetFirstNodeByName(f"{stem} {n}"))
    node = scene.AddNewNodeByClass(kind, name)
    node.CreateDefaultDisplayNodes()
    node.SetNodeReferenceID(INPUT, scan.GetID() if scan else None)
    if kind == POINTS:
        node.GetDisplayNode().SetPointLabelsVisibility(False)
        # No direction has this colour.
        node.GetDisplayNode().SetSelectedColor(1, 1, 1)
        return node
    side, color = _BOXES.get(optionName, _OTHER_BOX)
    if red := sliceNode("Red"):
        columns, rows = red.GetDimensions()[:2]
        node.SetCenter(red.GetXYToRAS().MultiplyPoint((columns / 2, rows / 2, 0, 1))[:3])
    node.SetSize(side, side, side)
    node.GetDisplayNode().SetSelectedColor(color)
    node.GetDisplayNode().SetFillOpacity(0.1)
    return node
