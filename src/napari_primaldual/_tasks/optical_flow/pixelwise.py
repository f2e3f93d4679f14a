"""What optical flow computes at each pixel between its solves.

A pair has the shape (2, channels, *space). `floors` holds for each channel the square of the least
contrast that means anything, and `inverse_spacing` the inverse of the voxel's sides.
"""

from itertools import product

import numpy as np

from ..._convex.arrays import Array
from ..._convex.filters import slope
from ..._convex.operators.gradient import Gradient
from ..._convex.stencil import inverse_root, shift
from ..._convex.terms.base import TINY

Numbers = tuple[float, ...]

_SHARPENING = 30.0
"""The weight falls once the flow's gradient is above the inverse of this."""
_SQUEEZE, _MISFIT = 0.3, 0.3
"""A pixel is likely to be hidden where the flow converges, or the images differ, by this much."""
_UNLIKE = 4.0
"""Neighbours count less once their squared difference in intensity is this many floors."""


def stretched(flow: Array, growth: float, ndim: int) -> Array:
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


def linearised(
    reference: Array, seen: Array, inside: Array, flow: Array, inverse_spacing: Numbers, beta: float
) -> tuple[Array, ...]:
    """ρ = slopes · x − target, for the first channel, and then for the others if there are any."""
    ndim, slopes, targets = len(inverse_spacing), [], []
    share = inside * (1 / len(seen))
    for first, second in zip(reference, seen, strict=True):
        parts = [
            (0.5 * r) * share * slope(first + second, a)
            for a, r in enumerate(inverse_spacing, -ndim)
        ]
        targets.append(share * (first - second) + sum(p * flow[i] for i, p in enumerate(parts)))
        slopes.append(np.stack([*parts, -beta * share][: len(flow)]))
    others = (np.stack(slopes[1:]), np.stack(targets[1:])) if len(seen) > 1 else ()
    return slopes[0], targets[0], *others


def sharpened_weight(flow: Array, gradient: Gradient, weight: float) -> Array:
    """Lower where the flow already jumps, so that objects part cleanly."""
    steepness = np.sqrt((gradient.forward(flow) ** 2).sum(axis=(0, 1)))
    return weight * inverse_root(1 + _SHARPENING * steepness)


def trust(flow: Array, slopes: Array, target: Array, inverse_spacing: Numbers) -> Array:
    """Low where a pixel seems to be hidden in the moving image (Sand and Teller, IJCV 80, 2008)."""
    divergence = sum(
        rate * slope(flow[a], a) for a, rate in enumerate(inverse_spacing, -len(inverse_spacing))
    )
    misfit = (slopes * flow).sum(axis=0) - target
    return 1 / (1 + (np.minimum(divergence, 0.0) / _SQUEEZE) ** 2 + (misfit / _MISFIT) ** 2) ** 2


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

    The median is that of Sun, Roth and Black, CVPR 2010. `offsets` are along each axis.
    """
    total = weights = 0.0
    for place in product(*offsets):

        def there(u: Array, place: tuple[int, ...] = place) -> Array:
            for axis, by in enumerate(place, -len(place)):
                u = shift(u, axis, by) if by else u
            return u

        changes = zip(pair[0], floors, strict=True)
        unlike = 1 + sum((there(image) - image) ** 2 * (1 / (_UNLIKE * f)) for image, f in changes)
        other = there(flow)
        distance = ((other - guess) ** 2).sum(axis=0) + softness**2
        weight = there(trusted) * inverse_root(unlike * unlike * distance)
        total, weights = total + weight * other, weights + weight
    return np.where(weights > TINY, total / weights, flow)
