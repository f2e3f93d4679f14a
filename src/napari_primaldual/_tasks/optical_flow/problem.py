"""The flow between two images, from coarse to fine with warping. Each warp solves

    min over v of  Σ |ρ(v)|  +  weight · Σ |∇v|,    ρ(v) = slopes · v − target

ρ is the difference of the images, linearised about the flow so far, with a term for each channel.
The plain model compares intensities, and v has one more component w: beta · w is the illumination.
The robust model compares textures, takes the Huber norm of ∇v, and filters v between the solves.
At the accurate quality, it then polishes v and matches the spots that v has lost.
On each level of the pyramid v is in units of that level's shortest voxel side.
"""

from collections.abc import Callable
from functools import partial
from math import hypot, prod, sqrt
from typing import NamedTuple

import numpy as np

from ..._convex.arrays import Array, Shape, Spacing, Values
from ..._convex.filters import median_along
from ..._convex.operators.base import Dots
from ..._convex.operators.gradient import Gradient
from ..._convex.problem import Block, Saddle
from ..._convex.terms.base import Term
from ..._convex.terms.distances import AbsoluteDistance
from ..._convex.terms.norms import GroupNorm, HuberNorm
from ..._convex.terms.optical_flow import AbsoluteResidual
from ..._models.pyramid import blur, enlarged, halved, halving, pooled
from ..._solver.iterate import State
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults, pixelwise
from .defaults import Effort, Motion
from .matches import with_matches
from .pixelwise import Numbers, Residual
from .polish import polished
from .warp import warped, without_holes


def _problem(
    work: Workspace,
    residual: Residual,
    regularizer: Term,
    gradient: Gradient,
    flow: Array,
    motion: Motion,
) -> Saddle:
    """One warp's energy. The first channel is G, whose prox is a threshold. Others are dualised."""
    blocks = [Block(regularizer, gradient)]
    dual_shapes = [(work.ndim, *flow.shape)]
    norm = gradient.norm
    if residual.other_slopes is not None and residual.other_targets is not None:
        blocks.append(Block(AbsoluteDistance(residual.other_targets), Dots(residual.other_slopes)))
        dual_shapes.append(residual.other_targets.shape)
        norm = hypot(norm, _norm_of_dots(work, residual.other_slopes))
    dual_scale = max(motion.weight, defaults.LEAST_DUAL_SCALE)
    return Saddle(
        g=AbsoluteResidual(residual.slopes, residual.target),
        blocks=tuple(blocks),
        start=flow,
        dual_shapes=tuple(dual_shapes),
        ndim=work.ndim,
        norm=norm,
        scale=1.0,
        dual_scale=dual_scale,
        balance=1 / dual_scale,
    )


def _norm_of_dots(work: Workspace, vectors: Array) -> float:
    """A bound on the norm of `Dots(vectors)`: the greatest Frobenius norm at any pixel."""
    squares = work.collect_portable(
        lambda window: float((window.read(vectors) ** 2).sum((0, 1)).max()), work.space_of(vectors)
    )
    return sqrt(max(squares))


class _Level(NamedTuple):
    """One level of the pyramid."""

    pair: Array
    known: Array | None
    spacing: Spacing
    factors: Shape
    """How it is halved to the next level."""
    floors: Numbers
    """For each channel, the square of the least contrast that means anything."""

    @property
    def inverse_spacing(self) -> Numbers:
        return tuple(1 / side for side in self.spacing)


