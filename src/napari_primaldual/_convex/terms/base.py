"""What a convex term is, and the terms that are built from others."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Values
from ..stencil import local

TINY = 1e-30
"""Keeps a denominator off zero; still a normal number in float32."""


class Term(ABC):
    """A closed convex function f. Subclasses give `value` and `prox`; the rest is optional.

    No method may change its argument.
    """

    @abstractmethod
    def value(self, x: Array) -> Values:
        """f(x), as a number or as an array whose sum it is."""

    @abstractmethod
    def prox(self, x: Array, step: float) -> Array:
        """The minimiser over u of ½‖u − x‖² + step · f(u)."""

    def conjugate(self, y: Array) -> Values:
        """f*(y), in the form of `value`. Infinite when unknown: the solver then uses residuals."""
        return np.inf

    def prox_conjugate(self, y: Array, step: float) -> Array:
        """The prox of f*, by Moreau's identity unless overridden."""
        return y - step * self.prox(y / step, 1 / step)

    def gradient(self, x: Array) -> Array:
        """∇f(x), for a smooth f. Only `davis_yin` needs it."""
        raise NotImplementedError(f"{type(self).__name__} has no gradient. Give it one.")

    @property
    def convexity(self) -> float:
        """The largest γ known for which f − γ/2 ‖·‖² is convex."""
        return 0.0

    @property
    def conjugate_convexity(self) -> float:
        """The same for f*: the inverse of the Lipschitz constant of f's gradient."""
        return 0.0


class ScalarTerm(Term):
    """A sum of functions of one entry each."""

    @abstractmethod
    def maximizer(self, y: Array) -> Array:
        """The x, perhaps infinite, at which x·y − f(x) is largest."""


def indicator(outside: Array | np.bool_) -> Array:
    """Infinite where `outside` holds, else zero."""
    return np.where(outside, np.inf, 0.0)


def check_not_negative(name: str, value: Values) -> None:
    if not 0 <= np.min(value) <= np.max(value) < np.inf:
        raise ValueError(f"{name} must be finite and not negative, but got {value!r}.")


@local
@dataclass(frozen=True, eq=False)
class Zero(ScalarTerm):
    """f(x) = 0."""

    def value(self, x: Array) -> Values:
        return 0.0

    def prox(self, x: Array, step: float) -> Array:
        return x

    def conjugate(self, y: Array) -> Values:
        return indicator(abs(y) > 0)

    def maximizer(self, y: Array) -> Array:
        return np.copysign(np.inf, y)


@local
@dataclass(frozen=True, eq=False)
class Bounded(ScalarTerm):
    """One of the built-in entry-wise terms, restricted to low ≤ x ≤ high.

    Finite bounds make the conjugate finite, and so the duality gap, even where they never bind.
    """

    term: ScalarTerm
    low: Values = -np.inf
    high: Values = np.inf

    def __post_init__(self) -> None:
        if not isinstance(self.term, ScalarTerm):
            raise TypeError(
                f"Bounded takes Zero or one of the distances, but got {type(self.term).__name__}."
                " Put the bounds into that term's own prox."
            )
        in_memory = all(np.isscalar(b) or isinstance(b, np.ndarray) for b in (self.low, self.high))
        if in_memory and not np.all(self.low <= self.high):
            raise ValueError(f"low must not exceed high, but got {self.low!r} and {self.high!r}.")

    def value(self, x: Array) -> Values:
        return np.where((x < self.low) | (x > self.high), np.inf, self.term.value(x))

    def prox(self, x: Array, step: float) -> Array:
        return self._clip(self.term.prox(x, step))

    def conjugate(self, y: Array) -> Values:
        """x·y − f(x) at the best x within the bounds."""
        best = self.maximizer(y)
        return np.where(abs(best) < np.inf, best * y - self.term.value(best), np.inf)

    @property
    def convexity(self) -> float:
        return self.term.convexity

    def maximizer(self, y: Array) -> Array:
        return self._clip(self.term.maximizer(y))

    def _clip(self, x: Array) -> Array:
        return np.minimum(np.maximum(x, self.low), self.high)
