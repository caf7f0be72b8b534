"""Groups of controls that work together. Each has a `show`, which follows the settings."""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, Protocol

import qt

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._methods import MAP_NAMES, Option, methods_of, options_of

from ..text import tr as _
from ..text.labels import capitalized, methodTitle, withLabels
from .calls import Choices
from .controls import Control, Host
from .forms import Form, Menu, Note, beside, button
from .selectors import controlFor
from .settings import optionKey

# It is about harmonics, for which Slicer has no node.
_FOR_FILES = ("basis",)
_BUTTONS = {
    "sample": (_("Load sample"), _("Simulate a short, noisy scan of a head that moves.")),
    "preview": (
        _("Preview"),
        _("Try the method around the red view's slice, or in the preview region."),
    ),
    "run": (_("Apply"), _("Correct motion, and make clean tensors, maps, fibers and a report.")),
    "correct": (
        _("Make corrected DWI"),
        _("Make only the corrected scan, and a table of the head's poses."),
    ),
    "track": (_("Track fibers"), _("Trace streamlines. Apply uses these settings too.")),
    "maps": (_("Make maps"), _("Make a volume for each ticked map.")),
    "flow": (
        _("Show flow tensor"),
        _("Draw as glyphs the tensor that steers Coulon's diffusion of the eigenvalues."),
    ),
    "enhance": (_("Find crossings"), _("Find crossing fibers in a scan, or from tensors.")),
    "texture": (_("Draw texture"), _("Smear noise along the fibers, on a finer grid.")),
    "measure": (_("Measure"), _("Make a table of FA, MD, AD and RD, and plot a bundle's profile.")),
    "import": (_("Open file…"), _("Open a NIfTI or NRRD scan, tensors or peaks, or fibers.")),
    "dicom": (
        _("Open DICOM…"),
        _("Open the diffusion series in a folder of DICOM files."),
    ),
    "export": (
        _("Export…"),
        _("Write a volume as NRRD or NIfTI, or fibers as VTK, TRX, TRK or TCK."),
    ),
}


class Runner(Host, Protocol):
    """What buttons need of the panel."""

    actions: dict[str, Actions]
    working: str
    """The button whose task is running, or nothing."""

    def press(self, name: str) -> None:
        """Start what a button stands for."""

    def cancel(self) -> None:
        """Stop the task."""

    def placeSeed(self, new: bool) -> None:
        """Take the next click in a view as a seed point: of a new bundle, or of the chosen one."""


class Actions:
    """Buttons that start tasks. Below them: why they cannot, or the progress, or the outcome.

    `name` is that of the main button. The widgets `before` share their row.
    """

    def __init__(
        self, runner: Runner, form: Form, name: str, *tasks: str, before: Iterable[Any] = ()
    ) -> None:
        self._runner = runner
        self.buttons = {
            task: button(task, *_BUTTONS[task], partial(runner.press, task))
            for task in tasks or (name,)
        }
        form.add(beside(*before, *self.buttons.values()))
        self._reason = Note(form, f"{name}.reason")
        self._bar = qt.QProgressBar()
        self._bar.objectName = f"{name}.progress"
        tip = _("Stop, and keep nothing.")
        cancel = button(f"{name}.cancel", _("Cancel"), tip, runner.cancel)
        self._working = form.add(beside(self._bar, cancel))
        self.status = Note(form, f"{name}.status")
        self.warnings = Note(form, f"{name}.warnings")
        runner.actions |= dict.fromkeys(self.buttons, self)

    def show(self) -> None:
        """Enable the buttons that make sense now."""
        working, reasons = self._runner.working, []
        for task, widget in self.buttons.items():
            reason = ""
            try:
                self._runner.choices.call(task)
            except InputError as error:
                reason = str(error)
            widget.enabled = not (reason or working)
            reasons.append(reason)
        self._reason.show("" if working else "\n".join(filter(None, dict.fromkeys(reasons))))
        self._working.visible = working in self.buttons

    def showProgress(self, fraction: float, stage: str) -> None:
        """Move the bar."""
        self._bar.value = round(100 * fraction)
        self.status.show(f"{_(stage)}…")

    def showOutcome(self, summary: str, warnings: Iterable[str]) -> None:
        """Say what was made, and what to know about it."""
        self.status.show(summary)
        self.showWarnings(warnings)

    def showWarnings(self, warnings: Iterable[str]) -> None:
        """Replace the warnings."""
        self.warnings.show("\n\n".join(withLabels(_(text)) for text in warnings), alarming=True)


