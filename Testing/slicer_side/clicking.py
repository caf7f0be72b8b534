"""Works the panel through its real Qt widgets, found by name."""

import signal
import subprocess
import time
from types import SimpleNamespace
from unittest import mock

import shiboken6
from PySide6 import QtCore, QtWidgets
from PySide6.QtTest import QTest
from slicer_side.stand_in.pythonqt import APPLICATION, QT, slot_errors
from slicer_side.stand_in.widgets import Collapsible, NodeSelector


class User:
    def __init__(self):
        from DTRegularization import DTRegularizationWidget

        parent = QT["QWidget"]()
        layout = QT["QVBoxLayout"](parent)
        self.window = parent.real_object
        self.widget = DTRegularizationWidget(SimpleNamespace(layout=lambda: layout, isEntered=True))
        self.widget.setup()
        self.window.show()

    def leave(self):
        self.widget.cleanup()
        for selector in self.window.findChildren(NodeSelector):
            selector.release()
        shiboken6.delete(self.window)

    def __getitem__(self, name):
        (found,) = self.window.findChildren(QtWidgets.QWidget, name)
        return found

    def reach(self, name):
        """A control, once the sections around it are open. It must be there to use."""
        above = control = self[name]
        while above := above.parentWidget():
            if isinstance(above, Collapsible):
                above.collapsed = False
        APPLICATION.processEvents()
        assert control.isVisible() and control.isEnabled(), name
        return control

    def click(self, name):
        control = self.reach(name)
        QTest.mouseClick(control, QtCore.Qt.LeftButton, pos=QtCore.QPoint(6, control.height() // 2))
        assert not slot_errors

    def start(self, name):
        """Click, and hold the job's process still, so that it cannot finish before the next act."""
        start = subprocess.Popen.__init__

        def held(process, *arguments, **options):
            start(process, *arguments, **options)
            process.send_signal(signal.SIGSTOP)

        with mock.patch.object(subprocess.Popen, "__init__", held):
            self.click(name)

    def choose(self, name, text):
        control = self.reach(name)
        assert control.findText(text) >= 0, text
        control.setCurrentIndex(control.findText(text))

    def choose_method(self, stage, name):
        from DTRegularizationSlicer.text.labels import methodTitle

        (method,) = (m for m in self.widget.panel.choices.methods(stage) if m.name == name)
        self.choose(f"{stage}.method", methodTitle(method))

    def type(self, name, text):
        control = self.reach(name)
        if isinstance(control, QtWidgets.QDoubleSpinBox):
            control.selectAll()
        else:
            control.clear()
        QTest.keyClicks(control, text)

    def create(self, name, text):
        """Choose an entry that a selector has below its nodes, and give the node it then shows."""
        (action,) = (each for each in self.reach(name).actions() if each.text() == text)
        action.trigger()
        assert not slot_errors
        return self[name].currentNode()

    def place_seed(self, *where):
        self.click("seed")
        points = self["track.seed_points"].currentNode()
        points.AddControlPoint(*where)
        self.wait_until(self.widget.panel.choices.followedFibers)
        return points

    def reads(self, name):
        return self[name].text()

    def wait_until(self, condition):
        deadline = time.monotonic() + 300
        while not condition():
            assert time.monotonic() < deadline and not slot_errors
            time.sleep(0.01)
            APPLICATION.processEvents()

    def finish(self):
        self.wait_until(lambda: self.widget.panel.job is None)

    def run(self, name):
        self.click(name)
        self.finish()
