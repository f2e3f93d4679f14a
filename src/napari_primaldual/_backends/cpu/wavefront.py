"""The order in which row kernels run: several iterations in one pass down the image.

Each pass (a half-step) trails the one before it by the stencil's reach, so a row is worked on many
times while it is in the cache. Any such order gives the very iterates of whole-image passes.

For several threads the rows are cut into bands that narrow with each pass, and so are independent.
The wedges between them follow, and then the next burst of iterations. Threads take these pieces
in turn from one counter, so any number of them, even one, gets through the work. A piece is taken
only once it can start, so a thread that loses its core while it waits holds nobody up.
"""

import ctypes
import sys
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeAlias

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.base import BaseContext
from numba.core.typing import Context, Signature
from numba.extending import intrinsic
from numpy.typing import NDArray

from .kernel_cache import compiled

Intrinsic: TypeAlias = tuple[
    Signature, Callable[[BaseContext, ir.IRBuilder, Signature, Sequence[ir.Value]], ir.Value]
]
"""What defines a Numba intrinsic: its signature, and the function that writes its code."""
Cuts: TypeAlias = tuple[int, int, int, int, int]
"""The rows, the bands, the steps in a burst, the reach, and the passes in a wavefront.

It is a plain tuple, which Numba's dispatcher types fastest.
"""

if sys.platform == "win32":
    _yield = ctypes.windll.kernel32.SwitchToThread
else:
    _yield = ctypes.CDLL(None).sched_yield
YIELD = ctypes.cast(_yield, ctypes.c_void_p).value
"""The address of the function with which a waiting thread offers its core to another."""
_PATIENCE = 5_000
"""Looks at the counters before that. On a busy machine the core does not come back for
milliseconds, and most waits are far shorter."""


@intrinsic
def _call(typing: Context, address: types.Type, arguments: types.BaseTuple) -> Intrinsic:
    """Call the C function at `address` with a tuple of integers."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        values = cgutils.unpack_tuple(builder, args[1], len(arguments))
        kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t] * len(values))
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), values)
        return context.get_dummy_value()

    return numba.void(numba.intp, arguments), emit


@intrinsic
def _add(typing: Context, address: types.Type, amount: types.Type) -> Intrinsic:
    """Add to a counter atomically, and give its earlier value."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        counter = builder.inttoptr(args[0], cgutils.intp_t.as_pointer())
        return builder.atomic_rmw("add", counter, args[1], "seq_cst")

    return numba.intp(numba.intp, numba.intp), emit


@intrinsic
def _take(typing: Context, address: types.Type, work_item: types.Type) -> Intrinsic:
    """Move a counter on by one if it still stands at `work_item`, and tell whether it did."""

    def emit(
        context: BaseContext, builder: ir.IRBuilder, signature: Signature, args: Sequence[ir.Value]
    ) -> ir.Value:
        counter = builder.inttoptr(args[0], cgutils.intp_t.as_pointer())
        following = builder.add(args[1], cgutils.intp_t(1))
        return builder.extract_value(builder.cmpxchg(counter, args[1], following, "seq_cst"), 1)

    return numba.boolean(numba.intp, numba.intp), emit


@numba.njit(inline="always")
def _piece_rows(piece: int, rows: int, bands: int, reach: int) -> tuple[int, int, int, int]:
    """The top row, its move with each pass, and the same for the row after the bottom one.

    The first pieces are the bands, which narrow except at a border. The others are the
    wedges, which widen from nothing between two bands.
    """
    if piece >= bands:
        seam = rows * (piece - bands + 1) // bands
        return seam, -reach, seam, reach
    top_slope = reach if piece > 0 else 0
    bottom_slope = -reach if piece < bands - 1 else 0
    return rows * piece // bands, top_slope, rows * (piece + 1) // bands, bottom_slope


# Serial and without the GIL, under our own threads: Numba's workqueue layer aborts the process
# when two threads enter parallel code.
@partial(compiled, partial(numba.njit, nogil=True))
def sweep(
    kernels: NDArray[np.intp],
    steps: NDArray[np.uint8],
    tables: tuple[int, int, int],
    totals: NDArray[np.float64],
    cuts: Cuts,
    counters: NDArray[np.intp],
    pause: int,
) -> None:
    """Run every kernel for each row of `steps` (as bytes), and return when all that is done.

    `tables` holds the addresses of the fields' addresses, the lengths and the scalars. `counters`
    counts the pieces that were taken, and those that are finished. `pause` is `YIELD`.
    """
    fields, lengths, scalars = tables
    rows, bands, burst, reach, depth = cuts
    pieces = 2 * bands - 1
    count = pieces * -(-len(steps) // burst)
    taken = np.intp(counters.ctypes.data)
    finished = taken + counters.strides[0]
    looks = 0
    while True:
        work_item = _add(taken, 0)
        turn, piece = divmod(work_item, pieces)
        # A band waits for all of the burst before, and a wedge also for the bands of its own.
        awaited = turn * pieces
        if piece >= bands:
            awaited += bands
        if _add(finished, 0) < awaited:
            looks += 1
            if looks > _PATIENCE:
                _call(pause, ())
            continue
        if work_item == count:
            return
        if not _take(taken, work_item):
            continue
        looks = 0
        top, top_slope, bottom, bottom_slope = _piece_rows(piece, rows, bands, reach)
        passes = min(burst, len(steps) - turn * burst) * len(kernels)
        for first in range(0, passes, depth):
            last = min(first + depth, passes)
            end = bottom + max(bottom_slope, 0) * last + reach * depth
            for front in range(top + min(top_slope, 0) * last, end):
                iteration, stage = divmod(first, len(kernels))
                for p in range(first, last):
                    row = front - (p - first) * reach
                    if top + p * top_slope <= row < bottom + p * bottom_slope:
                        step = (
                            np.intp(steps.ctypes.data)
                            + (turn * burst + iteration) * steps.strides[0]
                        )
                        total = np.intp(totals.ctypes.data) + row * totals.strides[0]
                        _call(kernels[stage], (row, fields, lengths, scalars, step, total))
                    stage += 1
                    if stage == len(kernels):
                        iteration += 1
                        stage = 0
        _add(finished, 1)
