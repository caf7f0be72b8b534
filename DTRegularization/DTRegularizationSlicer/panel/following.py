"""Keeps the fibers of the chosen seed points up to date as they and the settings change."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import vtk

from DTRegularizationLib._errors import InputError

from ..scene import models
from ..scene.kinds import Node, boundsOf, nodesIn
from ..text.labels import bundleTitle
from .controls import Host
from .forms import telling, timer
from .groups import Actions

if TYPE_CHECKING:
    from ..jobs.tracker import Tracker

# A point that has not moved for this long gets its exact fibers in place of the draft.
_REST_MS = 300


class Follower:
    """Call `show` whenever the settings may have changed."""

    def __init__(
        self,
        host: Host,
        actions: Actions,
        unsettled: Callable[[], bool],
        makeRoom: Callable[[], None],
    ) -> None:
        self._host, self._actions = host, actions
        self._unsettled, self._makeRoom = unsettled, makeRoom
        self._points: Node = None
        self._placed: list[Any] = []
        self._name, self._dragging = "", False
        self._settings: list[Any] = []
        self._observers: list[int] = []
        self._tracker: Tracker | None = None
        # A timer of no delay waits for the pending mouse moves, so only the last is tracked.
        self._soon = timer(0, lambda: self._update(draft=True), once=True)
        self._atRest = timer(_REST_MS, lambda: self._update(draft=False), once=True)

    def show(self) -> None:
        """Watch the points that are to be followed, and follow their name and the settings."""
        choices = self._host.choices
        self.watch(choices.followedPoints())
        if self._points is None:
            return
        name, fibers = self._points.GetName(), choices.followedFibers()
        if fibers and name != self._name and fibers.GetName().startswith(bundleTitle(self._name)):
            fibers.SetName(bundleTitle(name))
        self._name = name
        try:
            options = choices.call("track").options | {"output": None}
        except InputError:
            return
        regions = nodesIn([value for key, value in options.items() if key != "seed_points"])
        settings = [options, choices.node("track.input"), *map(boundsOf, regions)]
        if self._settings and settings != self._settings:
            self._atRest.start()
        self._settings = settings

    def watch(self, points: Node) -> None:
        """Watch these points, or with None let go of everything."""
        if points is self._points:
            return
        while self._observers:
            self._points.RemoveObserver(self._observers.pop())
        self._soon.stop()
        self._atRest.stop()
        self._points, self._tracker, self._settings = points, None, []
        if points is not None:
            self._placed, self._name = _placed(points), points.GetName()
            events = ("PointModifiedEvent", "PointPositionDefinedEvent", "PointRemovedEvent")
            self._observers = [
                *(points.AddObserver(getattr(points, event), self._onEvent) for event in events),
                points.AddObserver(points.PointStartInteractionEvent, lambda *_: self._drag(True)),
                points.AddObserver(points.PointEndInteractionEvent, lambda *_: self._drag(False)),
            ]

    def _drag(self, dragging: bool) -> None:
        self._dragging = dragging
        if not dragging:
            self._atRest.start()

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
        followed = choices.followedFibers()
        if not self._placed:
            if followed:
                followed.SetAndObservePolyData(vtk.vtkPolyData())
                self._actions.showOutcome("", [])
            return
        self._tracker = self._tracker or Tracker()
        with telling(self._actions.status):
            call = choices.call("track")
            output = call.options["output"] = call.options["output"] or followed
            unseen = output is None or not models.isShown(output)
            node, summary, warnings = self._tracker.update(call.source, call.options, draft)
            self._actions.showOutcome(summary, warnings)
            models.drawTubes(node)
            if unseen:
                self._makeRoom()
                self._host.edit(lambda: models.show(node))
            # Not while dragging, or a point in the 3D view would slip from under the mouse.
            elif not (draft or self._dragging):
                models.frame(node)
        if draft:
            self._atRest.start()


def _placed(points: Node) -> list[Any]:
    return [
        tuple(points.GetNthControlPointPositionWorld(index))
        for index in range(points.GetNumberOfControlPoints())
        if points.GetNthControlPointPositionStatus(index) == points.PositionDefined
    ]
