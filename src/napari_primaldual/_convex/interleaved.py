"""Complex numbers for traced formulas, which know only real ones."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array
from .stencil import position, shift


@dataclass(frozen=True)
class Interleaved:
    """A complex field as it lies in memory: real and imaginary parts in turn, along each row.

    A product reads the neighbouring part of both factors.
    """

    parts: Array

    def __add__(self, other: "Interleaved") -> "Interleaved":
        return Interleaved(self.parts + other.parts)

    def __mul__(self, other: "Interleaved | float") -> "Interleaved":
        if not isinstance(other, Interleaved):
            return Interleaved(self.parts * other)
        a, b, first = self.parts, other.parts, self._is_real_part
        real, imaginary = np.where(first, a, shift(a, -1, -1)), np.where(first, shift(a, -1, 1), a)
        turned = np.where(first, -shift(b, -1, 1), shift(b, -1, -1))  # i · b
        return Interleaved(real * b + imaginary * turned)

    def conj(self) -> "Interleaved":
        return Interleaved(np.where(self._is_real_part, self.parts, -self.parts))

    @property
    def _is_real_part(self) -> Array:
        half = 0.5 * position(self.parts, -1)
        return half <= np.floor(half)
