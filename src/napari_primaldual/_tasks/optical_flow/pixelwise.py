"""What optical flow computes at each pixel between its solves.

A pair has the shape (2, channels, *space). `floors` holds for each channel the square of the least
contrast that means anything, and `inverse_spacing` the inverse of the voxel's sides.
"""

from itertools import product
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._convex.arrays import Array, Values, add_up
from ..._convex.filters import slope
from ..._convex.operators.gradient import Gradient
from ..._convex.stencil import inverse_root, shift
from ..._convex.terms.base import TINY
from . import defaults

Numbers: TypeAlias = tuple[float, ...]
"""One for each channel, or for each axis."""


class Residual(NamedTuple):
    """ρ for the first channel, and for the others if there are any."""

    slopes: Array
    target: Array
    other_slopes: Array | None = None
    other_targets: Array | None = None


def both_images(pair: Array) -> tuple[Array, Array]:
    return pair[0], pair[1]


def known_pixels(pair: Array) -> Array:
    """For each image, as one channel: 1 where none of its channels is NaN, and else 0."""
    return (~np.isnan(pair).any(axis=1, keepdims=True)).astype(pair.dtype)


def where_known(inside: Array, start: Array, end: Array) -> Array:
    """`inside`, faded by the shares of known pixels around the two ends of the flow.

    With their fourth power, a pixel at the edge of a hole counts a sixteenth.
    """
    return inside * ((start[0] * end[0]) ** 2) ** 2


def stretched(flow: Array, growth: float, ndim: int) -> Array:
    """The flow in the units of a finer level. A component beyond `ndim` is no length."""
    return np.stack([part * growth if i < ndim else part for i, part in enumerate(flow)])


def detail(pair: Array, surround: Array) -> tuple[Array, Array]:
    """What differs from the surroundings, and its square."""
    difference = pair - surround
    return difference, difference * difference


def texture(details: Array, energy: Array, floors: Numbers) -> tuple[Array, ...]:
    """Each image's detail over its local contrast, which a change of lighting leaves alone."""
    return tuple(
        np.stack([d * inverse_root(e + floor) for d, e, floor in zip(*image, floors, strict=True)])
        for image in zip(details, energy, strict=True)
    )


def linearized(
    reference: Array, seen: Array, inside: Array, flow: Array, inverse_spacing: Numbers, beta: float
) -> tuple[Array, ...]:
    """The slopes and target of ρ(v) = slopes · v − target: the first channel's, then any others'.

    ρ(v) = (seen − reference + ∇m · (v − flow) − beta · w) · inside / channels, where `seen` is the
    moving image warped by `flow`, m the mean of the two images, and w any last component of v.
    """
    ndim = len(inverse_spacing)
    share = inside * (1 / len(seen))
    slopes, targets = [], []
    for first, second in zip(reference, seen, strict=True):
        parts = [
            (0.5 * inverse) * share * slope(first + second, axis)
            for axis, inverse in enumerate(inverse_spacing, -ndim)
        ]
        targets.append(share * (first - second) + sum(p * flow[i] for i, p in enumerate(parts)))
        if len(flow) > ndim:
            parts.append(-beta * share)
        slopes.append(np.stack(parts))
    if len(seen) == 1:
        return slopes[0], targets[0]
    return slopes[0], targets[0], np.stack(slopes[1:]), np.stack(targets[1:])


def by_channel(flow: Array, *parts: Array | None) -> list[tuple[Array, Array]]:
    """The slopes of each channel, and its ρ at a flow. `parts` are those of a `Residual`."""
    slopes, target, other_slopes, other_targets = parts
    assert slopes is not None
    assert target is not None
    channels = [(slopes, target)]
    if other_slopes is not None and other_targets is not None:
        channels += zip(other_slopes, other_targets, strict=True)
    return [(s, (s * flow).sum(axis=0) - t) for s, t in channels]


def misfit_and_slope(flow: Array, *parts: Array | None) -> Array:
    """The sizes of ρ and of its slopes. Their ratio is the motion that the noise could pass for."""
    channels = by_channel(flow, *parts)
    misfit = add_up(abs(rho) for _, rho in channels)
    return np.stack([misfit, add_up(np.sqrt((s * s).sum(axis=0)) for s, _ in channels)])


def stiffened_weight(sizes: Array, weight: float) -> Array:
    """The weight, raised with the square of the ratio of `misfit_and_slope`, up to a limit."""
    misfit, slopes = sizes[0] ** 2, (defaults.NOISY_MOTION * sizes[1]) ** 2
    return weight * (1 + defaults.MOST_STIFFENING * misfit / (misfit + slopes + TINY))


def sharpened_weight(flow: Array, gradient: Gradient, weight: Values) -> Array:
    """weight / √(1 + SHARPENING · |∇flow|): lower at jumps, so that objects part cleanly."""
    steepness = np.sqrt((gradient.forward(flow) ** 2).sum(axis=(0, 1)))
    return weight * inverse_root(1 + defaults.SHARPENING * steepness)


def trust(flow: Array, slopes: Array, target: Array, inverse_spacing: Numbers) -> Array:
    """Low where a pixel seems to be hidden in the moving image (Sand and Teller, IJCV 80, 2008).

    It is 1 / (1 + (min(div flow, 0) / HIDDEN_CONVERGENCE)² + (ρ / HIDDEN_MISFIT)²)².
    """
    divergence: Values = sum(
        inverse * slope(flow[axis], axis)
        for axis, inverse in enumerate(inverse_spacing, -len(inverse_spacing))
    )
    convergence = np.minimum(divergence, 0.0) / defaults.HIDDEN_CONVERGENCE
    misfit = ((slopes * flow).sum(axis=0) - target) / defaults.HIDDEN_MISFIT
    return 1 / (1 + convergence**2 + misfit**2) ** 2


def towards_median(
    flow: Array,
    guess: Array,
    pair: Array,
    trusted: Array,
    floors: Numbers,
    softness: float,
    offsets: tuple[tuple[int, ...], ...],
) -> Array:
    """One Weiszfeld step from `guess` to the median of those neighbours that look alike.

    It averages their flows v with the weights trusted / (unlike · √(|v − guess|² + softness²)).
    The median is that of Sun, Roth and Black, CVPR 2010. `offsets` are along each axis.
    """
    total: Values = 0.0
    weights: Values = 0.0
    for offset in product(*offsets):
        unlike = 1 + sum(
            (neighbor(image, offset) - image) ** 2 * (1 / (defaults.UNLIKE_FLOORS * floor))
            for image, floor in zip(pair[0], floors, strict=True)
        )
        other = neighbor(flow, offset)
        distance = ((other - guess) ** 2).sum(axis=0) + softness**2
        weight = neighbor(trusted, offset) * inverse_root(unlike * unlike * distance)
        total = total + weight * other
        weights = weights + weight
    return np.where(weights > TINY, total / weights, flow)


def neighbor(u: Array, offset: tuple[int, ...]) -> Array:
    """u shifted by so much along each axis."""
    for axis, by in enumerate(offset, -len(offset)):
        if by:
            u = shift(u, axis, by)
    return u
