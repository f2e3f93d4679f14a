"""Iterations on chunks that give the whole image's iterates.

An iteration moves information by its reach. So k iterations on a chunk with a halo of k reaches
leave the chunk itself exact, and the next burst starts from the state of all chunks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._backends.cpu.alignment import aligned_zeros
from .._backends.dispatch import Backend
from .._backends.halo import iteration_reach
from .._convex.arrays import Array, DType, Field, Shape, ceil_div
from .._convex.fields import map_fields
from .._convex.pdhg import Step, Sums
from .._convex.problem import Saddle
from .._solver.iterate import State
from .._solver.window import Window
from .scratch_arrays import Stored

_COPIES = 3
"""A burst writes to neither the copy that it reads nor the one that the checkpoint names."""


class ChunkedEngine:
    """The `Engine` that takes a round in bursts, each one pass over all chunks."""

    def __init__(
        self,
        problem: Saddle,
        state: State,
        backend: Backend,
        halo: Shape,
        collect: Callable[[Callable[[Window], Sums], Shape], list[Sums]],
        fields: Callable[[int], tuple[Array, ...]],
        copy: int | None,
    ) -> None:
        """`fields(i)` is copy i of x and y, and `copy` the one that `state` is, if any."""
        self.name: str = backend.name
        self.copy = copy
        self._problem = problem
        self._state = state
        self._backend = backend
        self._collect = collect
        self._fields = fields
        self._reach, self._margin = iteration_reach(problem)
        self._space = problem.start.shape[-problem.ndim :]
        room = (np.array(halo) - self._margin) // np.maximum(self._reach, 1)
        self._burst = max(1, int(room.min()))

    def round(self, steps: Sequence[Step]) -> Sums:
        saved = self.copy
        n_bursts = ceil_div(len(steps), self._burst)
        for part in np.array_split(np.arange(len(steps)), n_bursts):
            self.copy = next(i for i in range(_COPIES) if i not in (saved, self.copy))
            sums = self._advance([steps[i] for i in part], self._fields(self.copy))
        return sums

    def finish(self) -> None:
        pass

    def _advance(self, steps: Sequence[Step], targets: tuple[Array, ...]) -> Sums:
        """One burst, from the state into `targets`, which then become the state."""
        # These go to the workers, which must not be sent the engine and its workspace.
        problem = self._problem
        backend = self._backend
        sources = (self._state.x, *self._state.y)
        halo = len(steps) * self._reach + self._margin

        def advance(window: Window) -> Sums:
            outer = window.grown(halo)
            inside = window.within(outer)
            piece, x, y = _load_chunk(problem, sources, outer)
            counted = aligned_zeros(outer.shape, x.dtype)
            counted[inside] = 1
            engine = backend.engine(piece, x, y, counted)
            sums = engine.round(steps)
            engine.finish()
            for target, values in zip(targets, (x, *y), strict=True):
                target[window.index] = values[inside]
            return sums

        sums = self._collect(advance, self._space)
        self._state.x, self._state.y = targets[0], targets[1:]
        return Sums(*np.sum(sums, axis=0).tolist())


def _load_chunk(
    problem: Saddle, sources: Sequence[Field], window: Window
) -> tuple[Saddle, Array, list[Array]]:
    """The problem, x and y in a window. `sources` is x and then y, which is zero if left out."""
    dtype = problem.start.dtype
    shapes = tuple(shape[: -problem.ndim] + window.shape for shape in problem.dual_shapes)
    piece = map_fields(lambda field: _copy_of(field, window, dtype), problem)
    x, *y = (_copy_of(field, window, dtype) for field in sources)
    if not y:
        y = [aligned_zeros(shape, dtype) for shape in shapes]
    return replace(piece, dual_shapes=shapes), x, y


def _copy_of(field: Field, window: Window, dtype: DType) -> Array:
    """A field's values in a window, in contiguous memory that may be written to."""
    if isinstance(field, Stored):  # What is read from disk is a copy already.
        return np.ascontiguousarray(window.read(field), dtype)
    values = aligned_zeros(field.shape[: -len(window.shape)] + window.shape, dtype)
    values[...] = window.read(field)
    return values
