"""The sections of the panel, laid out from the method table."""

from __future__ import annotations

from collections.abc import Collection, Iterable
from functools import partial
from typing import TYPE_CHECKING, Any

import ctk
import qt

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._methods import Option, methods_of, options_of
from DTRegularizationLib._methods.plain import MAP_NAMES

from .choices import EXPORT_LAYOUT, READ_KEYS
from .controls import Control, Form, Menu, NodeControl, Note, beside, button, controlFor
from .kinds import NODE_OPTIONS, SOURCE_CLASSES
from .settings import (
    GLYPH_REGION,
    INPUT_KEYS,
    MASK,
    NO_MASK,
    PREVIEW_REGION,
    REGION_KEYS,
    optionKey,
)
from .wording import capitalized

if TYPE_CHECKING:
    from .panel import Panel

_BUTTONS = {
    "sample": ("Load sample", "Simulate a noisy scan of a ring around a bundle."),
    "preview": ("Preview", "Try the method around the red view's slice, or in the preview region."),
    "run": ("Apply", "Make clean tensors, maps, fibers and a report, as new nodes."),
    "track": ("Track fibers", "Trace streamlines. Apply uses these settings too."),
    "maps": ("Make maps", "Make a volume for each ticked map."),
    "enhance": ("Find crossings", "Infer crossing fibers from the tensors around them."),
    "texture": ("Draw texture", "Smear noise along the fibers, on a finer grid."),
    "import": ("Import…", "Open a NIfTI or NRRD scan, tensors or peaks."),
    "export": ("Export…", "Write the volume as NIfTI or NRRD."),
}


class Actions:
    """Buttons that start tasks. Below them: why they cannot, or the progress, or the outcome."""

    def __init__(self, panel: Panel, form: Form, *tasks: str) -> None:
        self._panel, name = panel, tasks[-1]
        self._buttons = {
            task: button(task, *_BUTTONS[task], partial(panel.press, task)) for task in tasks
        }
        form.add(beside(*self._buttons.values()))
        self._reason = Note(form, f"{name}.reason")
        self._bar = qt.QProgressBar()
        self._bar.objectName = f"{name}.progress"
        cancel = button(f"{name}.cancel", "Cancel", "Stop, and keep nothing.", panel.cancel)
        self._working = form.add(beside(self._bar, cancel))
        self.status = Note(form, f"{name}.status")
        self.warnings = Note(form, f"{name}.warnings")
        panel.actions |= dict.fromkeys(tasks, self)

    def show(self) -> None:
        """Enable the buttons that make sense now."""
        job, reasons = self._panel.job, []
        mine = job is not None and job.task in self._buttons
        for task, widget in self._buttons.items():
            reason = "" if job is None else "Another task is running."
            try:
                self._panel.choices.call(task)
            except InputError as error:
                reason = str(error)
            widget.enabled = not reason
            reasons.append(reason)
        self._reason.show("" if mine else "\n".join(filter(None, dict.fromkeys(reasons))))
        self._working.visible = mine

    def showProgress(self, fraction: float, stage: str) -> None:
        """Move the bar."""
        self._bar.value = round(100 * fraction)
        self.status.show(f"{stage}…")


class MethodControls:
    """A stage's choice of method, and a control for every option of any of its methods."""

    def __init__(self, panel: Panel, form: Form, stage: str, first: Collection[str]) -> None:
        self._panel, self._stage = panel, stage
        methods = methods_of("fit", "regularize") if stage == "run" else methods_of(stage)
        self._options = options_of(methods)
        self._controls: dict[str, Control] = {}
        self._menu = self._summary = None
        if len(methods) > 1:
            self._menu = Menu(self._choose)
            self._menu.widget.objectName = f"{stage}.method"
            form.add(self._menu.widget, qt.QLabel("Method:"))
            self._summary = Note(form, f"{stage}.summary")
        self._add(form, (option for option in self._options if option.name in first))

    def addAdvanced(self, form: Form) -> None:
        """Add the options that did not come first."""
        self._add(form, [option for option in self._options if option.name not in self._controls])
        tip = "Bring back the default of each of this method's options."
        form.add(button(f"{self._stage}.defaults", "Restore defaults", tip, self._restore))

    def show(self) -> None:
        """Show the chosen method, and its options alone."""
        choices = self._panel.choices
        methods = choices.methods(self._stage)
        name = choices.text(choices.methodKey(self._stage)) or methods[0].name
        method = next((each for each in methods if each.name == name), None)
        if self._menu and self._summary:
            self._menu.show({each.name: each.name for each in methods}, name)
            self._summary.show(method.summary if method else "")
        own = {option.name: option for option in method.options} if method else {}
        for name, control in self._controls.items():
            if method and name in own:
                control.show(optionKey(method, own[name]), own[name])
            else:
                control.hide()

    def _add(self, form: Form, options: Iterable[Option]) -> None:
        for option in options:
            name = f"{self._stage}.{option.name}"
            self._controls[option.name] = controlFor(self._panel, form, name, option)

    def _choose(self, name: str) -> None:
        choices = self._panel.choices
        self._panel.edit(lambda: choices.setText(choices.methodKey(self._stage), name))

    def _restore(self) -> None:
        self._panel.edit(lambda: self._panel.choices.restoreDefaults(self._stage))


