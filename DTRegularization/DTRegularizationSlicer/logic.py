"""The module's logic, for scripts and the Python console."""

from __future__ import annotations

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import slicer
from slicer.ScriptedLoadableModule import ScriptedLoadableModuleLogic

from .scene.kinds import Node


class DTRegularizationLogic(ScriptedLoadableModuleLogic):
    """Nodes in, new nodes out. Inputs stay as they are, and no widget is needed.

    The keywords are those of the library's function of the same name, `progress` among them.
    Where it takes a label map, give a label map node, a segmentation, a pair of a segmentation and
    a segment's name, or a markups ROI. Where it takes points, give a point list. Of the
    options for reading, `max_b`, `skip_volumes`, `fix_gradients` and `tensor_unit` also hold for an
    input node.

    Results go into a folder of the subject hierarchy. `output` names a node to overwrite in place
    of a new one; the nodes that were made with it are then overwritten too.

    A call returns when its work is done. Refused input raises `DTRegularizationLib.InputError`,
    and a call that fails or is cancelled adds nothing to the scene.
    """

    def run(self, volume: Node | Sequence[Node], **options: Any) -> dict[str, Node]:
        """Do what Apply does to a DWI or DTI volume, or to a list of the runs of one session.

        A DWI is first corrected for motion and eddy currents, unless `correct=False`. With a
        `reverse` scan or baseline its distortion is undone too, and with an `anatomy` the results
        are put on that scan.

        Returns the nodes "tensors", "fa", "md", "color", "mask", "fibers" and "report", and for a
        DWI also "plain", its plain fit. "shift" and "uncertainty" are there if they were found.
        """
        return _perform("run", volume, options)

    def correct(self, dwi: Node | Sequence[Node], **options: Any) -> Node:
        """A DWI volume free of head motion and eddy currents, from one or from a list of runs.

        It takes `reverse` and `anatomy` as `run` does, and also adds a table of the head's poses.
        """
        return _perform("correct", dwi, options)["corrected"]

    def fit(self, dwi: Node, **options: Any) -> Node:
        """A DTI volume from a DWI volume, which is not moved.

        `residual=True` also adds S0 and residual volumes, and `uncertainty=True` that map.
        """
        return _perform("fit", dwi, options)["tensors"]

    def regularize(self, tensors: Node, **options: Any) -> Node:
        """A cleaner DTI volume."""
        return _perform("regularize", tensors, options)["tensors"]

    def maps(self, tensors: Node, **options: Any) -> dict[str, Node]:
        """The maps of a DTI volume by name: those in `names`, or all."""
        return _perform("maps", tensors, options)

    def track(self, source: Node, **options: Any) -> Node:
        """Fibers along a DTI or peaks volume: a fiber bundle with SlicerDMRI, else a model.

        `seed_radius` spreads 33 seeds within so many mm of each seed point.
        """
        return _perform("track", source, options)["fibers"]

    def enhance(self, tensors: Node, **options: Any) -> dict[str, Node]:
        """The crossings in a DWI or DTI volume: "peaks", "fiber_count", "enhanced" and "glyphs".

        `glyph_region` says where to draw the glyphs. `correct=True` corrects a DWI first.
        """
        return _perform("enhance", tensors, options)

    def texture(self, tensors: Node, **options: Any) -> Node:
        """The fiber texture of a DTI volume."""
        return _perform("texture", tensors, options)["texture"]

    def flowTensor(self, tensors: Node, **options: Any) -> Node:
        """Coulon's flow tensor of a DTI volume, as another whose glyphs show the diffusion."""
        return _perform("flow", tensors, options)["flow_tensor"]

    def measure(self, tensors: Node, **options: Any) -> dict[str, Node]:
        """Tables of a DTI volume's statistics in `regions`, and in and along `fibers`.

        Returns "measurements", with fibers their "profile", which gets a plot, and with a
        `template` the carried "regions".
        """
        return _perform("measure", tensors, options)

    def align(self, tensors: Node, *, template: Node, regions: Any, **options: Any) -> Node:
        """A segmentation of a DTI volume, from the regions of a template's FA map."""
        given = {"template": template, "regions": regions}
        return _perform("align", tensors, options | given)["regions"]

    def load(self, path: str | os.PathLike[str], **options: Any) -> Node:
        """Open a file or a DICOM folder with the library's readers."""
        return _perform("import", path, options)["loaded"]

    def save(self, node: Node, path: str | os.PathLike[str], *, layout: str | None = None) -> None:
        """Write a DWI, DTI or peaks volume, fibers or a report, without the node's transform."""
        if isinstance(node, slicer.vtkMRMLTextNode):
            from DTRegularizationLib._host import staged

            with staged(Path(path).absolute().parent) as stage:
                (stage / Path(path).name).write_text(node.GetText(), "utf-8")
            return
        _perform("export", node, {"path": path, "layout": layout})


def _perform(task: str, source: Any, options: dict[str, Any]) -> dict[str, Node]:
    # Imported here, so that Slicer's start-up loads no numerics.
    from .jobs.exchange import Exchange

    progress = options.pop("progress", None)
    return Exchange(task, source, options).complete(progress)
