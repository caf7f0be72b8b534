"""From the settings to a job's arguments. Whatever makes no sense raises `InputError`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import slicer

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._methods import (
    MAP_NAMES,
    PUBLISHED,
    READ_OPTIONS,
    Method,
    Option,
    PaperMethod,
    methods_of,
    run_methods,
)

from .. import options as own
from ..options import OWN_KEYS, RED_SLICE
from ..scene.kinds import (
    BUNDLE_OPTIONS,
    DTI,
    DWI,
    FEWEST_VOLUMES,
    INPUT,
    MEASURED,
    OUTPUTS,
    ROLE,
    SEEDS,
    Node,
    nodesIn,
    recordOf,
    requireOnTemplate,
    requireOutput,
    requireSource,
    results,
    resultsOf,
    scanOf,
    serialOf,
    volumesOf,
    wasGiven,
)
from ..text import tr as _
from .settings import INPUT_KEYS, POINTS_KEY, RUN_KEYS, Settings, optionKey

_STAGES = {"preview": "run", "correct": "run", "flow": "maps"}
_PLACES_OF_TEXTURE = {"region", "slab", "slab_position", "slab_thickness"}
_TRACKED_TEMPLATE = "track.streamlines.template"
READ_KEYS = [(f"read.{option.name}", option) for option in READ_OPTIONS]


class Call(NamedTuple):
    """The arguments of a `Job`."""

    task: str
    source: Any
    options: dict[str, Any]


def _servesAlone(node: Node) -> bool:
    """Whether a node can be the input. Baselines and short runs go with another scan."""
    if not node.IsA(DWI):
        return bool(node.IsA(DTI))
    count = volumesOf(node)
    return count >= FEWEST_VOLUMES and any(node.GetBValue(n) > 0 for n in range(count))


class Choices(Settings):
    """What the settings ask for. A stage is a section of the panel, named as its main task."""

    def methodKey(self, stage: str) -> str:
        """Where a stage's method is kept. Scans and tensors each keep their own."""
        if stage == "run":
            stage = "regularize" if self._givenTensors() else "fit"
        return f"{stage}.method"

    def methods(self, stage: str) -> list[Method]:
        """The methods on offer, the default first."""
        return run_methods(not self._givenTensors()) if stage == "run" else methods_of(stage)

    def method(self, stage: str) -> Method:
        """The chosen method."""
        name = self.text(self.methodKey(stage))
        for method in self.methods(stage):
            if name in ("", method.name):
                return method
        raise InputError(
            _("The saved method “{name}” is not in this release; choose another.").format(name=name)
        )

    def optionsOf(self, method: Method) -> list[Option]:
        """A method's options, with the paper's defaults while it is to run as published."""
        if not isinstance(method, PaperMethod) or self.text(optionKey(method, PUBLISHED)) != "true":
            return list(method.options)
        paper = method.paper_values
        return [
            replace(each, default=paper.get(each.name, each.default)) for each in method.options
        ]

    def mapNames(self) -> list[str]:
        """The chosen maps, unchecked."""
        return [name for name in (self.text("maps.names") or "fa,md,color").split(",") if name]

    def restoreDefaults(self, stage: str) -> None:
        """Forget the options of a stage's method, or the method itself if it is unknown."""
        try:
            method = self.method(stage)
        except InputError:
            self.forget([self.methodKey(stage)])
        else:
            self.forget(optionKey(method, option) for option in method.options)

    def suggestInput(self) -> None:
        """If there is no input, take the newest DWI, or else DTI, that is not a result."""
        for kind in (DWI, DTI):
            for node in filter(_servesAlone, reversed(slicer.util.getNodesByClass(kind))):
                if self.node("run.input") is None and node.GetAttribute(ROLE) in (None, "loaded"):
                    self.setNode("run.input", node)

    def takeOpened(self, nodes: Mapping[str, Node]) -> bool:
        """Make a "loaded" node the input if it can be one, with the scans that came with it."""
        node = nodes.get("loaded")
        if node is None or not _servesAlone(node):
            return False
        self.setNode("run.input", node)
        runs = iter(RUN_KEYS)
        for role in list(nodes)[1:]:
            self.setNode(role if role in ("reverse", "anatomy") else next(runs), nodes[role])
        return True

    def anatomyUnder(self, result: Node) -> Node:
        """The anatomical scan that a result was put on, or None."""
        return self.node("anatomy") if wasGiven(result, "anatomy") else None

    def result(self, *roles: str) -> Node:
        """The latest result with one of these roles that was made from the input, or None."""
        made = resultsOf(self.node("run.input"), *roles)
        return made[-1] if made else None

    def comparison(self) -> tuple[Node, Node] | None:
        """The volumes before and after the latest preview or Apply, if both are there."""
        after = self.result("tensors", "preview")
        if after is None:
            return None
        plain = "plain_preview" if after.GetAttribute(ROLE) == "preview" else "plain"
        before = self.node("run.input") if self._givenTensors() else self.result(plain)
        return (before, after) if before else None

    def source(self, stage: str) -> Node:
        """What a stage starts from: its own choice, else the latest result, else the input."""
        chosen = self.node(f"{stage}.input")
        return chosen if chosen or stage == "run" else self.defaultSource(stage)

    def defaultSource(self, stage: str) -> Node:
        """What a later stage starts from when nothing is chosen for it."""
        usable = stage in ("export", "enhance") or self._givenTensors()
        return self.result("tensors") or (self.node("run.input") if usable else None)

    def warnings(self) -> list[str]:
        """What was found on opening the input, and in its latest preview or Apply."""
        nodes = (self.node("run.input"), self.result("tensors", "preview"))
        return list(dict.fromkeys(t for node in nodes for t in recordOf(node).get("warnings", ())))

    def followedPoints(self) -> Node:
        """The seed points whose fibers are to follow them; None if tracking would take long."""
        slow = self.node("track.streamlines.seeds") or self.node(_TRACKED_TEMPLATE)
        return None if slow or self.text(OWN_KEYS[own.FOLLOW]) == "false" else self.node(POINTS_KEY)

    def hasTemplate(self) -> bool:
        """Whether some of the chosen regions lie on a template."""
        return bool(self.node(_TRACKED_TEMPLATE) or self.node(OWN_KEYS[own.TEMPLATE]))

    def followedFibers(self) -> Node:
        """The fibers that the followed points made in the tensors or peaks that are tracked now."""
        points, source = self.followedPoints(), self.source("track")
        for node in reversed(self.fibers() if points and source else []):
            # Apply makes the fibers together with their tensors.
            within = node.GetNodeReference(INPUT) is source or serialOf(node) == serialOf(source)
            if within and node.GetNodeReference(SEEDS) is points:
                return node
        return None

    def fibers(self, stage: str = "track") -> list[Node]:
        """The fibers that were traced in the scan that a stage works on, oldest first."""
        scan = scanOf(self.source(stage))
        return [node for node in results("fibers") if scanOf(node) is scan]

    def defaultBundle(self) -> Node:
        """What Measure takes while neither a bundle nor regions are chosen: the latest bundle."""
        for node in reversed([] if self.node(OWN_KEYS[own.REGIONS]) else self.fibers("measure")):
            if not set(BUNDLE_OPTIONS).isdisjoint(recordOf(node).get("requested", ())):
                return node
        return None

    def outdatedTable(self) -> bool:
        """Whether the latest table's fibers were traced again since they were measured."""
        tables = resultsOf(self.source("measure"), "measurements")
        fibers = tables[-1].GetNodeReference(MEASURED) if tables else None
        return fibers is not None and serialOf(fibers) > serialOf(tables[-1])

    def call(self, task: str) -> Call:
        """What a button should start."""
        self.requireReadable()
        if task in ("sample", "import", "dicom"):
            options = {} if task == "sample" else self.values(READ_KEYS)
            return Call(task.replace("dicom", "import"), None, options)
        stage = _STAGES.get(task, task)
        source = self.source(stage)
        if source is None:
            raise InputError(
                _("Open a scan, drop one on the window, or load the sample.")
                if stage in ("run", "export")
                else _("Press Apply first, or open a DTI volume.")
            )
        requireSource(source, task)
        options = self.values(INPUT_KEYS.items()) if source is self.node("run.input") else {}
        if task == "export":
            layout = self._own(own.EXPORT_LAYOUT).get(own.EXPORT_LAYOUT.name)
            return Call(task, source, options | ({"layout": layout} if source.IsA(DTI) else {}))
        # The mask lies on the scan as it came, and such results hold nothing outside it anyway.
        options |= {} if wasGiven(source, "reverse", "anatomy") else self._own(own.MASK)
        if "mask" not in options and self._own(own.NO_MASK):
            options["mask"] = "none"
        if source is self.node("run.input") and source.IsA(DWI) and task != "preview":
            options |= self._own(own.REVERSE, own.ANATOMY)
        options |= self._taskOptions(task, source)
        if "template" in options:
            requireOnTemplate(options, source)
        if stage == "run" and source.IsA(DWI) and (more := nodesIn(list(map(self.node, RUN_KEYS)))):
            source = [source, *more]
        if task in OUTPUTS:
            given = nodesIn([source, *options.values()])
            output = self.node(f"{task}.output")
            if task == "preview":
                earlier = resultsOf(given[0], "preview")
                output = next((node for node in reversed(earlier) if node not in given), None)
            elif output is not None:
                requireOutput(output, task, given)
                if scanOf(output) is not scanOf(given[0]):
                    raise InputError(
                        _("“{name}” was made from another scan; choose another output.").format(
                            name=output.GetName()
                        )
                    )
            options["output"] = output
        return Call(task, source, options | {"short_names": True})

    def _taskOptions(self, task: str, source: Node) -> dict[str, Any]:
        if task == "maps":
            return {"names": self._checkedMapNames()}
        if task == "measure":
            chosen = self._own(own.REGIONS, own.FIBERS)
            if not chosen and (bundle := self.defaultBundle()):
                requireSource(bundle, "export")
                chosen["fibers"] = bundle
            if "regions" in chosen:
                chosen |= self._own(own.TEMPLATE, own.NAMES)
            return chosen | self._own(own.ENDS) | {"readable": True}
        if task in ("correct", "flow"):
            return {}
        stage = _STAGES.get(task, task)
        options = self._methodOptions(stage)
        if len(self.methods(stage)) > 1:
            options["method"] = self.method(stage).name
        if source.IsA(DWI):
            options["correct"] = not self._own(own.NO_CORRECT)
        if task == "run":
            # A seed that the user began to place, and gave up, must not hold up the cleaning.
            points = self.node(POINTS_KEY)
            unplaced = points and not points.GetNumberOfDefinedControlPoints()
            options |= self._methodOptions("track", POINTS_KEY if unplaced else "")
            options |= self._own(own.UNCERTAINTY) if self.offersUncertainty() else {}
        elif task == "preview":
            options["region"] = self._own(own.PREVIEW_REGION).get("preview_region", RED_SLICE)
        elif task == "enhance":
            options |= self._own(own.GLYPH_REGION)
        elif task == "texture" and _PLACES_OF_TEXTURE.isdisjoint(options):
            options["region"] = RED_SLICE
        if "seed_points" in options:
            options = (
                {"seed_radius": own.SEED_RADIUS.default} | options | self._own(own.SEED_RADIUS)
            )
        return options

    def offersUncertainty(self) -> bool:
        """Whether Apply can map the uncertainty: that takes the automatic method."""
        return self.text(self.methodKey("run")) in ("", "auto")

    def _givenTensors(self) -> bool:
        source = self.node("run.input")
        return source is not None and bool(source.IsA(DTI))

    def _own(self, *options: Option) -> dict[str, Any]:
        return self.values((OWN_KEYS[option], option) for option in options)

    def _methodOptions(self, stage: str, without: str = "") -> dict[str, Any]:
        method = self.method(stage)
        keyed = ((optionKey(method, option), option) for option in method.options)
        return self.values(pair for pair in keyed if pair[0] != without)

    def _checkedMapNames(self) -> list[str]:
        names = self.mapNames()
        if unknown := [name for name in names if name not in MAP_NAMES]:
            raise InputError(
                _("The saved map “{name}” is not in this release; choose again.").format(
                    name=unknown[0]
                )
            )
        if not names:
            raise InputError(_("Tick at least one map."))
        return names
