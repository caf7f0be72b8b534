"""The panel's controls. Each shows one setting, and stores what the user enters."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, Protocol

import ctk
import qt
import slicer

from DTRegularizationLib._methods import Option
from DTRegularizationLib._methods.common import STRENGTH

from .choices import Choices
from .dialogs import askFile
from .kinds import OPTION_CLASSES, PEAK_AXES, SEGMENTATION, VECTORS
from .wording import defaultText, description, title


class Host(Protocol):
    """What a control needs of the panel."""

    @property
    def choices(self) -> Choices:
        """The settings."""

    def edit(self, change: Callable[[], None]) -> None:
        """Make a change to the settings, unless the signal did not come from the user."""


class Form:
    """Rows of a label and a field. A grid, since a hidden row of a form layout leaves a gap."""

    def __init__(self, layout: Any) -> None:
        self.widget = qt.QWidget()
        layout.addWidget(self.widget)
        self._grid = qt.QGridLayout(self.widget)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setColumnStretch(1, 1)
        self._rows = 0

    def add(self, field: Any, label: Any = None) -> Any:
        """Add a row. A field without a label takes the whole width."""
        if label is None:
            self._grid.addWidget(field, self._rows, 0, 1, 2)
        else:
            self._grid.addWidget(label, self._rows, 0)
            self._grid.addWidget(field, self._rows, 1)
        self._rows += 1
        return field

    def fold(self, text: str) -> Form:
        """Add a closed group, and give the form inside it."""
        group = self.add(ctk.ctkCollapsibleGroupBox())
        group.title = text
        form = Form(qt.QVBoxLayout(group))
        group.collapsed = True
        return form


def beside(*widgets: Any) -> Any:
    """One widget that holds these side by side."""
    row = qt.QWidget()
    layout = qt.QHBoxLayout(row)
    layout.setContentsMargins(0, 0, 0, 0)
    for widget in widgets:
        layout.addWidget(widget)
    return row


def button(name: str, text: str, toolTip: str, action: Callable[[], None]) -> Any:
    """A push button."""
    made = qt.QPushButton(text)
    made.objectName, made.toolTip = name, toolTip
    made.connect("clicked()", action)
    return made


class Note:
    """Lines of plain text, which take no room while there are none."""

    def __init__(self, form: Form, name: str) -> None:
        self._label = form.add(qt.QLabel())
        self._label.objectName = name
        self._label.wordWrap = True
        self._label.setTextFormat(qt.Qt.PlainText)
        self._label.setTextInteractionFlags(qt.Qt.TextSelectableByMouse)
        self.show("")

    def show(self, text: str, alarming: bool = False) -> None:
        """Replace the text."""
        # A red that is legible in Slicer's light and dark styles.
        style = "color: #e0483c" if alarming else ""
        if self._label.styleSheet != style:
            self._label.styleSheet = style
        self._label.text = text
        self._label.visible = bool(text)


class Control:
    """A labelled field. `show` binds it to a setting, which may change with the method."""

    def __init__(self, host: Host, form: Form, name: str, option: Option) -> None:
        self.host, self.key, self.option = host, name, option
        self._label = qt.QLabel(f"{title(option.name)}:")
        self.field = self._makeField()
        self.field.objectName = name
        self._row = form.add(beside(self.field, *self._companions()), self._label)

    def show(self, key: str | None = None, option: Option | None = None) -> None:
        """Show a setting: by default the same one as before."""
        self.key, self.option = key or self.key, option or self.option
        self._label.toolTip = self.field.toolTip = description(self.option)
        self._label.visible = self._row.visible = True
        self._display(self.host.choices.text(self.key))

    def hide(self) -> None:
        """Take the row out of the form."""
        self._label.visible = self._row.visible = False

    def _store(self, text: str) -> None:
        self.host.edit(lambda: self.host.choices.setText(self.key, text))

    def _makeField(self) -> Any:
        raise NotImplementedError

    def _companions(self) -> list[Any]:
        return []

    def _display(self, text: str) -> None:
        raise NotImplementedError


class TextControl(Control):
    """A line of text. Numbers use it too: they may be left empty, or be as small as 1e-4."""

    def _makeField(self) -> Any:
        field = qt.QLineEdit()
        field.connect("textChanged(QString)", self._store)
        return field

    def _companions(self) -> list[Any]:
        return [qt.QLabel(self.option.unit)] if self.option.unit else []

    def _display(self, text: str) -> None:
        self.field.placeholderText = defaultText(self.option)
        if self.field.text != text:
            self.field.text = text


class SliderControl(Control):
    """A number with a default and a short range."""

    def _makeField(self) -> Any:
        field = ctk.ctkSliderWidget()
        field.minimum, field.maximum = self.option.minimum, self.option.maximum
        field.decimals, field.singleStep, field.pageStep = 2, 0.05, 0.25
        field.connect("valueChanged(double)", lambda value: self._store(f"{value:.12g}"))
        return field

    def _display(self, text: str) -> None:
        try:
            value = float(text or self.option.default)
        except ValueError:
            return  # The section points out a setting that is not a number.
        if self.field.value != value:
            self.field.value = value


class SwitchControl(Control):
    """On or off."""

    def _makeField(self) -> Any:
        field = qt.QCheckBox()
        field.connect("toggled(bool)", lambda checked: self._store("true" if checked else ""))
        return field

    def _display(self, text: str) -> None:
        self.field.checked = text == "true"


class Menu:
    """A combo box of values with labels."""

    def __init__(self, chosen: Callable[[str], None]) -> None:
        self.widget = qt.QComboBox()
        self._entries: dict[str, str] = {}
        self._chosen = chosen
        self.widget.connect("currentIndexChanged(int)", self._onIndex)

    def show(self, entries: dict[str, str], value: str) -> None:
        """List labels by value, and select one. A value that is not listed selects nothing."""
        if list(entries.items()) != list(self._entries.items()):
            self._entries = entries
            self.widget.clear()
            for label in entries.values():
                self.widget.addItem(label)
        index = list(entries).index(value) if value in entries else -1
        if self.widget.currentIndex != index:
            self.widget.currentIndex = index

    def _onIndex(self, index: int) -> None:
        if index >= 0:
            self._chosen(list(self._entries)[index])


class ChoiceControl(Control):
    """One of a few words."""

    def _makeField(self) -> Any:
        self._menu = Menu(self._store)
        return self._menu.widget

    def _display(self, text: str) -> None:
        entries = {"": defaultText(self.option)} if self.option.default is None else {}
        entries |= {choice: choice for choice in self.option.choices}
        self._menu.show(entries, text or self.option.default or "")


class FileControl(TextControl):
    """A file to read."""

    def _companions(self) -> list[Any]:
        return [button(f"{self.key}.browse", "…", "Choose a file.", self._browse)]

    def _browse(self) -> None:
        if path := askFile(title(self.option.name), "All files (*)"):
            self._store(path)


class NodeControl(Control):
    """A node, and for a segmentation one or all of its segments."""

    def __init__(
        self,
        host: Host,
        form: Form,
        name: str,
        option: Option,
        classes: Sequence[str] = (),
        nothing: str = "None",
    ) -> None:
        self._classes, self._nothing = classes or OPTION_CLASSES[option.kind], nothing
        self._segments = Menu(self._storeSegment)
        self._segments.widget.objectName = f"{name}.segment"
        super().__init__(host, form, name, option)

    def _makeField(self) -> Any:
        field = slicer.qMRMLNodeComboBox()
        field.nodeTypes = list(self._classes)
        field.showChildNodeTypes = field.addEnabled = field.removeEnabled = False
        field.noneEnabled, field.noneDisplay = True, self._nothing
        if VECTORS in self._classes:
            field.addAttribute(VECTORS, PEAK_AXES)
        field.setMRMLScene(slicer.mrmlScene)
        field.connect("currentNodeChanged(vtkMRMLNode*)", self._storeNode)
        return field

    def _companions(self) -> list[Any]:
        return [self._segments.widget]

    def _storeNode(self, node: Any) -> None:
        # Renaming the node signals too, and must not forget the segment.
        if node is not self.host.choices.node(self.key):
            self.host.edit(lambda: self.host.choices.setNode(self.key, node))

    def _storeSegment(self, segment: str) -> None:
        self.host.edit(lambda: self.host.choices.setText(f"{self.key}.segment", segment))

    def _display(self, text: str) -> None:
        node = self.host.choices.node(self.key)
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
            self._segments.show({"": "All segments", **names}, chosen)


def controlFor(host: Host, form: Form, name: str, option: Option) -> Control:
    """Add the control that suits an option."""
    if option.name == STRENGTH.name:
        return SliderControl(host, form, name, option)
    kinds = {"bool": SwitchControl, "choice": ChoiceControl, "file": FileControl}
    kind = NodeControl if option.kind in OPTION_CLASSES else kinds.get(option.kind, TextControl)
    return kind(host, form, name, option)
