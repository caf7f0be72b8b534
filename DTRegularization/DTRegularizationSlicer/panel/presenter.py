"""Puts a finished task's nodes before the user, and offers the comparison and the report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..options import RED_SLICE
from ..scene import hierarchy, views
from ..scene.kinds import MODEL, Node, results
from ..text import tr as _
from . import dialogs
from .calls import Call
from .forms import Form, beside, button, telling
from .groups import Runner


class Presenter:
    """Its row of buttons is there once there is a result."""

    def __init__(self, runner: Runner, form: Form, logic: Any) -> None:
        self._runner, self._logic = runner, logic
        self.sideBySide, self.browser = views.SideBySide(), dialogs.Browser()
        tip = _("Show before in the red view and after in the yellow one, linked.")
        self._compare = button("compare", _("Compare"), tip, self._onCompare)
        self._compare.checkable = True
        tip = _("Open the latest result's report in the web browser.")
        self._open = button("report", _("Open report"), tip, self._onOpen)
        tip = _("Save the latest result's report as one web page.")
        self._save = button("report.save", _("Save report…"), tip, self._onSave)
        self._row = form.add(beside(self._compare, self._open, self._save))

    def show(self) -> None:
        """Enable what there is something for."""
        choices, comparing = self._runner.choices, self.sideBySide.active
        comparable = comparing or choices.comparison() is not None
        reported = choices.result("report") is not None
        self._compare.enabled, self._compare.checked = comparable, comparing
        self._open.enabled = self._save.enabled = reported
        self._row.visible = comparable or reported

    def present(self, call: Call, nodes: Mapping[str, Node]) -> None:
        """Show what a task made."""
        task = call.task
        if task == "run":
            for preview in results("preview", "plain_preview"):
                if preview is not call.source:
                    hierarchy.remove(preview)
        pair = self._runner.choices.comparison()
        if pair and pair[1] in nodes.values() and (task == "preview" or self.sideBySide.active):
            self.sideBySide.show(*pair)
        elif nodes and task != "track":
            self.sideBySide.end()
            views.showVolume(nodes, fit="loaded" in nodes)
        if task not in ("track", "measure", "export"):
            views.showFlow(nodes.get("flow_tensor"))
        if task == "measure":
            views.showTables(nodes)
        elif task == "texture" and call.options.get("region") is not RED_SLICE:
            views.jumpTo(nodes["texture"])
        for model in (node for node in nodes.values() if node.IsA(MODEL)):
            views.showModel(model)
            if task == "enhance":
                views.face(model)
            views.frameModels()

    def _onCompare(self) -> None:
        self._runner.edit(self._toggleComparison)

    def _toggleComparison(self) -> None:
        pair = self._runner.choices.comparison()
        if self.sideBySide.active:
            self.sideBySide.end()
            if pair:
                views.showVolume({"tensors": pair[1]})
        elif pair:
            self.sideBySide.show(*pair)

    def _onOpen(self) -> None:
        if report := self._runner.choices.result("report"):
            with telling(self._runner.actions["run"].status):
                self.browser.open(report)

    def _onSave(self) -> None:
        choices, status = self._runner.choices, self._runner.actions["run"].status
        report = choices.result("report")
        if report and (path := dialogs.askReportFile(choices.node("run.input").GetName() or "")):
            with telling(status):
                self._logic.save(report, path)
                status.show(_("Saved {name}.").format(name=path.name))
