"""The energy of `inpaint`: R(u), among the images u that keep the known pixels.

That constraint is G. With `rim_smoothing`, G is a squared distance from the known pixels instead,
and they are put back afterwards. The energy is minimised near the holes only, from coarse to fine.
"""

from dataclasses import replace
from math import pi, prod, sqrt

import numpy as np

from ..._convex.arrays import Array, Field, Spacing
from ..._convex.problem import Saddle
from ..._convex.terms.base import Bounded, Term, Zero
from ..._convex.terms.distances import SquaredDistance
from ..._inputs.stack import Place
from ..._models.normalization import IntensityRange
from ..._models.problem import build_problem, with_holes
from ..._models.pyramid import count_missing, enlarged, fill_holes, halving, shrink, widest_hole
from ..._models.regularizers import Regularizer
from ..._solver.window import Corner, Cropped, Window
from ..._solver.workspace import WindowFn, Workspace
from . import defaults
from .holes import find_holes
from .patches import REACH, fits_patches, patch_correction
from .splines import Spline, SteeredSpline

_OWN_SHARE = 0.7
"""Of the work on one level and all coarser ones, that level takes about this much."""
_LEAST_SMOOTHING = 0.01
"""Less changes nothing, and its weight would overflow."""


def _problem(
    work: Workspace,
    known: Array,
    start: Array,
    intensities: IntensityRange,
    regularizer: Regularizer,
    spacing: Spacing,
) -> Saddle:
    """min R(u), with u at or near `known` wherever that is not NaN."""
    space = work.space_of(known)
    low, high = intensities.limits if regularizer.keeps_range else (-np.inf, np.inf)

    def bounds(window: Window) -> tuple[Array, Array]:
        values = window.read(known)
        missing = np.isnan(values)
        return np.where(missing, low, values), np.where(missing, high, values)

    smoothing = regularizer.rim_smoothing if isinstance(regularizer, Spline) else 0.0
    fixed: Term
    if isinstance(regularizer, Spline) and smoothing:
        # A wave of that frequency is halved.
        trust = regularizer.stiffness(1 / max(smoothing, _LEAST_SMOOTHING)) ** 2
        trusted = work.build_portable(lambda window: _trusted(window.read(known), trust), space)
        fixed = SquaredDistance(*trusted)
    else:
        fixed = Bounded(Zero(), *work.build_portable(bounds, space))
    # The tolerance is for each missing pixel, however many known ones surround them.
    scale = sqrt(intensities.n_missing / prod(space))
    problem = build_problem(
        work, fixed, start, regularizer, 1.0, spacing, dual_scale=scale, span=intensities.span
    )
    width = widest_hole(work, known, spacing)
    problem = with_holes(replace(problem, scale=scale), regularizer, width, spacing)
    if isinstance(regularizer, Spline):
        slowest = pi / (width + pi * smoothing)
        balance = 0.5 / regularizer.stiffness(slowest)  # Damps that wave critically.
        return replace(problem, balance=balance, keep_balance=True)
    if not regularizer.on_pixel_grid:
        return replace(problem, balance=defaults.MULTISCALE_BALANCE)
    return problem


def _trusted(known: Array, trust: float) -> tuple[Array, Array]:
    """The target and the weight of the distance from the known pixels."""
    return np.nan_to_num(known), ~np.isnan(known) * known.dtype.type(trust)


def solve_inpainting(
    work: Workspace,
    place: Place,
    image: Field,
    regularizer: Regularizer,
    spacing: Spacing,
    corner: Corner,
) -> WindowFn:
    """Fill the NaN of an image. In a preview, its planes start at `corner` of the whole one."""
    cell = defaults.CELL if regularizer.on_pixel_grid else defaults.MULTISCALE_CELL
    holes = find_holes(work, image, cell)
    work.n_missing = holes.n_missing
    pixels = sum(prod(box.shape) for box in holes.boxes)
    filled = []
    for box in holes.boxes:
        part = Cropped(image, box)
        intensities = IntensityRange.of(work, part, place)
        known = intensities.unit_field(work, part)
        x = minimize_box(work, known, intensities, regularizer, spacing, prod(box.shape) / pixels)
        if isinstance(regularizer, Spline) and regularizer.patches and fits_patches(box.shape):
            x = _with_patches(work, known, x, regularizer.patches, np.add(corner, box.starts[-2:]))
        filled.append((box, intensities, work.set_aside(_image_in(work, x, regularizer))))
        del known, x

    def make(window: Window) -> Array:
        values = window.read(image)
        for group, (box, intensities, x) in enumerate(filled, 1):
            if common := window.overlap(box):
                here = values[common.within(window)]
                found = intensities.from_unit(x[common.within(box)])
                np.copyto(here, found, where=np.isnan(here) & (holes.group_at(common) == group))
        return values

    return make


