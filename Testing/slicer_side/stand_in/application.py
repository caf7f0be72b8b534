"""slicer.app, around a real scene with real logics."""

import slicer
import vtk

from .pythonqt import APPLICATION


class LayoutManager:
    __slots__ = ("layout", "logics")

    def __init__(self, logics):
        self.layout, self.logics = slicer.vtkMRMLLayoutNode.SlicerLayoutFourUpView, logics

    def setLayout(self, layout):
        self.layout = layout

    def resetThreeDViews(self):
        pass

    def mrmlSliceLogics(self):
        collection = vtk.vtkCollection()
        for logic in self.logics.values():
            collection.AddItem(logic)
        return collection


class Application:
    __slots__ = ("_manager", "temporaryPath")

    def __init__(self, temporary_path, slice_logics):
        self.temporaryPath, self._manager = str(temporary_path), LayoutManager(slice_logics)

    def layoutManager(self):
        return self._manager

    def processEvents(self):
        APPLICATION.processEvents()

    def topLevelWidgets(self):
        return []
