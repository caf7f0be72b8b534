"""The controls that choose a node, and the choice of control for any option."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any

import qt
import slicer

from DTRegularizationLib._methods import Option

from ..scene.kinds import (
    BOX,
    OPTION_CLASSES,
    PEAK_AXES,
    ROLE,
    SEGMENTATION,
    VECTORS,
    Node,
    classesOf,
)
from ..text import tr as _
from . import markups
from .calls import Choices
from .controls import (
    ChoiceControl,
    Control,
    FileControl,
    Host,
    NumberControl,
    SliderControl,
    SwitchControl,
    TextControl,
    suitsSlider,
)
from .forms import Form, Menu


class NodeControl(Control):
    """A node, and for a segmentation one or all of its segments.

    With a `role`, it lists only the results that have it. `default` finds the node that serves
    while none is chosen.
    """

    def __init__(
        self,
        host: Host,
        form: Form,
        name: str,
        option: Option,
        classes: Sequence[str] = (),
        nothing: str = "",
        role: str = "",
        default: Callable[[Choices], Node] = lambda choices: None,
    ) -> None:
        known = slicer.mrmlScene.IsNodeClassRegistered
        self._classes = list(filter(known, classes or classesOf(option)))
        self._nothing, self._role, self._default = nothing or _("None"), role, default
        self._segments = Menu(self._storeSegment)
        self._segments.widget.objectName = f"{name}.segment"
        super().__init__(host, form, name, option)

    def _makeField(self) -> Any:
        field = slicer.qMRMLNodeComboBox()
        field.nodeTypes = self._classes
        field.showChildNodeTypes = field.addEnabled = field.removeEnabled = False
        field.noneEnabled, field.noneDisplay = True, self._nothing
        if self._role:
            for kind in self._classes:
                field.addAttribute(kind, ROLE, self._role)
        elif VECTORS in self._classes:
            field.addAttribute(VECTORS, PEAK_AXES)
        # The selector's own entries would also offer empty volumes, which are of no use.
        if BOX in self._classes:
            action = qt.QAction(_("Create new box"), field)
            action.connect("triggered()", self._createBox)
            field.addMenuAction(action)
        field.setMRMLScene(slicer.mrmlScene)
        field.connect("currentNodeChanged(vtkMRMLNode*)", self._storeNode)
        return field

    def _companions(self) -> list[Any]:
        return [self._segments.widget]

    def _createBox(self) -> None:
        choices = self.host.choices
        scan, name = choices.node("run.input"), self.option.name
        self.host.edit(lambda: choices.setNode(self.key, markups.create(BOX, name, scan)))

    def _storeNode(self, node: Any) -> None:
        # Renaming the node signals too, and must not forget the segment.
        if node is not self.host.choices.node(self.key):
            self.host.edit(lambda: self.host.choices.setNode(self.key, node))

    def _storeSegment(self, segment: str) -> None:
        self.host.edit(lambda: self.host.choices.setText(f"{self.key}.segment", segment))

    def _display(self, text: str) -> None:
        node = self.host.choices.node(self.key)
        default = self._default(self.host.choices)
        nothing = _("Latest: {name}").format(name=default.GetName()) if default else self._nothing
        if self.field.noneDisplay != nothing:
            self.field.noneDisplay = nothing
        if self.field.currentNode() is not node:
            self.field.setCurrentNodeID(node.GetID() if node else "")
        segmented = node is not None and bool(node.IsA(SEGMENTATION))
        self._segments.widget.visible = segmented
        if segmented:
            segmentation = node.GetSegmentation()
            names = {
                key: segmentation.GetSegment(key).GetName() for key in segmentation.GetSegmentIDs()
            }
            chosen = self.host.choices.text(f"{self.key}.segment")
            self._segments.show({"": _("All segments"), **names}, chosen)


def controlFor(host: Host, form: Form, name: str, option: Option) -> Control:
    """Add the control that suits an option."""
    if option.kind in OPTION_CLASSES:
        return NodeControl(host, form, name, option)
    kinds = {
        "bool": SwitchControl,
        "choice": ChoiceControl,
        "text": TextControl,
        "file": FileControl,
    }
    number = SliderControl if suitsSlider(option) else NumberControl
    return kinds.get(option.kind, number)(host, form, name, option)
