"""A task between the scene and the library: nodes to a request, and products to new nodes."""

from __future__ import annotations

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import slicer

from DTRegularizationLib import __version__
from DTRegularizationLib._errors import InputError, warnings_to
from DTRegularizationLib._methods import METHODS, options_of
from DTRegularizationLib._pipeline.provenance import as_json

from .kinds import INPUT, NODE_OPTIONS, OPTION_CLASSES, RECORD, ROLE, Node, requireSource
from .regions import pointsFor, slabOf, volumeFor
from .results import addNode
from .sources import itemOf
from .tasks import Products, Request
from .wording import phrase

RECORD_VERSION = 1

_KINDS = {option.name: option.kind for option in options_of(METHODS)}
_KINDS |= dict.fromkeys(("mask", "region", "glyph_region"), "labels")
_RESULT_NAMES = {"plain": "plain fit", "color": "colour FA"}


class Exchange:
    """One task. `source` is a node, a path to import, or None for the sample."""

    def __init__(self, task: str, source: Any, options: Mapping[str, Any]) -> None:
        self._task = task
        self._options = {name: value for name, value in options.items() if value is not None}
        seeds: Any = self._options.get("seeds")
        isNode = isinstance(seeds, slicer.vtkMRMLNode) and "seed_points" not in self._options
        if isNode and seeds.GetClassName() in OPTION_CLASSES["points"]:
            self._options["seed_points"] = self._options.pop("seeds")
        self.source: Node = None
        self._path: Path | None = None
        if task == "sample":
            self._name = "Sample DWI"
        elif task == "import":
            if not isinstance(source, str | os.PathLike):
                raise InputError(f"The file to load is a {type(source).__name__}; give its path.")
            self._path = Path(source).absolute()
            self._name = Path(self._path.name.removesuffix(".gz")).stem
        else:
            requireSource(source, task)
            self.source, self._name = source, source.GetName() or "Volume"
        self._asked = {name: _described(value) for name, value in self._options.items()}

    def request(self) -> Request:
        """The task in the library's terms. Its arrays may be views of the nodes' own."""
        if self.source is None:
            return Request(self._task, self._path, dict(self._options), self._name)
        options = dict(self._options)
        reading = {
            each.name: options.pop(each.name) for each in NODE_OPTIONS if each.name in options
        }
        heard: list[str] = []
        with warnings_to(heard.append):
            item = itemOf(self.source, **reading)
        options = {name: self._converted(name, value) for name, value in options.items()}
        if self._task == "preview" and "region" not in options:
            options["region"] = slabOf(self.source)
        return Request(self._task, item, options, self._name, tuple(heard), reading)

    def deliver(self, products: Products) -> dict[str, Node]:
        """Add a node for every product, or none at all."""
        stem = self._name
        if "tensors" in products.items:
            stem += f" {products.items['tensors'].record.method}"
        nodes = {}
        with _allOrNothing():
            for role, item in products.items.items():
                name = self._name if role == "plain" else stem
                if role not in ("tensors", "loaded"):
                    name += f" {_RESULT_NAMES.get(role) or phrase(role)}"
                node = nodes[role] = addNode(item, role, name)
                node.SetAttribute(ROLE, role)
                node.SetAttribute(RECORD, self._record(item, products))
                if self.source is not None:
                    node.SetNodeReferenceID(INPUT, self.source.GetID())
                    if node.IsA("vtkMRMLTransformableNode"):
                        node.SetAndObserveTransformNodeID(self.source.GetTransformNodeID())
        return nodes

    def _converted(self, name: str, value: Any) -> Any:
        kind = _KINDS.get(name)
        if name == "mask" and isinstance(value, str) and value == "none":
            return value
        if kind in ("labels", "map"):
            return volumeFor(value, kind, phrase(name), self.source)
        return pointsFor(value, phrase(name), self.source) if kind == "points" else value

    def _record(self, item: Any, products: Products) -> str:
        content = {
            "format_version": RECORD_VERSION,
            "version": __version__,
            "input": self._path or self._name,
            "call": self._task,
            "requested": self._asked,
            "warnings": products.warnings,
        }
        if record := getattr(item, "record", None):
            content |= {key: getattr(record, key) for key in ("task", "method", "options")}
            content["figures"] = record.figures
        return json.dumps(as_json(content))


def _described(value: Any) -> Any:
    if isinstance(value, tuple):
        return [_described(entry) for entry in value]
    return value.GetName() if isinstance(value, slicer.vtkMRMLNode) else value


@contextmanager
def _allOrNothing() -> Iterator[None]:
    def present() -> list[Node]:
        classes = ("vtkMRMLStorableNode", "vtkMRMLDisplayNode", "vtkMRMLStorageNode")
        return [node for name in classes for node in slicer.util.getNodesByClass(name)]

    earlier = {node.GetID() for node in present()}
    try:
        yield
    except BaseException:
        for node in present():
            if node.GetID() not in earlier and slicer.mrmlScene.IsNodePresent(node):
                slicer.mrmlScene.RemoveNode(node)
        raise