def find_flow(
    work: Workspace,
    pair: Array,
    noise: Numbers,
    motion: Motion,
    spacing: Spacing,
    share: float = 1.0,
    known: Array | None = None,
) -> Array:
    """The flow in units of the shortest voxel side, and in the plain model then the field w.

    `pair` has the shape (2, channels, *space). It is in the unit range, as is `noise`. `known`
    is as in `without_holes`. The solves are this `share` of the workspace's work.
    """
    ndim = len(spacing)
    levels = _pyramid(work, pair, known, spacing, noise, motion.effort.coarsest)
    finest = min(motion.finest, len(levels) - 1)
    solved_pixels = sum(prod(work.space_of(level.pair)) for level in levels[finest:])
    has_illumination = not motion.robust and motion.beta > 0
    components = ndim + 1 if has_illumination else ndim
    flow = work.build_portable(
        partial(_no_flow, levels[-1].pair, components), work.space_of(levels[-1].pair)
    )
    coarsest = len(levels) - 1
    for number in range(coarsest, -1, -1):
        level = levels.pop()  # This frees each level once it is done.
        space = work.space_of(level.pair)
        if number < coarsest:
            growth = float(min(np.multiply(level.spacing, level.factors)))
            flow = work.apply(pixelwise.stretched, flow, growth, ndim)
            flow = work.build_portable(
                partial(enlarged, work.backend, flow, factors=level.factors), space
            )
        if number >= finest:
            flow = _refine(
                work,
                level,
                flow,
                motion,
                share * prod(space) / solved_pixels,
                last=number == finest,
            )
        if motion.polishes and finest - 1 <= number <= finest:
            flow = _polish(work, level, flow, motion)
        if motion.robust and finest - 1 <= number < motion.effort.matched_levels:
            flow = with_matches(work, level.pair, flow, level.floors, level.spacing)
    return flow


def _no_flow(pair: Array, components: int, window: Window) -> Array:
    return np.zeros((components, *window.shape), pair.dtype, like=window.read(pair))


def _pyramid(
    work: Workspace,
    pair: Array,
    known: Array | None,
    spacing: Spacing,
    noise: Numbers,
    coarsest: int,
) -> list[_Level]:
    """The levels from the finest on, for as long as some axis stays `coarsest` long."""
    levels = []
    noise_left = 1.0
    while True:
        factors = halving(work.space_of(pair), spacing, coarsest)
        floors = tuple(
            hypot(defaults.FLOOR_IN_NOISE * noise_left * sd, defaults.FLOOR_IN_RANGE) ** 2
            for sd in noise
        )
        levels.append(_Level(pair, known, spacing, factors, floors))
        if max(factors) == 1:
            return levels
        pair = halved(work, pair, factors)
        known = None if known is None else halved(work, known, factors)
        wider = np.multiply(spacing, factors)
        spacing = tuple((wider / wider.min()).tolist())
        noise_left *= defaults.LEVEL_NOISE ** (factors.count(2) / 2)


def _refine(
    work: Workspace, level: _Level, flow: Array, motion: Motion, share: float, last: bool
) -> Array:
    """The flow after one level's warps, which are this `share` of all the work.

    The `last` level is the finest that is solved.
    """
    effort = motion.effort
    gradient = Gradient(level.spacing)
    linearized_at = _linearizer(work, level, motion, effort.surround_blur, last)
    # Each energy holds only near the flow so far, so its exact minimiser would be no better.
    settings = work.settings.stopping_early(effort.residual_factor)
    weight: Values = motion.weight
    y = None
    for turn in range(motion.warps):
        residual = linearized_at(flow)
        # Until the first warp, and on coarser levels, the misfit is more motion than noise.
        if motion.robust and last and turn == 1:
            weight = _weight_for_misfit(work, level, flow, residual, motion.weight)
        regularizer = _regularizer(work, flow, gradient, motion, weight, sharpen=turn > 0)
        problem = _problem(work, residual, regularizer, gradient, flow, motion)
        state = work.minimize(
            problem, State(flow, y) if y else None, share / motion.warps, settings
        )
        flow, y = state.x, state.y
        if motion.robust and (effort.filter_every_warp or turn == motion.warps - 1):
            flow = _filtered(work, level, flow, residual, effort)
    return flow


def _polish(work: Workspace, level: _Level, flow: Array, motion: Motion) -> Array:
    linearized_at = _linearizer(work, level, motion, defaults.POLISH_SURROUND, last=True)
    # The weighted median skips neighbours, which leaves a grain.
    flow = _plain_median(work, flow)
    stiffness = motion.weight / motion.effort.weight
    for _ in range(motion.polishes):
        flow = polished(work, flow, linearized_at(flow), level.spacing, stiffness)
    return flow


