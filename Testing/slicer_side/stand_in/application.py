"""slicer.app, around a real scene with real logics."""

import slicer
import vtk

from .pythonqt import APPLICATION


class LayoutManager:
    __slots__ = ("layout", "logics")

    def __init__(self, logics):
        self.layout, self.logics = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView, logics

    def setLayout(self, layout):
        """Side by side, the views become narrow and tall."""
        self.layout = layout
        beside = layout == slicer.vtkMRMLLayoutNode.SlicerLayoutSideBySideView
        for logic in self.logics.values():
            logic.ResizeSliceNode(200, 400 if beside else 200)

    def resetThreeDViews(self):
        pass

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

    def processEvents(self):
        APPLICATION.processEvents()

    def topLevelWidgets(self):
        return []
