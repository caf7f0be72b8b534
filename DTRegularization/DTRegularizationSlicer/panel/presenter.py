"""Puts a finished task's nodes before the user, and offers the comparison and the report."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import slicer

from ..options import RED_SLICE
from ..scene import hierarchy, models, views
from ..scene.kinds import (
    DTI,
    DWI,
    MODEL,
    PLACES,
    SCALARS,
    SEGMENTATION,
    Node,
    nodesIn,
    results,
    resultsOf,
    scanOf,
    wasGiven,
)
from ..text import tr as _
from . import dialogs
from .calls import Call
from .forms import Form, beside, button, telling
from .groups import Runner
from .settings import chosenFor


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
        choices = self._runner.choices
        pair = choices.comparison()
        if self.sideBySide.abandoned:
            self.sideBySide.end()
        elif pair and self.sideBySide.isSaved(*pair):
            self.sideBySide.show(*pair)
        comparing = self.sideBySide.active
        comparable = comparing or pair is not None
        reported = choices.result("report") is not None
        self._compare.enabled, self._compare.checked = comparable, comparing
        self._open.enabled = self._save.enabled = reported
        self._row.visible = comparable or reported

    def present(self, call: Call, nodes: Mapping[str, Node]) -> None:
        """Show what a task made from the input."""
        task, choices = call.task, self._runner.choices
        if task == "preview" and (pair := choices.comparison()):
            self.sideBySide.show(*pair)
            views.outline(choices.node("mask"))
            return
        if not nodes:
            return
        self.sideBySide.end()
        if task == "run":
            for preview in resultsOf(choices.node("run.input"), "preview", "plain_preview"):
                hierarchy.remove(preview)
        if "regions" in nodes:
            # Opening a template and its regions put them into the views.
            self._showResult({"source": call.source}, fit=True)
            for node in results("regions") + nodesIn([call.options.get(key) for key in PLACES]):
                node.SetDisplayVisibility(node is nodes["regions"] or node.IsA(SCALARS))
        elif "regions" in call.options:
            # Over the scan, it shows whether they lie on it.
            self._showResult({"source": call.source}, fit=False)
        self._showResult(nodes, fit="loaded" in nodes)
        # Glyphs and textures are too fine for a quarter of the screen.
        if task == "flow" or call.options.get("region") is RED_SLICE:
            views.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutOneUpRedSliceView)
        elif task == "enhance":
            views.setLayout(slicer.vtkMRMLLayoutNode.SlicerLayoutOneUp3DView)
        elif task == "measure":
            views.showTables(nodes)
        else:
            # An earlier table would pass for that of the new tensors.
            views.showAllKinds(tables=task != "run")
        if task in ("run", "flow", "measure") or "regions" in nodes:
            views.zoomTo(nodes.get("tensors", call.source))
        if task == "flow":
            views.showFlow(nodes["flow_tensor"])
        elif task == "texture" and call.options.get("region") is not RED_SLICE:
            views.jumpTo(nodes["texture"])
        for node in filter(None, (*nodes.values(), call.options.get("fibers"))):
            if node.IsA(MODEL):
                models.show(node)

    def _showResult(self, nodes: Mapping[str, Node], fit: bool) -> None:
        choices, main = self._runner.choices, next(iter(nodes.values()))
        anatomy = choices.anatomyUnder(main) if main.IsA(DTI) or main.IsA(DWI) else None
        views.showVolume(nodes, fit, anatomy)
        self._outline(main, nodes.get("mask"))

    def _outline(self, result: Node, own: Node = None) -> None:
        """The chosen mask, unless the result has moved from under it; else the result's own."""
        mask = self._runner.choices.node("mask")
        if wasGiven(result, "reverse", "anatomy"):
            views.outline(own, instead=mask)
        else:
            views.outline(mask or own)

    def makeRoom(self) -> None:
        """Bring back the views in which seeds are placed and their fibers are seen."""
        self.sideBySide.end()
        views.showAllKinds()

    def presentInput(self, earlier: Node) -> None:
        """Show the input's latest result, fibers, seeds and regions in place of another's."""
        choices = self._runner.choices
        scan, tensors = choices.node("run.input"), choices.result("tensors")
        self.sideBySide.end()
        views.showAllKinds(tables=False)
        hidden, shown = chosenFor(earlier), [] if choices.hasTemplate() else chosenFor(scan)
        for kind in ("vtkMRMLMarkupsNode", SEGMENTATION):
            for node in slicer.util.getNodesByClass(kind):
                if node in shown or scanOf(node) is scan:
                    node.SetDisplayVisibility(True)
                elif node in hidden or scanOf(node) is earlier:
                    node.SetDisplayVisibility(False)
        self._showResult({"shown": tensors or scan}, fit=True)
        if tensors:
            views.zoomTo(tensors)
        models.show(next(reversed(choices.fibers()), None))

    def reopen(self) -> None:
        """Bring back what a scene's file does not hold."""
        for node in results("fibers"):
            models.drawTubes(node)

    def _onCompare(self) -> None:
        self._runner.edit(self._toggleComparison)

    def _toggleComparison(self) -> None:
        pair = self._runner.choices.comparison()
        if self.sideBySide.active:
            self.sideBySide.end()
        elif pair:
            self.sideBySide.show(*pair)
            self._outline(pair[1])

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
