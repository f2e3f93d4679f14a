"""The workspace for an image that is solved in chunks."""

import shutil
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TypeVar, TypeVarTuple, cast
from uuid import uuid4

import numpy as np

from .._backends.halo import formula_reach
from .._convex.arrays import Array, DType, Field, Shape
from .._convex.fields import is_field
from .._convex.problem import Saddle
from .._solver.iterate import Settings, State, Watch
from .._solver.report import Check, Outcome
from .._solver.window import Window
from .._solver.workspace import Made, ProgressFn, Workspace
from .formula_windows import FormulaWindows
from .on_demand import Computed
from .plan import Plan
from .scheduler import active_client, run_tasks
from .scratch_arrays import Stored, remove_with
from .solve import ChunkedSolve, state_is_far

_Answer = TypeVar("_Answer")
_Arguments = TypeVarTuple("_Arguments")
_SAMPLE_SIDE = 24
"""A window of this side shows a field's shape and type, and takes the same kernels as a chunk."""


def _parts(made: Array | tuple[Array, ...]) -> tuple[Array, ...]:
    """One array or several, as a tuple."""
    return made if isinstance(made, tuple) else (made,)


class ChunkedWorkspace(Workspace):
    """Fields are in `folder`, or in memory if that is None. One that fits a chunk is in memory.

    A task makes the same calls whenever it is run. So a run that is repeated in the same folder
    builds its fields again, and takes up each solve from its checkpoint.
    """

    def __init__(
        self,
        ndim: int,
        settings: Settings,
        report_progress: ProgressFn,
        plan: Plan,
        folder: Path | None,
    ) -> None:
        super().__init__(ndim, settings, report_progress)
        threads = 1 if active_client() else max(1, settings.backend.threads // plan.workers)
        self.backend = replace(settings.backend, threads=threads)
        self.n_chunks = plan.count
        self._plan = plan
        self._folder = folder
        self._share = 1.0
        self._on_demand = False
        if folder:
            shutil.rmtree(folder / "fields", ignore_errors=True)

    def collect(self, look: Callable[[Window], _Answer], space: Shape) -> list[_Answer]:
        windows = self._windows(space)
        return run_tasks(
            lambda i: look(windows[i]),
            range(len(windows)),
            self._plan.workers,
            lambda _: self._report_progress(0.0, None),  # The callback may cancel.
        )

    def build(self, make: Callable[[Window], Made], space: Shape) -> Made:
        if self._fits(space):
            return make(Window.whole(space))
        sample = make(Window.clipped([0] * len(space), [_SAMPLE_SIDE] * len(space), space))
        if self._on_demand and not isinstance(sample, tuple):
            one = cast("Callable[[Window], Array]", make)
            return cast("Made", Computed(one, space, sample, self._plan))
        fields = tuple(
            self._scratch(part.shape[: -self.ndim] + space, part.dtype) for part in _parts(sample)
        )

        def store(window: Window) -> list[tuple[float, float]]:
            """Write one window, and give the limits of each field there."""
            parts = _parts(make(window))
            for field, part in zip(fields, parts, strict=True):
                field[window.index] = part
            return [(part.min(), part.max()) for part in parts]

        limits = self.collect(store, space)
        for field, found in zip(fields, np.swapaxes(limits, 0, 1), strict=True):
            if isinstance(field, Stored):
                field.limits = (float(found.min()), float(found.max()))
        return cast("Made", fields if isinstance(sample, tuple) else fields[0])

    def apply(self, formula: Callable[[*_Arguments], Made], *arguments: *_Arguments) -> Made:
        reach = formula_reach(formula, self.ndim, arguments)
        make = FormulaWindows(self.backend, formula, arguments, reach)
        first = cast("Field", next(filter(is_field, arguments)))
        return cast("Made", self.build(make, self.space_of(first)))

    @contextmanager
    def on_demand(self) -> Iterator[None]:
        before, self._on_demand = self._on_demand, state_is_far(self._plan, self.backend)
        try:
            yield
        finally:
            self._on_demand = before

    def ticker(self) -> Callable[[], None]:
        """It may be sent to a worker, and there is a chance to cancel after each window."""
        return lambda: None

    def set_aside(self, field: Array) -> Array:
        if not (self._plan.on_disk and isinstance(field, np.ndarray)):
            return field
        stored = self._scratch(field.shape, field.dtype)
        stored[Window.whole(self.space_of(field)).index] = field
        return stored

    def minimize(
        self,
        problem: Saddle,
        state: State | None = None,
        share: float = 1.0,
        settings: Settings | None = None,
    ) -> State:
        self._share = share
        return super().minimize(problem, state, share, settings)

    def _solve(
        self, problem: Saddle, state: State | None, settings: Settings, watch: Watch
    ) -> tuple[State, Outcome]:
        space = self.space_of(problem.start)
        if self._fits(space):
            return super()._solve(problem, state, settings, watch)

        def progress(share: float, check: Check | None) -> None:
            self._report_progress(self._done + self._share * share, check)

        folder = self._folder / f"solve-{len(self.outcomes)}" if self._folder else None
        plan = replace(self._plan, space=space)
        if problem.preconditioned:
            plan = self._plan.with_margin(space)
        note = self.notes.append
        solve = ChunkedSolve(problem, settings, self.backend, plan, folder, watch, progress, note)
        return solve.run(state)

    def _fits(self, space: Shape) -> bool:
        return all(n <= side for n, side in zip(space, self._plan.tile, strict=True))

    def _windows(self, space: Shape) -> list[Window]:
        return list(Window.whole(space).tiles(self._plan.tile))

    def _scratch(self, shape: Shape, dtype: DType) -> Array:
        """A field to fill. One on disk is deleted when nothing refers to it any more."""
        if self._folder is None:
            return np.empty(shape, dtype)
        # A cancelled run may yet delete its own fields, so no name is used twice.
        path = self._folder / "fields" / uuid4().hex
        field = Stored(path, shape, dtype, self._plan.block, fresh=True)
        remove_with(field, path)
        return cast("Array", field)
