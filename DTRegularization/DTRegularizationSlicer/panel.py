"""The panel: keeps its controls in step with the scene, and runs one job at a time."""

from __future__ import annotations

import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import qt
import slicer

from DTRegularizationLib._errors import Cancelled, InputError

from . import dialogs, views
from .choices import READ_KEYS, Call, Choices
from .controls import Form, Note, beside, button
from .kinds import SOURCE_CLASSES, Node, resultsOf
from .sections import Actions, addMain, addOthers
from .wording import OUT_OF_MEMORY, withLabels

if TYPE_CHECKING:
    from .job import Job
    from .logic import DTRegularizationLogic

_POLL_MS, _REFRESH_MS = 50, 500
# Slicer's node selectors hear of the scene's changes at priorities between these.
_BEFORE_SELECTORS, _AFTER_SELECTORS = 100.0, -100.0


class Panel:
    """Fills the module's layout. The settings live in the parameter node, not in the controls."""

    def __init__(self, logic: DTRegularizationLogic, layout: Any) -> None:
        self._logic = logic
        self.job: Job | None = None
        self.actions: dict[str, Actions] = {}
        self._call = Call("", None, {})
        self._showing, self._sceneChanges, self._seekInput = True, 0, True
        self._sideBySide, self._browser = views.SideBySide(), dialogs.Browser()
        self._build(layout)
        self._showing = False
        self._pollTimer = _timer(_POLL_MS, self._poll)
        # Points get placed and segments drawn without any event of the scene.
        self._refreshTimer = _timer(_REFRESH_MS, self.refresh)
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
        tip = "Remove the saved settings that this release cannot use."
        self._discard = form.add(button("discard", "Discard them", tip, self._onDiscard))
        main = addMain(self, form)
        tip = "Show before in the red view and after in the yellow one, linked."
        self._compare = button("compare", "Compare", tip, self._onCompare)
        self._compare.checkable = True
        tip = "Open the latest result's report in the web browser."
        self._report = button("report", "Open report", tip, self._onReport)
        form.add(beside(self._compare, self._report))
        self._parts = main + addOthers(self, layout, main)
        form = Form(layout)
        tip = "Optional. With it the methods run as compiled code, which is faster."
        self._numba = form.add(button("numba", "Install numba for speed…", tip, self._onNumba))
        self._numbaStatus = Note(form, "numba.status")
        layout.addStretch(1)

    @property
    def choices(self) -> Choices:
        """The settings of the scene that is open now."""
        return Choices(self._logic.getParameterNode())

    def enter(self) -> None:
        """Follow the scene while the module is shown."""
        self._numba.visible = not dialogs.isInstalled("numba")
        self._refreshTimer.start()
        self.refresh()

    def exit(self) -> None:
        """Stop following the scene. A job goes on."""
        self._refreshTimer.stop()

    def close(self) -> None:
        """End the job, and let go of the scene."""
        self.cancel()
        self.exit()
        while self._observers:
            self._scene.RemoveObserver(self._observers.pop())
        self._browser.close()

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
            for part in self._parts:
                part.show()
            self._compare.enabled = self._sideBySide.active or choices.comparison() is not None
            self._compare.checked = self._sideBySide.active
            self._report.enabled = choices.result("report") is not None
        finally:
            self._showing = False

    def press(self, task: str) -> None:
        """Start what a button stands for."""
        with _telling(self.actions[task].status):
            call = self.choices.call(task)
            if task == "import":
                if path := dialogs.askFile("Import"):
                    self._start(call._replace(source=path))
            elif task == "export":
                if destination := dialogs.askDestination(call.source):
                    call.options["path"] = destination
                    if not destination.name.lower().endswith((".nii", ".nii.gz")):
                        call.options.pop("layout", None)
                    self._start(call)
            else:
                self._start(call)
        self.refresh()

    def cancel(self) -> None:
        """Stop the job, if there is one."""
        if self.job is not None:
            self.job.cancel()
            self._poll()

    def _start(self, call: Call) -> None:
        # Imported here, so that opening the module loads no numerics.
        from .job import Job

        if self.job is None:
            self.actions[call.task].warnings.show("")
            self.job, self._call = Job(*call), call
            self._pollTimer.start()
            self._poll()

    def _poll(self) -> None:
        job = self.job
        # Loading or closing a scene lets timers run, and is no time to add nodes.
        if job is None or (job.running and self._scene.IsBatchProcessing()):
            return
        actions = self.actions[job.task]
        if job.poll():
            actions.showProgress(job.child.fraction, job.child.stage)
            return
        self._pollTimer.stop()
        call, self.job, self._call = self._call, None, Call("", None, {})
        with _telling(actions.status):
            if job.error is None:
                actions.status.show(job.summary)
                actions.warnings.show("\n\n".join(map(withLabels, job.warnings)), alarming=True)
                self._present(job.task, job.nodes)
            elif _needsNibabel(job.error) and dialogs.offerPackage("nibabel", "NIfTI needs it."):
                self._start(call)
            else:
                raise job.error
        self.refresh()

    def _present(self, task: str, nodes: dict[str, Node]) -> None:
        choices = self.choices
        if task == "import":
            # They belong to that file, and would misread the next.
            choices.forget(key for key, _ in READ_KEYS)
        loaded = nodes.get("loaded")
        if loaded is not None and loaded.GetClassName() in SOURCE_CLASSES["run"]:
            choices.setNode("run.input", loaded)
        if task in ("run", "preview"):
            for role in ("preview", "plain_preview"):
                for earlier in resultsOf(choices.node("run.input"), role):
                    if earlier is not nodes.get(role):
                        self._scene.RemoveNode(earlier)
        pair = choices.comparison()
        if pair and pair[1] in nodes.values() and (task == "preview" or self._sideBySide.active):
            self._sideBySide.show(*pair)
        elif nodes and task != "track":
            self._sideBySide.end()
            views.showVolume(nodes, fit=loaded is not None)
        views.showModels(nodes, resultsOf(choices.node("run.input"), "fibers"))

    def _unsettled(self) -> bool:
        return self._showing or self._sceneChanges > 0 or bool(self._scene.IsBatchProcessing())

    def _onCompare(self) -> None:
        pair = self.choices.comparison()
        if self._sideBySide.active:
            self._sideBySide.end()
            if pair:
                views.showVolume({"tensors": pair[1]})
        elif pair:
            self._sideBySide.show(*pair)
        self.refresh()

    def _onReport(self) -> None:
        if report := self.choices.result("report"):
            with _telling(self.actions["run"].status):
                self._browser.open(report)

    def _onDiscard(self) -> None:
        self.edit(self.choices.discardUnusable)

    def _onNumba(self) -> None:
        with _telling(self._numbaStatus):
            if dialogs.offerPackage("numba", "numba makes the methods faster."):
                self._numba.visible = False
                self._numbaStatus.show("numba is installed. Its first run takes longer.")

    def _onChanging(self, *_: object) -> None:
        self._sceneChanges += 1

    def _onChanged(self, *_: object) -> None:
        self._sceneChanges = max(self._sceneChanges - 1, 0)
        self.refresh()

    def _onAdded(self, *_: object) -> None:
        self._seekInput = True

    def _onClosing(self, *_: object) -> None:
        self._sideBySide.end()
        for actions in self.actions.values():
            actions.status.show("")
            actions.warnings.show("")


def _timer(milliseconds: int, action: Callable[[], None]) -> Any:
    timer = qt.QTimer()
    timer.interval = milliseconds
    timer.connect("timeout()", action)
    return timer


def _needsNibabel(error: Exception) -> bool:
    return "package nibabel" in str(error) and not dialogs.isInstalled("nibabel")


@contextmanager
def _telling(note: Note) -> Iterator[None]:
    """Put what goes wrong into a note."""
    try:
        yield
    except Cancelled as error:
        note.show(str(error))
    except (InputError, OSError) as error:
        note.show(withLabels(str(error)), alarming=True)
    except MemoryError:
        note.show(OUT_OF_MEMORY, alarming=True)
    except Exception as error:
        logging.exception("DTRegularization failed.")
        note.show(f"{error}\nThe application log has the details.", alarming=True)
