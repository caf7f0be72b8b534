"""Keeps the fibers of the chosen seed points up to date while the points are placed and moved."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import vtk

from ..scene.kinds import Node
from ..scene.views import showModel
from .controls import Host
from .forms import telling, timer
from .groups import Actions
from .settings import FOLLOWED

if TYPE_CHECKING:
    from ..jobs.tracker import Tracker

# A point that has not moved for this long gets its exact fibers in place of the draft.
_REST_MS = 300


class Follower:
    """Call `show` whenever the settings may have changed."""

    def __init__(self, host: Host, actions: Actions, unsettled: Callable[[], bool]) -> None:
        self._host, self._actions, self._unsettled = host, actions, unsettled
        self._points: Node = None
        self._placed: list[Any] = []
        self._observers: list[int] = []
        self._tracker: Tracker | None = None
        # A timer of no delay waits for the pending mouse moves, so only the last is tracked.
        self._soon = timer(0, lambda: self._update(draft=True), once=True)
        self._atRest = timer(_REST_MS, lambda: self._update(draft=False), once=True)

    def show(self) -> None:
        """Watch the points that are to be followed."""
        self.watch(self._host.choices.followedPoints())

    def watch(self, points: Node) -> None:
        """Watch these points, or with None let go of everything."""
        if points is self._points:
            return
        while self._observers:
            self._points.RemoveObserver(self._observers.pop())
        self._soon.stop()
        self._atRest.stop()
        self._points, self._tracker = points, None
        if points is not None:
            self._placed = _placed(points)
            events = ("PointModifiedEvent", "PointPositionDefinedEvent", "PointRemovedEvent")
            self._observers = [
                points.AddObserver(getattr(points, event), self._onEvent) for event in events
            ]

    def _onEvent(self, *_: object) -> None:
        # Renaming a point, or hovering with one that is not yet placed, signals too.
        if (placed := _placed(self._points)) != self._placed:
            self._placed = placed
            self._soon.start()
            self._atRest.start()

    def _update(self, draft: bool) -> None:
        # Imported here, so that opening the module loads no numerics.
        from ..jobs.tracker import Tracker

        choices = self._host.choices
        if self._unsettled() or choices.source("track") is None:
            return
        if not self._placed:
            if followed := choices.node(FOLLOWED):
                followed.SetAndObservePolyData(vtk.vtkPolyData())
                self._actions.showOutcome("", [])
            return
        self._tracker = self._tracker or Tracker()
        with telling(self._actions.status):
            call = choices.call("track")
            call.options["output"] = call.options["output"] or choices.node(FOLLOWED)
            node, summary, warnings = self._tracker.update(call.source, call.options, draft)
            self._actions.showOutcome(summary, warnings)
            if node is not choices.node(FOLLOWED):
                self._host.edit(lambda: choices.setNode(FOLLOWED, node))
            showModel(node)
        if draft:
            self._atRest.start()


def _placed(points: Node) -> list[Any]:
    return [
        tuple(points.GetNthControlPointPositionWorld(index))
        for index in range(points.GetNumberOfControlPoints())
        if points.GetNthControlPointPositionStatus(index) == points.PositionDefined
    ]
