"""A task's products into the scene: in new nodes or over earlier ones, and in their folder."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import slicer

from ..text.labels import bundleTitle, phrase, resultTitle
from . import hierarchy
from .contents import Content, contentOf
from .kinds import (
    COMPANION,
    INPUT,
    MEASURED,
    MODEL,
    OUTPUTS,
    RECORD,
    ROLE,
    SEEDS,
    SERIAL,
    Node,
    nodesIn,
    segmentId,
    serialOf,
)
from .tables import chartNodes, plotProfile

# The tasks that start a folder. The others add to that of their input, if it has one.
_RUNS = ("run", "fit", "regularize", "correct", "preview")
_LONG_NAMES = {"plain": "plain fit", "color": "colour FA"}


@dataclass(frozen=True)
class Delivery:
    """Where a task's products go.

    Attributes
    ----------
    source, name
        The input's node, or None for a file or the sample; and its name.
    output
        The node that takes the main product. The nodes that were made with it take the others.
    given
        The nodes that the task read, which are never overwritten.
    brief
        Whether to leave the input and the method to the folder's name.
    seeds
        The value of the option that picked a bundle from all fibers, or None.
    """

    task: str
    source: Node
    name: str
    output: Node
    given: Collection[Node]
    brief: bool
    seeds: Any

    def make(self, items: Mapping[str, Any], records: Mapping[str, str]) -> dict[str, Node]:
        """The nodes by role: all of them, or else no change."""
        contents = {role: contentOf(item, role) for role, item in items.items()}
        stem = self.name
        if "tensors" in items:
            stem += f" {items['tensors'].record.method}"
        earlier, nodes = self._earlier(), {}
        with _allOrNothing():
            for role, content in contents.items():
                if not _suits(earlier.get(role), content):
                    nodes[role] = _add(content.className, self._nodeName(stem, role))
                    content.fill(nodes[role])
        folder = hierarchy.folderOf(self.output) if earlier else 0
        for role, content in contents.items():
            if role not in nodes:
                nodes[role] = earlier.pop(role)
                with slicer.util.NodeModify(nodes[role]):
                    content.fill(nodes[role])
        nodes = {role: nodes[role] for role in items}
        self._mark(nodes, records)
        if self.source is not None and nodes:
            plot = []
            if "profile" in nodes:
                bundle = items["profile"].columns["name"][0]
                plot = plotProfile(nodes["profile"], self._nodeName(stem, "plot"), bundle)
            hierarchy.putInto(self._folder(stem, folder), [*nodes.values(), *plot])
        # Left in place, they would pass for parts of the new result.
        for node in earlier.values():
            for each in (*chartNodes(node), node):
                hierarchy.remove(each)
        return nodes

    def _earlier(self) -> dict[str, Node]:
        output = self.output
        if output is None or not slicer.mrmlScene.IsNodePresent(output):
            return {}
        count = output.GetNumberOfNodeReferences(COMPANION)
        companions = (output.GetNthNodeReference(COMPANION, index) for index in range(count))
        found = {
            node.GetAttribute(ROLE): node
            for node in companions
            if node is not None and node not in self.given and serialOf(node) == serialOf(output)
        }
        return found | {OUTPUTS[self.task].role: output}

    def _nodeName(self, stem: str, role: str) -> str:
        if role == "loaded":
            return stem
        if self.brief and role == "fibers" and (seeds := nodesIn(self.seeds)):
            match self.seeds:
                case (node, str(key)):
                    seeds = [node.GetSegmentation().GetSegment(segmentId(node, key))]
            return bundleTitle(seeds[0].GetName())
        if self.brief:
            return resultTitle(role)
        stem = self.name if role == "plain" else stem
        return stem if role == "tensors" else f"{stem} {_LONG_NAMES.get(role) or phrase(role)}"

    def _folder(self, stem: str, reused: int) -> int:
        if self.task not in _RUNS and (own := hierarchy.folderOf(self.source) or reused):
            return own
        suffix = {"correct": " corrected", "preview": " preview"}.get(self.task, "")
        name = stem + (suffix if self.task in _RUNS else " results")
        return hierarchy.folderFor(self.source, name, reused)

    def _mark(self, nodes: Mapping[str, Node], records: Mapping[str, str]) -> None:
        stored = slicer.util.getNodesByClass("vtkMRMLStorableNode")
        serial = 1 + max(map(serialOf, stored), default=0)
        for role, node in nodes.items():
            node.SetAttribute(ROLE, role)
            node.SetAttribute(RECORD, records[role])
            node.SetAttribute(SERIAL, str(serial))
            if self.source is not None:
                node.SetNodeReferenceID(INPUT, self.source.GetID())
                if node.IsA("vtkMRMLTransformableNode"):
                    node.SetAndObserveTransformNodeID(self.source.GetTransformNodeID())
        if "fibers" in nodes:
            seeds = nodesIn(self.seeds)
            nodes["fibers"].SetNodeReferenceID(SEEDS, seeds[0].GetID() if seeds else None)
        if "measurements" in nodes:
            fibers = [node.GetID() for node in self.given if node.IsA(MODEL)]
            nodes["measurements"].SetNodeReferenceID(MEASURED, fibers[0] if fibers else None)
        if self.task in OUTPUTS:
            main = nodes[OUTPUTS[self.task].role]
            main.RemoveNodeReferenceIDs(COMPANION)
            for node in nodes.values():
                if node is not main:
                    main.AddNodeReferenceID(COMPANION, node.GetID())


def _suits(node: Node, content: Content) -> bool:
    # A model and a fiber bundle hold fibers alike.
    return node is not None and (
        node.GetClassName() == content.className or bool(node.IsA("vtkMRMLModelNode"))
    )


def _add(className: str, name: str) -> Node:
    scene = slicer.mrmlScene
    taken = scene.GetFirstNodeByName(name) is not None
    return scene.AddNewNodeByClass(className, scene.GenerateUniqueName(name) if taken else name)


@contextmanager
def _allOrNothing() -> Iterator[None]:
    def present() -> list[Node]:
        classes = ("vtkMRMLStorableNode", "vtkMRMLDisplayNode", "vtkMRMLStorageNode")
        return [node for name in classes for node in slicer.util.getNodesByClass(name)]

    earlier = {node.GetID() for node in present()}
    try:
        yield
    except BaseException:
        for node in present():
            if node.GetID() not in earlier and slicer.mrmlScene.IsNodePresent(node):
                slicer.mrmlScene.RemoveNode(node)
        raise
