"""A local formula's results in one window, on the host or on a GPU."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import cast

from .._backends.cuda.resident import staying_on, to_device
from .._backends.dispatch import Backend
from .._backends.tracing.stages import Formula
from .._convex.arrays import Array, Field, Shape
from .._convex.fields import map_fields
from .._solver.window import Window
from .on_demand import Computed


@dataclass(frozen=True)
class FormulaWindows:
    """Makes windows of what a formula gives, which looks so far. It is sent to the workers."""

    backend: Backend
    formula: Formula
    arguments: tuple[object, ...]
    reach: Shape

    def __call__(
        self, window: Window, read: Callable[[Window, Field], Array] = Window.read
    ) -> Array | tuple[Array, ...]:
        outer = window.grown(self.reach)
        arguments = map_fields(partial(read, outer), self.arguments)
        results = self.backend.evaluate(self.formula, len(self.reach), *arguments)
        return map_fields(lambda result: result[window.within(outer)], results)


class DeviceReader:
    """Reads windows onto the current GPU. What formulas make on demand is worked out there.

    A field is sent again only for a window that its last one does not cover.
    """

    def __init__(self) -> None:
        self._recent: dict[int, tuple[Window, Array]] = {}

    def __call__(self, window: Window, field: Field) -> Array:
        """The values may be a view, and must not be changed."""
        key = id(field)
        if key not in self._recent or window.overlap(self._recent[key][0]) != window:
            self._recent[key] = window, self._fetch(window, field)
        outer, values = self._recent[key]
        return values[window.within(outer)]

    def _fetch(self, window: Window, field: Field) -> Array:
        if isinstance(field, Computed) and isinstance(field.make, FormulaWindows):
            with staying_on("device"):
                return cast("Array", field.make(window, self))
        with staying_on("host"):
            return to_device(window.read(field))
