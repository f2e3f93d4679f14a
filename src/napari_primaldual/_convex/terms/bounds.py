"""Terms that only push one way."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Values
from ..stencil import local
from .base import Term


@local
@dataclass(frozen=True, eq=False)
class Floor(Term):
    """The constraint x ≥ low, as an F.

    Iterates then meet it only in the limit. So its value is given as zero, which leaves the energy
    of the other terms in the report.
    """

    low: float

    def value(self, x: Array) -> Values:
        return 0.0

    def prox(self, x: Array, step: float) -> Array:
        return np.maximum(x, self.low)

    def prox_conjugate(self, y: Array, step: float) -> Array:
        return np.minimum(y - step * self.low, 0.0)


@local
@dataclass(frozen=True, eq=False)
class Censored(Term):
    """A distance from `target`. Where that is at its `ceiling`, only an x below it counts.

    A saturated pixel says no more than that the light was at least so much.
    """

    distance: Term
    target: Array
    ceiling: float

    def value(self, x: Array) -> Values:
        return self.distance.value(np.where(self._clipped, np.minimum(x, self.target), x))

    def prox(self, x: Array, step: float) -> Array:
        return np.where(self._clipped & (x > self.target), x, self.distance.prox(x, step))

    def prox_conjugate(self, y: Array, step: float) -> Array:
        free = self.distance.prox_conjugate(y, step)
        return np.where(self._clipped, np.minimum(free, 0.0), free)

    @property
    def _clipped(self) -> Array:
        return self.target >= self.ceiling
