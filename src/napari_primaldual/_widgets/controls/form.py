"""The options of some tasks as controls, of which only those that apply are shown."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ..._inputs.declaration import Declaration
from ..._inputs.shared_options import SCHEDULER
from .fields import Field, column, field_for

_NEEDS_AXIS = {"couple_channels": "C", "smooth_time": "T"}
_ELSEWHERE = ("axes", "psf")
_LATE = (
    "tol",
    "max_iter",
    "algorithm",
    "backend",
    "chunks",
    "memory",
    "out",
    "overwrite",
    "scheduler",
)
_HINTS = {
    "out": "a new layer only",
    "scheduler": "this computer",
    "spacing": "the layer's scale",
    "labels": "all",
}
_HINTS |= dict.fromkeys(("above", "below", "spike", "n_classes"), "off")


class Form:
    def __init__(self, declarations: Sequence[Declaration], changed: Callable[[], None]) -> None:
        options = {n: o for d in declarations for n, o in d.options.items() if n not in _ELSEWHERE}
        options["scheduler"] = SCHEDULER
        self.fields = {
            n: field_for(options[n])
            for n in sorted(options, key=lambda n: (n in _LATE, n == "strength"))
        }
        self.main = column(*(f.widget for f in self.fields.values() if not f.option.advanced))
        self.advanced = column(*(f.widget for f in self.fields.values() if f.option.advanced))
        self._declaration, self._axes = declarations[0], ""
        for declaration in declarations[::-1]:
            self._fill(declaration, {})
        for field in self.fields.values():
            field.on_change(changed)

    def show(self, declaration: Declaration, axes: str) -> None:
        self._declaration, self._axes = declaration, axes
        for name, field in self.fields.items():
            field.widget.visible = self._applies(field)
            field.hint(_HINTS.get(name) or self._default(declaration, name))

    def values(self) -> dict[str, Any]:
        """Those that apply and are not the default."""
        found = {}
        for name, field in self.fields.items():
            try:
                value = field.get() if self._applies(field) else None
            except ValueError as error:
                raise ValueError(str(error).replace(name, field.option.label, 1)) from None
            if value is not None and value != self._default(self._declaration, name):
                found[name] = value
        return found

    def load(self, declaration: Declaration, values: Mapping[str, Any]) -> None:
        """Set the model. Where and how it runs stays as it is, unless `values` says so."""
        kept = [name for name in _LATE[3:] if name not in values]
        self._fill(declaration, values, kept)

    def _fill(
        self, declaration: Declaration, values: Mapping[str, Any], kept: Sequence[str] = ()
    ) -> None:
        for name, field in self.fields.items():
            if name in declaration.options and name not in kept:
                field.set(values.get(name), self._default(declaration, name))

    @staticmethod
    def _default(declaration: Declaration, name: str) -> Any:
        return (
            None
            if name not in declaration.options or declaration.requires(name)
            else declaration.defaults[name]
        )

    def _applies(self, field: Field) -> bool:
        name = field.option.name
        if name == "overwrite":
            return bool(self.fields["out"].widget.value)
        if (
            name not in (*self._declaration.options, "scheduler")
            or _NEEDS_AXIS.get(name, "") not in self._axes
        ):
            return False
        if not field.option.only_with:
            return True
        other, values = field.option.only_with
        return self.fields[other].get() in values
