"""The panel: keeps its controls in step with the scene, and runs one job at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import slicer

from ..scene.kinds import SOURCE_CLASSES, Node
from ..text import tr as _
from . import dialogs, packages
from .calls import READ_KEYS, Call, Choices
from .following import Follower
from .forms import Form, Note, button, section, telling, timer
from .groups import Actions
from .presenter import Presenter
from .sections import Sections
from .settings import FOLLOWED

if TYPE_CHECKING:
    from ..jobs.background import Job
    from ..logic import DTRegularizationLogic

_POLL_MS, _REFRESH_MS = 50, 500
# Slicer's node selectors hear of the scene's changes at priorities between these.
_BEFORE_SELECTORS, _AFTER_SELECTORS = 100.0, -100.0


class Panel:
    """Fills the module's layout. The settings live in the parameter node, not in the controls."""

    def __init__(self, logic: DTRegularizationLogic, layout: Any) -> None:
        self._logic = logic
        self.job: Job | None = None
        self.actions: dict[str, Actions] = {}
        self.working, self._call = "", Call("", None, {})
        self._showing, self._closed, self._sceneChanges, self._seekInput = True, False, 0, True
        self._build(layout)
        self._showing = False
        self._pollTimer = timer(_POLL_MS, self._poll)
        # Points get placed and segments drawn without any event of the scene.
        self._refreshTimer = timer(_REFRESH_MS, self.refresh)
        scene = self._scene = slicer.mrmlScene
        self._observers = [
            scene.AddObserver(scene.NodeAboutToBeRemovedEvent, self._onChanging, _BEFORE_SELECTORS),
            scene.AddObserver(scene.NodeRemovedEvent, self._onChanged, _AFTER_SELECTORS),
            scene.AddObserver(scene.NodeAddedEvent, self._onAdded),
            scene.AddObserver(scene.StartCloseEvent, self._onClosing),
            scene.AddObserver(scene.StartBatchProcessEvent, self._onChanging, _BEFORE_SELECTORS),
            scene.AddObserver(scene.EndBatchProcessEvent, self._onChanged, _AFTER_SELECTORS),
        ]
        self.refresh()

    def _build(self, layout: Any) -> None:
        form = Form(layout)
        self._complaint = Note(form, "complaint")
        tip = _("Remove the saved settings that this release cannot use.")
        self._discard = form.add(button("discard", _("Discard them"), tip, self._onDiscard))
        self._sections = Sections(self, form)
        self._presenter = Presenter(self, form, self._logic)
        self._sections.addOthers(layout)
        self._follower = Follower(self, self.actions["track"], self._unsettled)
        form = section(layout, _("Speed"))
        tip = _("Optional. With it the methods run as compiled code, which is faster.")
        self._numba = form.add(button("numba", _("Install numba…"), tip, self._onNumba))
        self._numbaStatus = Note(form, "numba.status")
        layout.addStretch(1)

    @property
    def choices(self) -> Choices:
        """The settings of the scene that is open now."""
        return Choices(self._logic.getParameterNode())

    def enter(self) -> None:
        """Follow the scene while the module is shown."""
        self._showNumba()
        self._refreshTimer.start()
        self.refresh()

    def exit(self) -> None:
        """Stop following the scene. A job goes on, and fibers still follow their seeds."""
        self._refreshTimer.stop()

    def close(self) -> None:
        """End the job, let go of the scene, and fall silent: Reload only hides the controls."""
        self.cancel()
        self.exit()
        self._closed = True
        self._follower.watch(None)
        while self._observers:
            self._scene.RemoveObserver(self._observers.pop())
        self._presenter.browser.close()

    def edit(self, change: Callable[[], None]) -> None:
        """Change the settings for the user.

        Controls also signal when they are refreshed, and a selector whose node is removed jumps
        to another. Neither is the user's choice.
        """
        if not self._unsettled():
            change()
            self.refresh()

    def refresh(self) -> None:
        """Show the settings, and what can be done with them."""
        if self._unsettled():
            return
        self._showing = True
        try:
            choices = self.choices
            if self._seekInput:
                self._seekInput = False
                choices.suggestInput()
            complaint = choices.complaint()
            self._complaint.show(complaint, alarming=True)
            self._discard.visible = bool(complaint)
            for part in (self._sections, self._presenter, self._follower):
                part.show()
        finally:
            self._showing = False

    def press(self, name: str) -> None:
        """Start what a button stands for."""
        if self._closed or self.job is not None:
            return
        with telling(self.actions[name].status):
            if call := _withPath(name, self.choices.call(name)):
                # Imported here, so that opening the module loads no numerics.
                from ..jobs.background import Job

                self.job, self.working, self._call = Job(*call), name, call
                self.actions["sample"].status.show("")
                self.actions[name].showOutcome("", [])
                self._pollTimer.start()
                self._poll()
        self.refresh()

    def cancel(self) -> None:
        """Stop the job, if there is one."""
        if self.job is not None:
            self.job.cancel()
            self._poll()

    def _poll(self) -> None:
        job = self.job
        # Loading or closing a scene lets timers run, and is no time to add nodes.
        if job is None or (job.running and self._scene.IsBatchProcessing()):
            return
        actions = self.actions[self.working]
        if job.poll():
            actions.showProgress(job.child.fraction, job.child.stage)
            return
        self._pollTimer.stop()
        call, self._call = self._call, Call("", None, {})
        self.job, self.working = None, ""
        with telling(actions.status):
            if job.error is not None:
                raise job.error
            actions.showOutcome(job.summary, job.warnings)
            self._adopt(call, job.nodes)
            self._presenter.present(call, job.nodes)
        self.refresh()

    def _adopt(self, call: Call, nodes: dict[str, Node]) -> None:
        """Bring the settings up to date with what a task made."""
        choices = self.choices
        if call.task == "import":
            # They belong to that file, and would misread the next.
            choices.forget(key for key, _option in READ_KEYS)
        loaded = nodes.get("loaded")
        if loaded is not None and loaded.GetClassName() in SOURCE_CLASSES["run"]:
            choices.setNode("run.input", loaded)
        if call.task == "track" and choices.followedPoints():
            choices.setNode(FOLLOWED, nodes["fibers"])

    def _unsettled(self) -> bool:
        if self._showing or self._closed:
            return True
        return self._sceneChanges > 0 or bool(self._scene.IsBatchProcessing())

    def _onDiscard(self) -> None:
        self.edit(self.choices.discardUnusable)

    def _onNumba(self) -> None:
        with telling(self._numbaStatus):
            if packages.offer(["numba"], _("numba makes the methods faster.")):
                self._showNumba()

    def _showNumba(self) -> None:
        installed = packages.isInstalled("numba")
        self._numba.visible = not installed
        text = _("numba is installed. A method's first run takes longer, while it is compiled.")
        self._numbaStatus.show(text if installed else "")

    def _onChanging(self, *_event: object) -> None:
        self._sceneChanges += 1

    def _onChanged(self, *_event: object) -> None:
        self._sceneChanges = max(self._sceneChanges - 1, 0)
        self.refresh()

    def _onAdded(self, *_event: object) -> None:
        self._seekInput = True

    def _onClosing(self, *_event: object) -> None:
        self._presenter.sideBySide.end()
        self._follower.watch(None)
        for actions in self.actions.values():
            actions.showOutcome("", [])


def _withPath(name: str, call: Call) -> Call | None:
    """The call with the file or folder that it needs, if any; None if the user backs out."""
    if name == "import":
        path = dialogs.askFile(_("Import"))
    elif name == "dicom":
        path = dialogs.askFolder(_("Import DICOM folder"))
    elif name == "export":
        path = dialogs.askDestination(call.source, nifti=bool(call.options.get("layout")))
    else:
        return call
    if path is None:
        return None
    packages.offerFor(path)
    if name != "export":
        return call._replace(source=path)
    if not path.name.lower().endswith((".nii", ".nii.gz")):
        call.options.pop("layout", None)
    return call._replace(options=call.options | {"path": path})
