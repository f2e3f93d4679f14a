"""Mirroring at the border, and its adjoint."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Array
from ..stencil import along

Widths = Sequence[tuple[int, int]]
"""How much to add before and after each of the last axes."""


def mirror(x: Array, widths: Widths) -> Array:
    """x, continued past its borders by its mirror image."""
    if not np.any(widths):
        return x
    return np.pad(x, [(0, 0)] * (x.ndim - len(widths)) + list(widths), "symmetric")


def fold(y: Array, widths: Widths) -> Array:
    """The adjoint of `mirror`: each added value goes back to where it came from. Changes `y`."""
    for axis, (before, after) in enumerate(widths, -len(widths)):
        length = y.shape[axis] - before - after
        for width in (after, before):
            # A border that is wider than the image is folded one image's length at a time.
            while width:
                part = (width - 1) % length + 1
                kept = y[along(axis, slice(-part))]
                edge = y[along(axis, slice(None, -part - 1, -1))]
                kept[along(axis, slice(-part, None))] += edge
                y, width = kept, width - part
            y = y[along(axis, slice(None, None, -1))]
    return y
