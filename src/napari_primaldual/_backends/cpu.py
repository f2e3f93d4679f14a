"""The tuned CPU path: vector kernels, blocked in time for the cache, on all cores."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from .._convex.grid import Array
from .binding import Binding
from .formulas import Step
from .memory import aligned_zeros
from .program import Stage
from .simd import row_kernel
from .sweep import Region, split_rows, sweep
from .threads import run_all

_CACHE_BYTES = 600_000
"""What the rows of one wavefront should take, to stay in a core's second-level cache."""
_MIN_DEPTH = 8
"""Where rows are too long for that, this many passes still share each read from memory."""
_WORK_PER_THREAD = 2_000_000
"""Operations on one pixel, summed over a call. With fewer, waking a thread does not pay."""


@dataclass
class Cpu:
    threads: int
    name: str = "cpu"

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return aligned_zeros(shape, dtype)

    def runner(self, bound: Binding) -> "_Runner":
        return _Runner(bound, self.threads)


class _Runner:
    def __init__(self, bound: Binding, threads: int) -> None:
        self._bound, self._threads = bound, threads
        self._tables = (
            np.array([field.ctypes.data for field in bound.fields], np.intp),
            np.array(bound.lengths, np.intp),
            np.array(bound.scalars, bound.dtype),
        )
        self._addresses = tuple(table.ctypes.data for table in self._tables)
        self._rows, self._pixels = bound.space[-2], prod(bound.space)
        self._row_bytes = len(bound.fields) * bound.dtype.itemsize * self._pixels // self._rows

    def run(self, stages: Sequence[Stage], steps: Sequence[Step]) -> None:
        self._sweep(stages, steps, np.zeros((1, 1)))

    def total(self, stage: Stage, step: Step) -> list[float]:
        # Summed by row first, so that the totals do not depend on the number of threads.
        sums = np.zeros((self._rows, len(stage.sums)))
        self._sweep([stage], [step], sums)
        totals: list[float] = sums.sum(axis=0).tolist()
        return totals

    def _sweep(self, stages: Sequence[Stage], steps: Sequence[Step], sums: Array) -> None:
        dtype = self._bound.dtype
        kernels = np.array([row_kernel(stage, dtype).address for stage in stages], np.intp)
        table = np.array(steps, dtype).view(np.uint8)
        reach = max(stage.reach[-2] for stage in stages) if len(stages) > 1 else 0
        depth = max(_MIN_DEPTH, _CACHE_BYTES // (max(reach, 1) * self._row_bytes))
        # A band loses `reach` rows at both ends with each pass, and must last a whole iteration.
        loss = max(1, 2 * reach * len(stages))
        work = self._pixels * len(steps) * sum(len(stage.nodes) for stage in stages)
        count = max(1, min(self._threads, work // _WORK_PER_THREAD, self._rows // loss))
        bands, wedges = split_rows(self._rows, count, reach)
        # Wedges are one fewer than threads, so they are kept to a small share of the work.
        burst = max(1, self._rows // (3 * count * loss)) if wedges else len(steps)
        for part in np.array_split(table, -(-len(steps) // burst)):

            def work_on(region: Region, part: Array = part) -> None:
                sweep(kernels, part, self._addresses, sums, tuple(region), reach, depth)

            run_all(work_on, bands)
            run_all(work_on, wedges if reach else [])
