"""The flow between two images: min Σ|ρ(v)| + weight · TV(v), from coarse to fine with warping.

ρ is the difference of the images, linearised about the flow so far. On each level of the pyramid
v is in units of that level's shortest voxel side.
"""

from dataclasses import dataclass
from functools import partial
from math import hypot, prod, sqrt
from typing import NamedTuple

import numpy as np

from ..._convex.arrays import Array, Shape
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
from . import pixelwise
from .pixelwise import Numbers
from .warp import warped

LEVEL_NOISE = 0.33
"""The share of white noise that is left after halving two axes."""
_NOISE, _FLOOR = 4.0, 0.01
"""Contrast counts from so many standard deviations of the noise, and this share of the range."""
_CLARITY = 3.0
"""Below this ratio of contrast to noise, the finest level shows nothing but noise."""
_PLAIN_WEIGHT, _PLAIN_BETA = 0.03, 0.01
_HUBER = 0.04
_SOFTNESS = 0.1
"""Neighbours whose flow differs by less than this are averaged by the median."""


class _Effort(NamedTuple):
    coarsest: int
    """No axis of the pyramid gets shorter."""
    blurs: tuple[float, float, float]
    """Of the image, of its surroundings, and of its contrast."""
    cubic: bool
    median_steps: int
    neighbours: tuple[int, ...]
    residual_factor: float
    """A factor on the residuals, and so on how soon each solve ends."""
    weight: float
    warps: int
    finest: int


_EFFORTS = {
    "accurate": _Effort(8, (0.8, 2.0, 1.5), True, 4, (-6, -3, 0, 3, 6), 0.03, 0.35, 3, 0),
    "fast": _Effort(12, (0.0, 1.5, 1.0), False, 2, (-4, -2, 0, 2, 4), 0.001, 0.35, 1, 1),
}


@dataclass(frozen=True)
class Motion:
    """The model with nothing left open. Its fields are keywords of the public calls."""

    quality: str
    model: str
    weight: float
    beta: float
    warps: int
    finest: int


def resolve_motion(
    clarity: float,
    *,
    quality: str,
    model: str,
    weight: float | None,
    strength: float,
    beta: float | None,
    warps: int | None,
    finest: int | None,
) -> Motion:
    """`clarity` is the specimen's contrast over the noise."""
    plain, effort = model == "plain", _EFFORTS[quality]
    if beta and not plain:
        raise ValueError(
            "beta goes with model='plain'. The robust model needs none; leave it unset."
        )
    if finest is None:
        finest = effort.finest + int(clarity < _CLARITY)
    if weight is None:
        weight = _PLAIN_WEIGHT if plain else effort.weight
    beta = _PLAIN_BETA * plain if beta is None else beta
    return Motion(quality, model, strength * weight, beta, warps or effort.warps, finest)


class _Level(NamedTuple):
    pair: Array
    steps: Numbers
    factors: Shape
    """How it is halved to the next level."""
    floors: Numbers


def find_flow(
    work: Workspace, pair: Array, noise: Numbers, motion: Motion, steps: Numbers
) -> Array:
    """The flow in units of the shortest voxel side, and in the plain model then the field w.

    `pair` has the shape (2, channels, *space). It is in unit levels, as is each channel's `noise`.
    """
    ndim, backend, dtype = len(steps), work.backend, pair.dtype
    levels = _pyramid(work, pair, steps, noise, _EFFORTS[motion.quality].coarsest)
    finest = min(motion.finest, len(levels) - 1)
    total = sum(prod(work.space_of(level.pair)) for level in levels[finest:])
    components = ndim + (motion.model == "plain" and motion.beta > 0)
    flow = None
    while levels:
        level = levels.pop()
        space = work.space_of(level.pair)
        if flow is None:
            flow = work.build(lambda w: np.zeros((components, *w.shape), dtype), space)
        else:
            growth = float(min(np.multiply(level.steps, level.factors)))
            flow = work.apply(pixelwise.stretched, flow, growth, ndim)
            flow = work.build(partial(enlarged, backend, flow, factors=level.factors), space)
        if len(levels) >= finest:
            flow = _refine(work, level, flow, motion, prod(space) / total)
    return flow