def _linearizer(
    work: Workspace, level: _Level, motion: Motion, surround_blur: float, last: bool
) -> Callable[[Array], Residual]:
    """What gives ρ about a flow."""
    if motion.robust:
        reference, moving = _textures(work, level, motion.effort, surround_blur)
        border = defaults.BORDER_SIGMAS * surround_blur
    else:
        reference, moving = work.apply(pixelwise.both_images, level.pair)
        border = 0.0
    widest = defaults.WIDEST_BORDER if last else defaults.WIDEST_COARSE_BORDER
    sampling = partial(
        warped, spacing=level.spacing, cubic=motion.effort.cubic, border=border, widest=widest
    )

    def linearized_at(flow: Array) -> Residual:
        warp = partial(sampling, work.backend, moving, flow)
        seen, inside = work.build_portable(warp, work.space_of(flow))
        inside = without_holes(work, inside, level.known, flow, level.spacing)
        parts = work.apply(
            pixelwise.linearized, reference, seen, inside, flow, level.inverse_spacing, motion.beta
        )
        return Residual(*parts)

    return linearized_at


def _weight_for_misfit(
    work: Workspace, level: _Level, flow: Array, residual: Residual, weight: float
) -> Array:
    """A weight for each pixel, which is higher where the pair is noisy for the detail it has."""
    sizes = work.apply(pixelwise.misfit_and_slope, flow, *residual)
    sizes, factors = pooled(work, sizes, level.spacing, *defaults.NOISE_WINDOW)
    weights = work.apply(pixelwise.stiffened_weight, sizes, weight)
    enlarge = partial(enlarged, work.backend, weights, factors=factors)
    return work.build_portable(enlarge, work.space_of(flow))


def _regularizer(
    work: Workspace, flow: Array, gradient: Gradient, motion: Motion, weight: Values, sharpen: bool
) -> Term:
    """The term of ∇v. With `sharpen`, the robust one is weaker where `flow` already jumps."""
    if not motion.robust:
        return GroupNorm(motion.weight)
    if sharpen:
        weight = work.apply(pixelwise.sharpened_weight, flow, gradient, weight)
    return HuberNorm(weight, 2, alpha=defaults.HUBER_ALPHA)


def _textures(
    work: Workspace, level: _Level, effort: Effort, surround_blur: float
) -> tuple[Array, ...]:
    """Of each image: its detail d, over the root of a blur of d² plus the floor."""
    pair = blur(work, level.pair, effort.image_blur, level.spacing)
    detail, energy = work.apply(
        pixelwise.detail, pair, blur(work, pair, surround_blur, level.spacing)
    )
    energy = blur(work, energy, effort.contrast_blur, level.spacing)
    return work.apply(pixelwise.texture, detail, energy, level.floors)


def _plain_median(work: Workspace, flow: Array) -> Array:
    for axis in range(-work.ndim, 0):
        flow = work.apply(median_along, flow, axis)
    return flow


def _filtered(
    work: Workspace, level: _Level, flow: Array, residual: Residual, effort: Effort
) -> Array:
    """The flow without outliers, and with its jumps moved to the edges of the image."""
    if effort.plain_median_first:
        flow = _plain_median(work, flow)
    trusted = work.apply(
        pixelwise.trust, flow, residual.slopes, residual.target, level.inverse_spacing
    )
    neighbors = effort.neighbors if work.ndim < 3 else defaults.NEIGHBORS_IN_3D
    offsets = tuple(
        tuple(sorted({round(by * inverse) for by in neighbors}))
        for inverse in level.inverse_spacing
    )
    guess = flow
    for step in range(effort.median_steps):
        softness = defaults.FIRST_MEDIAN_SOFTNESS if step == 0 else defaults.MEDIAN_SOFTNESS
        guess = work.apply(
            pixelwise.towards_median,
            flow,
            guess,
            level.pair,
            trusted,
            level.floors,
            softness,
            offsets,
        )
    return guess
