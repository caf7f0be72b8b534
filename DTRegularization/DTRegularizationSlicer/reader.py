"""Opens a NIfTI scan or tensor file that is dropped on the window, or given to Add Data."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import Any

import vtk

from DTRegularizationLib._errors import InputError, warnings_to

from .logic import DTRegularizationLogic
from .panel import packages
from .scene import views
from .sniffing import optionsToOpen
from .text import tr as _
from .text.labels import OUT_OF_MEMORY, choiceTitle, withLabels

# Slicer's own volume reader answers 0.57 for .nii.gz, and would refuse or misread these files.
_CONFIDENCE = 0.9


class DTRegularizationFileReader:
    """Slicer finds this by its name, and calls these methods."""

    def __init__(self, parent: Any) -> None:
        self.parent = parent

    def description(self) -> str:
        return _("Diffusion scan, tensors or vectors")

    def fileType(self) -> str:
        return "DTRegularizationNIfTI"

    def extensions(self) -> list[str]:
        return [_("Diffusion NIfTI") + " (*.nii *.nii.gz)"]

    def canLoadFile(self, filePath: str) -> bool:
        isNifti = filePath.lower().endswith((".nii", ".nii.gz"))
        return isNifti and optionsToOpen(Path(filePath)) is not None

    def canLoadFileConfidence(self, filePath: str) -> float:
        return _CONFIDENCE if self.canLoadFile(filePath) else 0.0

    def load(self, properties: dict[str, Any]) -> bool:
        path, messages = Path(properties["fileName"]), self.parent.userMessages()

        def tell(text: str, event: int = vtk.vtkCommand.WarningEvent) -> None:
            messages.AddMessage(event, withLabels(text))

        options = optionsToOpen(path) or {}
        try:
            packages.offerFor(path)
            with warnings_to(tell):
                node = DTRegularizationLogic().load(path, **options)
        except Exception as error:
            if not isinstance(error, InputError | MemoryError):
                logging.exception("DTRegularization failed.")
            text = OUT_OF_MEMORY if isinstance(error, MemoryError) else str(error)
            tell(text, vtk.vtkCommand.ErrorEvent)
            return False
        if "layout" in options:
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
        self.parent.loadedNodes = [node.GetID()]
        return True
