"""A strict stand-in for what slicer-core lacks: PythonQt, CTK's and Slicer's widgets, and the app.

It offers only what their sources show, and raises on anything else. MRML is never stood in for.
"""

import os
import sys
from types import ModuleType

os.environ["QT_QPA_PLATFORM"] = "offscreen"

import slicer

from . import i18n, module_classes, pythonqt, widgets


def _offer(name, contents):
    module = sys.modules[name] = ModuleType(name)
    vars(module).update(contents)
    return module


_offer("qt", pythonqt.QT)
_offer("ctk", widgets.CTK)
slicer.i18n = sys.modules["slicer.i18n"] = i18n
slicer.qMRMLNodeComboBox = widgets.qMRMLNodeComboBox
slicer.ScriptedLoadableModule = sys.modules["slicer.ScriptedLoadableModule"] = module_classes
