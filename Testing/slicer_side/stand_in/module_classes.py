"""The contract of slicer.ScriptedLoadableModule."""

import unittest

import slicer


class ScriptedLoadableModule:
    def __init__(self, parent):
        self.parent = parent


class ScriptedLoadableModuleWidget:
    def __init__(self, parent):
        self.parent, self.layout = parent, parent.layout()

    def setup(self):
        pass


class ScriptedLoadableModuleLogic:
    def getParameterNode(self):
        tag, kind = type(self).__name__.removesuffix("Logic"), "vtkMRMLScriptedModuleNode"
        if slicer.mrmlScene.GetSingletonNode(tag, kind) is None:
            node = slicer.vtkMRMLScriptedModuleNode()
            node.SetSingletonTag(tag)
            slicer.mrmlScene.AddNode(node)
        return slicer.mrmlScene.GetSingletonNode(tag, kind)


class ScriptedLoadableModuleTest(unittest.TestCase):
    def delayDisplay(self, message):
        print(message)