class InputOptions:
    """How to read the input's node: the options that hold for its class."""

    def __init__(self, panel: Panel, form: Form) -> None:
        self._panel = panel
        self._controls = [controlFor(panel, form, *each) for each in INPUT_KEYS.items()]

    def show(self) -> None:
        """Show those that hold."""
        node = self._panel.choices.node("run.input")
        for control in self._controls:
            if node is not None and node.IsA(NODE_OPTIONS[control.option]):
                control.show()
            else:
                control.hide()


class MapBoxes:
    """A check box for each map."""

    def __init__(self, panel: Panel, form: Form) -> None:
        self._panel = panel
        grid = qt.QGridLayout(form.add(qt.QWidget()))
        grid.setContentsMargins(0, 0, 0, 0)
        self._boxes = {name: qt.QCheckBox(capitalized(text)) for name, text in MAP_NAMES.items()}
        rows = -(-len(self._boxes) // 2)
        for number, (name, box) in enumerate(self._boxes.items()):
            box.objectName = f"maps.{name}"
            box.connect("toggled(bool)", self._store)
            grid.addWidget(box, number % rows, number // rows)

    def show(self) -> None:
        """Tick the chosen maps."""
        chosen = self._panel.choices.mapNames()
        for name, box in self._boxes.items():
            box.checked = name in chosen

    def _store(self, _checked: bool) -> None:
        # A lone comma stands for no maps, since an empty text means the default.
        text = ",".join(name for name, box in self._boxes.items() if box.checked) or ","
        self._panel.edit(lambda: self._panel.choices.setText("maps.names", text))


def addMain(panel: Panel, form: Form) -> list[Any]:
    """Add what comes first. Returns the parts, which each have a `show`."""
    scan = Option("input", "map", None, "A DWI volume, or a DTI volume that was fitted elsewhere.")
    return [
        NodeControl(panel, form, "run.input", scan, SOURCE_CLASSES["run"]),
        Actions(panel, form, "sample"),
        _region(panel, form, MASK, "Automatic"),
        MethodControls(panel, form, "run", ("strength",)),
        Actions(panel, form, "preview", "run"),
    ]


def addOthers(panel: Panel, layout: Any, main: list[Any]) -> list[Any]:
    """Add the closed sections. `main` is what `addMain` returned."""
    form = _section(layout, "Advanced")
    parts = [
        controlFor(panel, form, NO_MASK.name, NO_MASK),
        _region(panel, form, PREVIEW_REGION, "Around the red view's slice"),
        InputOptions(panel, form),
    ]
    next(part for part in main if isinstance(part, MethodControls)).addAdvanced(form)
    return [
        *parts,
        *_maps(panel, _section(layout, "Maps")),
        *_stage(panel, _section(layout, "Crossings (enhancement)"), "enhance", "strength"),
        *_stage(
            panel, _section(layout, "Fibers"), "track", "seeds", "seed_points", "include", "exclude"
        ),
        *_stage(panel, _section(layout, "Texture"), "texture", "region", "slab", "color"),
        *_files(panel, _section(layout, "Import and export (NIfTI, FSL, MRtrix, ANTs)")),
    ]


def _section(layout: Any, text: str) -> Form:
    frame = ctk.ctkCollapsibleButton()
    frame.text = text
    layout.addWidget(frame)
    form = Form(qt.QVBoxLayout(frame))
    frame.collapsed = True
    return form


def _region(panel: Panel, form: Form, option: Option, nothing: str) -> Control:
    return NodeControl(panel, form, REGION_KEYS[option], option, nothing=nothing)


def _source(panel: Panel, form: Form, stage: str) -> Control:
    text = "By default the latest result that was made from the input, or else the input."
    option = Option("from", "map", None, text)
    return NodeControl(
        panel, form, f"{stage}.input", option, SOURCE_CLASSES[stage], "Latest result"
    )


def _maps(panel: Panel, form: Form) -> list[Any]:
    return [_source(panel, form, "maps"), MapBoxes(panel, form), Actions(panel, form, "maps")]


def _stage(panel: Panel, form: Form, stage: str, *first: str) -> list[Any]:
    parts: list[Any] = [_source(panel, form, stage)]
    methods = MethodControls(panel, form, stage, first)
    if stage == "enhance":
        parts.append(_region(panel, form, GLYPH_REGION, "Middle slice"))
    parts += [methods, Actions(panel, form, stage)]
    methods.addAdvanced(form.fold("Advanced"))
    return parts


def _files(panel: Panel, form: Form) -> list[Any]:
    importing = Actions(panel, form, "import")
    options = form.fold("Import options")
    return [
        importing,
        *(controlFor(panel, options, key, option) for key, option in READ_KEYS),
        _source(panel, form, "export"),
        controlFor(panel, form, "export.layout", EXPORT_LAYOUT),
        Actions(panel, form, "export"),
    ]
