"""The sections of the panel, laid out from the method table. A part is anything with a `show`."""

from __future__ import annotations

from functools import partial
from typing import Any

from DTRegularizationLib._methods import Option

from .. import options as own
from ..options import OWN_KEYS
from ..scene.kinds import DWI, NODE_OPTIONS, OUTPUTS, SOURCE_CLASSES
from ..text import tr as _
from .calls import READ_KEYS, Choices
from .controls import Control
from .forms import Form, section
from .groups import Actions, MapBoxes, MethodControls, Runner, Sometimes
from .selectors import NodeControl, controlFor
from .settings import INPUT_KEYS, RUN_KEYS


class Sections:
    """Adds the first screen at once, and the closed sections below it on `addOthers`."""

    def __init__(self, runner: Runner, form: Form) -> None:
        self._runner, self._methods = runner, MethodControls(runner, "run")
        text = _("A DWI volume, or a DTI volume that was fitted elsewhere.")
        scan = Option("input", "map", None, text)
        self._parts: list[Any] = [
            NodeControl(runner, form, "run.input", scan, SOURCE_CLASSES["run"]),
            self._region(form, own.MASK, _("Automatic")),
        ]
        self._methods.addOptions(form, "strength")
        self._parts += [
            self._methods,
            Actions(runner, form, "run", "preview", "run"),
            Actions(runner, form, "sample"),
        ]

    def addOthers(self, layout: Any) -> None:
        """Add the closed sections."""
        self._addMethod(section(layout, _("Method and output")))
        self._addCorrection(section(layout, _("Motion correction")))
        self._addFibers(section(layout, _("Fibers")))
        self._addMeasuring(section(layout, _("Measure")))
        self._addMaps(section(layout, _("Maps")))
        self._addCrossings(section(layout, _("Crossings")))
        self._addTexture(section(layout, _("Texture")))
        self._addFiles(section(layout, _("Import and export")))

    def show(self) -> None:
        """Follow the settings."""
        for part in self._parts:
            part.show()
        choices, actions = self._runner.choices, self._runner.actions
        actions["sample"].row.visible = choices.node("run.input") is None
        # From the nodes' records, so that they follow the input and outlast the session.
        actions["run"].showWarnings(choices.warnings())

    def _addMethod(self, form: Form) -> None:
        self._methods.addMenu(form)
        self._parts += [
            self._output(form, "run"),
            self._region(form, own.PREVIEW_REGION, _("Around the red view's slice")),
            Sometimes(self._own(form, own.UNCERTAINTY), Choices.offersUncertainty),
            self._own(form, own.NO_MASK),
        ]
        for key, option in INPUT_KEYS.items():
            control = controlFor(self._runner, form, key, option)
            self._parts.append(Sometimes(control, partial(_inputIs, NODE_OPTIONS[option])))
        self._methods.addRest(form)

    def _addCorrection(self, form: Form) -> None:
        text = _("Another run of the same session, to be joined to the input.")
        option = Option("another_run", "map", None, text)
        for number, key in enumerate(RUN_KEYS):
            control = NodeControl(self._runner, form, key, option, (DWI,))
            self._parts.append(Sometimes(control, partial(_offersRun, number)))
        self._parts += [
            self._own(form, own.NO_CORRECT),
            self._output(form, "correct"),
            Actions(self._runner, form, "correct"),
        ]

    def _addFibers(self, form: Form) -> None:
        methods = self._startStage(form, "track", "seed_points")
        self._parts += [self._own(form, own.SEED_RADIUS), self._own(form, own.FOLLOW)]
        methods.addOptions(form, "seeds", "include", "exclude")
        self._endStage(form, "track", methods)

    def _addMeasuring(self, form: Form) -> None:
        self._parts += [
            self._source(form, "measure"),
            self._own(form, own.REGIONS),
            self._own(form, own.FIBERS),
            self._output(form, "measure"),
            Actions(self._runner, form, "measure"),
        ]

    def _addMaps(self, form: Form) -> None:
        self._parts += [
            self._source(form, "maps"),
            MapBoxes(self._runner, form),
            Actions(self._runner, form, "maps", "maps", "flow"),
        ]

    def _addCrossings(self, form: Form) -> None:
        methods = self._startStage(form, "enhance", "strength")
        self._parts.append(self._region(form, own.GLYPH_REGION, _("Middle slice")))
        self._endStage(form, "enhance", methods)

    def _addTexture(self, form: Form) -> None:
        methods = self._startStage(form, "texture", "region", "slab", "color")
        self._endStage(form, "texture", methods)

    def _addFiles(self, form: Form) -> None:
        self._parts.append(Actions(self._runner, form, "import", "import", "dicom"))
        folded = form.fold(_("Import options"))
        self._parts += [
            *(controlFor(self._runner, folded, key, option) for key, option in READ_KEYS),
            self._source(form, "export"),
            self._own(form, own.EXPORT_LAYOUT),
            Actions(self._runner, form, "export"),
        ]

    def _startStage(self, form: Form, stage: str, *first: str) -> MethodControls:
        methods = MethodControls(self._runner, stage)
        self._parts += [self._source(form, stage), methods]
        methods.addMenu(form)
        methods.addOptions(form, *first)
        return methods

    def _endStage(self, form: Form, stage: str, methods: MethodControls) -> None:
        self._parts += [self._output(form, stage), Actions(self._runner, form, stage)]
        methods.addRest(form.fold(_("Advanced")))

    def _own(self, form: Form, option: Option) -> Control:
        return controlFor(self._runner, form, OWN_KEYS[option], option)

    def _region(self, form: Form, option: Option, nothing: str) -> Control:
        return NodeControl(self._runner, form, OWN_KEYS[option], option, nothing=nothing)

    def _source(self, form: Form, stage: str) -> Control:
        text = _("By default the latest result that was made from the input, or else the input.")
        option, classes = Option("from", "map", None, text), SOURCE_CLASSES[stage]
        return NodeControl(
            self._runner, form, f"{stage}.input", option, classes, _("Latest result")
        )

    def _output(self, form: Form, task: str) -> Control:
        text = _("An earlier result to overwrite, together with the nodes that were made with it.")
        option, (role, classes) = Option("output", "map", None, text), OUTPUTS[task]
        key, nothing = f"{task}.output", _("Create new")
        return NodeControl(self._runner, form, key, option, classes, nothing, role)


def _inputIs(className: str, choices: Choices) -> bool:
    node = choices.node("run.input")
    return node is not None and bool(node.IsA(className))


def _offersRun(number: int, choices: Choices) -> bool:
    """The runs that are chosen, and one more."""
    chosen = [index for index, key in enumerate(RUN_KEYS) if choices.node(key)]
    return _inputIs(DWI, choices) and number <= max(chosen, default=-1) + 1
