"""Opens a NIfTI scan or tensor file that is dropped on the window, or given to Add Data."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import slicer
import vtk

from DTRegularizationLib._errors import InputError, warnings_to

from .logic import DTRegularizationLogic
from .panel.calls import READ_KEYS
from .panel.settings import Settings
from .scene import views
from .scene.kinds import recordOf
from .sniffing import sniff
from .text import tr as _
from .text.labels import OUT_OF_MEMORY, choiceTitle, withLabels

# Slicer's own volume reader answers 0.57 for .nii.gz, and would refuse or misread these files.
_CONFIDENCE = 0.9


class DTRegularizationFileReader:
    """Slicer finds this by its name, and calls these methods."""

    def __init__(self, parent: Any) -> None:
        self.parent = parent
        # By file: the node that it was last opened as, and those of its files that led to it.
        self._opened: dict[Path, tuple[str, set[Path]]] = {}

    def description(self) -> str:
        return _("Diffusion scan, tensors or vectors")

    def fileType(self) -> str:
        return "DTRegularizationNIfTI"

    def extensions(self) -> list[str]:
        return [_("Diffusion NIfTI") + " (*.nii *.nii.gz)"]

    def canLoadFile(self, filePath: str) -> bool:
        return sniff(Path(filePath)) is not None

    def canLoadFileConfidence(self, filePath: str) -> float:
        return _CONFIDENCE if self.canLoadFile(filePath) else 0.0

    def load(self, properties: dict[str, Any]) -> bool:
        given, messages = Path(properties["fileName"]), self.parent.userMessages()
        path, options = sniff(given) or (given, {})
        self.parent.loadedNodes = []
        # Slicer hands over a scan, its tables and its sidecar one by one, in any order.
        key, files = self._opened.get(path, ("", set()))
        node = slicer.mrmlScene.GetNodeByID(key) if key else None
        if given not in files and node and recordOf(node).get("input") == str(path.absolute()):
            files.add(given)
            return True

        def tell(text: str, event: int = vtk.vtkCommand.WarningEvent) -> None:
            messages.AddMessage(event, withLabels(text))
            # Slicer's dialog hides the reason behind a button.
            widget = getattr(slicer.modules, "DTRegularizationWidget", None)
            if widget and event == vtk.vtkCommand.ErrorEvent:
                widget.panel.refuseFile(text)

        logic = DTRegularizationLogic()
        settings = Settings(logic.getParameterNode())
        try:
            stated = settings.values(READ_KEYS)
            with warnings_to(tell):
                node = logic.load(path, **options | stated)
        except Exception as error:
            if not isinstance(error, InputError | MemoryError):
                logging.exception("DTRegularization failed.")
            text = OUT_OF_MEMORY if isinstance(error, MemoryError) else str(error)
            tell(text, vtk.vtkCommand.ErrorEvent)
            return False
        settings.forget(key for key, _option in READ_KEYS)
        if "layout" in options and "layout" not in stated:
            tell(
                _(
                    "The file does not say how its tensors are stored. Its values fit the layout "
                    "of {program}, and were read so. If another program wrote it, the directions "
                    "may be turned: check the colours."
                ).format(program=choiceTitle(options["layout"]))
            )
        if properties.get("name"):
            node.SetName(properties["name"])
        if properties.get("show", True):
            views.showVolume({"loaded": node}, fit=True)
        self._opened[path] = node.GetID(), {given}
        self.parent.loadedNodes = [node.GetID()]
        return True
