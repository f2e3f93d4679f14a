"""Data terms: distances from a target, entry by entry. A weight of zero marks a missing entry."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Values, add_up
from ..stencil import local
from .base import TINY, ScalarTerm, check_not_negative, indicator


@dataclass(frozen=True, eq=False)
class _Distance(ScalarTerm):
    target: Values = 0.0
    weight: Values = 1.0

    def __post_init__(self) -> None:
        check_not_negative("weight", self.weight)


@local
class SquaredDistance(_Distance):
    """Σ weight/2 · (x − target)². Both are numbers or arrays that broadcast to x."""

    def value(self, x: Array) -> Values:
        return 0.5 * self.weight * (x - self.target) ** 2

    def prox(self, x: Array, step: float) -> Array:
        """(x + step · weight · target) / (1 + step · weight)."""
        scaled = step * self.weight
        return x + scaled / (1 + scaled) * (self.target - x)

    def conjugate(self, y: Array) -> Values:
        """y · target + y² / (2 weight)."""
        inside = y * (self.target + 0.5 * y / np.maximum(self.weight, TINY))
        return np.where((self.weight <= 0) & (abs(y) > 0), np.inf, inside)

    def prox_conjugate(self, y: Array, step: float) -> Array:
        return (y - step * self.target) * (self.weight / (self.weight + step))

    def gradient(self, x: Array) -> Array:
        return self.weight * (x - self.target)

    @property
    def convexity(self) -> float:
        return float(np.min(self.weight))

    @property
    def conjugate_convexity(self) -> float:
        return 1 / max(float(np.max(self.weight)), TINY)

    def maximizer(self, y: Array) -> Array:
        return self.target + y / np.maximum(self.weight, TINY)


@local
class AbsoluteDistance(_Distance):
    """Σ weight · |x − target|. Both are numbers or arrays that broadcast to x."""

    def value(self, x: Array) -> Values:
        return self.weight * abs(x - self.target)

    def prox(self, x: Array, step: float) -> Array:
        """Soft thresholding: x moves towards the target by at most step · weight."""
        threshold = step * self.weight
        return np.minimum(x + threshold, np.maximum(self.target, x - threshold))

    def conjugate(self, y: Array) -> Values:
        """y · target, for |y| ≤ weight."""
        return y * self.target + indicator(abs(y) > self.weight)

    def prox_conjugate(self, y: Array, step: float) -> Array:
        return np.minimum(np.maximum(y - step * self.target, -self.weight), self.weight)

    def maximizer(self, y: Array) -> Array:
        return np.where(abs(y) > self.weight, np.copysign(np.inf, y), self.target)


@local
class PoissonDistance(_Distance):
    """Σ weight · (x − target + target · log(target / x)), for x ≥ 0 and target ≥ 0.

    This is the Poisson negative log-likelihood, less its value at x = target.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        check_not_negative("target", self.target)

    def value(self, x: Array) -> Values:
        ratio = np.maximum(self.target, TINY) / np.maximum(x, TINY)
        inside = x - self.target + self.target * np.log(np.maximum(ratio, TINY))
        return self.weight * inside + indicator(x < 0)

    def prox(self, x: Array, step: float) -> Array:
        """The positive root of u² − b·u − c, in whichever form does not cancel."""
        b = x - step * self.weight
        c = step * self.weight * self.target
        far = 0.5 * (abs(b) + np.sqrt(b * b + 4 * c))
        return np.where(b > 0, far, c / np.maximum(far, TINY))

    def conjugate(self, y: Array) -> Values:
        """−weight · target · log(1 − y / weight), for y ≤ weight."""
        slack = np.maximum(1 - y / np.maximum(self.weight, TINY), TINY)
        return indicator(y > self.weight) - self.weight * self.target * np.log(slack)

    def maximizer(self, y: Array) -> Array:
        inside = self.weight * self.target / np.maximum(self.weight - y, TINY)
        return np.where(y < self.weight, inside, np.inf)


@local
class SampledPoissonDistance(PoissonDistance):
    """The same where the weight is not zero. Elsewhere x is free, and may even be negative."""

    def value(self, x: Array) -> Values:
        return np.where(self.weight > 0, super().value(x), 0.0)

    def prox(self, x: Array, step: float) -> Array:
        return np.where(self.weight > 0, super().prox(x, step), x)

    def conjugate(self, y: Array) -> Values:
        return np.where(self.weight > 0, super().conjugate(y), indicator(abs(y) > 0))

    def prox_conjugate(self, y: Array, step: float) -> Array:
        return np.where(self.weight > 0, super().prox_conjugate(y, step), 0.0)


@local
@dataclass(frozen=True, eq=False)
class SummedDistance(ScalarTerm):
    """Σ |x − sample| over several samples of each entry.

    `samples` is sorted along its first axis, with +inf for those that are missing, and `count`
    is the number that are not. Between samples i and i + 1 the slope is 2i − count.
    """

    samples: Array
    count: Values

    def value(self, x: Array) -> Values:
        return add_up(np.where(sample < np.inf, abs(x - sample), 0.0) for sample in self.samples)

    def prox(self, x: Array, step: float) -> Array:
        """The median of the samples and of the points x + step · (count − 2i)."""
        result = x + step * self.count
        for i, sample in enumerate(self.samples, 1):
            result = np.minimum(result, np.maximum(sample, x + step * (self.count - 2 * i)))
        return result

    def maximizer(self, y: Array) -> Array:
        result = np.where(y < -self.count, -np.inf, np.inf)
        for i, sample in enumerate(self.samples, 1):
            result = np.where(y <= 2 * i - self.count, np.minimum(result, sample), result)
        return result
