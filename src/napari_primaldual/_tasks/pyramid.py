"""Coarser and finer copies of a field, and blurs.

Pixel i of a halved axis is the mean of pixels 2i and 2i + 1, or of 2i alone at an odd end.
"""

from collections.abc import Sequence

import numpy as np

from .._convex.filters import bell, smooth_along
from .._convex.grid import Array, along, nearest
from .._solver.window import Shape, Window
from .._solver.workspace import Workspace


def blur(work: Workspace, field: Array, sigma: float, spacing: Sequence[float]) -> Array:
    """A Gaussian blur whose sigma is in units of the spacing."""
    for axis, step in enumerate(spacing, -len(spacing)):
        if field.shape[axis] > 1 and sigma > 0.3 * step:
            field = work.apply(smooth_along, field, axis, bell(sigma / step))
    return field


def halving(space: Shape, spacing: Sequence[float], shortest: int = 1) -> Shape:
    """Which axes to halve next (2) and which to keep (1): the finest, while they stay this long."""
    able = [n > shortest and (n + 1) // 2 >= shortest for n in space]
    finest = min((step for step, can in zip(spacing, able, strict=True) if can), default=0)
    return tuple(1 + (can and step < 1.5 * finest) for step, can in zip(spacing, able, strict=True))


def shrink(work: Workspace, field: Array, factors: Shape) -> Array:
    """Block means. NaN counts as missing, and remains only where a whole block is."""
    fine = work.space_of(field)

    def make(window: Window) -> Array:
        ends = (np.multiply(end, factors) for end in (window.starts, window.stops))
        values = Window.clipped(*ends, fine).read(field)
        for axis in (axis for axis, f in enumerate(factors, -len(factors)) if f == 2):
            even, odd = (values[along(axis, slice(first, None, 2))] for first in (0, 1))
            values, paired = even.copy(), along(axis, slice(odd.shape[axis]))
            values[paired] = 0.5 * (np.fmin(even[paired], odd) + np.fmax(even[paired], odd))
        return values

    return work.build(make, tuple(-(-n // f) for n, f in zip(fine, factors, strict=True)))


def enlarged(field: Array, window: Window, factors: Shape) -> Array:
    """One window of a field that is stretched by whole factors, with linear interpolation."""
    ends = np.floor_divide(window.starts, factors), -np.floor_divide(np.negative(window.stops), factors)
    source = Window.clipped(*ends, field.shape[-len(factors) :]).grown(np.greater(factors, 1) * 1)
    values = source.read(field)
    for axis, factor in enumerate(factors, -len(factors)):
        if factor > 1:
            shape = list(values.shape)
            shape[axis] *= factor
            stretched = np.empty_like(values, shape=tuple(shape))
            changes = {by: nearest(values, axis, by) - values for by in (-1, 1)}
            for phase in range(factor):
                offset = (phase + 0.5) / factor - 0.5
                change = abs(offset) * changes[1 if offset > 0 else -1]
                stretched[along(axis, slice(phase, None, factor))] = values + change
            values = stretched
    starts = tuple(np.multiply(source.starts, factors).tolist())
    return values[window.within(Window(starts, window.stops, window.space))]


def fill_holes(work: Workspace, field: Array, spacing: Sequence[float]) -> Array:
    """A first guess for each NaN, from the finest level of a pyramid that has values there."""
    space = work.space_of(field)
    if not any(work.collect(lambda window: bool(np.isnan(window.read(field)).any()), space)):
        return field
    factors = halving(space, spacing)
    if max(factors) == 1:
        return np.nan_to_num(field)
    coarse = fill_holes(work, shrink(work, field, factors), np.multiply(spacing, factors).tolist())

    def make(window: Window) -> Array:
        values = window.read(field)
        return np.where(np.isnan(values), enlarged(coarse, window, factors), values)

    return work.build(make, space)
