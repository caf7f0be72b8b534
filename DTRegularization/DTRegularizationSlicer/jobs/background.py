"""Work that goes on while the application stays usable."""

from __future__ import annotations

import shutil
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import slicer

from DTRegularizationLib._errors import Cancelled
from DTRegularizationLib._host import staged

from ..child.process import ChildProcess
from ..scene.kinds import Node
from ..text import tr as _
from .exchange import Exchange


class Job:
    """A task in a child process. Call `poll` from a timer.

    Nodes and exported files appear only once the task has succeeded. Closing the scene or
    deleting the input cancels it.

    Attributes
    ----------
    nodes
        The new nodes by role, once done.
    summary, warnings
        What was made, and what its user should know.
    error
        Why it ended without a result: `Cancelled`, `InputError` or another exception.
    """

    def __init__(self, task: str, source: Any, options: Mapping[str, Any]) -> None:
        self.task = task
        self.nodes: dict[str, Node] = {}
        self.summary = ""
        self.warnings: list[str] = []
        self.error: Exception | None = None
        self.running = True
        self._exchange = Exchange(task, source, options)
        request = self._exchange.request()
        self.child = ChildProcess(slicer.app.temporaryPath)
        self._destination = Path(options["path"]) if task == "export" else None
        if self._destination:
            # Written in the child's folder first, so that Cancel leaves nothing in the user's.
            path = self.child.folder / "export" / self._destination.name
            request = replace(request, options=request.options | {"path": path})
        self.child.start(request)
        scene = self._scene = slicer.mrmlScene
        self._observers = [
            scene.AddObserver(scene.StartCloseEvent, self._onSceneClosing),
            scene.AddObserver(scene.NodeRemovedEvent, self._onNodeRemoved),
        ]

    def poll(self) -> bool:
        """Whether it is still running. The call that finds it done makes the nodes."""
        if self.running and not self.child.running():
            self._stopWatching()
            try:
                products = self.child.answer()
                if self._destination:
                    _moveFiles(self.child.folder / "export", self._destination.parent)
                self.nodes = self._exchange.deliver(products)
                self.summary, self.warnings = self._exchange.summary(products), products.warnings
            except Exception as error:
                self.error = error
            finally:
                self.child.close()
        return self.running

    def cancel(self, reason: str = "") -> None:
        """Stop now, and leave nothing behind."""
        if self.running:
            self._stopWatching()
            self.child.close()
            self.error = Cancelled(reason or _("Cancelled."))

    def _stopWatching(self) -> None:
        self.running = False
        for tag in self._observers:
            self._scene.RemoveObserver(tag)

    def _onSceneClosing(self, *_event: object) -> None:
        self.cancel(_("Cancelled, because the scene was closed."))

    def _onNodeRemoved(self, *_event: object) -> None:
        source = self._exchange.source
        if source is not None and not self._scene.IsNodePresent(source):
            self.cancel(_("Cancelled, because the input was deleted."))


def _moveFiles(origin: Path, folder: Path) -> None:
    with staged(folder) as stage:
        for file in origin.iterdir():
            shutil.move(file, stage / file.name)
