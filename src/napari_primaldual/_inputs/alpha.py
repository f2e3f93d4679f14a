"""Opacity is no measurement: it is set aside, and put back on the result."""

from typing import Any

import numpy as np


def split_alpha(data: Any, axis: int) -> tuple[Any, Any]:
    """The colours of a colour image, and its alpha or None."""
    if data.shape[axis] not in (2, 4):
        return data, None
    before = (slice(None),) * (axis % len(data.shape))
    return data[(*before, slice(-1))], data[(*before, slice(-1, None))]


def join_alpha(colours: Any, alpha: Any, axis: int) -> Any:
    if alpha is None:
        return colours
    return np.concatenate([colours, np.asarray(alpha, colours.dtype)], axis)
