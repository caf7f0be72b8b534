"""New seed points and boxes, ready to be placed or dragged."""

from __future__ import annotations

import slicer

from ..scene.kinds import POINTS, Node
from ..scene.views import sliceNode
from ..text.labels import title

# By option: the side of a new box in mm, and its colour. A bundle's section is a few cm at most.
_BOXES = {
    "seeds": (15, (1.0, 0.85, 0.2)),
    "include": (20, (0.3, 0.85, 0.3)),
    "exclude": (20, (0.95, 0.3, 0.25)),
    "regions": (15, (0.9, 0.5, 0.9)),
}
_OTHER_BOX = (60, (0.4, 0.7, 1.0))


def create(kind: str, optionName: str) -> Node:
    """A point list that takes the next click in a view, or a box in the middle of the red view."""
    scene = slicer.mrmlScene
    node = scene.AddNewNodeByClass(kind, scene.GenerateUniqueName(title(optionName)))
    node.CreateDefaultDisplayNodes()
    if kind == POINTS:
        node.GetDisplayNode().SetPointLabelsVisibility(False)
        logic = slicer.app.applicationLogic()
        logic.GetSelectionNode().SetReferenceActivePlaceNodeClassName(kind)
        logic.GetSelectionNode().SetReferenceActivePlaceNodeID(node.GetID())
        interaction = logic.GetInteractionNode()
        interaction.SetPlaceModePersistence(False)
        interaction.SetCurrentInteractionMode(interaction.Place)
        return node
    side, color = _BOXES.get(optionName, _OTHER_BOX)
    if red := sliceNode("Red"):
        columns, rows, _ = red.GetDimensions()
        node.SetCenter(red.GetXYToRAS().MultiplyPoint((columns / 2, rows / 2, 0, 1))[:3])
    node.SetSize(side, side, side)
    node.GetDisplayNode().SetSelectedColor(color)
    node.GetDisplayNode().SetFillOpacity(0.1)
    return node
