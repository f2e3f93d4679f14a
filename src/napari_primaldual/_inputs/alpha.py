"""Opacity is no measurement: it is set aside, and put back on the result."""

import numpy as np

from .._convex.arrays import Array, Sliceable
from .stack import as_sliceable


def split_alpha(data: Sliceable, axis: int) -> tuple[Sliceable, Array | None]:
    """The colours of a colour image, and its alpha or None."""
    if data.shape[axis] not in (2, 4):
        return data, None
    array = as_sliceable(data)
    before = (slice(None),) * (axis % len(data.shape))
    return array[(*before, slice(-1))], array[(*before, slice(-1, None))]


def join_alpha(colours: Array, alpha: Array | None, axis: int) -> Array:
    """Put alpha back. The colours may have been zoomed, or have lost a first axis of frames."""
    if alpha is None:
        return colours
    alpha = alpha[(0,) * (alpha.ndim - colours.ndim)]
    for other, (have, want) in enumerate(zip(alpha.shape, colours.shape, strict=True), -alpha.ndim):
        if other != axis and want > have:
            alpha = np.repeat(alpha, want // have, other)
    if isinstance(colours, np.ndarray):
        alpha = np.asarray(alpha)
    return np.concatenate([colours, alpha.astype(colours.dtype)], axis)
