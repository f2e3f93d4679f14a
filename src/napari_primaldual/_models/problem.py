"""States data(u) + weight · R(u) as a problem for the solver, for any data term and regulariser."""

from collections.abc import Iterable
from dataclasses import asdict, replace
from math import hypot, pi
from typing import NamedTuple

import numpy as np

from .._convex.arrays import Array, Spacing, Values
from .._convex.fields import is_field
from .._convex.operators.gradient import Gradient
from .._convex.problem import Block, ResultPart, Saddle
from .._convex.terms.base import Term
from .._solver.algorithms import Obstacles, Trait
from .._solver.workspace import Workspace
from .options import Model
from .regularizers import Grid, Regularizer

_ANY_GRID = Grid((1, 1), (1.0, 1.0), np.dtype(float))
"""For asking what holds on every grid."""
_HARMLESS_ANISOTROPY = 5
"""Chosen on a simulated stack with a lost plane, which passed for settled at ratios from 30 up."""


def build_problem(
    work: Workspace,
    g: Term,
    start: Array,
    regularizer: Regularizer,
    weight: Values,
    spacing: Spacing,
    *,
    dual_scale: float,
    span: float = 1.0,
) -> Saddle:
    """min g(u) + weight · R(u), for u in units of `span`, from the image `start`.

    Channels before the spatial axes are coupled.
    """
    grid = Grid(start.shape, spacing, start.dtype)
    operators = regularizer.operators(grid)
    penalty = regularizer.penalty(weight, grid, span)
    auxiliary = regularizer.unknown_shape(grid) != grid.shape
    return Saddle(
        g=regularizer.term_of_image(g),
        blocks=tuple(Block(penalty, k) for k in operators),
        start=regularizer.start(work, start),
        dual_shapes=tuple(regularizer.dual_shapes(operators, grid)),
        ndim=grid.ndim,
        norm=regularizer.norm(operators, grid),
        scale=1.0,
        dual_scale=dual_scale,
        result=ResultPart(first_component=auxiliary),
        spare_start=auxiliary,
    )


def with_block(problem: Saddle, regularizer: Regularizer, block: Block, norm: float) -> Saddle:
    """The problem plus f(k u), where k u is on the image's grid and `norm` bounds ‖k‖."""
    k = regularizer.operator_of_image(block.k, problem.ndim)
    return replace(
        problem,
        blocks=(*problem.blocks, Block(block.f, k)),
        dual_shapes=(*problem.dual_shapes, problem.start.shape[-problem.ndim :]),
        norm=hypot(problem.norm, norm),
    )


def with_holes(problem: Saddle, regularizer: Regularizer, width: float, spacing: Spacing) -> Saddle:
    """The problem, told that it has holes this wide, in which only R moves x.

    R's operators shrink half a wave of that width by (π / width) to the power of their order. It
    takes about ‖K‖ over that factor in iterations to settle. Along a far coarser axis, R pulls
    only as the square of the ratio of the sides, because the other axes fill the vector's length.
    """
    weakness = max(max(spacing) / min(spacing) / _HARMLESS_ANISOTROPY, 1) ** 2
    iterations = problem.norm * (width / pi) ** regularizer.order * weakness
    return replace(problem, slowest_change=iterations)


class Weights(NamedTuple):
    """What the data term and the regulariser count, at each pixel."""

    data: Values
    regularizer: Values


def local_weights(
    work: Workspace, regularizer: Regularizer, weight: float, noise_scale: Values
) -> Weights:
    """Smooth `noise_scale` times as much as `weight` does.

    Coefficients that do not lie on the pixels cannot take a weight for each, so the data term is
    divided by that scale instead.
    """
    if not is_field(noise_scale):
        return Weights(1.0, weight * noise_scale)
    if regularizer.on_pixel_grid:
        return Weights(1.0, work.apply(times, noise_scale, weight))
    return Weights(work.apply(_inverse, noise_scale), weight)


def times(field: Array, factor: Values) -> Array:
    return factor * field


def _inverse(field: Array) -> Array:
    return 1 / field


def obstacles_of(models: Iterable[Model]) -> Obstacles:
    """What keeps data(u) + weight · R(u) from some algorithms, with the data term as G."""
    found: dict[Trait, str] = {}
    for model in models:
        found |= obstacles_of_regularizer(model.regularizer)
        data = model.data_term.distance(np.zeros(_ANY_GRID.shape), 1.0)
        if not data.convexity:
            found[Trait.STRONGLY_CONVEX_G] = f"noise={model.data_term.name!r}"
        elif not model.regularizer.term_of_image(data).convexity:
            found[Trait.STRONGLY_CONVEX_G] = _described(model.regularizer)
    return found


def obstacles_of_regularizer(regularizer: Regularizer) -> Obstacles:
    """What keeps R from some algorithms, whatever the data term."""
    found = {}
    if not regularizer.penalty(1.0, _ANY_GRID, 1.0).conjugate_convexity:
        found[Trait.SMOOTH_F] = _described(regularizer)
    if not regularizer.on_pixel_grid or regularizer.operators(_ANY_GRID) != [Gradient()]:
        found[Trait.K_IS_GRADIENT] = _described(regularizer)
    return found


def _described(regularizer: Regularizer) -> str:
    """The keywords that ask for it."""
    shape = [f"{name}={value:g}" for name, value in asdict(regularizer).items() if value]
    return ", ".join([f"regularizer={regularizer.name!r}", *shape])
