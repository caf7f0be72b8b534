"""Fibers from seed points, fast enough to follow a point that is being dragged."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import vtk

from DTRegularizationLib._errors import warnings_to
from DTRegularizationLib._host import Retracker

from ..child.tasks import Products
from ..scene.kinds import BOX, SEGMENTATION, Node, nodesIn, voxelArray
from .exchange import Exchange


class Tracker:
    """Tracks in the application's process. Keeps all but the seeds for as long as they hold."""

    def __init__(self) -> None:
        self._stamp: object = None
        self._field: Retracker
        self._options: dict[str, Any] = {}

    def update(
        self, source: Node, options: Mapping[str, Any], draft: bool
    ) -> tuple[Node, str, list[str]]:
        """The fibers' node, a summary and the warnings. The options are those of `logic.track`."""
        exchange = Exchange("track", source, options)
        fixed = {name: value for name, value in options.items() if name not in _MOVING}
        stamp = [fixed, *map(_stampOf, nodesIn([source, *fixed.values()]))]
        heard: list[str] = []
        with warnings_to(heard.append):
            if stamp != self._stamp:
                request = Exchange("track", source, fixed).request()
                self._field = Retracker(request.source, request.options.pop("mask", None))
                self._stamp, self._options = stamp, request.options
                heard += request.warnings
            points = exchange.converted("seed_points", options["seed_points"])
            fibers = self._field.track(draft=draft, seed_points=points, **self._options)
        products = Products({"fibers": fibers}, heard)
        return exchange.deliver(products)["fibers"], exchange.summary(products), heard


_MOVING = ("seed_points", "seed_radius", "output")


def _stampOf(node: Node) -> list[Any]:
    """What changes when a node's contents or its place do."""
    parts = [node]
    if transform := node.GetParentTransformNode():
        parts.append(transform)
    if node.IsA(SEGMENTATION):
        segmentation = node.GetSegmentation()
        kind = segmentation.GetSourceRepresentationName()
        segments = map(segmentation.GetSegment, segmentation.GetSegmentIDs())
        parts += [segment.GetRepresentation(kind) for segment in segments]
    elif node.IsA(BOX):
        parts.append(node.GetObjectToNodeMatrix())
    else:
        parts += [node.GetImageData(), voxelArray(node)]
    times = [vtk.vtkObject.GetMTime(part) for part in parts if part is not None]
    return [node.GetID(), *times, transform and transform.GetTransformToWorldMTime()]
