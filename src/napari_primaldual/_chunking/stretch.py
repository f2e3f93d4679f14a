"""Some rounds of a solve, as they are taken in one window of the image."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from types import ModuleType
from typing import NamedTuple, TypeAlias

import numpy as np

from .._backends.cpu.alignment import aligned, aligned_zeros
from .._backends.dispatch import Backend
from .._backends.halo import iteration_reach
from .._convex.arrays import Array, Field, Shape
from .._convex.device import on_host
from .._convex.fields import map_fields
from .._convex.measures import Engine, Measures
from .._convex.pdhg import Step
from .._convex.problem import Saddle
from .._solver.window import Window
from .formula_windows import DeviceReader
from .on_demand import sharing_reads
from .scratch_arrays import Stored

_Reader: TypeAlias = Callable[[Field], Array]


class Round(NamedTuple):
    """The steps from one check to the next."""

    steps: Sequence[Step]
    renews_anchor: bool = False


@dataclass(frozen=True)
class Stretch:
    """Rounds that start from a state of the whole image. It is sent to the workers."""

    problem: Saddle
    backend: Backend
    sources: Sequence[Field]
    """x and then y, which is zero if left out."""
    anchor: Field | None
    rounds: Sequence[Round]

    @property
    def iterations(self) -> int:
        return sum(len(one.steps) for one in self.rounds)

    def exact_halo(self, iterations: int | None = None) -> Shape:
        """Nothing from further away can affect a chunk within all the rounds, or so many steps."""
        if self.problem.preconditioned and iterations is None:
            return self.problem.start.shape[-self.problem.ndim :]
        reach, margin = iteration_reach(self.problem)
        return tuple(((iterations or self.iterations) * reach + margin).tolist())

    def result(self, x: Array, window: Window) -> Array:
        """What the caller gets of the x in a window, with zeros where that is only margin."""
        part = self.problem.result.seen_from(window.starts)
        return part.masked(part.values(x), 0.0)

    def result_in(self, window: Window) -> Array:
        """As if the image ended with that window."""
        return self.result(self.run(window, window, window, 1)[0][0], window)

    def run(
        self, inner: Window, outer: Window, kept: Window, count: int
    ) -> tuple[list[Array], list[Measures]]:
        """Solve as if the image ended with `outer`.

        Gives the first `count` of x and y within `kept`, and each round's measures of `inner`.
        """
        engine, state = self.engine(inner, outer)
        found = []
        for steps, renews_anchor in self.rounds:
            found.append(engine.round(steps))
            if renews_anchor:
                engine.renew_anchor()
        engine.finish()
        with self.backend.arrays():
            return [on_host(part[kept.within(outer)]) for part in state[:count]], found

    def engine(self, inner: Window, outer: Window) -> tuple[Engine, list[Array]]:
        """An engine for `outer` that measures `inner`, and the x and y that it works on."""
        problem, dtype = self.problem, self.problem.start.dtype
        shapes = tuple(shape[: -problem.ndim] + outer.shape for shape in problem.dual_shapes)
        with self.backend.arrays() as xp:
            read, copy = self._readers(outer) if xp is np else self._device_readers(outer, xp)
            with sharing_reads():  # The blocks come first, since their weights read furthest.
                blocks, g = map_fields(read, (problem.blocks, problem.g))
                x, *y = map(copy, self.sources)
                anchor = None if self.anchor is None else copy(self.anchor)
            del read, copy  # They may hold wider windows.
            zeros = aligned_zeros if xp is np else xp.zeros
            y = y or [zeros(shape, dtype) for shape in shapes]
            counted = zeros(outer.shape, dtype)
            counted[inner.within(outer)] = 1
        result = problem.result.seen_from(outer.starts)
        piece = replace(problem, g=g, blocks=blocks, start=x, dual_shapes=shapes, result=result)
        return self.backend.engine(piece, x, y, anchor, counted), [x, *y]

    def _readers(self, outer: Window) -> tuple[_Reader, _Reader]:
        """What gives a field's window to be read, and what gives it to be changed."""
        problem, dtype = self.problem, self.problem.start.dtype

        def read(field: Field) -> Array:
            return np.ascontiguousarray(outer.read(field), dtype)

        def copy(field: Field) -> Array:
            if isinstance(field, Stored):  # What is read from disk is a copy already.
                return read(field)
            values = aligned(field.shape[: -problem.ndim] + outer.shape, dtype)
            values[...] = outer.read(field)
            return values

        return read, copy

    def _device_readers(self, outer: Window, cupy: ModuleType) -> tuple[_Reader, _Reader]:
        """The same on a GPU. A field that is both the data and the start is sent once."""
        fetch, dtype = DeviceReader(), self.problem.start.dtype

        def read(field: Field) -> Array:
            return cupy.ascontiguousarray(fetch(outer, field), dtype)

        def copy(field: Field) -> Array:
            return fetch(outer, field).astype(dtype, order="C")

        return read, copy


def of_each_round(parts: Iterable[Sequence[Measures]]) -> list[Measures]:
    """The measures of several windows together, round by round."""
    return list(map(Measures.of_chunks, zip(*parts, strict=True)))
