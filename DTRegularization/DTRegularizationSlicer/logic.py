"""The module's logic, for scripts and the Python console."""

from __future__ import annotations

import os
from typing import Any

from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from DTRegularizationLib._errors import warn

from .kinds import Node


class DTRegularizationLogic(ScriptedLoadableModuleLogic):
    """Nodes in, new nodes out. Inputs stay as they are, and no widget is needed.

    The keywords are those of the library's function of the same name, `progress` among them.
    Where it takes a label map, give a label map node, a segmentation, a pair of a segmentation and
    a segment's name, or a markups ROI. Where it takes points, give a point list. Of the
    options for reading, `max_b`, `fix_gradients` and `tensor_unit` also hold for an input node.

    A call returns when its work is done. Refused input raises `DTRegularizationLib.InputError`,
    and a call that fails or is cancelled adds nothing to the scene.
    """

    def run(self, volume: Node, **options: Any) -> dict[str, Node]:
        """Do what Apply does to a DWI or DTI volume.

        Returns the nodes "tensors", "fa", "md", "color", "mask", "fibers" and "report", and for a
        DWI also "plain", its plain fit.
        """
        return _perform("run", volume, options)

    def fit(self, dwi: Node, **options: Any) -> Node:
        """A DTI volume from a DWI volume. `residual=True` also adds S0 and residual volumes."""
        return _perform("fit", dwi, options)["tensors"]

    def regularize(self, tensors: Node, **options: Any) -> Node:
        """A cleaner DTI volume."""
        return _perform("regularize", tensors, options)["tensors"]

    def maps(self, tensors: Node, **options: Any) -> dict[str, Node]:
        """The maps of a DTI volume by name: those in `names`, or all."""
        return _perform("maps", tensors, options)

    def track(self, source: Node, **options: Any) -> Node:
        """Fibers along a DTI or peaks volume: a fiber bundle with SlicerDMRI, else a model."""
        return _perform("track", source, options)["fibers"]

    def enhance(self, tensors: Node, **options: Any) -> dict[str, Node]:
        """The crossings in a DTI volume: "peaks", "fiber_count", "enhanced" and "glyphs".

        `glyph_region` says where to draw the glyphs.
        """
        return _perform("enhance", tensors, options)

    def texture(self, tensors: Node, **options: Any) -> Node:
        """The fiber texture of a DTI volume."""
        return _perform("texture", tensors, options)["texture"]

    def load(self, path: str | os.PathLike[str], **options: Any) -> Node:
        """Open a file with the library's readers, such as a NIfTI scan or FSL's tensors."""
        return _perform("import", path, options)["loaded"]

    def save(self, node: Node, path: str | os.PathLike[str], *, layout: str | None = None) -> None:
        """Write a DWI, DTI or peaks volume with the library's writers, without its transform."""
        _perform("export", node, {"path": path, "layout": layout})


def _perform(task: str, source: Any, options: dict[str, Any]) -> dict[str, Node]:
    # Imported here, so that Slicer's start-up loads no numerics.
    from .exchange import Exchange
    from .tasks import perform

    progress = options.pop("progress", None)
    exchange = Exchange(task, source, options)
    products = perform(exchange.request(), progress)
    for text in products.warnings:
        warn(text)
    return exchange.deliver(products)
