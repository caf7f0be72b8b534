"""Plain pieces of the panel, which know nothing of the settings."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import ctk
import qt

from DTRegularizationLib._errors import Cancelled, InputError

from ..text import tr as _
from ..text.labels import OUT_OF_MEMORY, withLabels

_GAP, _LABEL_WIDTH = 4, 84


class Form:
    """Rows of a label and a field. A grid, since a hidden row of a form layout leaves a gap."""

    def __init__(self, layout: Any, frames: tuple[Any, ...] = ()) -> None:
        self.widget, self._frames = qt.QWidget(), frames
        layout.addWidget(self.widget)
        self._grid = qt.QGridLayout(self.widget)
        self._grid.setContentsMargins(0, 0, 0, 0)
        self._grid.setColumnStretch(1, 1)
        self._grid.setColumnMinimumWidth(0, _LABEL_WIDTH)
        self._grid.setVerticalSpacing(_GAP)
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
        group.title, group.collapsedHeight = text, 0
        return _closed(0, *self._frames, group)

    def open(self) -> None:
        """Unfold the form, and those around it."""
        for frame in self._frames:
            frame.collapsed = False


def section(layout: Any, text: str) -> Form:
    """Add a closed section, and give the form inside it."""
    frame = ctk.ctkCollapsibleButton()
    frame.text, frame.collapsedHeight = text, 0
    # Or it would never be narrower than its contents like best.
    frame.setSizePolicy(qt.QSizePolicy.Preferred, qt.QSizePolicy.Preferred)
    layout.addWidget(frame)
    return _closed(_GAP, frame)


def _closed(margin: int, *frames: Any) -> Form:
    layout = qt.QVBoxLayout(frames[-1])
    layout.setContentsMargins(2 * _GAP, _GAP, margin, margin)
    form = Form(layout, frames)
    frames[-1].collapsed = True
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


def timer(
    milliseconds: int, action: Callable[[], None], once: bool = False, owner: Any = None
) -> Any:
    """A timer that is not yet started."""
    made = qt.QTimer(owner)
    made.interval = milliseconds
    made.setSingleShot(once)
    made.connect("timeout()", action)
    return made


class Note:
    """Lines of plain text, which take no room while there are none."""

    def __init__(self, form: Form, name: str) -> None:
        self._label = form.add(qt.QLabel())
        self._label.objectName = name
        # A long word, such as a path, must not widen the panel.
        self._label.wordWrap, self._label.minimumWidth = True, 1
        self._label.setTextFormat(qt.Qt.PlainText)
        self._label.setTextInteractionFlags(qt.Qt.TextSelectableByMouse)
        # Once the layouts have made room for the text.
        self._scrolling = timer(100, self._scrollHere, once=True, owner=self._label)
        self.show("")

    def show(self, text: str, alarming: bool = False) -> None:
        """Replace the text."""
        # A red that is legible in Slicer's light and dark styles.
        style = "color: #e0483c" if alarming else ""
        if self._label.styleSheet != style:
            self._label.styleSheet = style
        if alarming and text and text != self._label.text:
            self._scrolling.start()
        self._label.text = text
        self._label.visible = bool(text)

    def _scrollHere(self) -> None:
        area = self._label
        while area is not None and not area.inherits("QScrollArea"):
            area = area.parentWidget()
        if area is not None and self._label.visible:
            area.ensureWidgetVisible(self._label, 0, _GAP)


class Menu:
    """A combo box of values with labels."""

    def __init__(self, chosen: Callable[[str], None]) -> None:
        self.widget = qt.QComboBox()
        self.widget.minimumWidth = 80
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


@contextmanager
def telling(note: Note) -> Iterator[None]:
    """Put what goes wrong into a note."""
    try:
        yield
    except Cancelled as error:
        note.show(str(error))
    except (InputError, OSError) as error:
        note.show(withLabels(_(str(error))), alarming=True)
    except MemoryError:
        note.show(OUT_OF_MEMORY, alarming=True)
    except Exception as error:
        logging.exception("DTRegularization failed.")
        note.show(f"{error}\n" + _("The application log has the details."), alarming=True)
