"""Fields that are worked out wherever they are read, and so are never written to disk."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cached_property
from typing import cast

from .._convex.arrays import Array, DType, Index, Shape
from .._solver.window import Window
from .plan import Plan
from .scheduler import run_tasks

_recent: ContextVar[dict["Computed", tuple[Window, Array]]] = ContextVar("recent")


@contextmanager
def sharing_reads() -> Iterator[None]:
    """In this context a field keeps its last window, so that its sources are read only once."""
    token = _recent.set({})
    try:
        yield
    finally:
        _recent.reset(token)


class Computed:
    """The field that `make` gives window by window. `sample` is one of those windows' values."""

    def __init__(
        self, make: Callable[[Window], Array], space: Shape, sample: Array, plan: Plan
    ) -> None:
        self.shape: Shape = sample.shape[: -len(space)] + space
        self.dtype: DType = sample.dtype
        self.make = make
        self._space = space
        self._plan = plan

    def __getitem__(self, index: Index) -> Array:
        slices = cast("tuple[slice, ...]", index[1:])
        window = Window.clipped([s.start for s in slices], [s.stop for s in slices], self._space)
        recent = _recent.get({})
        if self not in recent or window.overlap(recent[self][0]) != window:
            recent[self] = window, self.make(window)
        outer, values = recent[self]
        return values[window.within(outer)]

    def min(self, **_: object) -> float:
        return self._limits[0]

    def max(self, **_: object) -> float:
        return self._limits[1]

    @cached_property
    def _limits(self) -> tuple[float, float]:
        """The least and the greatest value, which take a pass over the field."""
        windows = list(Window.whole(self._space).tiles(self._plan.tile))

        def look(i: int) -> tuple[float, float]:
            values = self.make(windows[i])
            return float(values.min()), float(values.max())

        lows, highs = zip(*run_tasks(look, range(len(windows)), self._plan.workers), strict=True)
        return min(lows), max(highs)
