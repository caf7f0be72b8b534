"""Slicer's own parser and CLI logic, which slicer-core ships, around our CLI.

The parser has no Python wrapping, so it is called through its Linux symbols.
"""

import ctypes
import sys
from pathlib import Path

import slicer
import slicer_core
from slicer_side.places import CLI

_LIBRARIES = Path(slicer_core.__file__).parent
PARSER = _LIBRARIES / "third_party.libs/libModuleDescriptionParser.so"
# More than a ModuleDescription takes.
_ROOM = 1 << 16


def _call(library, symbol, *arguments):
    return getattr(ctypes.CDLL(str(library)), symbol)(*arguments)


def _string(text):
    """A std::string of the older ABI, which these libraries have."""
    made, allocator = (ctypes.create_string_buffer(64) for _ in range(2))
    _call("libstdc++.so.6", "_ZNSsC1EPKcRKSaIcE", made, str(text).encode(), allocator)
    return made


def _described_node():
    description, parser = (ctypes.create_string_buffer(_ROOM) for _ in range(2))
    _call(PARSER, "_ZN17ModuleDescriptionC1Ev", description)
    xml = _string(CLI.with_suffix(".xml").read_text("ascii"))
    parse = "_ZN23ModuleDescriptionParser5ParseERKSsR17ModuleDescription"
    assert _call(PARSER, parse, parser, xml, description) == 0, "Slicer refuses the XML"
    for setter, value in (
        ("7SetType", "CommandLineModule"),
        ("9SetTarget", CLI),
        ("11SetLocation", sys.executable),
    ):
        _call(PARSER, f"_ZN17ModuleDescription{setter}ERKSs", description, _string(value))
    node = slicer.mrmlScene.AddNode(slicer.vtkMRMLCommandLineModuleNode())
    _call(
        _LIBRARIES / "libMRMLCLI.so",
        "_ZN28vtkMRMLCommandLineModuleNode20SetModuleDescriptionERK17ModuleDescription",
        ctypes.c_void_p(int(node.__this__.split("_")[1], 16)),
        description,
    )
    return node


def run_sync(world, folder, **parameters):
    """What slicer.cli.runSync does. Returns the CLI's node."""
    node, logic = _described_node(), slicer.vtkSlicerCLIModuleLogic()
    for name, value in parameters.items():
        kind = {str: "String", bool: "Bool", int: "Int", float: "Double"}.get(type(value), "Node")
        assert getattr(node, f"SetParameterAs{kind}")(name, value), name
    world.application.SetTemporaryPath(str(folder))
    world.logics["CLI"] = logic
    logic.SetMRMLApplicationLogic(world.application)
    logic.SetMRMLScene(world.scene)
    world.application.CreateProcessingThread()
    try:
        logic.ApplyAndWait(node, False)
    finally:
        world.application.TerminateProcessingThread()
    return node
