"""The flow between two images, from coarse to fine with warping. Each warp solves

    min over v of  Σ |ρ(v)|  +  weight · Σ |∇v|,    ρ(v) = slopes · v − target

ρ is the difference of the images, linearised about the flow so far, with a term for each channel.
The plain model compares intensities, and v has one more component w: beta · w is the illumination.
The robust model compares textures, takes the Huber norm of ∇v, and filters v between the solves.
On each level of the pyramid v is in units of that level's shortest voxel side.
"""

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
from ..._models.pyramid import blur, enlarged, halved, halving
from ..._solver.iterate import State
from ..._solver.workspace import Workspace
from . import defaults, pixelwise
from .defaults import Effort, Motion
from .pixelwise import Numbers
from .warp import warped


class _Residual(NamedTuple):
    """ρ for the first channel, and for the others if there are any."""

    slopes: Array
    target: Array
    other_slopes: Array | None = None
    other_targets: Array | None = None


def _problem(
    work: Workspace,
    residual: _Residual,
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
    squares = work.collect(
        lambda window: float((window.read(vectors) ** 2).sum((0, 1)).max()), work.space_of(vectors)
    )
    return sqrt(max(squares))


class _Level(NamedTuple):
    """One level of the pyramid."""

    pair: Array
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
) -> Array:
    """The flow in units of the shortest voxel side, and in the plain model then the field w.

    `pair` has the shape (2, channels, *space). It is in the unit range, as is `noise`. The solves
    are this `share` of the workspace's work.
    """
    ndim = len(spacing)
    dtype = pair.dtype
    levels = _pyramid(work, pair, spacing, noise, motion.effort.coarsest)
    finest = min(motion.finest, len(levels) - 1)
    solved_pixels = sum(prod(work.space_of(level.pair)) for level in levels[finest:])
    has_illumination = not motion.robust and motion.beta > 0
    components = ndim + 1 if has_illumination else ndim
    flow = work.build(
        lambda window: np.zeros((components, *window.shape), dtype), work.space_of(levels[-1].pair)
    )
    coarsest = len(levels) - 1
    for number in range(coarsest, -1, -1):
        level = levels.pop()  # This frees each level once it is done.
        space = work.space_of(level.pair)
        if number < coarsest:
            growth = float(min(np.multiply(level.spacing, level.factors)))
            flow = work.apply(pixelwise.stretched, flow, growth, ndim)
            flow = work.build(partial(enlarged, work.backend, flow, factors=level.factors), space)
        if number >= finest:
            flow = _refine(work, level, flow, motion, share * prod(space) / solved_pixels)
    return flow


def _pyramid(
    work: Workspace, pair: Array, spacing: Spacing, noise: Numbers, coarsest: int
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
        levels.append(_Level(pair, spacing, factors, floors))
        if max(factors) == 1:
            return levels
        pair = halved(work, pair, factors)
        wider = np.multiply(spacing, factors)
        spacing = tuple((wider / wider.min()).tolist())
        noise_left *= defaults.LEVEL_NOISE ** (factors.count(2) / 2)


def _refine(work: Workspace, level: _Level, flow: Array, motion: Motion, share: float) -> Array:
    """The flow after one level's warps, which are this `share` of all the work."""
    effort = motion.effort
    gradient = Gradient(level.spacing)
    if motion.robust:
        reference, moving = _textures(work, level, effort)
        border = defaults.BORDER_SIGMAS * effort.surround_blur
    else:
        reference, moving = work.apply(pixelwise.both_images, level.pair)
        border = 0.0
    # Each energy holds only near the flow so far, so its exact minimiser would be no better.
    settings = work.settings.stopping_early(effort.residual_factor)
    y = None
    for turn in range(motion.warps):
        regularizer = _regularizer(work, flow, gradient, motion, sharpen=turn > 0)
        warp = partial(
            warped,
            work.backend,
            moving,
            flow,
            spacing=level.spacing,
            cubic=effort.cubic,
            border=border,
        )
        seen, inside = work.build(warp, work.space_of(flow))
        parts = work.apply(
            pixelwise.linearized, reference, seen, inside, flow, level.inverse_spacing, motion.beta
        )
        residual = _Residual(*parts)
        problem = _problem(work, residual, regularizer, gradient, flow, motion)
        state = work.minimize(
            problem, State(flow, y) if y else None, share / motion.warps, settings
        )
        flow, y = state.x, state.y
        if motion.robust and (effort.filter_every_warp or turn == motion.warps - 1):
            flow = _filtered(work, level, flow, residual, effort)
    return flow


def _regularizer(
    work: Workspace, flow: Array, gradient: Gradient, motion: Motion, sharpen: bool
) -> Term:
    """The term of ∇v. With `sharpen`, the robust one is weaker where `flow` already jumps."""
    if not motion.robust:
        return GroupNorm(motion.weight)
    weight: Values = motion.weight
    if sharpen:
        weight = work.apply(pixelwise.sharpened_weight, flow, gradient, motion.weight)
    return HuberNorm(weight, 2, alpha=defaults.HUBER_ALPHA)


def _textures(work: Workspace, level: _Level, effort: Effort) -> tuple[Array, ...]:
    """Of each image: its detail d, over the root of a blur of d² plus the floor."""
    pair = blur(work, level.pair, effort.image_blur, level.spacing)
    detail, energy = work.apply(
        pixelwise.detail, pair, blur(work, pair, effort.surround_blur, level.spacing)
    )
    energy = blur(work, energy, effort.contrast_blur, level.spacing)
    return work.apply(pixelwise.texture, detail, energy, level.floors)


def _filtered(
    work: Workspace, level: _Level, flow: Array, residual: _Residual, effort: Effort
) -> Array:
    """The flow without outliers, and with its jumps moved to the edges of the image."""
    if effort.plain_median_first:
        for axis in range(-work.ndim, 0):
            flow = work.apply(median_along, flow, axis)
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
