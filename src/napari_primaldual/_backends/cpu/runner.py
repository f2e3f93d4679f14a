"""The tuned CPU path: vector kernels, blocked in time for the cache, on all cores."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod
from typing import Any

import numpy as np

from ..._convex.arrays import Array
from ..._convex.pdhg import Step
from ..tracing.binding import Binding
from ..tracing.stages import Stage
from .alignment import address_of, aligned, aligned_zeros
from .llvm_codegen import row_kernel
from .threads import run_together
from .wavefront import YIELD, sweep

_CACHE_BYTES = 600_000
"""What the rows of one wavefront should take, to stay in a core's second-level cache."""
_MIN_DEPTH = 4
"""Where rows are too long for that, this many passes still share each read from memory."""
_FEWEST_ROWS = 24
_WORK_PER_THREAD = 2_000_000
"""Operations on one pixel, summed over a call. With fewer, waking a thread does not pay."""


@dataclass
class Cpu:
    threads: int
    name: str = "cpu"

    def zeros(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return aligned_zeros(shape, dtype)

    def empty(self, shape: tuple[int, ...], dtype: Any) -> Array:
        return aligned(shape, dtype)

    def runner(self, bound: Binding) -> "_Runner":
        return _Runner(bound, self.threads)


class _Runner:
    def __init__(self, bound: Binding, threads: int) -> None:
        self._bound, self._threads = bound, threads
        self._tables = (
            np.array(bound.addresses(address_of), np.intp),
            np.array(bound.lengths, np.intp),
            np.array(bound.scalars, bound.dtype),
        )
        self._addresses = tuple(map(address_of, self._tables))
        # Rows on the first axis suit the prefetcher, being contiguous, if there are enough.
        long_enough = (a for a in range(-len(bound.space), -2) if bound.space[a] >= _FEWEST_ROWS)
        self._axis = next(long_enough, -2)
        self._rows, self._pixels = bound.space[self._axis], prod(bound.space)
        self._row_bytes = bound.field_count * bound.dtype.itemsize * self._pixels // self._rows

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
        kernels = np.array(
            [row_kernel(stage, dtype, self._axis).address for stage in stages], np.intp
        )
        table = np.array(steps, dtype).view(np.uint8)
        reach = max(stage.reach[self._axis] for stage in stages) if len(stages) > 1 else 0
        depth = max(_MIN_DEPTH, _CACHE_BYTES // (max(reach, 1) * self._row_bytes))
        # A band loses `reach` rows at both ends with each pass, and must last a whole iteration.
        loss = max(1, 2 * reach * len(stages))
        work = self._pixels * len(steps) * sum(len(stage.nodes) for stage in stages)
        count = max(1, min(self._threads, work // _WORK_PER_THREAD, self._rows // loss))
        # Wedges are one fewer than threads, so they are kept to a small share of the work.
        burst = max(1, self._rows // (5 * count * loss)) if count > 1 and reach else len(steps)
        # Where bands need no wedges, more of them even out a thread that starts late.
        bands = count if reach or count == 1 else min(4 * count, self._rows)
        cuts, counters = (self._rows, bands, burst, reach, depth), np.zeros(2, np.intp)
        run_together(
            lambda: sweep(kernels, table, self._addresses, sums, cuts, counters, YIELD), count
        )
