"""min R(u) with the known pixels fixed, near the holes only, and from coarse to fine."""

from dataclasses import replace
from math import hypot, pi, prod, sqrt

import numpy as np
from scipy import ndimage

from ..._convex.arrays import Array
from ..._convex.operators.gradient import Gradient
from ..._convex.operators.second_order import Steered, tensor_pairs
from ..._convex.problem import Block, Saddle
from ..._convex.stencil import nearest
from ..._convex.terms.base import TINY, Bounded, Zero
from ..._convex.terms.distances import SquaredDistance
from ..._models.normalization import IntensityRange
from ..._models.pyramid import blur, count_missing, enlarged, fill_holes, halving, shrink
from ..._models.regularizers import GLOBAL, Prior, build_problem
from ..._solver.window import Cropped, Window
from ..._solver.workspace import WindowFn, Workspace

SPLINES = ("spline", "steered")
_TENSION = 0.7
"""Lets a fill level off within a few pixels, where a slack spline would overshoot on noise."""
_STEERING = 0.9
"""By this share, differences across an edge or a fibre count less than those along it."""
_DETAIL, _NEIGHBOURHOOD = 1.0, 4.0
"""The direction is that of gradients at the first scale, averaged over the second."""
_CELL, _GLOBAL_CELL = 16, 64
"""Holes are found on a grid of such cells, and solved with one cell around them."""
_MOST_BOXES = 32
_FRAME_BALANCE, _FRAME_SHARE = 0.03, 0.003
"""The dual variables of a redundant frame go on drifting long after the image has settled."""


