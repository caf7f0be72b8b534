"""The sections of the panel, laid out from the method table. A part is anything with a `show`."""

from __future__ import annotations

from functools import partial
from typing import Any

from DTRegularizationLib._methods import Option

from .. import options as own
from ..options import OWN_KEYS
from ..scene.kinds import DWI, NODE_OPTIONS, OUTPUTS, SOURCE_CLASSES, voxelArray
from ..text import tr as _
from ..text.summaries import describeVolume
from .calls import READ_KEYS, Choices
from .controls import Control
from .forms import Form, Note, button, section
from .groups import Actions, MapBoxes, MethodControls, Runner, Sometimes
from .packages import Speed
from .presenter import Presenter
from .selectors import NodeControl, controlFor
from .settings import INPUT_KEYS, POINTS_KEY, RUN_KEYS


class Sections:
    """One section for each step of the work. What few users need is folded away in each."""

    def __init__(self, runner: Runner, layout: Any, logic: Any) -> None:
        self._runner = runner
        self._parts: list[Any] = []
        self._steps = [
            section(layout, text)
            for text in (_("1. Load"), _("2. Clean"), _("3. Track"), _("4. Measure"))
        ]
        self._reached = 0
        self._addLoading(self._steps[0])
        self._addCleaning(self._steps[1], logic)
        self._addTracking(self._steps[2])
        self._addMeasuring(self._steps[3])
        self._addExport(section(layout, _("5. Export")))
        tools = section(layout, _("Crossings, texture and maps"))
        self._addCrossings(tools.fold(_("Crossings")))
        self._addTexture(tools.fold(_("Texture")))
        self._addMaps(tools.fold(_("Maps")))

    def show(self) -> None:
        """Follow the settings, and open each step when the work gets to it."""
        for part in self._parts:
            part.show()
        choices = self._runner.choices
        scan = choices.node("run.input")
        self._about.show(describeVolume(scan) if scan and voxelArray(scan) else "")
        # From the nodes' records, so that they follow the input and outlast the session.
        self._runner.actions["run"].showWarnings(choices.warnings())
        self._stale.show(
            _("The fibers have changed; measure again.") * choices.outdatedTable(), True
        )
        trackable = choices.source("track") is not None
        self._newSeed.enabled = trackable
        self._addSeed.enabled = trackable and choices.node(POINTS_KEY) is not None
        reached = 2 + bool(choices.result("tensors")) + bool(choices.defaultBundle())
        for step in self._steps[self._reached : reached]:
            step.open()
        self._reached = max(self._reached, reached)

    def _addLoading(self, form: Form) -> None:
        text = _("A DWI volume, or a DTI volume that was fitted elsewhere.")
        scan = Option("input", "map", None, text)
        self._parts += [
            Actions(self._runner, form, "import", "import", "dicom", "sample"),
            NodeControl(self._runner, form, "run.input", scan, SOURCE_CLASSES["run"]),
        ]
        self._about = Note(form, "run.input.about")
        form = form.fold(_("Anatomy, reversed scan and more"))
        self._addOtherScans(form)
        for key, option in INPUT_KEYS.items():
            control = controlFor(self._runner, form, key, option)
            self._parts.append(Sometimes(control, partial(_inputIs, NODE_OPTIONS[option])))
        form = self.reading = form.fold(_("For the next file that is opened"))
        self._parts += [controlFor(self._runner, form, key, option) for key, option in READ_KEYS]

    def _addOtherScans(self, form: Form) -> None:
        for each in (own.ANATOMY, own.REVERSE):
            self._parts.append(Sometimes(self._own(form, each), partial(_inputIs, DWI)))
        text = _("Another run of the same session, to be joined to the input.")
        option = Option("another_run", "map", None, text)
        for number, key in enumerate(RUN_KEYS):
            control = NodeControl(self._runner, form, key, option, (DWI,))
            self._parts.append(Sometimes(control, partial(_offersRun, number)))

    def _addCleaning(self, form: Form, logic: Any) -> None:
        methods = MethodControls(self._runner, "run")
        methods.addMenu(form)
        methods.addOptions(form, "strength")
        self._parts += [methods, self._region(form, own.MASK, _("Automatic"))]
        actions = Actions(self._runner, form, "run", "preview", "run")
        actions.buttons["run"].styleSheet = "font-weight: bold"
        self.presenter = Presenter(self._runner, form, logic)
        form = form.fold(_("Advanced"))
        methods.addRest(form)
        self._parts += [
            actions,
            self.presenter,
            Sometimes(self._own(form, own.UNCERTAINTY), Choices.offersUncertainty),
            self._own(form, own.NO_MASK),
            self._own(form, own.NO_CORRECT),
            self._region(form, own.PREVIEW_REGION, _("Around the red view's slice")),
            self._output(form, "run"),
        ]
        self.speed = Speed(form)
        form = form.fold(_("Motion correction alone"))
        self._parts += [self._output(form, "correct"), Actions(self._runner, form, "correct")]

    def _addTracking(self, form: Form) -> None:
        methods, place = MethodControls(self._runner, "track"), self._runner.placeSeed
        methods.addOptions(form, "seed_points")
        tip = _("Click in a slice view to start a new bundle there. Drag the point to move it.")
        self._newSeed = button("seed", _("Place seed"), tip, partial(place, True))
        self._newSeed.styleSheet = "font-weight: bold"
        tip = _("Click in a slice view to add a seed point to the chosen ones.")
        self._addSeed = button("seed.add", _("Add point"), tip, partial(place, False))
        actions = Actions(self._runner, form, "track", before=(self._newSeed, self._addSeed))
        form = form.fold(_("Regions and limits"))
        self._parts += [methods, actions, self._own(form, own.SEED_RADIUS)]
        methods.addOptions(form, "seeds", "include", "exclude", "template", "min_fa", "max_angle")
        self._parts += [self._own(form, own.FOLLOW), *self._ends(form, "track")]
        methods.addRest(form.fold(_("Advanced")))

    def _addMeasuring(self, form: Form) -> None:
        key = OWN_KEYS[own.FIBERS]
        self._parts += [
            NodeControl(self._runner, form, key, own.FIBERS, default=Choices.defaultBundle),
            Actions(self._runner, form, "measure"),
        ]
        self._stale = Note(form, "measure.stale")
        form = form.fold(_("Regions, atlases and profile"))
        options = (own.REGIONS, own.TEMPLATE, own.NAMES, own.ENDS)
        self._parts += [self._own(form, each) for each in options]
        self._parts += self._ends(form, "measure")

    def _addExport(self, form: Form) -> None:
        self._parts += [
            self._source(form, "export"),
            self._own(form, own.EXPORT_LAYOUT),
            Actions(self._runner, form, "export"),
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

    def _startStage(self, form: Form, stage: str, *first: str) -> MethodControls:
        methods = MethodControls(self._runner, stage)
        self._parts += [self._source(form, stage), methods]
        methods.addMenu(form)
        methods.addOptions(form, *first)
        return methods

    def _endStage(self, form: Form, stage: str, methods: MethodControls) -> None:
        self._parts.append(Actions(self._runner, form, stage))
        form = form.fold(_("Advanced"))
        self._parts.append(self._output(form, stage))
        methods.addRest(form)

    def _ends(self, form: Form, stage: str) -> list[Control]:
        return [self._source(form, stage), self._output(form, stage)]

    def _own(self, form: Form, option: Option) -> Control:
        return controlFor(self._runner, form, OWN_KEYS[option], option)

    def _region(self, form: Form, option: Option, nothing: str) -> Control:
        return NodeControl(self._runner, form, OWN_KEYS[option], option, nothing=nothing)

    def _source(self, form: Form, stage: str) -> Control:
        text = _("By default the latest result that was made from the input, or else the input.")
        option, classes = Option("from", "map", None, text), SOURCE_CLASSES[stage]
        key, default = f"{stage}.input", partial(Choices.defaultSource, stage=stage)
        return NodeControl(self._runner, form, key, option, classes, default=default)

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
