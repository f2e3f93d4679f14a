"""The tuned CPU path: traced kernels, blocked in time for the cache, on all cores."""

from collections.abc import Sequence
from math import prod

import numpy as np

from .._convex.grid import Array
from .._convex.problem import Saddle
from .formulas import Step, Sums
from .memory import aligned_zeros
from .program import Binding, NotFusableError, Stage
from .simd import row_kernel
from .sweep import Region, split_rows, sweep
from .threads import run_all

_CACHE_BYTES = 600_000
"""What the rows of one wavefront should take, to stay in a core's second-level cache."""
_MIN_DEPTH = 8
"""Where rows are too long for that, this many passes still share each read from memory."""
_PIXELS_PER_THREAD = 30_000
"""With fewer, waking a thread costs more than it saves."""


class FusedEngine:
    name = "cpu"

    def __init__(self, problem: Saddle, x: Array, y: Sequence[Array], threads: int) -> None:
        if problem.ndim < 2:
            raise NotFusableError("a problem with fewer than two spatial axes")
        self._bound = bound = Binding(problem, x, aligned_zeros(x.shape, x.dtype), y)
        self._dtype = x.dtype
        self._tables = (
            np.array([field.ctypes.data for field in bound.fields], np.intp),
            np.array(bound.space, np.intp),
            np.array(bound.scalars, x.dtype),
        )
        self._iteration = self._addresses(bound.program.iteration)
        self._measure = self._addresses([bound.program.measure])
        self._rows, pixels = bound.space[-2], prod(bound.space)
        self._sums = np.zeros((self._rows, len(Sums._fields)))
        self._reach = max(1, *(stage.reach[-2] for stage in bound.program.iteration))
        front_bytes = self._reach * len(bound.fields) * x.itemsize * pixels // self._rows
        self._depth = max(_MIN_DEPTH, _CACHE_BYTES // front_bytes)
        # A band loses `reach` rows at both ends with each pass, and must last a whole iteration.
        self._loss = 2 * self._reach * len(self._iteration)
        self._bands = max(1, min(threads, pixels // _PIXELS_PER_THREAD, self._rows // self._loss))

    def advance(self, steps: Sequence[Step]) -> None:
        bands, wedges = split_rows(self._rows, self._bands, self._reach)
        # Wedges are one fewer than threads, so they are kept to a small share of the work.
        burst = max(1, self._rows // (3 * self._bands * self._loss)) if wedges else len(steps)
        for part in np.array_split(np.array(steps, self._dtype), -(-len(steps) // burst)):
            self._run(self._iteration, part, bands)
            self._run(self._iteration, part, wedges)

    def measure(self, step: Step) -> Sums:
        # Summed by row first, so that the totals do not depend on the number of threads.
        self._sums[...] = 0
        bands, _ = split_rows(self._rows, self._bands, 0)
        self._run(self._measure, np.array([step], self._dtype), bands)
        return Sums(*self._sums.sum(axis=0).tolist())

    def _addresses(self, stages: Sequence[Stage]) -> Array:
        return np.array([row_kernel(stage, self._dtype).address for stage in stages], np.intp)

    def _run(self, kernels: Array, steps: Array, regions: Sequence[Region]) -> None:
        tables = tuple(table.ctypes.data for table in self._tables)
        common = (kernels, steps.view(np.uint8), tables, self._sums)
        run_all(lambda region: sweep(*common, tuple(region), self._reach, self._depth), regions)
