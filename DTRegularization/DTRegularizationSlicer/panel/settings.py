"""The panel's settings, kept in the parameter node and so saved with the scene.

Format version 1. Every value is text, and a missing one means the default.

=========================  ====================================================================
``version``                1
``STAGE.method``           for fit (a DWI input), regularize (a DTI input) and the later stages
``TASK.METHOD.OPTION``     an option's value, or a node reference of this role
``read.OPTION``            how to read a file that is imported
``input.OPTION``           how to read the input's node; dropped when the input changes
``maps.names``             separated by commas
the keys of `OWN_KEYS`     the panel's own options
``STAGE.input``            a node reference: what a stage starts from
``STAGE.output``           a node reference: the result that it overwrites
``run.input.N``            a node reference: the input's run N; dropped when the input changes
``track.followed``         a node reference: the fibers that follow the seed points
``ROLE.segment``           the segment's ID, where a reference is to a segmentation
=========================  ====================================================================

A value that is wrong or unknown is kept and pointed out, never dropped.
"""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import slicer

from DTRegularizationLib._errors import InputError
from DTRegularizationLib._methods import METHODS, READ_OPTIONS, Method, Option

from ..options import OWN_KEYS
from ..scene.kinds import NODE_OPTIONS, OPTION_CLASSES, SEGMENTATION, Node, requireFilled, segmentId
from ..text import tr as _
from ..text.labels import parse, phrase, title

VERSION = 1

INPUT_KEYS = {f"input.{option.name}": option for option in NODE_OPTIONS}
RUN_KEYS = [f"run.input.{number}" for number in range(2, 9)]
FOLLOWED = "track.followed"
_STAGES = ("run", "correct", "maps", "track", "enhance", "texture", "measure", "export")


def optionKey(method: Method, option: Option) -> str:
    """Where a method's option is kept."""
    return f"{method.task}.{method.name}.{option.name}"


def _knownKeys() -> set[str]:
    keys = {"version", "maps.names", FOLLOWED, *OWN_KEYS.values(), *INPUT_KEYS, *RUN_KEYS}
    keys |= {f"read.{option.name}" for option in READ_OPTIONS}
    keys |= {f"{stage}.{end}" for stage in _STAGES for end in ("input", "output")}
    for method in METHODS:
        keys |= {f"{method.task}.method", *(optionKey(method, each) for each in method.options)}
    return keys | {f"{key}.segment" for key in keys}


_KNOWN = _knownKeys()


class Settings:
    """Text and node references in a parameter node."""

    def __init__(self, parameterNode: Node) -> None:
        self.parameterNode = parameterNode

    def text(self, key: str) -> str:
        """The text under a key; empty if there is none."""
        return self.parameterNode.GetParameter(key)

    def setText(self, key: str, text: str) -> None:
        """Keep a text. An empty one brings the default back."""
        with slicer.util.NodeModify(self.parameterNode):
            self._stamp()
            if text:
                self.parameterNode.SetParameter(key, text)
            else:
                self.parameterNode.UnsetParameter(key)

    def node(self, key: str) -> Node:
        """The node under a key, or None."""
        return self.parameterNode.GetNodeReference(key)

    def setNode(self, key: str, node: Node) -> None:
        """Refer to a node, as a whole, or to none."""
        with slicer.util.NodeModify(self.parameterNode):
            self.setText(f"{key}.segment", "")
            if key == "run.input":
                # What mends one scan would mirror the next.
                self.forget([*INPUT_KEYS, *RUN_KEYS])
            elif key.endswith(".seed_points"):
                self.setNode(FOLLOWED, None)
            self.parameterNode.SetNodeReferenceID(key, node.GetID() if node else None)

    def value(self, key: str, option: Option) -> Any:
        """An option's checked value as the logic takes it, or None if it is not set."""
        if option.kind in OPTION_CLASSES:
            node, segment = self.node(key), self.text(f"{key}.segment")
            if node is None:
                return None
            requireFilled(node, OPTION_CLASSES[option.kind], _(phrase(option.name)))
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
        with slicer.util.NodeModify(self.parameterNode):
            for key in keys:
                self.setNode(key, None)
                self.setText(key, "")

    def requireReadable(self) -> None:
        """Refuse settings of a format that this release does not know."""
        if (version := self.text("version")) not in ("", str(VERSION)):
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
        unknown = ", ".join(key for key in self._keys() if key not in _KNOWN)
        return unknown and (
            _("The scene holds settings that this release does not know or use: {keys}.").format(
                keys=unknown
            )
        )

    def discardUnusable(self) -> None:
        """Remove what `complaint` is about."""
        readable = self.text("version") in ("", str(VERSION))
        with slicer.util.NodeModify(self.parameterNode):
            self.forget([key for key in self._keys() if not (readable and key in _KNOWN)])
            self._stamp()

    def _keys(self) -> list[str]:
        node = self.parameterNode
        roles = map(node.GetNthNodeReferenceRole, range(node.GetNumberOfNodeReferenceRoles()))
        return [
            *node.GetParameterNames(),
            *(role for role in roles if node.GetNodeReferenceID(role)),
        ]

    def _stamp(self) -> None:
        if not self.text("version"):
            self.parameterNode.SetParameter("version", str(VERSION))
