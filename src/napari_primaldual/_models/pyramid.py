"""Coarser and finer copies of a field, and blurs.

Pixel i of a halved axis is the mean of pixels 2i and 2i + 1, or of 2i alone at an odd end.
"""

from collections.abc import Sequence
from itertools import product
from math import prod

import numpy as np

from .._backends.dispatch import Backend
from .._convex.arrays import Array, Field, Index, Shape, Spacing, ceil_div
from .._convex.filters import gaussian_taps, smooth
from .._convex.stencil import along, nearest
from .._solver.window import Window
from .._solver.workspace import Workspace

_TAPS_AT_ONCE = 25
"""Filters along several axes are fused into one pass up to this many neighbours."""
_LEAST_SIGMA = 0.3
"""In pixels. A narrower Gaussian gives its neighbours under half a percent, and is left out."""
_ALIKE = 1.5
"""Axes are halved together while their spacings differ by less than this factor."""
_PHASES_AT_ONCE = 8
"""Enlarging along several axes is one pass up to this many new pixels for each old one."""


def blur(
    work: Workspace, field: Array, sigma: float, spacing: Sequence[float], stride: int = 1
) -> Array:
    """A Gaussian blur whose sigma is in units of the spacing.

    A `stride` skips neighbours, which suits a field that is smooth already.
    """
    filters = tuple(
        (axis, gaussian_taps(sigma / step / stride))
        for axis, step in enumerate(spacing, -len(spacing))
        if field.shape[axis] > 1 and sigma > _LEAST_SIGMA * step * stride
    )
    at_once = filters and prod(2 * len(taps) - 1 for _, taps in filters) <= _TAPS_AT_ONCE
    for some in [filters] if at_once else [(one,) for one in filters]:
        field = work.apply(smooth, field, some, stride)
    return field


