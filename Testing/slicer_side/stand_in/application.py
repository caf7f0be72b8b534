"""slicer.app, around a real scene with real logics. It has slice views, and draws nothing."""

from types import SimpleNamespace

import slicer
import vtk

from .pythonqt import APPLICATION


class LayoutManager:
    __slots__ = ("layout", "logics")
    threeDViewCount, threeDWidget = 0, None

    def __init__(self, logics):
        self.layout, self.logics = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView, logics

    def setLayout(self, layout):
        self.layout = layout

    def layoutLogic(self):
        return SimpleNamespace(GetLayoutNode=slicer.vtkMRMLLayoutNode)

    def mrmlSliceLogics(self):
        collection = vtk.vtkCollection()
        for logic in self.logics.values():
            collection.AddItem(logic)
        return collection


class Application:
    __slots__ = ("_logic", "_manager", "at_startup", "temporaryPath")

    def __init__(self, temporary_path, logic, slice_logics):
        self.temporaryPath, self._manager = str(temporary_path), LayoutManager(slice_logics)
        self._logic, self.at_startup = logic, []

    def applicationLogic(self):
        return self._logic

    def connect(self, signature, function):
        assert signature == "startupCompleted()"
        self.at_startup.append(function)

    def layoutManager(self):
        return self._manager

    def ioManager(self):
        return SimpleNamespace(connect=lambda *_: None, disconnect=lambda *_: None)

    def processEvents(self, *flags):
        APPLICATION.processEvents(*flags)

    def topLevelWidgets(self):
        return []
