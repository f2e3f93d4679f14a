"""Rounds on chunks, between which the whole image's state is stored and exchanged.

An iteration moves information by its reach. So k iterations on a chunk with a halo of k reaches
leave the chunk itself exact, and the next burst starts from the state of all chunks. That always
works. Where it is cheaper, a whole round is one pass with a narrower halo that is checked.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._backends.dispatch import Backend
from .._backends.halo import iteration_reach
from .._convex.arrays import Array, ceil_div
from .._convex.measures import Measures
from .._convex.pdhg import Step
from .._convex.problem import Saddle
from .._solver.iterate import State
from .._solver.window import Window
from .checked_pass import CheckedPass
from .plan import Plan
from .scheduler import run_tasks
from .stretch import Round, Stretch

_COPIES = 3
"""A burst writes to neither the copy that it reads nor the one that the checkpoint names."""


class ChunkedEngine:
    """The `Engine` that takes a round in bursts, each one pass over all chunks."""

    def __init__(
        self,
        problem: Saddle,
        state: State,
        backend: Backend,
        plan: Plan,
        *,
        checked: CheckedPass | None,
        fields: Callable[[int], tuple[Array, ...]],
        copy: int | None,
        anchor: Array | None,
        new_anchor: Callable[[], Array],
        tick: Callable[[object], None],
    ) -> None:
        """`fields(i)` is copy i of x and y, and `copy` the one that `state` is, if any.

        `new_anchor` gives a field for the next anchor, which leaves the present one as it is.
        `tick` is called as chunks get done, and may raise to cancel.
        """
        self.name: str = backend.name
        self.copy = copy
        self._problem = problem
        self._state = state
        self._backend = backend
        self._workers = plan.workers
        self._windows = list(Window.whole(plan.space).tiles(plan.tile))
        self._checked = checked
        self._fields = fields
        self._anchor = anchor
        self._new_anchor = new_anchor
        self._tick = tick
        reach, margin = iteration_reach(problem)
        room = (np.array(plan.halo) - margin) // np.maximum(reach, 1)
        self._burst = int(room[np.less(plan.tile, plan.space)].clip(min=1).min(initial=2**31))

    def round(self, steps: Sequence[Step]) -> Measures:
        saved = self.copy
        if self._checked and len(steps) > self._burst:
            if found := self._checked_round(self._checked, steps):
                return found
            self._checked = None
        for part in np.array_split(np.arange(len(steps)), ceil_div(len(steps), self._burst)):
            stretch = self._stretch([steps[i] for i in part])
            if part[-1] < len(steps) - 1:  # Only the last burst's measures count.
                stretch = replace(stretch, anchor=None)
            copy = self._free_copy(saved)
            last = self._exact_burst(stretch, self._fields(copy))
            self._move_to(copy)
        return last

    def renew_anchor(self) -> None:
        x, anchor = self._state.x, self._new_anchor()
        windows = self._windows

        def copy(i: int) -> None:
            anchor[windows[i].index] = windows[i].read(x)

        run_tasks(copy, range(len(windows)), self._workers, self._tick)
        self._anchor = anchor

    def finish(self) -> None:
        pass

    def _checked_round(self, chunks: CheckedPass, steps: Sequence[Step]) -> Measures | None:
        """The round in one pass. None leaves the state as it was: no halo was wide enough."""
        stretch, copy = self._stretch(steps), self._free_copy(self.copy)
        chunks.solve(stretch, self._fields(copy), range(len(self._windows)), self._tick)
        if not chunks.mend(stretch, self._fields(copy), self._tick):
            return None
        self._move_to(copy)
        return chunks.measures[0]

    def _exact_burst(self, stretch: Stretch, targets: tuple[Array, ...]) -> Measures:
        # These go to the workers, which must not be sent the engine and its workspace.
        windows, halo = self._windows, stretch.exact_halo()

        def advance(i: int) -> Measures:
            window = windows[i]
            state, (found,) = stretch.run(window, window.grown(halo), window, len(targets))
            for target, values in zip(targets, state, strict=True):
                target[window.index] = values
            return found

        return Measures.of_chunks(
            run_tasks(advance, range(len(windows)), self._workers, self._tick)
        )

    def _stretch(self, steps: Sequence[Step]) -> Stretch:
        sources = (self._state.x, *self._state.y)
        return Stretch(self._problem, self._backend, sources, self._anchor, [Round(steps)])

    def _free_copy(self, saved: int | None) -> int:
        return next(i for i in range(_COPIES) if i not in (saved, self.copy))

    def _move_to(self, copy: int) -> None:
        x, *y = self._fields(copy)
        self.copy, self._state.x, self._state.y = copy, x, tuple(y)
