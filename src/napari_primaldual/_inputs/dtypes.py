"""Conversion back to the type of the input."""

from typing import Any

import numpy as np


def cast(data: Any, dtype: np.dtype[Any]) -> Any:
    """Convert with rounding and saturation."""
    if dtype.kind in "iu" and data.dtype.kind == "f":
        limits = np.iinfo(dtype)
        # The largest 32-bit integer has no float32, and would round up and wrap.
        high = min(limits.max, np.nextafter(data.dtype.type(limits.max + 1), data.dtype.type(0)))
        data = np.rint(data).clip(limits.min, high)
    return data.astype(dtype, copy=False)
