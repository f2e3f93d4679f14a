"""Where a task keeps its arrays and does its work.

A task touches pixels only through a workspace, one window at a time. This one is for images that
fit in memory, where the window is the whole image. The chunked one has the same methods, so a task
is written once and gives the same answer at any size.

What a workspace builds is typed as the array that it stands for, of shape (*components, *space). It
may be on disk, so a task uses no more of it than `shape`, `dtype` and `Window.read`, or hands it to
a term, a formula or a problem.
"""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import TypeAlias, TypeVar, TypeVarTuple

from .._convex.arrays import Array, Field, Shape
from .._convex.problem import Saddle
from .fista_admm import METHODS, MethodEngine
from .iterate import Settings, State, Watch, aligned_copy, run
from .report import Check, Outcome
from .window import Window

_Answer = TypeVar("_Answer")
_Arguments = TypeVarTuple("_Arguments")
AnyField = TypeVar("AnyField", bound=Field)
Made = TypeVar("Made", bound=Array | tuple[Array, ...])
WindowFn: TypeAlias = Callable[[Window], Array | tuple[Array, ...]]
"""Gives an array for a window, or a tuple of them. It may run in another process."""
ProgressFn: TypeAlias = Callable[[float, Check | None], None]
"""Takes the share of the work that is done, and the latest check."""
WarmStarts: TypeAlias = dict[int, State]
"""The state in which each solve of an earlier, similar run ended, by its number."""


class Workspace:
    """Holds the fields of one independent problem, and records its solves."""

    n_chunks = 1

    def __init__(
        self,
        ndim: int,
        settings: Settings,
        report_progress: ProgressFn = lambda share, check: None,
        warm_starts: WarmStarts | None = None,
    ) -> None:
        self.ndim = ndim
        self.settings = settings
        self.backend = settings.backend
        self.outcomes: list[Outcome] = []
        self.n_missing = 0
        self.notes: list[str] = []
        """What the report should say of this problem's pixels."""
        self._report_progress = report_progress
        self._warm_starts = warm_starts
        self._done = 0.0

    def build(self, make: Callable[[Window], Made], space: Shape) -> Made:
        """The field, or the tuple of fields, that `make` gives window by window."""
        return make(Window.whole(space))

    def build_portable(self, make: Callable[[Window], Made], space: Shape) -> Made:
        """The same for a function that works on CuPy's arrays too, and so may run on a GPU."""
        return self.build(make, space)

    def collect(self, look: Callable[[Window], _Answer], space: Shape) -> list[_Answer]:
        """What `look` finds in each window. The windows cover the image once."""
        return [look(Window.whole(space))]

    def collect_portable(self, look: Callable[[Window], _Answer], space: Shape) -> list[_Answer]:
        """The same for a function that works on CuPy's arrays too, and gives plain numbers."""
        return self.collect(look, space)

    def portable(self, field: AnyField) -> AnyField | Array:
        """An input as a field for portable functions, which is sent to a GPU at most once."""
        return field

    def portable_result(self, make: Callable[[Window], Made]) -> Callable[[Window], Made]:
        """A task's last step. It may run on a GPU, from which only what it gives comes back."""
        return make

    def apply(self, formula: Callable[[*_Arguments], Made], *arguments: *_Arguments) -> Made:
        """The fields that a local formula makes of fields and numbers."""
        return self.backend.evaluate(formula, self.ndim, *arguments)

    def on_demand(self) -> AbstractContextManager[None]:
        """A context for fields that are cheaper to work out where they are read than to store."""
        return nullcontext()

    def set_aside(self, field: Array) -> Array:
        """A field that is not needed for a while. It leaves the memory, if that is short."""
        return field

    def minimize(
        self,
        problem: Saddle,
        state: State | None = None,
        share: float = 1.0,
        settings: Settings | None = None,
    ) -> State:
        """Solve a problem, from `state` if given, which is then used up.

        `share` is this problem's part of all the work, and `settings` replace the task's. Only a
        solve that stops early on purpose is sure to give its y.
        """
        settings = settings or self.settings
        stopping = settings.stopping

        def watch(check: Check) -> None:
            self._report_progress(self._done + share * stopping.progress(check), check)

        state, outcome = self._solve(problem, state, settings, watch)
        self.outcomes.append(outcome)
        self._done += share
        return state

    def prepare(self, problem: Saddle, share: float, settings: Settings | None = None) -> Array:
        """An x that is the start of another solve. Only its iterations count in the report."""
        x = self.minimize(problem, share=share, settings=settings).x
        if self.outcomes[-1].stop_reason != "stopped":
            self.outcomes[-1] = self.outcomes[-1]._replace(stop_reason="prepared")
        return x

    def wait(self) -> None:
        """Give the callback a turn, in which it may cancel, during long work that is no solve."""
        self._report_progress(self._done, None)

    def ticker(self) -> Callable[[], None]:
        """What a long `make` calls now and then, so that the caller can cancel it."""
        return lambda: self._report_progress(self._done, None)

    def space_of(self, field: Field) -> Shape:
        """The shape of a field without its components."""
        return tuple(field.shape[-self.ndim :])

    def _solve(
        self, problem: Saddle, state: State | None, settings: Settings, watch: Watch
    ) -> tuple[State, Outcome]:
        state = state or self._warm_start(problem) or State.fresh(problem)
        if self._warm_starts is not None:
            self._warm_starts[len(self.outcomes)] = state
        anchor = aligned_copy(state.x) if settings.stopping.needs_anchor else None
        method = None
        if settings.algorithm in METHODS:
            method = partial(MethodEngine, method=settings.algorithm)

        def tick(taken: int) -> None:
            done = (state.iteration + taken) / settings.stopping.limit
            self._report_progress(self._done + (1 - self._done) * done, None)

        with settings.backend.running():
            engine = settings.backend.engine(
                problem, state.x, state.y, anchor, whole=method, tick=tick
            )
            return state, run(problem, state, settings, engine, watch)

    def _warm_start(self, problem: Saddle) -> State | None:
        """Where this solve ended in the earlier run, if that state fits the problem."""
        last = (self._warm_starts or {}).get(len(self.outcomes))
        if last is None or last.x.dtype != problem.start.dtype:
            return None
        shapes = [part.shape for part in (last.x, *last.y)]
        return last.restarted() if shapes == [problem.start.shape, *problem.dual_shapes] else None