def halving(space: Shape, spacing: Sequence[float], shortest: int = 1) -> Shape:
    """Which axes to halve next (2) and which to keep (1): the finest, while they stay this long."""
    able = [n > shortest and (n + 1) // 2 >= shortest for n in space]
    finest = min((step for step, can in zip(spacing, able, strict=True) if can), default=0)
    return tuple(
        2 if can and step < _ALIKE * finest else 1 for step, can in zip(spacing, able, strict=True)
    )


def shrink(work: Workspace, field: Field, factors: Shape) -> Array:
    """Block means. NaN counts as missing, and remains only where a whole block is."""
    fine, field = work.space_of(field), work.portable(field)

    def make(window: Window) -> Array:
        values = window.finer(factors, fine).read(field)
        for axis in (axis for axis, f in enumerate(factors, -len(factors)) if f == 2):
            even, odd = (values[along(axis, slice(first, None, 2))] for first in (0, 1))
            values, paired = even.copy(), along(axis, slice(odd.shape[axis]))
            values[paired] = 0.5 * (np.fmin(even[paired], odd) + np.fmax(even[paired], odd))
        return values

    return work.build_portable(make, tuple(map(ceil_div, fine, factors)))


def halved(work: Workspace, field: Array, factors: Shape) -> Array:
    """As `shrink`, but with a wider filter against aliasing, for fields without NaN."""
    fine, backend = work.space_of(field), work.backend

    def make(window: Window) -> Array:
        inner = window.finer(factors, fine)
        outer = inner.grown(2)
        smooth = backend.evaluate(_between, len(factors), outer.read(field), factors)
        every_other: Index = (..., *(slice(None, None, f) for f in factors))
        return smooth[inner.within(outer)][every_other].copy()

    return work.build_portable(make, tuple(map(ceil_div, fine, factors)))


def pooled(
    work: Workspace, field: Array, spacing: Spacing, halvings: int, sigma: float
) -> tuple[Array, Shape]:
    """A wide blur, which is kept on a coarser grid, and the factors by which to enlarge it.

    The field is halved so many times, and then blurred by `sigma` of its new pixels.
    """
    factors = np.ones(len(spacing), int)
    for _ in range(halvings):
        more = halving(work.space_of(field), (factors * spacing).tolist())
        field = halved(work, field, more)
        factors = factors * more
    sides = factors * spacing
    return blur(work, field, sigma, (sides / sides.min()).tolist()), tuple(factors.tolist())


def _between(u: Array, factors: Shape) -> Array:
    """The binomial filter (1, 3, 3, 1) / 8, half a pixel on along each axis that is halved."""
    for axis in (axis for axis, f in enumerate(factors, -len(factors)) if f == 2):
        u = 0.375 * (u + nearest(u, axis, 1)) + 0.125 * (nearest(u, axis, -1) + nearest(u, axis, 2))
    return u


def enlarged(backend: Backend, field: Array, window: Window, factors: Shape) -> Array:
    """One window of a field that is stretched by whole factors, with linear interpolation."""
    ends = np.floor_divide(window.starts, factors), list(map(ceil_div, window.stops, factors))
    source = Window.clipped(*ends, field.shape[-len(factors) :]).grown(
        [min(f - 1, 1) for f in factors]
    )
    values, ndim = source.read(field), len(factors)
    by_axis = [tuple(f if i == axis else 1 for i, f in enumerate(factors)) for axis in range(ndim)]
    for some in [factors] if prod(factors) <= _PHASES_AT_ONCE else by_axis:
        if prod(some) > 1:
            phases = backend.evaluate(_phases, ndim, values, some)
            shape = values.shape[:-ndim] + tuple(np.multiply(values.shape[-ndim:], some).tolist())
            values = np.empty_like(phases[0], shape=shape)
            for firsts, phase in zip(product(*map(range, some)), phases, strict=True):
                strided: Index = (
                    ...,
                    *(slice(i, None, f) for i, f in zip(firsts, some, strict=True)),
                )
                values[strided] = phase
    starts = tuple(np.multiply(source.starts, factors).tolist())
    return values[window.within(Window(starts, window.stops, window.space))]


def _phases(u: Array, factors: Shape) -> tuple[Array, ...]:
    """u, interpolated linearly at each of the places that a finer pixel has within a coarse one."""
    phases = [u]
    for axis, factor in enumerate(factors, -len(factors)):
        offsets = [(phase + 0.5) / factor - 0.5 for phase in range(factor)]
        phases = [
            v + abs(by) * (nearest(v, axis, 1 if by > 0 else -1) - v) if by else v
            for v in phases
            for by in offsets
        ]
    return tuple(phases)


def count_missing(work: Workspace, field: Array) -> int:
    space, field = work.space_of(field), work.portable(field)
    return sum(work.collect_portable(lambda w: int(np.isnan(w.read(field)).sum()), space))


def fill_holes(work: Workspace, field: Array, spacing: Sequence[float]) -> Array:
    """A first guess for each NaN, from the finest level of a pyramid that has values there."""
    space, field = work.space_of(field), work.portable(field)
    if not count_missing(work, field):
        return field
    factors, backend = halving(space, spacing), work.backend
    if max(factors) == 1:
        return work.build_portable(lambda window: np.nan_to_num(window.read(field)), space)
    coarse = fill_holes(work, shrink(work, field, factors), np.multiply(spacing, factors).tolist())

    def make(window: Window) -> Array:
        values = window.read(field)
        return np.where(np.isnan(values), enlarged(backend, coarse, window, factors), values)

    return work.build_portable(make, space)


def widest_hole(work: Workspace, known: Array, spacing: Spacing) -> float:
    """About how wide it is: the size of the first pixel in a pyramid that no hole fills."""
    factors = halving(work.space_of(known), spacing)
    if max(factors) == 1 or not count_missing(work, known):
        return max(h for h, factor in zip(spacing, factors, strict=True) if factor == max(factors))
    coarser = tuple(np.multiply(spacing, factors).tolist())
    return widest_hole(work, shrink(work, known, factors), coarser)
