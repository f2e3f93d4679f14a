"""First differences, with Neumann borders."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, add_up
from ..stencil import local, shift, trim
from .base import Operator


def difference(u: Array, axis: int) -> Array:
    """u[i + 1] − u[i], and zero in the last place."""
    return trim(shift(u, axis, 1) - u, axis, 0, 1)


def difference_adjoint(p: Array, axis: int) -> Array:
    """p[i − 1] − p[i], with zero for p before the first place and in the last."""
    return shift(p, axis, -1) - trim(p, axis, 0, 1)


def inverse_spacing(spacing: Sequence[float]) -> dict[int, float]:
    """1 / h for each spatial axis, counted from the back."""
    return {axis: 1 / h for axis, h in enumerate(spacing, -len(spacing))}


def gradient_norm(spacing: Sequence[float]) -> float:
    """‖∇‖ ≤ √(4 Σ 1/h²)."""
    return float((4 * sum(r * r for r in inverse_spacing(spacing).values())) ** 0.5)


@dataclass(frozen=True)
class Stencil(Operator):
    """An operator on the last len(spacing) axes, whose samples lie `spacing` apart."""

    spacing: Sequence[float] = (1.0, 1.0)

    def __post_init__(self) -> None:
        object.__setattr__(self, "spacing", tuple(float(h) for h in self.spacing))
        if not self.spacing or not all(0 < h < np.inf for h in self.spacing):
            raise ValueError(
                f"spacing must hold a positive number for each axis, but got {self.spacing!r}."
            )


@local
class Gradient(Stencil):
    """Forward differences along the last len(spacing) axes, stacked on a new first axis.

    The difference across the border is zero (Neumann).
    """

    def forward(self, x: Array) -> Array:
        axes = inverse_spacing(self.spacing).items()
        return np.stack([factor * difference(x, axis) for axis, factor in axes])

    def adjoint(self, y: Array) -> Array:
        """−div y."""
        axes = inverse_spacing(self.spacing).items()
        return add_up(factor * difference_adjoint(y[axis], axis) for axis, factor in axes)

    @property
    def norm(self) -> float:
        return gradient_norm(self.spacing)
