"""The panel: keeps its controls in step with the scene, and runs one job at a time."""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import qt
import slicer

from DTRegularizationLib._errors import InputError

from ..scene import views
from ..scene.kinds import POINTS, Node
from ..text import tr as _
from . import dialogs, markups, packages
from .calls import READ_KEYS, Call, Choices
from .following import Follower
from .forms import Form, Note, button, telling, timer
from .groups import Actions
from .sections import Sections
from .settings import POINTS_KEY

if TYPE_CHECKING:
    from ..jobs.background import Job
    from ..logic import DTRegularizationLogic

_POLL_MS, _REFRESH_MS = 50, 500
# Slicer's node selectors hear of the scene's changes at priorities between these.
_BEFORE_SELECTORS, _AFTER_SELECTORS = 100.0, -100.0
_FILE_LOADED = "newFileLoaded(qSlicerIO::IOProperties)"
_NARROWEST = 400


class Panel:
    """Fills the module's layout. The settings live in the parameter node, not in the controls."""

    def __init__(self, logic: DTRegularizationLogic, layout: Any) -> None:
        self._logic = logic
        self.job: Job | None = None
        self.actions: dict[str, Actions] = {}
        self.working, self._call = "", Call("", None, {})
        self._showing, self._closed, self._sceneChanges, self._seekInput = True, False, 0, True
        self._input: Node = self.choices.node("run.input")
        self._jobInput: Node = None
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
            scene.AddObserver(scene.EndImportEvent, self._onImported, _BEFORE_SELECTORS),
        ]
        slicer.app.ioManager().connect(_FILE_LOADED, self._onFileLoaded)
        self._presenter.reopen()
        self.refresh()

    def _build(self, layout: Any) -> None:
        # Slicer would widen the panel to what each control likes best.
        self.widget = qt.QWidget()
        self.widget.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Preferred)
        self.widget.minimumWidth = _NARROWEST
        layout.addWidget(self.widget)
        layout = qt.QVBoxLayout(self.widget)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.setSpacing(2)
        form = Form(layout)
        self._complaint = Note(form, "complaint")
        tip = _("Remove the saved settings that this release cannot use.")
        self._discard = form.add(button("discard", _("Discard them"), tip, self._onDiscard))
        self._sections = Sections(self, layout, self._logic)
        presenter = self._presenter = self._sections.presenter
        track = self.actions["track"]
        self._follower = Follower(self, track, self._unsettled, presenter.makeRoom)
        tip = _("A five-minute tutorial, and what each control does.")
        layout.addWidget(button("manual", _("Tutorial and manual"), tip, dialogs.showManual))
        layout.addStretch(1)

    @property
    def choices(self) -> Choices:
        """The settings of the scene that is open now."""
        return Choices(self._logic.getParameterNode())

    def enter(self) -> None:
        """Follow the scene while the module is shown."""
        self._sections.speed.show()
        self._refreshTimer.start()
        self.refresh()

    def exit(self) -> None:
        """Stop following the scene. A job goes on, and fibers still follow their seeds."""
        self._refreshTimer.stop()

    def close(self) -> None:
        """End the job, let go of the scene, and fall silent: Reload only hides the controls."""
        self.cancel()
        self.exit()
        self._presenter.sideBySide.end()
        if not self._closed:
            slicer.app.ioManager().disconnect(_FILE_LOADED, self._onFileLoaded)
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
            mask = self.choices.node("mask")
            change()
            if mask is not self.choices.node("mask"):
                views.outline(self.choices.node("mask"), instead=mask)
            self.refresh()

    def refresh(self) -> None:
        """Show the settings, and what can be done with them."""
        if self._unsettled():
            return
        self._showing = True
        try:
            choices = self.choices
            choices.upgrade()
            if self._seekInput:
                self._seekInput = False
                choices.suggestInput()
            if (scan := choices.node("run.input")) is not self._input:
                earlier, self._input = self._input, scan
                self._forgetOutcomes()
                if scan is not None:
                    self._presenter.presentInput(earlier)
            complaint = choices.complaint()
            self._complaint.show(complaint, alarming=True)
            self._discard.visible = bool(complaint)
            for part in (self._sections, self._follower):
                part.show()
        finally:
            self._showing = False

    def press(self, name: str) -> None:
        """Start what a button stands for."""
        if self._closed or self.job is not None:
            return
        with telling(self.actions[name].status):
            if call := _withPath(name, self.choices.call(name)):
                self._start(name, call)
        self.refresh()

    def _start(self, name: str, call: Call) -> None:
        # Imported here, so that opening the module loads no numerics.
        from ..jobs.background import Job

        self.job, self.working, self._call, self._jobInput = Job(*call), name, call, self._input
        self.actions["import"].showOutcome("", [])
        self.actions[name].showOutcome("", [])
        self._pollTimer.start()
        self._poll()

    def placeSeed(self, new: bool) -> None:
        """Take the next click in a view as a seed point: of a new bundle, or of the chosen one."""
        choices = self.choices
        points = choices.node(POINTS_KEY)
        if points is None or (new and points.GetNumberOfDefinedControlPoints()):
            points = markups.create(POINTS, "seed_points", self._input)
            self.edit(lambda: choices.setNode(POINTS_KEY, points))
        self._presenter.makeRoom()
        self.actions["track"].showOutcome("", [])
        markups.place(points)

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
        name, self.job, self.working = self.working, None, ""
        with telling(actions.status):
            if job.error is None:
                self._conclude(job, call, actions)
            elif isinstance(job.error, InputError) and (
                series := dialogs.askSeries(str(job.error))
            ):
                self._start(name, call._replace(options=call.options | {"series": series}))
            elif call.task == "import" and isinstance(job.error, InputError):
                self.refuseFile(str(job.error))
            else:
                raise job.error
        self.refresh()

    def refuseFile(self, reason: str) -> None:
        """Say why a file was not opened, and unfold the options that the reason names."""
        self.actions["import"].showOutcome("", [reason])
        if any(option.flag in reason for _key, option in READ_KEYS):
            self._sections.reading.open()

    def _conclude(self, job: Job, call: Call, actions: Actions) -> None:
        if call.task == "import":
            # They belong to that file, and would misread the next.
            self.choices.forget(key for key, _option in READ_KEYS)
        if self.choices.takeOpened(job.nodes):
            self.refresh()
            # Its warnings stand under Apply.
            actions.showOutcome(job.summary if call.task == "sample" else "", [])
        elif self._jobInput in (self._input, None):
            actions.showOutcome(job.summary, job.warnings)
            self._presenter.present(call, job.nodes)
        else:
            actions.showOutcome(f"{self._jobInput.GetName()}: {job.summary}", job.warnings)

    def _forgetOutcomes(self) -> None:
        self._follower.watch(None)
        for actions in self.actions.values():
            actions.showOutcome("", [])

    def _unsettled(self) -> bool:
        if self._showing or self._closed:
            return True
        return self._sceneChanges > 0 or bool(self._scene.IsBatchProcessing())

    def _onDiscard(self) -> None:
        self.edit(self.choices.discardUnusable)

    def _onFileLoaded(self, properties: dict[str, Any]) -> None:
        if properties.get("fileType") != "SceneFile":
            for key in properties.get("nodeIDs") or ():
                self.choices.takeOpened({"loaded": self._scene.GetNodeByID(key)})
            self.refresh()

    def _onImported(self, *_event: object) -> None:
        # A scene opens with the views that it was saved with.
        self._input = self.choices.node("run.input")
        self._forgetOutcomes()
        self._presenter.reopen()

    def _onChanging(self, *_event: object) -> None:
        self._sceneChanges += 1

    def _onChanged(self, *_event: object) -> None:
        self._sceneChanges = max(self._sceneChanges - 1, 0)
        self.refresh()

    def _onAdded(self, *_event: object) -> None:
        self._seekInput = True

    def _onClosing(self, *_event: object) -> None:
        self._presenter.sideBySide.end()
        self._forgetOutcomes()
        self._input = None


def _withPath(name: str, call: Call) -> Call | None:
    """The call with the file or folder that it needs, if any; None if the user backs out."""
    if name == "import":
        path = dialogs.askFile(_("Open"))
    elif name == "dicom":
        path = dialogs.askFolder(_("Open DICOM"))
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
