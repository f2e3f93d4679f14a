"""First differences, with Neumann borders."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array
from ..stencil import local, shift, trim
from .base import Operator


def difference(u: Array, axis: int) -> Array:
    """u[i + 1] − u[i], and zero in the last place."""
    return trim(shift(u, axis, 1) - u, axis, 0, 1)


def difference_adjoint(p: Array, axis: int) -> Array:
    return shift(p, axis, -1) - trim(p, axis, 0, 1)


@dataclass(frozen=True)
class Stencil(Operator):
    """An operator on the last len(spacing) axes, whose samples lie `spacing` apart."""

    spacing: Sequence[float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "spacing", tuple(float(step) for step in self.spacing))
        if not self.spacing or not all(0 < step < np.inf for step in self.spacing):
            raise ValueError(
                f"spacing must hold a positive number for each axis, but got {self.spacing!r}."
            )

    def inverse_spacings(self) -> Iterator[tuple[int, float]]:
        """Each spatial axis, counted from the back, with the inverse of its spacing."""
        return enumerate((1 / step for step in self.spacing), -len(self.spacing))

    def _laplacian_norm(self) -> float:
        return 4 * sum(rate * rate for _, rate in self.inverse_spacings())


@local
class Gradient(Stencil):
    """Forward differences along the last len(spacing) axes, stacked on a new first axis.

    The difference across the border is zero (Neumann).
    """

    def forward(self, x: Array) -> Array:
        return np.stack([rate * difference(x, axis) for axis, rate in self.inverse_spacings()])

    def adjoint(self, y: Array) -> Array:
        return sum(
            rate * difference_adjoint(y[axis], axis) for axis, rate in self.inverse_spacings()
        )

    @property
    def norm(self) -> float:
        return float(self._laplacian_norm() ** 0.5)
