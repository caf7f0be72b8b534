"""PySide6 objects with PythonQt's manners.

A Q_PROPERTY is an attribute, never a getter. A new attribute is an error. A signal is connected by
its signature, and a plain function gets only as many of its arguments as it names.
"""

import inspect
from types import SimpleNamespace

from PySide6 import QtCore, QtGui, QtWidgets

APPLICATION = QtWidgets.QApplication.instance() or QtWidgets.QApplication([])

slot_errors = []
"""What slots raised. Qt would only print it."""

desktop = SimpleNamespace(files=[], proposed=[], opened=[], settings={})
"""What file dialogs will answer and where they started, what the browser got, and QSettings."""


def _plain(value):
    return value.real_object if isinstance(value, Wrapper) else value


def _surplus_dropped(function):
    code = getattr(function, "__code__", None)
    count = None
    if code is not None and not code.co_flags & inspect.CO_VARARGS:
        count = code.co_argcount - inspect.ismethod(function)

    def slot(*arguments):
        try:
            function(*arguments[:count])
        except Exception as error:
            slot_errors.append(error)

    return slot


class Wrapper:
    """`real` is the class behind it. `extras` are its Python properties that stand for Qt ones."""

    real = None
    methods = extras = ()
    signals = ()

    def __init__(self, *arguments):
        vars(self)["real_object"] = self.real(*map(_plain, arguments))

    def _is_property(self, name):
        # PythonQt leaves that name to QTimer's static method.
        return name != "singleShot" and self.real_object.metaObject().indexOfProperty(name) >= 0

    def __getattr__(self, name):
        if name in self.extras:
            return getattr(self.real_object, name)
        if self._is_property(name):
            return self.real_object.property(name)
        if name in self.methods:
            return lambda *arguments: getattr(self.real_object, name)(*map(_plain, arguments))
        raise AttributeError(f"{type(self).__name__} has no attribute named '{name}'")

    def __setattr__(self, name, value):
        if name not in self.extras and not self._is_property(name):
            raise AttributeError(f"Cannot create the attribute '{name}' on a C++ object")
        kind = type(getattr(self, name))
        if not isinstance(value, (int, float) if kind is float else kind):
            raise AttributeError(f"Property '{name}' does not accept {value!r}")
        if name in self.extras:
            setattr(self.real_object, name, value)
        elif not self.real_object.setProperty(name, value):
            raise AttributeError(f"Property '{name}' is not writable")

    def connect(self, signature, function):
        if signature not in self.signals:
            raise ValueError(f"{type(self).__name__} has no signal {signature}")
        name, _, parameters = signature.partition("(")
        slot, signal = _surplus_dropped(function), getattr(self.real_object, name)
        signal.connect((lambda: slot()) if parameters == ")" else (lambda value: slot(value)))


def wrapped(real, methods="", signals="", extras=""):
    lists = {"methods": methods, "signals": signals, "extras": extras}
    contents = {key: tuple(text.split()) for key, text in lists.items()}
    return type(real.__name__, (Wrapper,), {"real": real, **contents})


class QSettings:
    __slots__ = ()

    def value(self, key):
        return desktop.settings.get(key)

    def setValue(self, key, value):
        desktop.settings[key] = value


def _answer_dialog(parent, caption, start, filters=""):
    assert all(isinstance(text, str) for text in (caption, start, filters))
    desktop.proposed.append(start)
    return str(desktop.files.pop(0))


def _open_url(url):
    desktop.opened.append(url.toLocalFile())
    return True


_BOX = "addWidget addStretch setContentsMargins setSpacing"
_GRID = "setColumnStretch setColumnMinimumWidth setVerticalSpacing"
_CLASSES = (
    wrapped(QtWidgets.QWidget, "setSizePolicy"),
    wrapped(QtWidgets.QVBoxLayout, _BOX),
    wrapped(QtWidgets.QHBoxLayout, _BOX),
    wrapped(QtWidgets.QGridLayout, f"addWidget setContentsMargins {_GRID}"),
    wrapped(QtWidgets.QLabel, "setTextFormat setTextInteractionFlags inherits parentWidget"),
    wrapped(QtWidgets.QPushButton, signals="clicked()"),
    wrapped(QtWidgets.QCheckBox, "setSizePolicy", signals="toggled(bool)"),
    wrapped(QtWidgets.QLineEdit, signals="textChanged(QString)"),
    wrapped(QtWidgets.QComboBox, "addItem clear", "currentIndexChanged(int)"),
    wrapped(QtWidgets.QProgressBar),
    wrapped(QtWidgets.QDoubleSpinBox, "setSizePolicy", signals="valueChanged(double)"),
    wrapped(QtGui.QAction, signals="triggered()"),
    wrapped(QtCore.QTimer, "start stop setSingleShot", "timeout()"),
)
QT = {each.__name__: each for each in _CLASSES} | {
    "Qt": SimpleNamespace(
        PlainText=QtCore.Qt.PlainText, TextSelectableByMouse=QtCore.Qt.TextSelectableByMouse
    ),
    "QSizePolicy": QtWidgets.QSizePolicy.Policy,
    "QEventLoop": QtCore.QEventLoop.ProcessEventsFlag,
    "QSettings": QSettings,
    "QIcon": QtGui.QIcon,
    "QUrl": SimpleNamespace(fromLocalFile=QtCore.QUrl.fromLocalFile),
    "QDesktopServices": SimpleNamespace(openUrl=_open_url),
    # PythonQt gives the path alone, not a pair with the filter.
    "QFileDialog": SimpleNamespace(
        getOpenFileName=_answer_dialog,
        getSaveFileName=_answer_dialog,
        getExistingDirectory=_answer_dialog,
    ),
}
