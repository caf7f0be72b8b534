"""The panel's settings, kept in parameter nodes and so saved with the scene.

Format version 2. Every value is text, and a missing one means the default.

=========================  ====================================================================
``version``                2
``STAGE.method``           for fit (a DWI input), regularize (a DTI input) and the later stages
``TASK.METHOD.OPTION``     an option's value, or a node reference of this role
``read.OPTION``            how to read a file that is imported
``input.OPTION``           how to read the input's node
``maps.names``             separated by commas
the keys of `OWN_KEYS`     the panel's own options
``STAGE.input``            a node reference: what a stage starts from
``STAGE.output``           a node reference: the result that it overwrites
``run.input.N``            a node reference: the input's run N
``ROLE.segment``           the segment's ID, where a reference is to a segmentation
=========================  ====================================================================

What holds for one scan alone, such as every node but the input, is kept in a parameter node of
that input's own. Version 1 had all in the module's node, and there named the fibers that followed
the seed points in ``track.followed``.

A value that is wrong or unknown is kept and pointed out, never dropped.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import slicer

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._methods import METHODS, READ_OPTIONS, Method, Option

from .. import options as own
from ..options import OWN_KEYS
from ..scene.kinds import (
    NODE_OPTIONS,
    OPTION_CLASSES,
    SEEDS,
    SEGMENTATION,
    Node,
    classesOf,
    requireFilled,
    segmentId,
)
from ..text import tr as _
from ..text.labels import parse, phrase, title

VERSION = 2
_READABLE = ("", "1", str(VERSION))

INPUT_KEYS = {f"input.{option.name}": option for option in NODE_OPTIONS}
RUN_KEYS = [f"run.input.{number}" for number in range(2, 9)]
POINTS_KEY = "track.streamlines.seed_points"
_PARAMETERS = "vtkMRMLScriptedModuleNode"
_OWNER = "DTRegularization.SettingsOf"
# Besides nodes: what states a fact about one scan, and would be wrong for the next.
_FACTS = (own.NO_MASK.name, own.NO_CORRECT.name, "names", "noise", "tensor_noise", "slab_position")
_STAGES = ("run", "correct", "maps", "track", "enhance", "texture", "measure", "export")


def optionKey(method: Method, option: Option) -> str:
    """Where a method's option is kept."""
    return f"{method.task}.{method.name}.{option.name}"


def _knownKeys() -> tuple[set[str], set[str]]:
    """All keys, and those that each input keeps for itself."""
    options = {key: option for option, key in OWN_KEYS.items()}
    options |= {optionKey(method, each): each for method in METHODS for each in method.options}
    ofScan = {
        k for k, each in options.items() if each.kind in OPTION_CLASSES or each.name in _FACTS
    }
    ofScan |= {f"{stage}.{end}" for stage in _STAGES for end in ("input", "output")}
    ofScan = (ofScan | {*INPUT_KEYS, *RUN_KEYS}) - {"run.input"}
    ofScan |= {f"{key}.segment" for key in ofScan}
    keys = {"version", "run.input", "maps.names", *options, *ofScan}
    keys |= {f"read.{option.name}" for option in READ_OPTIONS}
    return keys | {f"{method.task}.method" for method in METHODS}, ofScan


_KNOWN, _OF_SCAN = _knownKeys()


def _holderOf(scan: Node) -> Node:
    holders = slicer.util.getNodesByClass(_PARAMETERS) if scan else ()
    return next((each for each in holders if each.GetNodeReference(_OWNER) is scan), None)


def _keysOf(holder: Node) -> list[str]:
    roles = map(holder.GetNthNodeReferenceRole, range(holder.GetNumberOfNodeReferenceRoles()))
    filled = (role for role in roles if role != _OWNER and holder.GetNodeReferenceID(role))
    return [*holder.GetParameterNames(), *filled]


def chosenFor(scan: Node) -> list[Node]:
    """The nodes that are chosen for an input."""
    holder = _holderOf(scan)
    return list(filter(None, map(holder.GetNodeReference, _keysOf(holder)))) if holder else []


