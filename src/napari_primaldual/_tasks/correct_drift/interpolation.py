"""Reads images between their pixels, by cubics. Beyond an edge, the border is continued."""

from collections.abc import Sequence
from functools import partial
from math import floor, prod

import numba
import numpy as np

from ..._backends.cpu.kernel_cache import compiled
from ..._backends.dispatch import Backend
from ..._convex.arrays import Floats, Shape, add_up
from ..._convex.device import numpy_of
from ..._convex.filters import sample
from ..._convex.stencil import Table, pick, position
from ..._solver.window import Window
from .transforms import is_translation, pixels_of, places_read


def resampled(backend: Backend, images: Floats, transform: Floats, shape: Shape) -> Floats:
    """images[:, transform · x] for each x of `shape`."""
    xp = numpy_of(images)
    if not is_translation(transform):
        return interpolated(backend, images, places_read(transform, Window.whole(shape), xp))
    # One axis at a time takes a tenth as long.
    for axis, (shift, length) in enumerate(zip(transform[:-1, -1], shape, strict=True), 1):
        before, after = images.shape[:axis], images.shape[axis + 1 :]
        first, weights = floor(shift) - 1, _lagrange_weights(shift - floor(shift))
        made = xp.empty((*before, length, *after), images.dtype)
        if xp is not np:
            taps = len(shape), axis - 1, float(first), tuple(weights)
            made = backend.evaluate(_filtered, len(shape), made[0], Table(images), *taps)
        else:
            source = np.require(images, requirements=["C", "W"]).reshape(prod(before), -1)
            target = made.reshape(len(source), -1)
            _filter_rows(source, target, prod(after), first, np.array(weights, made.dtype))
        images = made
    return images


def _lagrange_weights(t: float) -> list[float]:
    """Those of the cubic through the pixels −1, 0, 1 and 2, at `t`.

    The cubic of Keys would move fine detail by a fiftieth of a pixel too much or too little, which
    adds up over the blocks of a long series.
    """
    nodes = range(-1, 3)
    return [prod((t - j) / (i - j) for j in nodes if j != i) for i in nodes]


def interpolated(backend: Backend, images: Floats, places: Sequence[Floats]) -> Floats:
    """The images at the places that an array for each axis gives. Those are broadcast."""
    window = Window.whole(np.broadcast_shapes(*(place.shape for place in places)))
    xp = numpy_of(images)
    flow = xp.empty((len(places), *window.shape), images.dtype)
    for component, place, own in zip(flow, places, pixels_of(window, xp), strict=True):
        component[...] = place - own
    return backend.evaluate(_sampled, len(places), flow, Table(images))


def _sampled(flow: Floats, images: Table) -> Floats:
    return sample(images, list(flow), [0.0] * len(flow), cubic=True)


def _filtered(
    grid: Floats, images: Table, ndim: int, axis: int, first: float, weights: tuple[float, ...]
) -> Floats:
    """Σ weights[k] · images[i + first + k] along an axis, in the shape of `grid`."""
    own = [position(grid, each) for each in range(-ndim, 0)]
    return add_up(
        weight * pick(images, [*own[:axis], own[axis] + first + k, *own[axis + 1 :]])
        for k, weight in enumerate(weights)
    )


@partial(compiled, partial(numba.njit, nogil=True))
def _filter_rows(source: Floats, target: Floats, stride: int, first: int, weights: Floats) -> None:
    """`_filtered` with four weights, in loops that a processor runs on whole vectors.

    Neighbours along the axis are `stride` apart in a row.
    """
    length, count = source.shape[1] // stride, target.shape[1] // stride
    start = min(max(-first, 0), count)
    stop = max(min(length - first - 3, count), start)  # Between these, all four are inside.
    for row in range(len(source)):
        given, made = source[row], target[row]
        inner = made[start * stride : stop * stride]
        a, b = given[(start + first) * stride :], given[(start + first + 1) * stride :]
        c, d = given[(start + first + 2) * stride :], given[(start + first + 3) * stride :]
        w0, w1, w2, w3 = weights[0], weights[1], weights[2], weights[3]
        for i in range(len(inner)):
            inner[i] = w0 * a[i] + w1 * b[i] + w2 * c[i] + w3 * d[i]
        for n in range(start + count - stop):
            i = n if n < start else n - start + stop
            for j in range(stride):
                total = 0.0
                for k in range(4):
                    total += weights[k] * given[min(max(i + first + k, 0), length - 1) * stride + j]
                made[i * stride + j] = total
