"""What optical flow computes at each pixel between its solves.

A pair has the shape (2, channels, *space). `floors` holds for each channel the square of the least
contrast that means anything, and `inverse_spacing` the inverse of the voxel's sides.
"""

from itertools import product
from typing import TypeAlias

import numpy as np

from ..._convex.arrays import Array, Values
from ..._convex.filters import slope
from ..._convex.operators.gradient import Gradient
from ..._convex.stencil import inverse_root, shift
from ..._convex.terms.base import TINY
from . import defaults

Numbers: TypeAlias = tuple[float, ...]
"""One for each channel, or for each axis."""


def both_images(pair: Array) -> tuple[Array, Array]:
    return pair[0], pair[1]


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


def sharpened_weight(flow: Array, gradient: Gradient, weight: float) -> Array:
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
            (_neighbor(image, offset) - image) ** 2 * (1 / (defaults.UNLIKE_FLOORS * floor))
            for image, floor in zip(pair[0], floors, strict=True)
        )
        other = _neighbor(flow, offset)
        distance = ((other - guess) ** 2).sum(axis=0) + softness**2
        weight = _neighbor(trusted, offset) * inverse_root(unlike * unlike * distance)
        total = total + weight * other
        weights = weights + weight
    return np.where(weights > TINY, total / weights, flow)


def _neighbor(u: Array, offset: tuple[int, ...]) -> Array:
    """u shifted by so much along each axis."""
    for axis, by in enumerate(offset, -len(offset)):
        if by:
            u = shift(u, axis, by)
    return u
