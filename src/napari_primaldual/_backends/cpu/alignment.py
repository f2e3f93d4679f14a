"""Arrays placed for the kernels' sake."""

from collections.abc import Callable
from itertools import count
from math import prod

import numpy as np
from numpy.typing import DTypeLike

from ..._convex.arrays import Array, Shape

_LINE_BYTES = 64
_PAGE_BYTES = 4096
_SMALL_BYTES = 2**14
"""A smaller array is left where it falls. Placing it would add over a quarter to its size."""
_LINES_APART = 11
"""From one array to the next. It is odd, so all 64 lines of a page get their turn."""
_turn = count()


def address_of(array: Array) -> int:
    return array.ctypes.data


def aligned_zeros(shape: Shape, dtype: DTypeLike) -> Array:
    return aligned(shape, dtype, np.zeros)


def aligned(
    shape: Shape, dtype: DTypeLike, make: Callable[[Shape, DTypeLike], Array] = np.empty
) -> Array:
    """An array that starts on a cache line, each array on another line of its page.

    A vector that straddles two lines costs two accesses, and arrays at the same place in their
    pages compete for the same cache sets.
    """
    size = prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALL_BYTES:
        return make(shape, dtype)
    raw = make((size + _PAGE_BYTES,), np.uint8)
    start = (next(_turn) * _LINES_APART * _LINE_BYTES - raw.ctypes.data) % _PAGE_BYTES
    return raw[start : start + size].view(dtype).reshape(shape)