def fill(
    work: Workspace, place: dict[str, int], image: Array, prior: Prior, steps: tuple[float, ...]
) -> WindowFn:
    """`image` has NaN where it is missing."""
    cell = _GLOBAL_CELL if prior.regularizer in GLOBAL else _CELL
    cell, groups, boxes = _group_holes(work, image, cell)
    filled = []
    for box in boxes:
        part = Cropped(image, box)
        levels = IntensityRange.of(work, part, place)
        known = levels.unit_field(work, part)
        share = prod(box.shape) / sum(prod(other.shape) for other in boxes)
        filled.append((levels, _solve(work, known, levels, prior, steps, share)))

    def make(window: Window) -> Array:
        values = window.read(image)
        for group, (box, (levels, x)) in enumerate(zip(boxes, filled, strict=True), 1):
            if common := window.overlap(box):
                here = values[common.within(window)]
                cells = np.ix_(*(np.arange(s.start, s.stop) // cell for s in common.index[1:]))
                found = levels.from_unit(prior.image(x[common.within(box)]))
                np.copyto(here, found, where=np.isnan(here) & (groups[cells] == group))
        return values

    return make


def _group_holes(work: Workspace, image: Array, cell: int) -> tuple[int, Array, list[Window]]:
    """The size of a cell, the group that each cell belongs to, and a box around each group."""
    space = work.space_of(image)

    def look(window: Window) -> tuple[int, Array]:
        missing = np.isnan(window.read(image))
        count = int(np.count_nonzero(missing))
        for axis, (start, stop) in enumerate(zip(window.starts, window.stops, strict=True)):
            cuts = np.maximum(np.arange(start // cell * cell, stop, cell) - start, 0)
            missing = np.logical_or.reduceat(missing, cuts, axis)
        return count, np.argwhere(missing) + np.floor_divide(window.starts, cell)

    counts, found = zip(*work.collect(look, space), strict=True)
    work.n_missing, places = sum(counts), np.concatenate(found)
    while True:
        holed = np.zeros([-(-n // cell) for n in space], bool)
        holed[tuple(places.T)] = True
        groups, count = ndimage.label(ndimage.maximum_filter(holed, 3))
        if count <= _MOST_BOXES:
            break
        cell, places = 2 * cell, places // 2
    boxes = [
        Window.clipped([s.start * cell for s in box], [s.stop * cell for s in box], space)
        for box in ndimage.find_objects(groups)
    ]
    return cell, groups, boxes


def _solve(
    work: Workspace,
    known: Array,
    levels: IntensityRange,
    prior: Prior,
    steps: tuple[float, ...],
    share: float,
) -> Array:
    space = work.space_of(known)
    spline = prior.regularizer in SPLINES
    # Only a first-order prior is sure to stay within the known values.
    limits = levels.limits if prior.regularizer in ("tv", "huber") else (-np.inf, np.inf)

    def bounds(window: Window) -> tuple[Array, ...]:
        values = window.read(known)
        return tuple(np.where(np.isnan(values), limit, values) for limit in limits)

    fixed = Bounded(Zero(), *work.build(bounds, space))
    # The tolerance is for each missing pixel, however many known ones surround them.
    scale = sqrt(levels.n_missing / prod(space))
    start = _coarse_start(work, known, levels, prior, steps, share)
    if not spline:
        problem = build_problem(
            work, fixed, start, prior, 1.0, steps, slope=scale, span=levels.span
        )
        if prior.regularizer in GLOBAL:
            problem = replace(problem, balance=_FRAME_BALANCE, residual_factor=_FRAME_SHARE)
        return work.minimize(replace(problem, scale=scale), share=0.7 * share).x

    slowest = pi / _widest_hole(work, known, steps)
    balance = 0.5 / (slowest * hypot(slowest, _TENSION))

    def smoothest(start: Array, tensor: Array | None) -> Array:
        k = Steered(Gradient(steps), tensor, _TENSION)
        block, shape = Block(SquaredDistance(), k), (1 + len(space), *space)
        # This damps the slowest mode of the widest hole critically.
        problem = Saddle(
            g=fixed,
            blocks=(block,),
            start=start,
            dual_shapes=(shape,),
            ndim=len(space),
            norm=k.norm,
            scale=scale,
            dual_scale=scale,
            balance=balance,
        )
        return work.minimize(problem, share=0.4 * share).x

    x = smoothest(start, None)
    if prior.regularizer == "spline":
        return x
    structure = work.apply(_products, blur(work, x, _DETAIL, steps), tuple(1 / h for h in steps))
    return smoothest(
        x, work.apply(_steering, blur(work, structure, _NEIGHBOURHOOD, steps), len(space))
    )


def _coarse_start(
    work: Workspace,
    known: Array,
    levels: IntensityRange,
    prior: Prior,
    steps: tuple[float, ...],
    share: float,
) -> Array:
    space = work.space_of(known)
    factors = halving(space, steps, shortest=8)
    coarse = shrink(work, known, factors)
    left = count_missing(work, coarse)
    if max(factors) == 1 or left * prod(factors) < 0.5 * levels.n_missing:
        return fill_holes(work, known, steps)
    plain = prior if prior.regularizer not in (*GLOBAL, "steered") else Prior("spline", 1.0)
    backend = work.backend
    wider = tuple(np.multiply(steps, factors).tolist())
    x = _solve(work, coarse, replace(levels, n_missing=left), plain, wider, share / prod(factors))

    def make(window: Window) -> Array:
        values = window.read(known)
        return np.where(
            np.isnan(values), plain.image(enlarged(backend, x, window, factors)), values
        )

    return work.build(make, space)


def _widest_hole(work: Workspace, known: Array, steps: tuple[float, ...]) -> float:
    """About how wide it is: the size of the first pixel in a pyramid that no hole fills."""
    space = work.space_of(known)
    factors = halving(space, steps)
    if max(factors) == 1 or not count_missing(work, known):
        return max(
            step for step, factor in zip(steps, factors, strict=True) if factor == max(factors)
        )
    return _widest_hole(
        work, shrink(work, known, factors), tuple(np.multiply(steps, factors).tolist())
    )


def _products(u: Array, inverse_spacing: tuple[float, ...]) -> Array:
    axes = range(-len(inverse_spacing), 0)
    slopes = [(nearest(u, a, 1) - nearest(u, a, -1)) * inverse_spacing[a] for a in axes]
    return np.stack([slopes[a] * slopes[b] for a, b in tensor_pairs(len(inverse_spacing))])


def _steering(structure: Array, ndim: int) -> Array:
    """I less a share of the structure tensor over its trace."""
    share = _STEERING / np.maximum(structure[:ndim].sum(axis=0), TINY)
    return np.stack([float(i < ndim) - share * entry for i, entry in enumerate(structure)])
