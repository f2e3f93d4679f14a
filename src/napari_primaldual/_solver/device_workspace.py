"""The workspace for an image that fits a GPU. Its fields stay there from one step to the next."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeVar, TypeVarTuple

import numpy as np

from .._backends.cuda.context import on_device
from .._backends.cuda.resident import Resident, as_resident, staying_on, to_device
from .._backends.dispatch import needs_host
from .._convex.arrays import Array, Shape
from .._convex.device import on_host
from .._convex.fields import map_fields
from .._convex.problem import Saddle
from .iterate import Settings, State, Watch
from .report import Outcome
from .window import Window
from .workspace import AnyField, Made, Workspace

_Answer = TypeVar("_Answer")
_Arguments = TypeVarTuple("_Arguments")
_ON_HOST = "The curvelet transform cannot run on a GPU, so the iterations ran on the CPU."


class DeviceWorkspace(Workspace):
    """Formulas, solves and portable functions run on the device, and the rest on the host."""

    def build(self, make: Callable[[Window], Made], space: Shape) -> Made:
        with staying_on("host"):
            return as_resident(super().build(make, space))

    def build_portable(self, make: Callable[[Window], Made], space: Shape) -> Made:
        with self._on_device():
            return as_resident(super().build(make, space))

    def collect(self, look: Callable[[Window], _Answer], space: Shape) -> list[_Answer]:
        with staying_on("host"):
            return super().collect(look, space)

    def collect_portable(self, look: Callable[[Window], _Answer], space: Shape) -> list[_Answer]:
        with self._on_device():
            return super().collect(look, space)

    def portable(self, field: AnyField) -> AnyField | Array:
        if isinstance(field, Resident):
            return field
        return self.build(lambda window: window.read(field), self.space_of(field))

    def portable_result(self, make: Callable[[Window], Made]) -> Callable[[Window], Made]:
        def downloaded(window: Window) -> Made:
            with self._on_device():
                return map_fields(on_host, make(window))

        return downloaded

    def apply(self, formula: Callable[[*_Arguments], Made], *arguments: *_Arguments) -> Made:
        with self._on_device():
            return as_resident(super().apply(formula, *arguments))

    @contextmanager
    def _on_device(self) -> Iterator[None]:
        with on_device(self.backend.device), staying_on("device"):
            yield

    def _solve(
        self, problem: Saddle, state: State | None, settings: Settings, watch: Watch
    ) -> tuple[State, Outcome]:
        if needs_host(problem):
            if _ON_HOST not in self.notes:
                self.notes.append(_ON_HOST)
            problem, state = map_fields(np.asarray, (problem, state))
            state, outcome = super()._solve(problem, state, settings, watch)
            return as_resident(state), outcome
        with on_device(self.backend.device) as cupy:
            problem = to_device(problem)
            state = state or self._warm_start(problem)
            if state is None:
                x = problem.start if problem.spare_start else problem.start.copy()
                state = State(x, tuple(cupy.zeros(shape, x.dtype) for shape in problem.dual_shapes))
            on_gpu = replace(settings, backend=self.backend)
            state, outcome = super()._solve(problem, to_device(state), on_gpu, watch)
        return as_resident(state), outcome
