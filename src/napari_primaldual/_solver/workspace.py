"""Where a task keeps its arrays and does its work.

A task touches pixels only through a workspace, one window at a time. This one is for images that
fit in memory, where the window is the whole image. The chunked one has the same methods, so a task
is written once and gives the same answer at any size.

What a workspace builds is typed as the array that it stands for, of shape (*components, *space). It
may be on disk, so a task uses no more of it than `shape`, `dtype` and `Window.read`, or hands it to
a term, a formula or a problem.
"""

from collections.abc import Callable
from functools import partial
from typing import TypeAlias, TypeVar, TypeVarTuple

from .._convex.arrays import Array, Field, Shape
from .._convex.problem import Saddle
from .fista_admm import METHODS, MethodEngine
from .iterate import Settings, State, Watch, run
from .report import Check, Outcome
from .window import Window

_Answer = TypeVar("_Answer")
_Arguments = TypeVarTuple("_Arguments")
Made = TypeVar("Made", bound=Array | tuple[Array, ...])
WindowFn: TypeAlias = Callable[[Window], Array | tuple[Array, ...]]
"""Gives an array for a window, or a tuple of them. It may run in another process."""
ProgressFn: TypeAlias = Callable[[float, Check | None], None]
"""Takes the share of the work that is done, and the latest check."""
WarmStarts: TypeAlias = dict[int, State]
"""The state in which each solve of an earlier, similar run ended, by its number."""


class Workspace:
    n_chunks = 1

    def __init__(
        self,
        ndim: int,
        settings: Settings,
        report_progress: ProgressFn,
        warm_starts: WarmStarts | None = None,
    ) -> None:
        self.ndim, self.settings, self.backend = ndim, settings, settings.backend
        self.outcomes: list[Outcome] = []
        self.n_missing = 0
        self._report_progress, self._done, self._warm_starts = report_progress, 0.0, warm_starts

    def build(self, make: Callable[[Window], Made], space: Shape) -> Made:
        """The field, or the tuple of fields, that `make` gives window by window."""
        return make(Window.whole(space))

    def collect(self, look: Callable[[Window], _Answer], space: Shape) -> list[_Answer]:
        """What `look` finds in each window. The windows cover the image once."""
        return [look(Window.whole(space))]

    def apply(self, formula: Callable[[*_Arguments], Made], *arguments: *_Arguments) -> Made:
        """The fields that a local formula makes of fields and numbers."""
        return self.backend.evaluate(formula, self.ndim, *arguments)

    def minimize(
        self,
        problem: Saddle,
        state: State | None = None,
        share: float = 1.0,
        settings: Settings | None = None,
    ) -> State:
        """Solve a problem, from `state` if given, which is then used up.

        `share` is this problem's part of all the work, and `settings` replace the task's.
        """
        settings = settings or self.settings

        def watch(check: Check) -> None:
            self._report_progress(self._done + share * settings.progress(check), check)

        state, outcome = self._solve(problem, state, settings, watch)
        self.outcomes.append(outcome)
        self._done += share
        return state

    def space_of(self, field: Field) -> Shape:
        return tuple(field.shape[-self.ndim :])

    def _solve(
        self, problem: Saddle, state: State | None, settings: Settings, watch: Watch
    ) -> tuple[State, Outcome]:
        key = (len(self.outcomes), problem.start.shape, problem.start.dtype, problem.dual_shapes)
        if state is None and self._warm_starts is not None and key in self._warm_starts:
            state = self._warm_starts[key].restarted()
        state = state or State.fresh(problem)
        if self._warm_starts is not None:
            for old in [old for old in self._warm_starts if old[0] == key[0]]:
                del self._warm_starts[old]
            self._warm_starts[key] = state
        with settings.backend.running():
            other = partial(MethodEngine, method=settings.algorithm)
            whole = other if settings.algorithm in METHODS else None
            engine = settings.backend.engine(problem, state.x, state.y, whole=whole)
            return state, run(problem, state, settings, engine, watch)
