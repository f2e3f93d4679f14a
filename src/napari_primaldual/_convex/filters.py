"""Local filters, as formulas that any backend can trace."""

from collections.abc import Sequence
from math import ceil, exp

import numpy as np

from .arrays import Array, add_up
from .stencil import Table, nearest, pick, position, shift

Taps = tuple[float, ...]
"""The centre of a symmetric filter, and then its values to one side."""


def gaussian_taps(sigma: float, width: float = 2.5) -> Taps:
    """A Gaussian, cut off `width` sigmas out."""
    return tuple(exp(-0.5 * (i / max(sigma, 1e-3)) ** 2) for i in range(ceil(width * sigma) + 1))


def variance_passed(sigma: float) -> float:
    """The share of white noise's variance that is left by a Gaussian along one axis."""
    taps = np.array(gaussian_taps(sigma))
    return float((2 * taps @ taps - 1) / (2 * taps.sum() - 1) ** 2)


def smooth(u: Array, filters: tuple[tuple[int, Taps], ...], stride: int = 1) -> Array:
    """The weighted mean of those neighbours, `stride` apart, that are inside the image.

    `filters` holds some axes, each with its taps.
    """

    def weighted(v: Array) -> Array:
        for axis, taps in filters:
            pairs = [
                shift(v, axis, i * stride) + shift(v, axis, -i * stride)
                for i in range(1, len(taps))
            ]
            v = sum((tap * pair for tap, pair in zip(taps[1:], pairs, strict=True)), taps[0] * v)
        return v

    return weighted(u) * (1 / weighted(np.ones_like(u)))


def slope(u: Array, axis: int) -> Array:
    """The derivative to fourth order: (8 (u₊₁ − u₋₁) − (u₊₂ − u₋₂)) / 12."""
    near, far = (nearest(u, axis, by) - nearest(u, axis, -by) for by in (1, 2))
    return near * (2 / 3) - far * (1 / 12)


def median_along(u: Array, axis: int) -> Array:
    """The median of five neighbours."""
    a, b, c, d = (nearest(u, axis, by) for by in (-2, -1, 1, 2))
    low = np.maximum(np.minimum(a, b), np.minimum(c, d))
    high = np.minimum(np.maximum(a, b), np.maximum(c, d))
    return np.maximum(np.minimum(low, high), np.minimum(np.maximum(low, high), u))


def cubic_weights(t: Array) -> list[Array]:
    """Those of the pixels −1, 0, 1 and 2, for a place `t` between the middle two.

    The cubic is that of Keys, IEEE Trans. Acoust. Speech Signal Process. 29 (1981).
    """
    s = 1 - t
    return [
        -0.5 * t * s * s,
        s + t * s * (1 - 1.5 * t),
        t + t * s * (1 - 1.5 * s),
        -0.5 * t * t * s,
    ]


def sample(table: Table, offsets: Sequence[Array], origin: Sequence[float], cubic: bool) -> Array:
    """The table at each pixel's position plus `origin` plus its offset, interpolated."""
    choices = []
    for axis, offset in enumerate(offsets, -len(offsets)):
        whole = np.floor(offset)
        t, place = offset - whole, whole + position(offset, axis) + origin[axis]
        first, weights = (-1, cubic_weights(t)) if cubic else (0, [1 - t, t])
        choices.append([(place + by, weight) for by, weight in enumerate(weights, first)])

    def interpolate(indices: list[Array]) -> Array:
        if len(indices) == len(choices):
            return pick(table, indices)
        return add_up(weight * interpolate([*indices, i]) for i, weight in choices[len(indices)])

    return interpolate([])
