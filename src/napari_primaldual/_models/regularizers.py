"""The regularisers R(u), and the problem data(u) + weight · R(u) for any data term."""

from collections.abc import Callable
from dataclasses import dataclass
from math import hypot, sqrt

import numpy as np

from .._convex.arrays import Array
from .._convex.operators.base import Chain, Operator, Scaled, WideOperator, bound
from .._convex.operators.gradient import Gradient
from .._convex.operators.second_order import (
    InverseBlur,
    SymmetrizedGradient,
    hessian,
    symmetric_entries,
)
from .._convex.operators.wavelets import Curvelets, Wavelets
from .._convex.problem import Block, Saddle
from .._convex.terms.base import Term
from .._convex.terms.norms import GroupNorm, HuberNorm
from .._convex.tgv import OfImage, OfSlopes, OnImage, WideOfImage
from .._solver.workspace import Workspace

GLOBAL = ("wavelet", "curvelet")
"""The regularisers that look at a whole plane or volume at once."""
_RESIDUAL_SHARE = 0.03


@dataclass(frozen=True)
class Prior:
    """A regulariser with nothing left open. Its fields are the keywords of the public calls."""

    regularizer: str
    weight: float
    huber: float | None = None
    blur: float | None = None
    curvature: float | None = None

    def image(self, x: Array) -> Array:
        return x[0] if self.regularizer == "tgv" else x

    def floats_per_pixel(self, ndim: int) -> int:
        """How many floats a solve holds for each pixel, beside those of the data."""
        second = symmetric_entries(ndim)
        loads = {"hessian": second, "tgv": 4 * ndim + second + 1, "wavelet": 28 * 2**ndim}
        loads["curvelet"] = 20 * 2**ndim
        return 2 + loads.get(self.regularizer, ndim + second * bool(self.curvature))

    @property
    def unchunkable_reason(self) -> str:
        text = (
            f"regularizer={self.regularizer!r} ties each pixel to all others, so cannot be chunked."
        )
        return text * (self.regularizer in GLOBAL)


def build_problem(
    work: Workspace,
    g: Term,
    start: Array,
    prior: Prior,
    weight: Array,
    spacing: tuple[float, ...],
    *,
    slope: float,
    span: float = 1.0,
    data: Callable[[float], tuple[Block, float]] | None = None,
) -> Saddle:
    """min g(u) + weight · R(u) + data(u), for u in units of `span`.

    `weight` is a number or a field, and `slope` the typical size of a dual variable. `data` takes
    the norm of R's operators, and gives a block on the image's grid with the norm of its own.
    Channels before the spatial axes are coupled.
    """
    ndim, shape = len(spacing), start.shape
    axes = 1 + len(shape) - ndim
    length: Term = GroupNorm(weight, axes)
    if prior.huber:
        length = HuberNorm(weight, axes, alpha=prior.huber / span)
    operators, shapes = _operators(prior, spacing, shape, start.dtype)
    if prior.regularizer == "wavelet":
        length = GroupNorm(weight, 0)
    blocks = [Block(length, k) for k in operators]
    if prior.regularizer == "tgv":
        square = Gradient(spacing).norm ** 2
        first = square + (1 + sqrt(1 + 4 * square)) / 2
        norm = sqrt(first + max(prior.curvature or 0, 1) ** 2 * square - square)
        g, image = OnImage(g), start
        start = work.build(
            lambda w: np.pad(w.read(image)[None], [(0, ndim)] + [(0, 0)] * len(shape)),
            work.space_of(image),
        )
    else:
        norm = hypot(*map(bound, operators))
    if data:
        (f, k), own = data(norm)
        norm = hypot(norm, own)
        if prior.regularizer == "tgv":
            k = WideOfImage(k, ndim) if isinstance(k, WideOperator) else OfImage(k, ndim)
        blocks.append(Block(f, k))
        shapes.append(shape)
    return Saddle(
        g=g,
        blocks=tuple(blocks),
        start=start,
        dual_shapes=tuple(shapes),
        ndim=ndim,
        norm=norm,
        scale=1.0,
        dual_scale=slope,
        residual_factor=_RESIDUAL_SHARE,
    )


def _operators(
    prior: Prior, spacing: tuple[float, ...], shape: tuple[int, ...], dtype: np.dtype[np.floating]
) -> tuple[list[Operator], list[tuple[int, ...]]]:
    """The operators whose lengths R sums, and the shapes of their results."""
    ndim, gradient = len(spacing), Gradient(spacing)
    first, second = (ndim, *shape), (symmetric_entries(ndim), *shape)
    if prior.regularizer in GLOBAL:
        if len(shape) > ndim:
            raise ValueError(
                f"regularizer={prior.regularizer!r} cannot work with couple_channels. Turn it off."
            )
        frame = (Wavelets if prior.regularizer == "wavelet" else Curvelets)(shape, dtype)
        return [frame], [frame.dual_shape]
    if prior.regularizer == "hessian":
        return [hessian(spacing)], [second]
    if prior.regularizer == "tgv":
        bending = OfSlopes(Scaled(SymmetrizedGradient(spacing), prior.curvature or 0.0))
        return [OfImage(gradient, ndim, less_slopes=True), bending], [first, second]
    edges = Chain(gradient, InverseBlur(gradient, prior.blur**2 / 2)) if prior.blur else gradient
    if not prior.curvature:
        return [edges], [first]
    return [edges, Scaled(hessian(spacing), prior.curvature)], [first, second]


def usual_weight(prior: Prior) -> float:
    """About the best weight, in standard deviations of white noise."""
    named = {"hessian": 0.4, "tgv": 0.8, "wavelet": 0.5, "curvelet": 0.5, "bandlimited": 0.9}
    plain = named.get(prior.regularizer, 0.9)
    if prior.regularizer != "bandlimited":
        return plain
    return plain / (1 + 0.8 * (prior.blur or 0) ** 2 + 1.7 * (prior.curvature or 0))
