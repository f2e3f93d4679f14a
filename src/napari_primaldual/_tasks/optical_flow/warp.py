"""Reads an image where a flow points."""

from collections.abc import Sequence

import numpy as np

from ..._backends.dispatch import Backend
from ..._convex.arrays import Array
from ..._convex.filters import sample
from ..._convex.stencil import Table, position
from ..._solver.window import Window

_WIDEST_BORDER = 1 / 12
"""Of an axis, so that thin stacks and coarse levels keep most of their pixels."""


def warped(
    backend: Backend,
    image: Array,
    flow: Array,
    window: Window,
    steps: Sequence[float],
    cubic: bool = True,
    border: float = 0.0,
) -> tuple[Array, Array]:
    """image[x + flow[x] / steps] in a window, and 1 where that is inside the image, else 0.

    The 1 fades within `border` of an edge, in the flow's units, where the flow runs to or from
    that edge: a filter has seen different surroundings at its two ends.
    """
    ndim, here = len(steps), window.read(flow)
    source = window
    if window.shape != window.space:  # Only as much is read as the flow reaches.
        low, high = (
            pick(here[:ndim].reshape(ndim, -1), axis=1).tolist() for pick in (np.min, np.max)
        )
        starts = np.floor(np.divide(low, steps)).astype(int) + window.starts - 2
        stops = np.ceil(np.divide(high, steps)).astype(int) + window.stops + 2
        source = Window.clipped(starts, stops, window.space)

    def floats(values: Array) -> tuple[float, ...]:
        return tuple(map(float, values))

    return backend.evaluate(
        _warp,
        ndim,
        here,
        Table(source.read(image)),
        floats(np.reciprocal(floats(steps))),
        floats(np.subtract(window.starts, source.starts)),
        floats(np.negative(window.starts) - 0.5),
        floats(np.subtract(window.space, window.starts) - 0.5),
        floats(np.minimum(np.divide(border, steps), np.multiply(window.space, _WIDEST_BORDER))),
        cubic,
    )


def _warp(
    flow: Array,
    image: Table,
    inverse_spacing: tuple[float, ...],
    origin: tuple[float, ...],
    low: tuple[float, ...],
    high: tuple[float, ...],
    borders: tuple[float, ...],
    cubic: bool,
) -> tuple[Array, Array]:
    offsets = [flow[i] * rate for i, rate in enumerate(inverse_spacing)]
    inside = np.ones_like(offsets[0])
    for axis, offset in enumerate(offsets, -len(inverse_spacing)):
        start = position(offset, axis)
        room = np.minimum(
            (start - low[axis]) + np.minimum(offset, 0.0),
            (high[axis] - start) - np.maximum(offset, 0.0),
        )
        width = np.maximum(borders[axis] * np.minimum(abs(offset), 1.0), 1e-6)
        inside = inside * np.minimum(np.maximum(room / width, 0.0), 1.0) ** 2
    return sample(image, offsets, origin, cubic), inside
