"""The tuned CPU path: vector kernels, blocked in time for the cache, on all cores."""

from collections.abc import Sequence
from dataclasses import dataclass
from math import prod

import numpy as np

from ..._convex.arrays import Array, DType, Shape
from ..._convex.pdhg import Step
from ..tracing.binding import Binding
from ..tracing.stages import Stage
from .alignment import address_of, aligned, aligned_zeros
from .llvm_codegen import row_kernel
from .threads import run_together
from .wavefront import YIELD, Cuts, sweep

_CACHE_BYTES = 600_000
"""What the rows of one wavefront should take, to stay in a core's second-level cache."""
_MIN_DEPTH = 4
"""Where rows are too long for that, this many passes still share each read from memory."""
_FEWEST_ROWS = 24
"""An axis before the last two holds the rows only if it is at least this long."""
_ROWS_PER_WEDGE_ROW = 5
"""A band has this many times the rows that it loses to wedges in a burst. Wedges are one fewer
than threads, so they are kept to a small share of the work."""
_BANDS_PER_THREAD = 4
"""Where bands need no wedges, more of them even out a thread that starts late."""
_WORK_PER_THREAD = 2_000_000
"""Operations on one pixel, summed over a call. With fewer, waking a thread does not pay."""


@dataclass
class Cpu:
    """The `Device` that keeps arrays in main memory, and runs LLVM kernels on so many threads."""

    threads: int
    name: str = "cpu"

    def zeros(self, shape: Shape, dtype: DType) -> Array:
        return aligned_zeros(shape, dtype)

    def empty(self, shape: Shape, dtype: DType) -> Array:
        return aligned(shape, dtype)

    def runner(self, bound: Binding) -> "_Runner":
        return _Runner(bound, self.threads)


def _row_axis(space: Shape) -> int:
    """Rows on the first axis suit the prefetcher, being contiguous, if there are enough."""
    for axis in range(-len(space), -2):
        if space[axis] >= _FEWEST_ROWS:
            return axis
    return -2


class _Runner:
    """The CPU's `Runner`. It keeps alive the arrays whose addresses its kernels are given."""

    def __init__(self, bound: Binding, threads: int) -> None:
        self._bound = bound
        self._threads = threads
        self._tables = (
            np.array(bound.addresses(address_of), np.intp),
            np.array(bound.lengths, np.intp),
            np.array(bound.scalars, bound.dtype),
        )
        self._addresses = tuple(map(address_of, self._tables))
        self._axis = _row_axis(bound.space)
        self._rows = bound.space[self._axis]
        self._pixels = prod(bound.space)
        self._row_bytes = bound.field_count * bound.dtype.itemsize * self._pixels // self._rows

    def run(self, stages: Sequence[Stage], steps: Sequence[Step]) -> None:
        self._sweep(stages, steps, np.zeros((1, 1)))

    def total(self, stage: Stage, step: Step) -> list[float]:
        # Summed by row first, so that the totals do not depend on the number of threads.
        n_sums = len(stage.sums)
        by_row = np.zeros((self._rows, n_sums + len(stage.maxima)))
        sums, maxima = by_row[:, :n_sums], by_row[:, n_sums:]
        maxima[...] = -np.inf
        self._sweep([stage], [step], by_row)
        return [*sums.sum(axis=0).tolist(), *maxima.max(axis=0).tolist()]

    def _sweep(self, stages: Sequence[Stage], steps: Sequence[Step], totals: Array) -> None:
        """Run the stages for each step. Each row reduces into its own row of `totals`."""
        dtype = self._bound.dtype
        kernels = np.array(
            [row_kernel(stage, dtype, self._axis).address for stage in stages], np.intp
        )
        table = np.array(steps, dtype).view(np.uint8)
        threads, cuts = self._share_out(stages, len(steps))
        counters = np.zeros(2, np.intp)
        run_together(
            lambda: sweep(kernels, table, self._addresses, totals, cuts, counters, YIELD), threads
        )

    def _share_out(self, stages: Sequence[Stage], n_steps: int) -> tuple[int, Cuts]:
        """How many threads pay, and how the rows and the steps are cut up for them."""
        reach = max(stage.reach[self._axis] for stage in stages) if len(stages) > 1 else 0
        depth = max(_MIN_DEPTH, _CACHE_BYTES // (max(reach, 1) * self._row_bytes))
        # A band loses `reach` rows at both ends with each pass, and must last a whole iteration.
        loss = max(1, 2 * reach * len(stages))
        work = self._pixels * n_steps * sum(len(stage.nodes) for stage in stages)
        threads = max(1, min(self._threads, work // _WORK_PER_THREAD, self._rows // loss))
        bands = threads
        burst = n_steps
        if threads > 1 and reach:
            burst = max(1, self._rows // (_ROWS_PER_WEDGE_ROW * threads * loss))
        elif threads > 1:
            bands = min(_BANDS_PER_THREAD * threads, self._rows)
        return threads, (self._rows, bands, burst, reach, depth)