def _pyramid(
    work: Workspace, pair: Array, steps: Numbers, noise: Numbers, coarsest: int
) -> list[_Level]:
    levels, left = [], 1.0
    while True:
        factors = halving(work.space_of(pair), steps, coarsest)
        floors = tuple(hypot(_NOISE * left * sd, _FLOOR) ** 2 for sd in noise)
        levels.append(_Level(pair, steps, factors, floors))
        if max(factors) == 1:
            return levels
        wider = np.multiply(steps, factors)
        pair, steps = halved(work, pair, factors), tuple((wider / wider.min()).tolist())
        left *= LEVEL_NOISE ** (factors.count(2) / 2)


def _refine(work: Workspace, level: _Level, flow: Array, motion: Motion, share: float) -> Array:
    steps, effort = level.steps, _EFFORTS[motion.quality]
    plain, inverse_spacing, gradient = (
        motion.model == "plain",
        tuple(1 / h for h in steps),
        Gradient(steps),
    )
    reference, moving = work.apply(tuple, level.pair) if plain else _textures(work, level, effort)
    penalty = GroupNorm(motion.weight) if plain else HuberNorm(motion.weight, 2, alpha=_HUBER)
    y, border = None, 0.0 if plain else 3 * effort.blurs[1]
    for turn in range(motion.warps):
        if turn and not plain:
            weight = work.apply(pixelwise.sharpened_weight, flow, gradient, motion.weight)
            penalty = HuberNorm(weight, 2, alpha=_HUBER)
        warp = partial(
            warped, work.backend, moving, flow, steps=steps, cubic=effort.cubic, border=border
        )
        seen, inside = work.build(warp, work.space_of(flow))
        parts = work.apply(
            pixelwise.linearised, reference, seen, inside, flow, inverse_spacing, motion.beta
        )
        problem = _problem(work, parts, penalty, gradient, flow, motion.weight, effort)
        state = work.minimize(problem, State(flow, y) if y else None, share / motion.warps)
        flow, y = state.x, state.y
        if not plain and (effort.cubic or turn == motion.warps - 1):
            flow = _filtered(work, level, flow, parts, inverse_spacing, effort)
    return flow


def _textures(work: Workspace, level: _Level, effort: _Effort) -> tuple[Array, Array]:
    image, surround, contrast = effort.blurs
    pair = blur(work, level.pair, image, level.steps)
    detail, energy = work.apply(pixelwise.detail, pair, blur(work, pair, surround, level.steps))
    energy = blur(work, energy, contrast, level.steps)
    return work.apply(pixelwise.texture, detail, energy, level.floors)


def _problem(
    work: Workspace,
    parts: tuple[Array, ...],
    penalty: Term,
    gradient: Gradient,
    flow: Array,
    weight: float,
    effort: _Effort,
) -> Saddle:
    """The first channel's term is G, whose prox is a threshold. The others are dualised."""
    ndim, (slopes, target, *others) = work.ndim, parts
    blocks, shapes, norm = [Block(penalty, gradient)], [(ndim, *flow.shape)], gradient.norm
    if others:
        vectors, targets = others
        blocks.append(Block(AbsoluteDistance(targets), Dots(vectors)))
        shapes.append(targets.shape)
        squares = work.collect(
            lambda w: float((w.read(vectors) ** 2).sum((0, 1)).max()), work.space_of(flow)
        )
        norm = hypot(norm, sqrt(max(squares)))
    g, size = AbsoluteResidual(slopes, target), max(weight, 1e-3)
    return Saddle(
        g=g,
        blocks=tuple(blocks),
        start=flow,
        dual_shapes=tuple(shapes),
        ndim=ndim,
        norm=norm,
        scale=1.0,
        dual_scale=size,
        balance=1 / size,
        residual_factor=effort.residual_factor,
    )


def _filtered(
    work: Workspace,
    level: _Level,
    flow: Array,
    parts: tuple[Array, ...],
    inverse_spacing: Numbers,
    effort: _Effort,
) -> Array:
    """The flow without outliers, and with its jumps moved to the edges of the image."""
    for axis in range(-work.ndim, 0) if effort.cubic else ():
        flow = work.apply(median_along, flow, axis)
    trusted = work.apply(pixelwise.trust, flow, *parts[:2], inverse_spacing)
    neighbours = effort.neighbours if work.ndim < 3 else (-3, 0, 3)
    offsets = tuple(
        tuple(sorted({round(by * rate) for by in neighbours})) for rate in inverse_spacing
    )
    guess = flow
    for step in range(effort.median_steps):
        softness = _SOFTNESS if step else 100 * _SOFTNESS  # The first step gives about the mean.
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
