"""The sample's entry in Slicer's Sample Data module."""

from __future__ import annotations

import slicer

from . import ROOT
from .logic import DTRegularizationLogic
from .panel.calls import Choices
from .scene import views
from .scene.kinds import Node
from .text import tr as _


def register() -> None:
    """Add the entry, if Slicer has that module. It is simulated, so it has nothing to download."""
    try:
        import SampleData
    except ImportError:
        return
    SampleData.SampleDataLogic.registerCustomSampleDataSource(
        category=_("Diffusion"),
        sampleName="NoisyHeadDWI",
        uris=[],
        fileNames=[],
        customDownloader=load,
        thumbnailFileName=str(ROOT / "Resources" / "Icons" / "Sample.png"),
    )


def load(_source: object = None) -> Node:
    """Simulate the sample, show it, and make it the panel's input."""
    from .jobs.exchange import Exchange

    with slicer.util.tryWithErrorDisplay(_("The sample could not be made."), waitCursor=True):
        nodes = Exchange("sample", None, {}).complete()
    views.showVolume(nodes, fit=True)
    Choices(DTRegularizationLogic().getParameterNode()).takeOpened(nodes)
    return nodes["loaded"]
