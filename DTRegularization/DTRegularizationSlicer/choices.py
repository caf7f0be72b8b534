"""From the settings to a job's arguments. Whatever makes no sense raises `InputError`."""

from __future__ import annotations

from typing import Any, NamedTuple

import slicer

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._methods import Method, Option, methods_of, run_methods
from DTRegularizationLib._methods.plain import MAP_NAMES
from DTRegularizationLib._methods.reading import LAYOUTS, READ_OPTIONS

from .kinds import DTI, DWI, ROLE, Node, requireSource, resultsOf
from .settings import (
    GLYPH_REGION,
    INPUT_KEYS,
    MASK,
    NO_MASK,
    PREVIEW_REGION,
    REGION_KEYS,
    Settings,
    optionKey,
)

EXPORT_LAYOUT = Option(
    "tensor_layout",
    "choice",
    "ants",
    "The program whose order and frame an exported NIfTI tensor file follows.",
    choices=LAYOUTS,
)
READ_KEYS = [(f"read.{option.name}", option) for option in READ_OPTIONS]


class Call(NamedTuple):
    """The arguments of a `Job`."""

    task: str
    source: Node
    options: dict[str, Any]


class Choices(Settings):
    """What the settings ask for. A stage is run, maps, track, enhance, texture or export."""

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
        raise InputError(f"The saved method “{name}” is not in this release; choose another.")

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
            for node in reversed(slicer.util.getNodesByClass(kind)):
                if self.node("run.input") is None and node.GetAttribute(ROLE) in (None, "loaded"):
                    self.setNode("run.input", node)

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
        if stage == "run" or self.node(f"{stage}.input"):
            return self.node(f"{stage}.input")
        usable = stage == "export" or self._givenTensors()
        return self.result("tensors") or (self.node("run.input") if usable else None)

    def call(self, task: str) -> Call:
        """What a button should start."""
        self.requireReadable()
        if task in ("sample", "import"):
            return Call(task, None, self.values(READ_KEYS) if task == "import" else {})
        stage = "run" if task == "preview" else task
        source = self.source(stage)
        if source is None:
            raise InputError(
                "Choose a DWI or DTI volume, import one below, or load the sample."
                if stage in ("run", "export")
                else "Press Apply first, or choose a DTI volume."
            )
        requireSource(source, task)
        options = self.values(INPUT_KEYS.items()) if source is self.node("run.input") else {}
        if task == "export":
            layout = self.value("export.layout", EXPORT_LAYOUT) or EXPORT_LAYOUT.default
            return Call(task, source, options | ({"layout": layout} if source.IsA(DTI) else {}))
        options |= self._regions(MASK)
        if "mask" not in options and self.value(NO_MASK.name, NO_MASK):
            options["mask"] = "none"
        if task == "maps":
            return Call(task, source, options | {"names": self._checkedMapNames()})
        options |= self._methodOptions(stage)
        if len(self.methods(stage)) > 1:
            options["method"] = self.method(stage).name
        if task == "run":
            options |= self._methodOptions("track")
        elif task == "preview":
            options["region"] = self._regions(PREVIEW_REGION).get(PREVIEW_REGION.name)
        elif task == "enhance":
            options |= self._regions(GLYPH_REGION)
        return Call(task, source, options)

    def _givenTensors(self) -> bool:
        source = self.node("run.input")
        return source is not None and bool(source.IsA(DTI))

    def _regions(self, option: Option) -> dict[str, Any]:
        return self.values([(REGION_KEYS[option], option)])

    def _methodOptions(self, stage: str) -> dict[str, Any]:
        method = self.method(stage)
        return self.values((optionKey(method, option), option) for option in method.options)

    def _checkedMapNames(self) -> list[str]:
        names = self.mapNames()
        if unknown := [name for name in names if name not in MAP_NAMES]:
            raise InputError(f"The saved map “{unknown[0]}” is not in this release; choose again.")
        if not names:
            raise InputError("Tick at least one map.")
        return names
