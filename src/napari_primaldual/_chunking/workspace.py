"""The workspace for an image that is solved in chunks."""

import shutil
from collections.abc import Callable
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import NotRequired, TypedDict, TypeVar, TypeVarTuple, cast
from uuid import uuid4

import numpy as np

from .._backends.halo import formula_reach
from .._convex.arrays import Array, DType, Field, Shape
from .._convex.fields import is_field, map_fields
from .._convex.problem import Saddle
from .._solver.iterate import Settings, State, Watch, run
from .._solver.report import Check, Outcome
from .._solver.window import Window
from .._solver.workspace import Made, ProgressFn, Workspace
from . import checkpoint
from .halo_exchange import ChunkedEngine
from .plan import Plan
from .scheduler import run_tasks
from .scratch_arrays import Stored, remove_with

_Answer = TypeVar("_Answer")
_Arguments = TypeVarTuple("_Arguments")


class _SolveRecord(TypedDict):
    """The checkpoint of one solve, as it is read back."""

    copy: int
    """Which copy of x and y is that of the last check."""
    tau: float | None
    anchored_at: NotRequired[int]
    """The iteration whose x is the anchor. Format 1 lacks it."""
    history: list[dict[str, object]]


def _parts(made: Array | tuple[Array, ...]) -> tuple[Array, ...]:
    """One array or several, as a tuple."""
    return made if isinstance(made, tuple) else (made,)


class ChunkedWorkspace(Workspace):
    """Fields are in `folder`, or in memory if that is None. One that fits a chunk is in memory.

    A task makes the same calls whenever it is run. So a run that is repeated in the same folder
    builds its fields again, and takes up each solve from its last finished round.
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
        self.backend = replace(settings.backend, threads=1)
        self.n_chunks = plan.count
        self._plan = plan
        self._folder = folder
        if folder:
            shutil.rmtree(folder / "fields", ignore_errors=True)

    def collect(self, look: Callable[[Window], _Answer], space: Shape) -> list[_Answer]:
        return self._each(look, self._windows(space))

    def build(self, make: Callable[[Window], Made], space: Shape) -> Made:
        first, *others = self._windows(space)
        sample = make(first)
        if not others:
            return sample
        several = isinstance(sample, tuple)
        fields = tuple(
            self._scratch(part.shape[: -self.ndim] + space, part.dtype) for part in _parts(sample)
        )

        def store(window: Window, made: Made) -> list[tuple[float, float]]:
            """Write one window, and give the limits of each field there."""
            parts = _parts(made)
            for field, part in zip(fields, parts, strict=True):
                field[window.index] = part
            return [(part.min(), part.max()) for part in parts]

        limits = [store(first, sample)]
        del sample
        limits += self._each(lambda window: store(window, make(window)), others)
        for field, found in zip(fields, np.swapaxes(limits, 0, 1), strict=True):
            if isinstance(field, Stored):
                field.limits = (float(found.min()), float(found.max()))
        return cast("Made", fields if several else fields[0])

    def apply(self, formula: Callable[[*_Arguments], Made], *arguments: *_Arguments) -> Made:
        # These go to the workers, which must not be sent the workspace.
        backend = self.backend
        ndim = self.ndim
        reach = formula_reach(formula, ndim, arguments)

        def make(window: Window) -> Made:
            outer = window.grown(reach)
            results = backend.evaluate(formula, ndim, *map_fields(outer.read, arguments))
            return map_fields(lambda result: result[window.within(outer)], results)

        first = cast("Field", next(filter(is_field, arguments)))
        return self.build(make, self.space_of(first))

    def _solve(
        self, problem: Saddle, state: State | None, settings: Settings, watch: Watch
    ) -> tuple[State, Outcome]:
        if len(self._windows(self.space_of(problem.start))) == 1:
            return super()._solve(problem, state, settings, watch)
        name = f"solve-{len(self.outcomes)}"
        record_path = self._folder / f"{name}.json" if self._folder else None
        saved = cast("_SolveRecord | None", checkpoint.load(record_path)) if record_path else None
        kept = saved["copy"] if saved else None
        shapes = (problem.start.shape, *problem.dual_shapes)

        @cache
        def fields(copy: int) -> tuple[Array, ...]:
            return tuple(
                self._field(f"{name}/{copy}/{i}", shape, problem.start.dtype, fresh=copy != kept)
                for i, shape in enumerate(shapes)
            )

        def anchor_field(iteration: int, fresh: bool = True) -> Array:
            return self._field(f"{name}/anchor-{iteration}", shapes[0], problem.start.dtype, fresh)

        now = state or State(problem.start, ())
        history: list[Check] = []
        if saved:
            history += checkpoint.checks_from(saved["history"])
            x, *y = fields(saved["copy"])
            now = State(
                x, tuple(y), saved["tau"], history[-1].iteration, saved.get("anchored_at", 0)
            )
        anchor = None
        if settings.stopping.needs_anchor:
            anchor = (
                anchor_field(now.anchored_at, fresh=False) if now.anchored_at else problem.start
            )
        engine = ChunkedEngine(
            problem,
            now,
            self.backend,
            self._plan.halo,
            self.collect,
            fields,
            kept,
            anchor,
            lambda: anchor_field(now.iteration),
        )
        if saved and "anchored_at" not in saved and anchor is not None:
            # Format 1 has no anchor, and its checks say nothing of the distance to the minimiser.
            history[-1] = replace(history[-1], accuracy=1.0)
            engine.renew_anchor()
            now.anchored_at = now.iteration

        def record(check: Check) -> None:
            history.append(check)
            if record_path:
                position = {"copy": engine.copy, "tau": now.tau, "anchored_at": now.anchored_at}
                checkpoint.save(record_path, {**position, "history": history})
                self._remove_all_but(name, "anchor-*", f"anchor-{now.anchored_at}")
            watch(check)

        outcome = run(problem, now, settings, engine, record, tuple(history))
        self._remove_all_but(name, "[0-9]*", str(engine.copy))
        return now, outcome

    def _remove_all_but(self, name: str, pattern: str, kept: str) -> None:
        """Free the disk of those fields of a solve that its checkpoint no longer names."""
        if self._folder:
            for path in (self._folder / name).glob(pattern):
                if path.name != kept:
                    shutil.rmtree(path)

    def _windows(self, space: Shape) -> list[Window]:
        return list(Window.whole(space).tiles(self._plan.tile))

    def _each(self, look: Callable[[Window], _Answer], windows: list[Window]) -> list[_Answer]:
        """What `look` gives for each window, from the workers. A callback may cancel meanwhile."""
        return run_tasks(
            lambda i: look(windows[i]),
            range(len(windows)),
            self._plan.workers,
            lambda _: self._report_progress(0.0, None),
        )

    def _field(self, name: str, shape: Shape, dtype: DType, fresh: bool = True) -> Array:
        """A field to fill. One on disk is typed as the array that it stands for."""
        if self._folder is None:
            return np.empty(shape, dtype)
        return cast("Array", Stored(self._folder / name, shape, dtype, self._plan.block, fresh))

    def _scratch(self, shape: Shape, dtype: DType) -> Array:
        """A field whose files are deleted when nothing refers to it any more."""
        # A cancelled run may yet delete its own fields, so no name is used twice.
        name = f"fields/{uuid4().hex}"
        field = self._field(name, shape, dtype)
        if self._folder:
            remove_with(field, self._folder / name)
        return field
