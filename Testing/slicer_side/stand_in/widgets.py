"""CTK's widgets and Slicer's node selector, as far as the panel uses them."""

import vtk
from PySide6 import QtCore, QtWidgets

from .pythonqt import wrapped


class Collapsible(QtWidgets.QGroupBox):
    collapsedHeight = 10

    def __init__(self):
        super().__init__(checkable=True, flat=True)
        self.toggled.connect(self._show_contents)

    def _show_contents(self, opened):
        self.setMaximumHeight(100_000 if opened else 22)
        for child in self.children():
            if child.isWidgetType():
                child.setVisible(opened)

    text = property(QtWidgets.QGroupBox.title, QtWidgets.QGroupBox.setTitle)
    collapsed = property(
        lambda self: not self.isChecked(), lambda self, on: self.setChecked(not on)
    )


def _of_box(name):
    return property(
        lambda self: self.box.property(name), lambda self, value: self.box.setProperty(name, value)
    )


class Slider(QtWidgets.QWidget):
    valueChanged = QtCore.Signal(float)
    pageStep = 10.0
    value, minimum, maximum = map(_of_box, ("value", "minimum", "maximum"))
    decimals, singleStep, suffix = map(_of_box, ("decimals", "singleStep", "suffix"))

    def __init__(self):
        super().__init__()
        self.box = QtWidgets.QDoubleSpinBox()
        self.slider = QtWidgets.QSlider(QtCore.Qt.Horizontal, maximum=100)
        layout = QtWidgets.QHBoxLayout(self)
        layout.setContentsMargins(0, 0, 0, 0)
        layout.addWidget(self.slider)
        layout.addWidget(self.box)
        self.box.valueChanged.connect(self._follow)

    def _follow(self, value):
        self.slider.setValue(round(100 * (value - self.minimum) / (self.maximum - self.minimum)))
        self.valueChanged.emit(value)


class NodeSelector(QtWidgets.QComboBox):
    """Like the real one it signals on a rename, and jumps to a neighbour when its node goes."""

    currentNodeChanged = QtCore.Signal(object)

    def __init__(self):
        super().__init__()
        self.nodeTypes, self.noneEnabled = [], False
        self.addItem("None", "")
        self.showChildNodeTypes = self.addEnabled = self.removeEnabled = True
        self._scene, self._attributes, self._observers = None, {}, []
        self.currentTextChanged.connect(lambda _: self.currentNodeChanged.emit(self.currentNode()))

    noneDisplay = property(lambda self: self.itemText(0), lambda self, t: self.setItemText(0, t))

    def addAttribute(self, node_type, name, value=None):
        self._attributes[node_type] = name, value

    def addMenuAction(self, action):
        # The real one finds an action by the start of the entry's text.
        assert not any(action.text().startswith(other.text()) for other in self.actions())
        self.addAction(action)

    def setMRMLScene(self, scene):
        assert self.noneEnabled and not self.showChildNodeTypes, "no other mode is stood in for"
        self._scene = scene

        def on_removing(_scene, _event, node):
            if (index := self.findData(node.GetID())) > 0:
                self.removeItem(index)

        def on_added(_scene, _event, node):
            if node.GetClassName() in self.nodeTypes:
                self._observe(node, "ModifiedEvent", lambda node, _: self._list(node))
                self._list(node)

        on_removing.CallDataType = on_added.CallDataType = vtk.VTK_OBJECT
        self._observe(scene, scene.NodeAboutToBeRemovedEvent, on_removing, -10.0)
        self._observe(scene, scene.NodeAddedEvent, on_added, 10.0)
        for index in range(scene.GetNumberOfNodes()):
            on_added(scene, "", scene.GetNthNode(index))

    def _observe(self, subject, *arguments):
        self._observers.append((subject, subject.AddObserver(*arguments)))

    def release(self):
        while self._observers:
            subject, tag = self._observers.pop()
            subject.RemoveObserver(tag)
        self._scene = None

    def _list(self, node):
        name, value = self._attributes.get(node.GetClassName(), (None, None))
        found = not name or node.GetAttribute(name)
        if self._scene.IsNodePresent(node) and found and value in (None, found):
            if (index := self.findData(node.GetID())) > 0:
                self.setItemText(index, node.GetName())
            elif node.GetScene():
                self.addItem(node.GetName(), node.GetID())

    def currentNode(self):
        return self._scene.GetNodeByID(self.currentData()) if self.currentData() else None

    def setCurrentNodeID(self, key):
        self.setCurrentIndex(max(self.findData(key), 0))


qMRMLNodeComboBox = wrapped(
    NodeSelector,
    "addAttribute addMenuAction currentNode setCurrentNodeID setMRMLScene",
    "currentNodeChanged(vtkMRMLNode*)",
    "nodeTypes noneDisplay noneEnabled showChildNodeTypes addEnabled removeEnabled",
)
CTK = {
    "ctkCollapsibleButton": wrapped(
        Collapsible, "setSizePolicy", extras="text collapsed collapsedHeight"
    ),
    "ctkCollapsibleGroupBox": wrapped(Collapsible, extras="collapsed collapsedHeight"),
    "ctkSliderWidget": wrapped(
        Slider,
        "",
        "valueChanged(double)",
        "value minimum maximum decimals singleStep pageStep suffix",
    ),
}