class Settings:
    """Text and node references, in the module's parameter node and in that of its input."""

    def __init__(self, parameterNode: Node) -> None:
        self.parameterNode = parameterNode

    def _holder(self, key: str, create: bool = False) -> Node:
        scan = self.parameterNode.GetNodeReference("run.input") if key in _OF_SCAN else None
        holder = _holderOf(scan)
        if scan and create and holder is None:
            holder = slicer.mrmlScene.AddNewNodeByClass(_PARAMETERS, "DTRegularization choices")
            holder.SetNodeReferenceID(_OWNER, scan.GetID())
        return holder or self.parameterNode

    def upgrade(self) -> None:
        """Give the input what version 1, or a panel without an input, left in the module's node."""
        common = self.parameterNode
        if self.text("version") not in _READABLE:
            return
        if followed := common.GetNodeReference("track.followed"):
            followed.SetNodeReferenceID(SEEDS, common.GetNodeReferenceID(POINTS_KEY))
            common.RemoveNodeReferenceIDs("track.followed")
        for key in _OF_SCAN.intersection(_keysOf(common)) if self.node("run.input") else ():
            holder = self._holder(key, create=True)
            holder.SetNodeReferenceID(key, common.GetNodeReferenceID(key))
            self.setText(key, common.GetParameter(key))
            common.RemoveNodeReferenceIDs(key)
            common.UnsetParameter(key)

    def text(self, key: str) -> str:
        """The text under a key; empty if there is none."""
        return self._holder(key).GetParameter(key)

    def setText(self, key: str, text: str) -> None:
        """Keep a text. An empty one brings the default back."""
        if self.text("version") in _READABLE:
            self.parameterNode.SetParameter("version", str(VERSION))
        if text:
            self._holder(key, create=True).SetParameter(key, text)
        else:
            self._holder(key).UnsetParameter(key)

    def node(self, key: str) -> Node:
        """The node under a key, or None."""
        return self._holder(key).GetNodeReference(key)

    def setNode(self, key: str, node: Node) -> None:
        """Refer to a node, as a whole, or to none."""
        self.upgrade()
        self.setText(f"{key}.segment", "")
        self._holder(key, create=bool(node)).SetNodeReferenceID(key, node.GetID() if node else None)

    def value(self, key: str, option: Option) -> Any:
        """An option's checked value as the logic takes it, or None if it is not set."""
        if option.kind in OPTION_CLASSES:
            node, segment = self.node(key), self.text(f"{key}.segment")
            if node is None:
                return None
            requireFilled(node, classesOf(option), _(phrase(option.name)))
            return (node, segmentId(node, segment)) if segment and node.IsA(SEGMENTATION) else node
        text = self.text(key).strip()
        try:
            return parse(option, text) if text else None
        except InputError:
            raise InputError(
                _("{option} is “{text}”; give {values}.").format(
                    option=title(option.name), text=text, values=_(option.allowed)
                )
            ) from None

    def values(self, options: Iterable[tuple[str, Option]]) -> dict[str, Any]:
        """The values of those options that are set, by name, from their keys."""
        found = {option.name: self.value(key, option) for key, option in options}
        return {name: value for name, value in found.items() if value is not None}

    def forget(self, keys: Iterable[str]) -> None:
        """Bring back the defaults of these keys."""
        for key in keys:
            self.setNode(key, None)
            self.setText(key, "")

    def requireReadable(self) -> None:
        """Refuse settings of a format that this release does not know."""
        if (version := self.text("version")) not in _READABLE:
            raise InputError(
                _(
                    "The scene's settings have format version “{found}”, and this release reads "
                    "version {known}. Update the extension, or discard them."
                ).format(found=version, known=VERSION)
            )

    def complaint(self) -> str:
        """What is saved here that this release cannot use; empty if there is nothing."""
        try:
            self.requireReadable()
        except InputError as error:
            return str(error)
        unknown = ", ".join(key for key in _keysOf(self.parameterNode) if key not in _KNOWN)
        return unknown and (
            _("The scene holds settings that this release does not know or use: {keys}.").format(
                keys=unknown
            )
        )

    def discardUnusable(self) -> None:
        """Remove what `complaint` is about."""
        common, readable = self.parameterNode, self.text("version") in _READABLE
        for key in _keysOf(common):
            if not (readable and key in _KNOWN):
                common.RemoveNodeReferenceIDs(key)
                common.UnsetParameter(key)
