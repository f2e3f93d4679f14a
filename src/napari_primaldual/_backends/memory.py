"""Arrays placed for the kernels' sake."""

from itertools import count
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

_LINE, _PAGE = 64, 4096
_turn = count()


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike) -> NDArray[Any]:
    """Zeros that start on a cache line, each array on another line of its page.

    A vector that straddles two lines costs two accesses, and arrays at the same place in their
    pages compete for the same cache sets.
    """
    size = prod(shape) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _PAGE, np.uint8)
    start = (next(_turn) * 11 * _LINE - raw.ctypes.data) % _PAGE
    return raw[start : start + size].view(dtype).reshape(shape)
