"""Iterations on chunks that give the whole image's iterates.

An iteration moves information by its reach. So k iterations on a chunk with a halo of k reaches
leave the chunk itself exact, and the next burst starts from the state of all chunks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol, TypeVar

import numpy as np

from .._backends.cpu.alignment import aligned_zeros
from .._backends.dispatch import Backend
from .._backends.halo import iteration_reach
from .._convex.arrays import Array, DType, Field, Shape, ceil_div
from .._convex.fields import map_fields
from .._convex.measures import Measures
from .._convex.pdhg import Step
from .._convex.problem import Saddle
from .._solver.iterate import State
from .._solver.window import Window
from .scratch_arrays import Stored

_COPIES = 3
"""A burst writes to neither the copy that it reads nor the one that the checkpoint names."""
_Answer = TypeVar("_Answer")


class _Collect(Protocol):
    def __call__(self, look: Callable[[Window], _Answer], space: Shape) -> list[_Answer]: ...


class ChunkedEngine:
    """The `Engine` that takes a round in bursts, each one pass over all chunks."""

    def __init__(
        self,
        problem: Saddle,
        state: State,
        backend: Backend,
        halo: Shape,
        collect: _Collect,
        fields: Callable[[int], tuple[Array, ...]],
        copy: int | None,
        anchor: Array | None,
        new_anchor: Callable[[], Array],
    ) -> None:
        """`fields(i)` is copy i of x and y, and `copy` the one that `state` is, if any.

        `new_anchor` gives a field for the next anchor, which leaves the present one as it is.
        """
        self.name: str = backend.name
        self.copy = copy
        self._problem = problem
        self._state = state
        self._backend = backend
        self._collect = collect
        self._fields = fields
        self._anchor = anchor
        self._new_anchor = new_anchor
        self._reach, self._margin = iteration_reach(problem)
        self._space = problem.start.shape[-problem.ndim :]
        room = (np.array(halo) - self._margin) // np.maximum(self._reach, 1)
        self._burst = max(1, int(room.min()))

    def round(self, steps: Sequence[Step]) -> Measures:
        saved = self.copy
        n_bursts = ceil_div(len(steps), self._burst)
        for part in np.array_split(np.arange(len(steps)), n_bursts):
            self.copy = next(i for i in range(_COPIES) if i not in (saved, self.copy))
            last = part[-1] == len(steps) - 1
            found = self._advance([steps[i] for i in part], self._fields(self.copy), last)
        return found

    def renew_anchor(self) -> None:
        x, anchor = self._state.x, self._new_anchor()

        def copy(window: Window) -> None:
            anchor[window.index] = window.read(x)

        self._collect(copy, self._space)
        self._anchor = anchor

    def finish(self) -> None:
        pass

    def _advance(
        self, steps: Sequence[Step], targets: tuple[Array, ...], measured: bool
    ) -> Measures:
        """One burst, from the state into `targets`, which then become the state.

        Only a burst that is `measured` reads the anchor.
        """
        # These go to the workers, which must not be sent the engine and its workspace.
        problem = self._problem
        backend = self._backend
        sources = (self._state.x, *self._state.y)
        anchor = self._anchor if measured else None
        halo = len(steps) * self._reach + self._margin

        def advance(window: Window) -> Measures:
            outer = window.grown(halo)
            inside = window.within(outer)
            piece, x, y = _load_chunk(problem, sources, outer)
            counted = aligned_zeros(outer.shape, x.dtype)
            counted[inside] = 1
            earlier = None if anchor is None else _copy_of(anchor, outer, x.dtype)
            engine = backend.engine(piece, x, y, earlier, counted)
            found = engine.round(steps)
            engine.finish()
            for target, values in zip(targets, (x, *y), strict=True):
                target[window.index] = values[inside]
            return found

        chunks = self._collect(advance, self._space)
        self._state.x, self._state.y = targets[0], targets[1:]
        return Measures.of_chunks(chunks)


def _load_chunk(
    problem: Saddle, sources: Sequence[Field], window: Window
) -> tuple[Saddle, Array, list[Array]]:
    """The problem, x and y in a window. `sources` is x and then y, which is zero if left out."""
    dtype = problem.start.dtype
    shapes = tuple(shape[: -problem.ndim] + window.shape for shape in problem.dual_shapes)
    g, blocks = map_fields(lambda f: _copy_of(f, window, dtype), (problem.g, problem.blocks))
    x, *y = (_copy_of(field, window, dtype) for field in sources)
    if not y:
        y = [aligned_zeros(shape, dtype) for shape in shapes]
    result = problem.result.seen_from(window.starts)
    return replace(problem, g=g, blocks=blocks, start=x, dual_shapes=shapes, result=result), x, y


def _copy_of(field: Field, window: Window, dtype: DType) -> Array:
    """A field's values in a window, in contiguous memory that may be written to."""
    if isinstance(field, Stored):  # What is read from disk is a copy already.
        return np.ascontiguousarray(window.read(field), dtype)
    values = aligned_zeros(field.shape[: -len(window.shape)] + window.shape, dtype)
    values[...] = window.read(field)
    return values
