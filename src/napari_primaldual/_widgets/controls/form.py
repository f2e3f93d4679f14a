"""The options of some tasks as controls, of which only those that apply are shown."""

from collections.abc import Callable, Sequence

from ..._inputs.declaration import Declaration
from ..._inputs.options import Keywords
from ..._inputs.shared_options import SCHEDULER
from ..._tasks.registry import RUNNING
from .fields import Field, TextField, column, field_for

_NEEDS_AXIS = {"channel": "C", "couple_channels": "C", "smooth_time": "T"}
"""Options that have an effect only on an image with this axis."""
_ELSEWHERE = ("axes", "psf")
"""Options that have controls of their own, outside the form."""
_WHERE_IT_RUNS = (*RUNNING, "scheduler")
_LISTED_LAST = ("tol", "max_iter", "algorithm", *_WHERE_IT_RUNS)
_HINTS = {  # What an empty box stands for, where the default would not say it.
    "out": "a new layer only",
    "scheduler": "this computer",
    "spacing": "the layer's scale",
    "labels": "all",
    "classifier": "from the strokes",
    "channel": "all",
    "reference": "the first frame, 0",
}
_HINTS |= dict.fromkeys(("above", "below", "spike", "n_classes"), "off")
_HINTS |= {"stripes": "off, or rows, columns, 30", "line_shift": "0, or auto"}


class Form:
    """The controls of the options, in a `main` and an `advanced` column."""

    def __init__(self, declarations: Sequence[Declaration], changed: Callable[[], None]) -> None:
        options = {n: o for d in declarations for n, o in d.options.items() if n not in _ELSEWHERE}
        options["scheduler"] = SCHEDULER
        names = sorted(options, key=lambda name: (name in _LISTED_LAST, name == "strength"))
        self.fields = {name: field_for(options[name]) for name in names}
        self.main = column(*(f.widget for f in self.fields.values() if not f.option.advanced))
        self.advanced = column(*(f.widget for f in self.fields.values() if f.option.advanced))
        self._declaration = declarations[0]
        self._axes = ""
        for declaration in reversed(declarations):  # The first task's defaults prevail.
            self._fill(declaration, {})
        for field in self.fields.values():
            field.on_change(changed)

    def show(self, declaration: Declaration, axes: str) -> None:
        """Show the options that apply to this task, on an image with these axes."""
        self._declaration = declaration
        self._axes = axes
        for name, field in self.fields.items():
            field.widget.visible = self._applies(field)
            if isinstance(field, TextField):
                field.hint(_HINTS.get(name) or self._default(declaration, name))

    def values(self) -> dict[str, object]:
        """Those that apply and are not the default."""
        found = {}
        for name, field in self.fields.items():
            value = field.get() if self._applies(field) else None
            if value is not None and value != self._default(self._declaration, name):
                found[name] = value
        return found

    def model(self) -> dict[str, object]:
        """What the controls of the model hold, whether or not they apply to the present image."""
        return {name: f.get() for name, f in self.fields.items() if name not in _WHERE_IT_RUNS}

    def where_it_runs(self) -> dict[str, object]:
        return {name: value for name, value in self.values().items() if name in _WHERE_IT_RUNS}

    def load(self, declaration: Declaration, values: Keywords) -> None:
        """Set the model. Where and how it runs stays as it is, unless `values` says so."""
        kept = [name for name in _WHERE_IT_RUNS if name not in values]
        self._fill(declaration, values, kept)

    def _fill(self, declaration: Declaration, values: Keywords, kept: Sequence[str] = ()) -> None:
        """Set the task's fields, but for those `kept`, to `values` or else to their defaults."""
        for name, field in self.fields.items():
            if name in declaration.options and name not in kept:
                field.set(values.get(name), self._default(declaration, name))

    @staticmethod
    def _default(declaration: Declaration, name: str) -> object:
        if name not in declaration.options or declaration.requires(name):
            return None
        return declaration.defaults[name]

    def _applies(self, field: Field) -> bool:
        """Whether the option has an effect, given the task, the axes and the other options."""
        name = field.option.name
        if name == "overwrite":
            out = self.fields["out"]
            assert isinstance(out, TextField)
            return bool(out.widget.value)
        if name not in self._declaration.options and name != "scheduler":
            return False
        if name in _NEEDS_AXIS and _NEEDS_AXIS[name] not in self._axes:
            return False
        if not field.option.only_with:
            return True
        other, values = field.option.only_with
        return self.fields[other].get() in values
