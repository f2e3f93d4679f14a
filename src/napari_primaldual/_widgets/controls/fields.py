"""A control for each kind of option. Numbers are text, so the solver gets what was typed."""

from math import log2
from typing import Any

from magicgui.widgets import CheckBox, ComboBox, Container, LineEdit, PushButton, Slider
from qtpy.QtWidgets import QComboBox

from ..._inputs.options import Choice, Flag, Option

_NOTCHES, _OCTAVES = 12, 4
_FROM_RECIPE = "As measured before"


def row(*widgets: Any, **keywords: Any) -> Container[Any]:
    container: Container[Any] = Container(
        widgets=widgets, layout="horizontal", labels=False, **keywords
    )
    container.margins = (0, 0, 0, 0)
    return container


def column(*widgets: Any, labels: bool = True) -> Container[Any]:
    container: Container[Any] = Container(widgets=widgets, labels=labels)
    container.margins = (0, 0, 0, 0)
    container.native.layout().setSpacing(4)
    return container


def button(text: str, tooltip: str, action: Any, checkable: bool = False) -> PushButton:
    """`action` takes nothing, or whether a checkable button is down."""
    made = PushButton(text=text, tooltip=tooltip)
    made.native.setCheckable(checkable)
    if checkable:
        made.native.toggled.connect(action)
    else:
        made.clicked.connect(lambda *_: action())
    return made


def combo(**keywords: Any) -> ComboBox:
    """One that a long entry does not widen."""
    box = ComboBox(**keywords)
    box.native.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    box.native.setMinimumContentsLength(10)
    return box


def as_text(value: Any) -> str:
    if isinstance(value, tuple | list):
        return ", ".join(map(as_text, value))
    return "" if value is None else str(value).removesuffix(".0")


class Field:
    """A text box. Left empty, it stands for the default."""

    def __init__(self, option: Option) -> None:
        self.option = option
        self.widget = self._make()
        self.widget.name, self.widget.tooltip = option.name, option.help
        if not isinstance(self.widget, CheckBox):
            self.widget.label = option.label

    def _make(self) -> Any:
        return LineEdit()

    def on_change(self, action: Any) -> None:
        self.widget.changed.connect(lambda *_: action())

    def hint(self, default: Any) -> None:
        self.widget.native.setPlaceholderText(as_text(default) or "automatic")

    def get(self) -> Any:
        text = self.widget.value.strip()
        return self.option.parse(text) if text else None

    def set(self, value: Any, default: Any) -> None:
        self.widget.value = "" if value == default else as_text(value)


class _FlagField(Field):
    def _make(self) -> Any:
        return CheckBox(text=self.option.label)

    def hint(self, default: Any) -> None:
        pass

    def get(self) -> Any:
        return self.widget.value

    def set(self, value: Any, default: Any) -> None:
        self.widget.value = default if value is None else value


class _ChoiceField(_FlagField):
    """It can also hold a value that is none of the choices, such as a measured camera."""

    def _make(self) -> Any:
        self._other: Any = None
        return combo(choices=lambda _: self._choices())

    def _choices(self) -> list[tuple[str, str]]:
        assert isinstance(self.option, Choice)
        named = [(label, value) for value, label in self.option.choices.items()]
        return named + [(_FROM_RECIPE, _FROM_RECIPE)] * (self._other is not None)

    def get(self) -> Any:
        return self._other if self.widget.value == _FROM_RECIPE else self.widget.value

    def set(self, value: Any, default: Any) -> None:
        value = default if value is None else value
        self._other = None if isinstance(value, str) else value
        self.widget.reset_choices()
        self.widget.value = value if self._other is None else _FROM_RECIPE


class StrengthField(Field):
    """A slider that doubles in equal steps, and the number beside it."""

    def _make(self) -> Any:
        self.slider = Slider(
            min=-_NOTCHES * _OCTAVES, max=_NOTCHES * _OCTAVES, value=0, readout=False
        )
        self.number = LineEdit(value="1")
        self.number.max_width = 48
        self.slider.changed.connect(self._slid)
        self.number.changed.connect(self._typed)
        return row(self.slider, self.number)

    def _slid(self, notch: int) -> None:
        self.number.value = f"{2 ** (notch / _NOTCHES):.3g}"

    def _typed(self) -> None:
        try:
            notch = round(_NOTCHES * log2(self.get()))
        except ValueError:
            return
        with self.slider.changed.blocked():
            self.slider.value = int(max(self.slider.min, min(notch, self.slider.max)))

    def on_change(self, action: Any) -> None:
        self.number.changed.connect(lambda *_: action())

    def hint(self, default: Any) -> None:
        pass

    def get(self) -> Any:
        return self.option.parse(self.number.value.strip() or "1")

    def set(self, value: Any, default: Any) -> None:
        self.number.value = as_text(default if value is None else value)


def field_for(option: Option) -> Field:
    if option.name == "strength":
        return StrengthField(option)
    return (
        _FlagField
        if isinstance(option, Flag)
        else _ChoiceField
        if isinstance(option, Choice)
        else Field
    )(option)
