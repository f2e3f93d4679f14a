"""What a linear operator is, and the first-order ones."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..stencil import Array, local, shift, trim


class Operator(ABC):
    """A real linear map K. Subclasses give `forward` and `adjoint`, which leave their input be."""

    @abstractmethod
    def forward(self, x: Array) -> Array:
        """K x."""

    @abstractmethod
    def adjoint(self, y: Array) -> Array:
        """Kᵀ y."""

    @property
    def norm(self) -> float | None:
        """An upper bound on ‖K‖, or None to have the solver estimate one."""
        return None

    def _forward_into(self, x: Array, out: Array) -> None:
        """`out` is zero, or holds an earlier result."""
        out[...] = self.forward(x)

    def _adjoint_into(self, y: Array, out: Array) -> None:
        out[...] = self.adjoint(y)

    @property
    def _reach(self) -> tuple[int, ...] | None:
        """How far an untraceable K looks along each spatial axis. None is everywhere."""
        return None


@local
@dataclass(frozen=True)
class Identity(Operator):
    """K x = x."""

    def forward(self, x: Array) -> Array:
        return x

    def adjoint(self, y: Array) -> Array:
        return y

    @property
    def norm(self) -> float:
        return 1.0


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

    def _axes(self) -> Iterator[tuple[int, float]]:
        """Each spatial axis, counted from the back, with the inverse of its spacing."""
        return enumerate((1 / step for step in self.spacing), -len(self.spacing))

    def _laplacian_norm(self) -> float:
        return 4 * sum(rate * rate for _, rate in self._axes())


@local
class Gradient(Stencil):
    """Forward differences along the last len(spacing) axes, stacked on a new first axis.

    The difference across the border is zero (Neumann).
    """

    def forward(self, x: Array) -> Array:
        return np.stack([rate * difference(x, axis) for axis, rate in self._axes()])

    def adjoint(self, y: Array) -> Array:
        return sum(rate * difference_adjoint(y[axis], axis) for axis, rate in self._axes())

    @property
    def norm(self) -> float:
        return float(self._laplacian_norm() ** 0.5)


@local
@dataclass(frozen=True, eq=False)
class Scaled(Operator):
    """factor · K. With its term scaled to match, this gives a block a dual step of its own."""

    k: Operator
    factor: float

    def forward(self, x: Array) -> Array:
        return self.factor * self.k.forward(x)

    def adjoint(self, y: Array) -> Array:
        return self.factor * self.k.adjoint(y)

    @property
    def norm(self) -> float:
        return self.factor * bound(self.k)


@local
@dataclass(frozen=True, eq=False)
class Chain(Operator):
    """`outer` after `inner`."""

    outer: Operator
    inner: Operator

    def forward(self, x: Array) -> Array:
        return self.outer.forward(self.inner.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self.inner.adjoint(self.outer.adjoint(y))

    @property
    def norm(self) -> float:
        return bound(self.outer) * bound(self.inner)


@local
@dataclass(frozen=True, eq=False)
class BoxSum(Operator):
    """The sum over the box of these lengths that starts at each pixel."""

    lengths: tuple[int, ...]

    def forward(self, x: Array) -> Array:
        return self._summed(x, 1)

    def adjoint(self, y: Array) -> Array:
        return self._summed(y, -1)

    def _summed(self, x: Array, sign: int) -> Array:
        for axis, length in enumerate(self.lengths, -len(self.lengths)):
            x = sum((shift(x, axis, sign * by) for by in range(1, length)), x)
        return x


def bound(k: Operator) -> float:
    """The norm bound of an operator that has one."""
    assert k.norm is not None
    return k.norm
