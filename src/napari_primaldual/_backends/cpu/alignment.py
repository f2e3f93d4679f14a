"""Arrays placed for the kernels' sake."""

from itertools import count
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LINE, _PAGE = 64, 4096
_SMALL = 2**14
_turn = count()


def address_of(array: NDArray[Any]) -> int:
    return array.ctypes.data


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    return aligned(shape, dtype, np.zeros)


def aligned(shape: tuple[int, ...], dtype: DTypeLike, make: Any = np.empty) -> NDArray[Any]:
    """An array that starts on a cache line, each array on another line of its page.

    A vector that straddles two lines costs two accesses, and arrays at the same place in their
    pages compete for the same cache sets.
    """
    size = prod(shape) * np.dtype(dtype).itemsize
    if size < _SMALL:
        return make(shape, dtype)
    raw: NDArray[np.uint8] = make(size + _PAGE, np.uint8)
    start = (next(_turn) * 11 * _LINE - raw.ctypes.data) % _PAGE
    return raw[start : start + size].view(dtype).reshape(shape)
