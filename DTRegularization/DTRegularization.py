"""The Slicer module. Its parts are in DTRegularizationSlicer, and its numerics in the library."""

from __future__ import annotations

from typing import Any

import qt
import slicer
from DTRegularizationSlicer import ROOT, sample
from DTRegularizationSlicer.logic import DTRegularizationLogic
from DTRegularizationSlicer.reader import DTRegularizationFileReader
from DTRegularizationSlicer.scene import views
from slicer.i18n import tr as _
from slicer.i18n import translate
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

__all__ = [
    "DTRegularization",
    "DTRegularizationFileReader",
    "DTRegularizationLogic",
    "DTRegularizationTest",
    "DTRegularizationWidget",
]


class DTRegularization(ScriptedLoadableModule):
    """The module's entry in Slicer's list."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = _("DT Regularization")
        parent.categories = [translate("qSlicerAbstractCoreModule", "Diffusion")]
        parent.dependencies = []
        parent.contributors = [_("The DTRegularization contributors")]
        paragraphs = (
            _(
                "Turns a short, noisy diffusion scan into clean tensors and fibers. Open a scan "
                "and press Apply; then place a seed, and measure its bundle. The input stays as it "
                "is. The panel's last button opens the tutorial."
            ),
            _(
                "This is research software, not for diagnosis. Do not compare regularized FA with "
                "unregularized FA."
            ),
        )
        parent.helpText = "".join(f"<p>{text}</p>" for text in paragraphs)
        parent.acknowledgementText = _("Each result's report cites the papers behind its methods.")
        # Slicer looks for the icon beside this file, where a checkout has none.
        parent.icon = qt.QIcon(str(ROOT / "Resources" / "Icons" / "DTRegularization.png"))
        slicer.app.connect("startupCompleted()", sample.register)
        slicer.app.connect("startupCompleted()", views.registerLayout)


class DTRegularizationWidget(ScriptedLoadableModuleWidget):
    """The panel."""

    def setup(self) -> None:
        from DTRegularizationSlicer.panel.widget import Panel

        super().setup()
        self.logic = DTRegularizationLogic()
        self.panel = Panel(self.logic, self.layout)
        # Slicer does not call enter after Reload.
        if self.parent.isEntered:
            self.enter()

    def enter(self) -> None:
        self.panel.enter()

    def exit(self) -> None:
        self.panel.exit()

    def cleanup(self) -> None:
        self.panel.close()


class DTRegularizationTest(ScriptedLoadableModuleTest):
    """The self-test. It needs no network, and it clears the scene."""

    def runTest(self) -> None:
        self.test_sampleGetsCleaner()

    def test_sampleGetsCleaner(self) -> None:
        from DTRegularizationSlicer.selftest import checkSample

        checkSample(self)
