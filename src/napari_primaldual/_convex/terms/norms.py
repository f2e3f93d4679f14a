"""Penalties on the length of a vector at each pixel."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Values
from ..stencil import inverse_root, local
from .base import TINY, Term, check_not_negative, indicator

_ROUNDING = 1 + 1e-5
"""A projected vector may come out this much too long in float32."""


@local
@dataclass(frozen=True, eq=False)
class GroupNorm(Term):
    """Σ weight · |x|, where |x| is the Euclidean length over the first `axes` axes.

    Of a gradient, this is isotropic total variation. `weight` is a number or has a value for
    each pixel.
    """

    weight: Values = 1.0
    axes: int = 1

    def __post_init__(self) -> None:
        check_not_negative("weight", self.weight)

    def value(self, x: Array) -> Values:
        return self.weight * self._length(x)

    def prox(self, x: Array, step: float) -> Array:
        """Shrinkage of the length by step · weight."""
        return x - step * self.prox_conjugate(x / step, 1 / step)

    def conjugate(self, y: Array) -> Values:
        """Zero for |y| ≤ weight, and infinite beyond."""
        return indicator(self._squared(y) > (_ROUNDING * self.weight) ** 2)

    def prox_conjugate(self, y: Array, step: float) -> Array:
        """The projection onto |y| ≤ weight."""
        return y * np.minimum(self.weight * inverse_root(self._squared(y) + TINY), 1.0)

    def _squared(self, x: Array) -> Array:
        """|x|² at each pixel."""
        return (x * x).sum(axis=tuple(range(self.axes)))

    def _length(self, x: Array) -> Array:
        return np.sqrt(self._squared(x))


@local
@dataclass(frozen=True, eq=False, kw_only=True)
class HuberNorm(GroupNorm):
    """`GroupNorm` with its corner rounded: |x|² / (2 alpha) up to alpha, then |x| − alpha / 2."""

    alpha: float

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < self.alpha < np.inf:
            raise ValueError(f"alpha must be a positive number, but got {self.alpha!r}.")

    def value(self, x: Array) -> Values:
        length = self._length(x)
        inner = np.minimum(length, self.alpha)
        return self.weight * (length - inner + inner * inner * (0.5 / self.alpha))

    def conjugate(self, y: Array) -> Values:
        """alpha |y|² / (2 weight), for |y| ≤ weight."""
        return super().conjugate(y) + 0.5 * self._softness() * self._squared(y)

    def prox_conjugate(self, y: Array, step: float) -> Array:
        """The projection of y / (1 + step · alpha / weight) onto |y| ≤ weight."""
        return super().prox_conjugate(y * (1 / (1 + step * self._softness())), step)

    def gradient(self, x: Array) -> Array:
        return self.weight * x / np.maximum(self._length(x), self.alpha)

    @property
    def conjugate_convexity(self) -> float:
        return self.alpha / max(float(np.max(self.weight)), TINY)

    def _softness(self) -> Values:
        """The strong convexity of the conjugate, at each pixel."""
        return self.alpha / np.maximum(self.weight, TINY)
