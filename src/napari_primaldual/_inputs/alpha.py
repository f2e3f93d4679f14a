"""Opacity is no measurement: it is set aside, and put back on the result."""

from typing import Any

import numpy as np

from .stack import as_sliceable


def split_alpha(data: Any, axis: int) -> tuple[Any, Any]:
    """The colours of a colour image, and its alpha or None."""
    if data.shape[axis] not in (2, 4):
        return data, None
    data, before = as_sliceable(data), (slice(None),) * (axis % len(data.shape))
    return data[(*before, slice(-1))], data[(*before, slice(-1, None))]


def join_alpha(colours: Any, alpha: Any, axis: int) -> Any:
    """The colours may have been zoomed, or have lost a first axis of frames."""
    if alpha is None:
        return colours
    alpha = alpha[(0,) * (alpha.ndim - colours.ndim)]
    for other, (have, want) in enumerate(zip(alpha.shape, colours.shape, strict=True), -alpha.ndim):
        if other != axis and want > have:
            alpha = np.repeat(alpha, want // have, other)
    if isinstance(colours, np.ndarray):
        alpha = np.asarray(alpha)
    return np.concatenate([colours, alpha.astype(colours.dtype)], axis)
