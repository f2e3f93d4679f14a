"""The order in which row kernels run: several iterations in one pass down the image.

Each pass (a half-step) trails the one before it by the stencil's reach, so a row is worked on many
times while it is in the cache. Any such order gives the very iterates of whole-image passes.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numba
import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numba.extending import intrinsic
from numpy.typing import NDArray

from .simd import ROW_KERNEL


class Region(NamedTuple):
    """Pass p covers the rows from `top + p * top_slope` up to `bottom + p * bottom_slope`."""

    top: int
    top_slope: int
    bottom: int
    bottom_slope: int


def split_rows(rows: int, bands: int, reach: int) -> tuple[list[Region], list[Region]]:
    """Bands that narrow with each pass, and so are independent, then the wedges between them."""
    cuts = [rows * i // bands for i in range(bands + 1)]
    narrowing = [
        Region(cuts[i], reach * (i > 0), cuts[i + 1], -reach * (i < bands - 1))
        for i in range(bands)
    ]
    return narrowing, [Region(cut, -reach, cut, reach) for cut in cuts[1:-1]]


@intrinsic
def _call(typing: Any, address: Any, row: Any, a: Any, b: Any, c: Any, d: Any, e: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(ir.VoidType(), [cgutils.intp_t] * len(ROW_KERNEL.args))
        builder.call(builder.inttoptr(args[0], kind.as_pointer()), args[1:])
        return context.get_dummy_value()

    return numba.void(numba.intp, *ROW_KERNEL.args), emit


def _compiled(function: Callable[..., None]) -> Callable[..., None]:
    # Serial and without the GIL, under our own threads: Numba's workqueue layer aborts the
    # process when two threads enter parallel code.
    try:
        return numba.njit(nogil=True, cache=True)(function)
    except RuntimeError:  # No folder can be written to.
        return numba.njit(nogil=True)(function)


@_compiled
def sweep(
    kernels: NDArray[np.intp],
    steps: NDArray[np.uint8],
    tables: tuple[int, int, int],
    sums: NDArray[np.float64],
    region: tuple[int, int, int, int],
    reach: int,
    depth: int,
) -> None:
    """Run every kernel for each row of `steps` (as bytes) on a region, `depth` passes at a time."""
    fields, shape, scalars = tables
    top, top_slope, bottom, bottom_slope = region
    passes = len(steps) * len(kernels)
    for first in range(0, passes, depth):
        last = min(first + depth, passes)
        end = bottom + max(bottom_slope, 0) * last + reach * depth
        for front in range(top + min(top_slope, 0) * last, end):
            iteration, stage = divmod(first, len(kernels))
            for p in range(first, last):
                row = front - (p - first) * reach
                if top + p * top_slope <= row < bottom + p * bottom_slope:
                    step = steps.ctypes.data + iteration * steps.strides[0]
                    total = sums.ctypes.data + row * sums.strides[0]
                    _call(kernels[stage], row, fields, shape, scalars, step, total)
                stage += 1
                if stage == len(kernels):
                    iteration, stage = iteration + 1, 0