class MethodControls:
    """A stage's choice of method, and a control for every option of any of its methods."""

    def __init__(self, host: Host, stage: str) -> None:
        self._host, self._stage = host, stage
        self._methods = methods_of("fit", "regularize") if stage == "run" else methods_of(stage)
        self._controls: dict[str, Control] = {}
        self._menu: Menu | None = None

    def addMenu(self, form: Form) -> None:
        """Add the choice of method, if there is one."""
        if len(self._methods) > 1:
            self._menu = Menu(self._choose)
            self._menu.widget.objectName = f"{self._stage}.method"
            form.add(self._menu.widget, qt.QLabel(_("Method:")))
            self._summary = Note(form, f"{self._stage}.summary")

    def addOptions(self, form: Form, *names: str) -> None:
        """Add these options."""
        options = {option.name: option for option in options_of(self._methods)}
        self._add(form, [options[name] for name in names])

    def addRest(self, form: Form) -> None:
        """Add the options that have no control yet."""
        done = {*self._controls, *_FOR_FILES}
        self._add(form, [option for option in options_of(self._methods) if option.name not in done])
        tip = _("Bring back the default of each of this method's options.")
        form.add(button(f"{self._stage}.defaults", _("Restore defaults"), tip, self._restore))

    def show(self) -> None:
        """Show the chosen method, and its options alone."""
        choices = self._host.choices
        methods = choices.methods(self._stage)
        name = choices.text(choices.methodKey(self._stage)) or methods[0].name
        method = next((each for each in methods if each.name == name), None)
        if self._menu:
            self._menu.show({each.name: methodTitle(each) for each in methods}, name)
            self._menu.widget.toolTip = "\n".join(method.references) if method else ""
            self._summary.show(_(method.summary) if method else "")
        own = {option.name: option for option in choices.optionsOf(method)} if method else {}
        for name, control in self._controls.items():
            if method and name in own:
                control.show(optionKey(method, own[name]), own[name])
            else:
                control.hide()

    def _add(self, form: Form, options: Iterable[Option]) -> None:
        for option in options:
            name = f"{self._stage}.{option.name}"
            self._controls[option.name] = controlFor(self._host, form, name, option)

    def _choose(self, name: str) -> None:
        choices = self._host.choices
        self._host.edit(lambda: choices.setText(choices.methodKey(self._stage), name))

    def _restore(self) -> None:
        self._host.edit(lambda: self._host.choices.restoreDefaults(self._stage))


class Sometimes:
    """A control that is there only while the settings call for it."""

    def __init__(self, control: Control, wanted: Callable[[Choices], object]) -> None:
        self._control, self._wanted = control, wanted

    def show(self) -> None:
        """Show it or hide it."""
        if self._wanted(self._control.host.choices):
            self._control.show()
        else:
            self._control.hide()


class MapBoxes:
    """A check box for each map."""

    def __init__(self, host: Host, form: Form) -> None:
        self._host = host
        grid = qt.QGridLayout(form.add(qt.QWidget()))
        grid.setContentsMargins(0, 0, 0, 0)
        self._boxes = {name: qt.QCheckBox(_(capitalized(text))) for name, text in MAP_NAMES.items()}
        rows = -(-len(self._boxes) // 2)
        for number, (name, box) in enumerate(self._boxes.items()):
            box.objectName = f"maps.{name}"
            box.connect("toggled(bool)", self._store)
            grid.addWidget(box, number % rows, number // rows)

    def show(self) -> None:
        """Tick the chosen maps."""
        chosen = self._host.choices.mapNames()
        for name, box in self._boxes.items():
            box.checked = name in chosen

    def _store(self, _checked: bool) -> None:
        # A lone comma stands for no maps, since an empty text means the default.
        text = ",".join(name for name, box in self._boxes.items() if box.checked) or ","
        self._host.edit(lambda: self._host.choices.setText("maps.names", text))