def _image_in(work: Workspace, x: Array, regularizer: Regularizer) -> Array:
    """The u within x, without the regulariser's own unknowns."""
    if len(x.shape) == work.ndim:
        return x
    return work.build_portable(lambda window: regularizer.image(window.read(x)), work.space_of(x))


def minimize_box(
    work: Workspace,
    known: Array,
    intensities: IntensityRange,
    regularizer: Regularizer,
    spacing: Spacing,
    share: float,
) -> Array:
    """The minimiser x of one box. `share` is that box's part of all the work."""
    start = _coarse_start(work, known, intensities, regularizer, spacing, share)
    problem = _problem(work, known, start, intensities, regularizer, spacing)
    share *= _OWN_SHARE
    if not isinstance(regularizer, SteeredSpline):
        return work.minimize(problem, share=share).x
    share /= 1 + regularizer.passes
    x = work.minimize(problem, share=share).x
    if problem.balance and regularizer.steering > defaults.STEERING:
        problem = replace(problem, balance=defaults.STRONGLY_STEERED_BALANCE * problem.balance)
    for _ in range(regularizer.passes):
        steered = problem.blocks[0]._replace(k=regularizer.steered_by(work, x, spacing))
        x = work.minimize(replace(problem, blocks=(steered,), start=x), share=share).x
    return x


def _with_patches(work: Workspace, known: Array, x: Array, share: float, corner: Corner) -> Array:
    """x, with that share of the correction by similar patches. Its planes start at `corner`."""
    halo = [0] * (work.ndim - 2) + [REACH] * 2
    wait = work.wait if work.n_chunks == 1 else None  # Chunks may go to other processes.

    def make(window: Window) -> Array:
        outer = window.grown(halo)
        values, inner = outer.read(known), window.within(outer)
        missing, wanted = np.isnan(values), np.zeros(outer.shape, bool)
        wanted[inner] = missing[inner]
        filled = np.where(missing, outer.read(x), values)
        start = np.add(corner, outer.starts[-2:]).tolist()
        return (filled + share * patch_correction(filled, missing, wanted, start, wait))[inner]

    return work.build(make, work.space_of(known))


def _coarse_start(
    work: Workspace,
    known: Array,
    intensities: IntensityRange,
    regularizer: Regularizer,
    spacing: Spacing,
    share: float,
) -> Array:
    """A first image: the minimiser on a grid of half the size, if the holes are wide."""
    space = work.space_of(known)
    factors = halving(space, spacing, shortest=defaults.COARSEST_SIDE)
    coarse = shrink(work, known, factors)
    left = count_missing(work, coarse)
    if max(factors) == 1 or left * prod(factors) < defaults.WIDE_SHARE * intensities.n_missing:
        return fill_holes(work, known, spacing)
    slow = regularizer.order > 1 or not regularizer.on_pixel_grid
    if isinstance(regularizer, SteeredSpline):
        regularizer = Spline(regularizer.tension, regularizer.rim_smoothing)
    elif slow:
        regularizer = Spline()  # It is about as smooth, and settles far sooner.
    backend = work.backend
    wider = tuple(np.multiply(spacing, factors).tolist())
    intensities = replace(intensities, n_missing=left)
    share /= prod(factors)
    start = _coarse_start(work, coarse, intensities, regularizer, wider, share)
    problem = _problem(work, coarse, start, intensities, regularizer, wider)
    x = work.prepare(problem, _OWN_SHARE * share)

    def make(window: Window) -> Array:
        values = window.read(known)
        guess = regularizer.image(enlarged(backend, x, window, factors))
        return np.where(np.isnan(values), guess, values)

    return work.build_portable(make, space)
