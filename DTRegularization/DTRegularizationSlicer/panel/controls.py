"""The panel's controls. Each shows one setting, and stores what the user enters."""

from __future__ import annotations

import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any, Protocol

import ctk
import qt

from DTRegularizationLib._methods import Option

from ..text import tr as _
from ..text.labels import capitalized, choiceTitle, defaultText, description, title
from .calls import Choices
from .dialogs import askFile
from .forms import Form, Menu, beside, button

# A spin box needs limits.
_LARGEST = 1e7
_MOST_DECIMALS = 12
# What a spin box holds at first, for options with no default where 1 would be far off.
_STARTS = {
    "max_b": 1500,
    "max_length": 250,
    "min_length": 10,
    "noise": 10,
    "seed_count": 5000,
    "sharpening": 2,
    "slab_thickness": 6,
    "tensor_noise": 1e-4,
}


class Host(Protocol):
    """What a control needs of the panel."""

    @property
    def choices(self) -> Choices:
        """The settings."""

    def edit(self, change: Callable[[], None]) -> None:
        """Make a change to the settings, unless the signal did not come from the user."""


class Control:
    """A labelled field. `show` binds it to a setting, which may change with the method."""

    def __init__(self, host: Host, form: Form, name: str, option: Option) -> None:
        self.host, self.key, self.option = host, name, option
        self._label = qt.QLabel(_("{label}:").format(label=title(option.name)))
        self.field = self._makeField()
        self.field.objectName = name
        self._row = form.add(beside(self.field, *self._companions()), self._label)

    def show(self, key: str | None = None, option: Option | None = None) -> None:
        """Show a setting: by default the same one as before."""
        self.key, self.option = key or self.key, option or self.option
        self._label.toolTip = self.field.toolTip = description(self.option)
        self._label.visible = self._row.visible = True
        self._display(self.host.choices.text(self.key))

    def hide(self) -> None:
        """Take the row out of the form."""
        self._label.visible = self._row.visible = False

    def _store(self, text: str) -> None:
        self.host.edit(lambda: self.host.choices.setText(self.key, text))

    def _makeField(self) -> Any:
        raise NotImplementedError

    def _companions(self) -> list[Any]:
        return []

    def _display(self, text: str) -> None:
        raise NotImplementedError


class _Number(Control):
    """Shows a number only when it has changed, or it would move the cursor of someone typing."""

    _shown: tuple[str, str, Option] | None = None

    def _storeNumber(self, value: float) -> None:
        def change() -> None:
            self._shown = self.key, f"{value:.12g}", self.option
            self.host.choices.setText(*self._shown[:2])

        self.host.edit(change)

    def _display(self, text: str) -> None:
        if self._shown != (self.key, text, self.option):
            self._shown = self.key, text, self.option
            self.field.suffix = f" {_(self.option.unit)}" if self.option.unit else ""
            self._showNumber(_finite(text, _typical(self.option)), bool(text))

    def _showNumber(self, value: float, given: bool) -> None:
        raise NotImplementedError


class NumberControl(_Number):
    """A number in a spin box. One that may be left to the library has a check box for that."""

    def _makeField(self) -> Any:
        field = qt.QDoubleSpinBox()
        # Or it would be as wide as its limits are long.
        field.setSizePolicy(qt.QSizePolicy.Ignored, qt.QSizePolicy.Fixed)
        field.minimumWidth = 80
        field.connect("valueChanged(double)", self._storeNumber)
        return field

    def _companions(self) -> list[Any]:
        self._unset = qt.QCheckBox()
        self._unset.setSizePolicy(qt.QSizePolicy.Fixed, qt.QSizePolicy.Fixed)
        self._unset.objectName = f"{self.key}.unset"
        self._unset.connect("toggled(bool)", self._onUnset)
        return [self._unset]

    def _onUnset(self, unset: bool) -> None:
        self._store("" if unset else f"{_typical(self.option):.12g}")

    def _showNumber(self, value: float, given: bool) -> None:
        option, field = self.option, self.field
        self._unset.visible = option.default is None
        self._unset.text = capitalized(defaultText(option)) if option.default is None else ""
        self._unset.checked = unset = option.default is None and not given
        field.enabled = not unset
        step = 10.0 ** math.floor(math.log10(_typical(option) / 2 or 0.1))
        if option.kind == "int":
            step = max(step, 1)
        known = (value, option.minimum or 0, step / 10)
        field.decimals = 0 if option.kind == "int" else max(map(_decimals, known))
        field.minimum = -_LARGEST if option.minimum is None else option.minimum
        field.maximum = max(min(option.maximum or _LARGEST, _LARGEST), value)
        # While the library chooses, any number here would pass for its choice.
        field.specialValueText = " " if unset else ""
        field.singleStep, field.value = step, field.minimum if unset else value


