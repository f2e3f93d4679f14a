"""The data term of optical flow, which is linear in a vector at each pixel."""

from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Values
from ..stencil import local
from .base import TINY, Term


@local
@dataclass(frozen=True, eq=False)
class AbsoluteResidual(Term):
    """Σ |slopes · x − target|, with the dot product over the first axis."""

    slopes: Array
    target: Array

    def value(self, x: Array) -> Values:
        return abs(self._residual(x))

    def prox(self, x: Array, step: float) -> Array:
        """A move along the slopes that cancels the residual, of at most `step` times them."""
        needed = self._residual(x) / np.maximum((self.slopes * self.slopes).sum(axis=0), TINY)
        return x - np.minimum(np.maximum(needed, -step), step) * self.slopes

    def _residual(self, x: Array) -> Array:
        return (self.slopes * x).sum(axis=0) - self.target
