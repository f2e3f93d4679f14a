"""Iterations on chunks that give the whole image's iterates.

An iteration moves information by its reach. So k iterations on a chunk with a halo of k reaches
leave the chunk itself exact, and the next burst starts from the state of all chunks.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._backends.cpu.alignment import aligned_zeros
from .._backends.dispatch import Backend
from .._backends.halo import iteration_reach
from .._convex.arrays import Array, Shape
from .._convex.fields import map_fields
from .._convex.pdhg import Step, Sums
from .._convex.problem import Saddle
from .._solver.iterate import State
from .._solver.window import Window
from .scratch_arrays import Stored

_COPIES = 3
"""A burst writes to neither the copy that it reads nor the one that the checkpoint names."""


class ChunkedEngine:
    def __init__(
        self,
        problem: Saddle,
        state: State,
        backend: Backend,
        halo: Shape,
        collect: Callable[[Callable[[Window], Any], Shape], list[Any]],
        fields: Callable[[int], tuple[Array, ...]],
        copy: int | None,
    ) -> None:
        """`fields(i)` is copy i of x and y, and `copy` the one that `state` is, if any."""
        self.name, self.copy = backend.name, copy
        self._problem, self._state, self._backend = problem, state, backend
        self._collect, self._fields = collect, fields
        self._reach, self._margin = iteration_reach(problem)
        self._space = problem.start.shape[-problem.ndim :]
        room = (np.array(halo) - self._margin) // np.maximum(self._reach, 1)
        self._burst = max(1, int(room.min()))

    def round(self, steps: Sequence[Step]) -> Sums:
        saved = self.copy
        for part in np.array_split(np.arange(len(steps)), -(-len(steps) // self._burst)):
            self.copy = next(i for i in range(_COPIES) if i not in (saved, self.copy))
            sums = self._advance([steps[i] for i in part], self._fields(self.copy))
        return sums

    def finish(self) -> None:
        pass

    def _advance(self, steps: Sequence[Step], targets: tuple[Array, ...]) -> Sums:
        problem, backend, state = self._problem, self._backend, self._state
        sources = (state.x, *state.y)
        halo = len(steps) * self._reach + self._margin

        def advance(window: Window) -> Sums:
            outer = window.grown(halo)
            inside = window.within(outer)
            dtype = problem.start.dtype

            def load(field: Array) -> Array:
                if isinstance(field, Stored):  # What is read from disk is a copy already.
                    return np.ascontiguousarray(outer.read(field), dtype)
                values = aligned_zeros(field.shape[: -problem.ndim] + outer.shape, dtype)
                values[...] = outer.read(field)
                return values

            shapes = tuple(s[: -problem.ndim] + outer.shape for s in problem.dual_shapes)
            piece = replace(map_fields(load, problem), dual_shapes=shapes)
            x, *y = map(load, sources)
            y = y or [aligned_zeros(shape, dtype) for shape in shapes]
            counted = aligned_zeros(outer.shape, dtype)
            counted[inside] = 1
            engine = backend.engine(piece, x, y, counted)
            sums = engine.round(steps)
            engine.finish()
            for target, values in zip(targets, (x, *y), strict=True):
                target[window.index] = values[inside]
            return sums

        sums = self._collect(advance, self._space)
        state.x, state.y = targets[0], targets[1:]
        return Sums(*np.sum(sums, axis=0).tolist())