class SliderControl(_Number):
    """A number with a default and a short range."""

    def _makeField(self) -> Any:
        option, field = self.option, ctk.ctkSliderWidget()
        assert option.minimum is not None and option.maximum is not None
        step = 10.0 ** math.floor(math.log10((option.maximum - option.minimum) / 50))
        step = 1 if option.kind == "int" else step
        field.decimals = 0 if option.kind == "int" else _decimals(step / 10)
        field.minimum, field.maximum = option.minimum, option.maximum
        field.singleStep, field.pageStep = step, 5 * step
        field.connect("valueChanged(double)", self._storeNumber)
        return field

    def _showNumber(self, value: float, given: bool) -> None:
        self.field.value = value


def suitsSlider(option: Option) -> bool:
    """Whether a slider over an option's whole range leaves room to move below its default."""
    low, high = option.minimum, option.maximum
    if option.default is None or low is None or high is None:
        return False
    return option.default - low >= (high - low) / 15


def _typical(option: Option) -> float:
    """The default, or else a number to start from."""
    if option.default is not None:
        return option.default
    high = option.maximum or math.inf
    return _STARTS.get(option.name) or max(min(1, high / 10), option.minimum or 0)


def _finite(text: str, otherwise: float) -> float:
    # The section points out a saved setting that is not a number.
    try:
        return float(text) if math.isfinite(float(text)) else otherwise
    except ValueError:
        return otherwise


def _decimals(value: float) -> int:
    exponent = int(Decimal(f"{value:.12g}").as_tuple().exponent)
    return min(max(-exponent, 0), _MOST_DECIMALS)


class SwitchControl(Control):
    """On or off."""

    def _makeField(self) -> Any:
        field = qt.QCheckBox()
        field.connect("toggled(bool)", self._storeState)
        return field

    def _storeState(self, checked: bool) -> None:
        self._store("" if checked == self.option.default else str(checked).lower())

    def _display(self, text: str) -> None:
        self.field.checked = text == "true" if text else self.option.default


class ChoiceControl(Control):
    """One of a few words."""

    def _makeField(self) -> Any:
        self._menu = Menu(self._store)
        return self._menu.widget

    def _display(self, text: str) -> None:
        entries = {"": defaultText(self.option)} if self.option.default is None else {}
        entries |= {choice: choiceTitle(choice) for choice in self.option.choices}
        self._menu.show(entries, text or self.option.default or "")


class TextControl(Control):
    """A line of text."""

    def _makeField(self) -> Any:
        field = qt.QLineEdit()
        field.placeholderText = defaultText(self.option)
        field.connect("textChanged(QString)", self._store)
        return field

    def _display(self, text: str) -> None:
        if self.field.text != text:
            self.field.text = text


class FileControl(TextControl):
    """A file to read."""

    def _companions(self) -> list[Any]:
        return [button(f"{self.key}.browse", _("Browse…"), _("Choose a file."), self._browse)]

    def _browse(self) -> None:
        if path := askFile(title(self.option.name), _("All files") + " (*)"):
            self._store(str(path))
