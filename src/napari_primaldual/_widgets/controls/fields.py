"""A control for each kind of option. Numbers are text, so the solver gets what was typed."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from enum import Enum
from math import log2
from typing import Any, cast

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, PushButton, Slider, Widget
from qtpy.QtWidgets import QAbstractSlider, QComboBox

from ..._inputs.options import Choice, Flag, Option
from .eliding import Eliding

_NOTCHES_PER_OCTAVE = 12
_OCTAVES = 4
"""The strength slider runs from 1/16 to 16, in steps of 6%."""
_SNAP = 2
"""So many notches around 1 count as 1 for the mouse, since a narrow slider skips some."""


def row(*widgets: Widget) -> Container[Widget]:
    container: Container[Widget] = Container(widgets=widgets, layout="horizontal", labels=False)
    container.margins = (0, 0, 0, 0)
    return container


def column(*widgets: Widget, labels: bool = True) -> Container[Widget]:
    container: Container[Widget] = Container(widgets=widgets, labels=labels)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


def button(text: str, tooltip: str, action: Callable[[], None]) -> PushButton:
    made = PushButton(text=text, tooltip=tooltip)
    made.clicked.connect(lambda *_: action())
    return made


def toggle(text: str, tooltip: str, action: Callable[[bool], None]) -> PushButton:
    """A button that stays down. `action` is told whether it is."""
    made = PushButton(text=text, tooltip=tooltip)
    made.native.setCheckable(True)
    made.native.toggled.connect(action)
    return made


def combo(*, keep_end: bool = False, **keywords: Any) -> ComboBox:
    """magicgui's `ComboBox`, with its keywords, but one that a long entry does not widen."""
    box = ComboBox(**keywords)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(10)
    Eliding(box.native, keep_end)
    return box


def as_text(value: object) -> str:
    """A value as a person would type it."""
    if isinstance(value, tuple | list):
        return ", ".join(map(as_text, value))
    return "" if value is None else str(value).removesuffix(".0")


class Field(ABC):
    """The control of one option."""

    def __init__(self, option: Option, widget: Widget) -> None:
        self.option = option
        self.widget = widget
        widget.name = option.name
        widget.tooltip = option.help
        if not isinstance(widget, CheckBox):  # A check box has its label as its text.
            widget.label = option.label

    @abstractmethod
    def on_change(self, action: Callable[[], None]) -> None:
        """Have `action` called after each change of the value."""

    @abstractmethod
    def get(self) -> object:
        """The option's value, or None for its default. A ValueError says what is mistyped."""

    @abstractmethod
    def set(self, value: object, default: object) -> None:
        """Show `value`, or the default where that is None."""


class TextField(Field):
    """A text box. Left empty, it stands for the default."""

    widget: LineEdit

    def __init__(self, option: Option) -> None:
        super().__init__(option, LineEdit())

    def on_change(self, action: Callable[[], None]) -> None:
        self.widget.changed.connect(lambda *_: action())

    def hint(self, default: object) -> None:
        """Say in the empty box what it stands for."""
        self.widget.native.setPlaceholderText(as_text(default) or "automatic")

    def get(self) -> object:
        text = self.widget.value.strip()
        return self.option.parse(text) if text else None

    def set(self, value: object, default: object) -> None:
        self.widget.value = "" if value == default else as_text(value)


class _FlagField(Field):
    widget: CheckBox

    def __init__(self, option: Flag) -> None:
        super().__init__(option, CheckBox(text=option.label))

    def on_change(self, action: Callable[[], None]) -> None:
        self.widget.changed.connect(lambda *_: action())

    def get(self) -> bool:
        return self.widget.value

    def set(self, value: object, default: object) -> None:
        self.widget.value = bool(default if value is None else value)


class _Extra(Enum):
    """An entry of a list that is none of its option's choices."""

    MEASURED = "As measured before"


class _ChoiceField(Field):
    """It can also hold a value that is none of the choices, such as a measured camera."""

    widget: ComboBox

    def __init__(self, option: Choice) -> None:
        self._labels = option.choices
        self._measured: object = None
        super().__init__(option, combo(choices=lambda _: self._entries()))

    def _entries(self) -> list[tuple[str, str | _Extra]]:
        entries: list[tuple[str, str | _Extra]]
        entries = [(label, value) for value, label in self._labels.items()]
        if self._measured is not None:
            entries.append((_Extra.MEASURED.value, _Extra.MEASURED))
        return entries

    def on_change(self, action: Callable[[], None]) -> None:
        self.widget.changed.connect(lambda *_: action())

    def get(self) -> object:
        return self._measured if self.widget.value is _Extra.MEASURED else self.widget.value

    def set(self, value: object, default: object) -> None:
        value = default if value is None else value
        self._measured = None if isinstance(value, str) else value
        self.widget.reset_choices()
        self.widget.value = value if self._measured is None else _Extra.MEASURED


class StrengthField(Field):
    """A slider that doubles in equal steps, and the number beside it."""

    def __init__(self, option: Option) -> None:
        end = _NOTCHES_PER_OCTAVE * _OCTAVES
        self.slider = Slider(min=-end, max=end, value=0, readout=False)
        self.handle: QAbstractSlider = self.slider.native.findChild(QAbstractSlider)
        self.number = LineEdit(value="1")
        self.number.max_width = 48
        self.slider.changed.connect(self._slid)
        self.number.changed.connect(self._typed)
        super().__init__(option, row(self.slider, self.number))

    def _slid(self, notch: int) -> None:
        if abs(notch) <= _SNAP and self.handle.isSliderDown():
            notch = 0
        self.number.value = f"{2 ** (notch / _NOTCHES_PER_OCTAVE):.3g}"

    def _typed(self) -> None:
        try:
            notch = round(_NOTCHES_PER_OCTAVE * log2(self.get()))
        except ValueError:
            return
        with self.slider.changed.blocked():
            self.slider.value = int(max(self.slider.min, min(notch, self.slider.max)))

    def on_change(self, action: Callable[[], None]) -> None:
        self.number.changed.connect(lambda *_: action())

    def get(self) -> float:
        return cast(float, self.option.parse(self.number.value.strip() or "1"))

    def set(self, value: object, default: object) -> None:
        self.number.value = as_text(default if value is None else value)


def field_for(option: Option) -> Field:
    if option.name == "strength":
        return StrengthField(option)
    if isinstance(option, Flag):
        return _FlagField(option)
    if isinstance(option, Choice):
        return _ChoiceField(option)
    return TextField(option)
