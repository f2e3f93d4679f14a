"""Reads an image where a flow points."""

from functools import partial

import numpy as np

from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, Spacing
from ..._convex.filters import sample
from ..._convex.stencil import Table, position
from ..._models.pyramid import blur
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults, pixelwise

_CUBIC_REACH = 2
"""A cubic reads so many pixels to each side."""
_LEAST_WIDTH = 1e-6
"""Of a fade, so that it can be divided by."""


def warped(
    backend: Backend,
    image: Array,
    flow: Array,
    window: Window,
    spacing: Spacing,
    cubic: bool = True,
    border: float = 0.0,
    widest: float = 0.0,
) -> tuple[Array, Array]:
    """image[x + flow[x] / spacing] in a window, and 1 where that is inside the image, else 0.

    The 1 fades within `border` of an edge, in the flow's units, where the flow runs to or from
    that edge: a filter has seen different surroundings at its two ends. The fade takes at most
    the share `widest` of an axis.
    """
    ndim = len(spacing)
    here = window.read(flow)
    source = window
    if window.shape != window.space:  # Only as much is read as the flow reaches.
        moves = here[:ndim].reshape(ndim, -1)
        back = np.floor(np.divide(moves.min(axis=1).tolist(), spacing)).astype(int)
        ahead = np.ceil(np.divide(moves.max(axis=1).tolist(), spacing)).astype(int)
        source = Window.clipped(
            back + window.starts - _CUBIC_REACH, ahead + window.stops + _CUBIC_REACH, window.space
        )
    inverse_spacing = tuple(1 / float(side) for side in spacing)
    origin = _floats(np.subtract(window.starts, source.starts))
    low = _floats(np.negative(window.starts) - 0.5)
    high = _floats(np.subtract(window.space, window.starts) - 0.5)
    borders = _floats(np.minimum(np.divide(border, spacing), np.multiply(window.space, widest)))
    table = Table(source.read(image))
    return backend.evaluate(
        _warp, ndim, here, table, inverse_spacing, origin, low, high, borders, cubic
    )


def without_holes(
    work: Workspace, inside: Array, known: Array | None, flow: Array, spacing: Spacing
) -> Array:
    """`inside`, faded where the flow starts or ends near pixels that were filled in.

    `known` is as `pixelwise.known_pixels` gives it, or None if all are.
    """
    if known is None:
        return inside
    shares = blur(work, known, defaults.KNOWN_BLUR, spacing)
    start, end = work.apply(pixelwise.both_images, shares)
    end, _ = work.build_portable(
        partial(warped, work.backend, end, flow, spacing=spacing, cubic=False), work.space_of(flow)
    )
    return work.apply(pixelwise.where_known, inside, start, end)


def _floats(values: Array) -> tuple[float, ...]:
    """Floats are bound when a kernel runs, whereas each integer would need a kernel of its own."""
    return tuple(map(float, values))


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
    """The formula of `warped`.

    In pixels, `origin` is the window's start within `image`, and `low` and `high` are
    the whole image's edges as seen from that start.
    """
    offsets = [flow[i] * inverse for i, inverse in enumerate(inverse_spacing)]
    inside = np.ones_like(offsets[0])
    for axis, offset in enumerate(offsets, -len(inverse_spacing)):
        start = position(offset, axis)
        room = np.minimum(
            (start - low[axis]) + np.minimum(offset, 0.0),
            (high[axis] - start) - np.maximum(offset, 0.0),
        )
        width = np.maximum(borders[axis] * np.minimum(abs(offset), 1.0), _LEAST_WIDTH)
        inside = inside * np.minimum(np.maximum(room / width, 0.0), 1.0) ** 2
    return sample(image, offsets, origin, cubic), inside
