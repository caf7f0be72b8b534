"""A task between the scene and the library: nodes to a request, and products to nodes."""

from __future__ import annotations

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import slicer

from DTRegularizationLib import __version__
from DTRegularizationLib._errors import InputError, warn, warnings_to
from DTRegularizationLib._host import OF_ONE_FILE, ProgressCallback, as_json, unused
from DTRegularizationLib._methods import METHODS, REGION_OPTIONS, options_of

from ..child.tasks import Products, Request, perform
from ..options import RED_SLICE, SEED_RADIUS
from ..scene.delivery import Delivery
from ..scene.inputs import isOfTemplate, itemOf
from ..scene.kinds import (
    BUNDLE_OPTIONS,
    DWI,
    NODE_OPTIONS,
    OPTION_CLASSES,
    PLACES,
    REVERSED,
    Node,
    nodesIn,
    requireFilled,
    requireOnTemplate,
    requireOutput,
    requireSource,
    scanOf,
)
from ..scene.regions import fibersFor, numberedFor, pointsFor, regionsFor, slabOf, volumeFor
from ..text import tr as _
from ..text.labels import phrase
from ..text.summaries import describeCarried, summaryOf

RECORD_VERSION = 1

_KINDS: dict[str, str] = {option.name: option.kind for option in options_of(METHODS)}
_KINDS |= dict.fromkeys(("mask", "region", "glyph_region"), "labels") | {"anatomy": "map"}
# A preview needs neighbours to learn from; a texture need only hold the whole slice.
_SLAB_VOXELS = {"preview": 7, "texture": 3}


