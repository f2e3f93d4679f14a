"""Local filters, as formulas that any backend can trace."""

from math import ceil, exp

import numpy as np

from .grid import Array, nearest, shift

Taps = tuple[float, ...]
"""The centre of a symmetric filter, and then its values to one side."""


def bell(sigma: float, width: float = 2.5) -> Taps:
    """A Gaussian, cut off `width` sigmas out."""
    return tuple(exp(-0.5 * (i / max(sigma, 1e-3)) ** 2) for i in range(ceil(width * sigma) + 1))


def smooth_along(u: Array, axis: int, taps: Taps, stride: int = 1) -> Array:
    """The weighted mean of those neighbours, `stride` apart, that are inside the image."""

    def weighted(v: Array) -> Array:
        pairs = (shift(v, axis, i * stride) + shift(v, axis, -i * stride) for i in range(1, len(taps)))
        return sum((tap * pair for tap, pair in zip(taps[1:], pairs, strict=True)), taps[0] * v)

    return weighted(u) / weighted(np.ones_like(u))


def slope(u: Array, axis: int) -> Array:
    """The derivative, to fourth order."""
    near, far = (nearest(u, axis, by) - nearest(u, axis, -by) for by in (1, 2))
    return near * (2 / 3) - far * (1 / 12)
