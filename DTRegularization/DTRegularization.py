"""The Slicer module. Its parts are in DTRegularizationSlicer, and its numerics in the library."""

from __future__ import annotations

from typing import Any

import qt
from DTRegularizationSlicer import ROOT
from DTRegularizationSlicer.logic import DTRegularizationLogic
from slicer.ScriptedLoadableModule import (
    ScriptedLoadableModule,
    ScriptedLoadableModuleTest,
    ScriptedLoadableModuleWidget,
)

__all__ = [
    "DTRegularization",
    "DTRegularizationLogic",
    "DTRegularizationTest",
    "DTRegularizationWidget",
]


class DTRegularization(ScriptedLoadableModule):
    """The module's entry in Slicer's list."""

    def __init__(self, parent: Any) -> None:
        super().__init__(parent)
        parent.title = "DT Regularization"
        parent.categories = ["Diffusion"]
        parent.dependencies = []
        parent.contributors = ["The DTRegularization contributors"]
        parent.helpText = (
            "<p>Turns a short, noisy diffusion scan into clean tensors and fibers. Choose a DWI "
            "or DTI volume and press Apply; the default method has nothing to tune. The results "
            "are new nodes, and the input stays as it is.</p>"
            "<p>This is research software, not for diagnosis. Do not compare regularized FA with "
            "unregularized FA.</p>"
        )
        parent.acknowledgementText = "Each result's report cites the papers behind its methods."
        # Slicer looks for the icon beside this file, where a checkout has none.
        parent.icon = qt.QIcon(str(ROOT / "Resources" / "Icons" / "DTRegularization.png"))


class DTRegularizationWidget(ScriptedLoadableModuleWidget):
    """The panel."""

    def setup(self) -> None:
        from DTRegularizationSlicer.panel import Panel

        super().setup()
        self.logic = DTRegularizationLogic()
        self.panel = Panel(self.logic, self.layout)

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