class Exchange:
    """One task. `source` is a node, a list of a scan's runs, a path, or None for the sample.

    Besides the library's options it takes `output`, `seed_radius`, `short_names`, and for the
    panel's tables `readable`.
    """

    def __init__(self, task: str, source: Any, options: Mapping[str, Any]) -> None:
        self._task = task
        self._options = {name: value for name, value in options.items() if value is not None}
        output, brief = self._options.pop("output", None), self._options.pop("short_names", False)
        seeds: Any = self._options.get("seeds")
        isNode = isinstance(seeds, slicer.vtkMRMLNode) and "seed_points" not in self._options
        if isNode and seeds.GetClassName() in OPTION_CLASSES["points"]:
            self._options["seed_points"] = self._options.pop("seeds")
        self._asked = {name: _described(value) for name, value in self._options.items()}
        self._radius = SEED_RADIUS.checked(self._options.pop(SEED_RADIUS.name, 0))
        self._runs: list[Node] = []
        self._path: Path | None = None
        if task == "sample":
            self._name = _("Sample DWI")
        elif task == "import":
            self._path = _pathOf(source)
            # A folder's name may be the patient's, and must not reach a report.
            stem = Path(self._path.name.removesuffix(".gz")).stem
            self._name = _("DICOM series") if self._path.is_dir() else stem
        else:
            self._runs = _checkedRuns(task, source)
            self._name = self._runs[0].GetName() or _("Volume")
        self.source: Node = self._runs[0] if self._runs else None
        given = nodesIn([*self._runs, *self._options.values()])
        if "template" in self._options:
            requireOnTemplate(self._options, self.source)
        if output is not None:
            requireOutput(output, task, given)
        picked = next((self._options[key] for key in BUNDLE_OPTIONS if key in self._options), None)
        self._delivery = Delivery(task, self.source, self._name, output, given, brief, picked)

    def request(self) -> Request:
        """The task in the library's terms. Its arrays may be views of the nodes' own."""
        if self.source is None:
            return Request(self._task, self._path, dict(self._options), self._name)
        options = dict(self._options)
        reading = {
            each.name: options.pop(each.name) for each in NODE_OPTIONS if each.name in options
        }
        if self._task == "preview":
            options.setdefault("region", RED_SLICE)
        heard: list[str] = []
        with warnings_to(heard.append):
            items: list[Any] = [itemOf(node, **reading) for node in self._runs]
            options = {name: self.converted(name, value) for name, value in options.items()}
            places = options.get("regions", self._outlines()) if "template" in options else None
        item = items if len(items) > 1 else items[0]
        return Request(self._task, item, options, self._name, tuple(heard), reading, places)

    def _outlines(self) -> dict[str, Any]:
        """The template's regions to seed in, pass through and avoid, by name."""
        template = self._options["template"]
        given = filter(None, map(self._options.get, ("seeds", *REGION_OPTIONS)))
        return _named(each for value in given for each in regionsFor(value, _("region"), template))

    def converted(self, name: str, value: Any) -> Any:
        """An option's value as the library takes it."""
        kind, what, source = _KINDS.get(name), _(phrase(name)), self.source
        if name in (*PLACES, "template"):
            source = self._options.get("template", source)
        if isinstance(value, str) and (name, value) == ("mask", "none"):
            return value
        if value is RED_SLICE:
            return slabOf(source, _SLAB_VOXELS[self._task])
        if name == "reverse":
            return [
                self._reversed(each) for each in (value if isinstance(value, list) else [value])
            ]
        if name in REGION_OPTIONS:
            return [volume for _name, volume in regionsFor(value, what, source)]
        if name in PLACES and "template" not in self._options:
            for node in filter(isOfTemplate, nodesIn(value)):
                text = _(
                    "The file of “{name}” says that it lies in a template's space. Unless the scan "
                    "does too, choose that template's FA map with --template."
                )
                warn(text.format(name=node.GetName()))
        if name == "regions":
            numbered = numberedFor(value, what, source, renamed="names" in self._options)
            return numbered or _named(regionsFor(value, what, source))
        if name == "fibers":
            fibers = fibersFor(value, what, source)
            if scanOf(value) not in (value, scanOf(source)):
                text = _(
                    "“{name}” was traced in another scan, “{scan}”. Its numbers mean something "
                    "only if the two scans are aligned."
                )
                warn(text.format(name=value.GetName(), scan=scanOf(value).GetName()))
            return {value.GetName(): fibers}
        if kind in ("labels", "map"):
            return volumeFor(value, kind, what, source)
        return pointsFor(value, what, source, self._radius) if kind == "points" else value

    def _reversed(self, node: Node) -> Any:
        """A reversed run, or a lone baseline, which Slicer opens as a scalar volume."""
        what = _("reversed scan")
        requireFilled(node, REVERSED, what)
        if not node.IsA(DWI):
            return volumeFor(node, "map", what, self.source)
        _checkedRuns("correct", [*self._runs, node])
        shared = {each.name for each in NODE_OPTIONS}.intersection(self._options) - {*OF_ONE_FILE}
        return itemOf(node, **{name: self._options[name] for name in shared})

    def deliver(self, products: Products) -> dict[str, Node]:
        """Give every product its node, or none at all."""
        records = {role: self._record(item, products) for role, item in products.items.items()}
        return self._delivery.make(products.items, records)

    def complete(self, progress: ProgressCallback | None = None) -> dict[str, Node]:
        """Do the whole task in this process."""
        products = perform(self.request(), progress)
        for text in products.warnings:
            warn(text)
        return self.deliver(products)

    def summary(self, products: Products) -> str:
        """What was made, in a sentence."""
        path = self._options.get("path") or self._path
        name = Path(path).name if path and not Path(path).is_dir() else self._name
        said = summaryOf(self._task, products.items, name), describeCarried(products.items)
        return " ".join(filter(None, (*said, _(products.remark))))

    def _record(self, item: Any, products: Products) -> str:
        content = {
            "format_version": RECORD_VERSION,
            "version": __version__,
            "input": self._path if self._path and not self._path.is_dir() else self._name,
            "call": self._task,
            "requested": self._asked,
            "warnings": products.warnings,
        }
        if len(self._runs) > 1:
            content["runs"] = _described(self._runs)
        if record := getattr(item, "record", None):
            content |= {key: getattr(record, key) for key in ("task", "method", "options")}
            content["figures"] = record.figures
        return json.dumps(as_json(content))


def _pathOf(source: Any) -> Path:
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            _("The file to load is a {type}; give its path.").format(type=type(source).__name__)
        )
    return Path(source).absolute()


def _checkedRuns(task: str, source: Any) -> list[Node]:
    several = isinstance(source, list | tuple) and source and task in ("run", "preview", "correct")
    runs = list(source) if several else [source]
    for node in runs:
        requireSource(node, "correct" if len(runs) > 1 else task)
        if runs.count(node) > 1:
            text = _("“{name}” is given as two runs. Choose the main scan as the input first.")
            raise InputError(text.format(name=node.GetName()))
        if node.GetParentTransformNode() is not runs[0].GetParentTransformNode():
            raise InputError(_("The runs lie under different transforms; put them under one."))
    return runs


def _named(regions: Iterable[tuple[str, Any]]) -> dict[str, Any]:
    named: dict[str, Any] = {}
    for name, volume in regions:
        named[unused(name, named)] = volume
    return named


def _described(value: Any) -> Any:
    if isinstance(value, tuple | list):
        return [_described(entry) for entry in value]
    return value.GetName() if isinstance(value, slicer.vtkMRMLNode) else value
