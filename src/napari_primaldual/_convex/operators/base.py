"""What a linear operator is, and the simplest ones."""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ..arrays import Array, Shape, add_up
from ..stencil import local, shift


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


class WideOperator(Operator):
    """An operator that cannot be traced, but looks only so far and can write its result in place.

    These methods are not on `Operator`, whose subclasses are also those of users.
    """

    @property
    @abstractmethod
    def reach(self) -> Shape:
        """How far K looks along each spatial axis, which a chunk's halo must cover."""

    @abstractmethod
    def forward_into(self, x: Array, out: Array) -> None:
        """out = K x, where `out` is zero or holds an earlier result."""

    @abstractmethod
    def adjoint_into(self, y: Array, out: Array) -> None:
        """out = Kᵀ y."""

    def forward(self, x: Array) -> Array:
        self.forward_into(x, result := np.zeros_like(x))
        return result

    def adjoint(self, y: Array) -> Array:
        self.adjoint_into(y, result := np.empty_like(y))
        return result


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

    lengths: Shape

    def forward(self, x: Array) -> Array:
        return self._summed(x, 1)

    def adjoint(self, y: Array) -> Array:
        return self._summed(y, -1)

    def _summed(self, x: Array, sign: int) -> Array:
        """Over the box that lies ahead of each pixel for a sign of 1, or behind it for −1."""
        for axis, length in enumerate(self.lengths, -len(self.lengths)):
            x = add_up([x, *(shift(x, axis, sign * by) for by in range(1, length))])
        return x


def bound(k: Operator) -> float:
    """The norm bound of an operator that has one."""
    assert k.norm is not None
    return k.norm


@local
@dataclass(frozen=True, eq=False)
class Dots(Operator):
    """The dot product of x with each of several vectors, at each pixel."""

    vectors: Array

    def forward(self, x: Array) -> Array:
        return np.stack([(vector * x).sum(axis=0) for vector in self.vectors])

    def adjoint(self, y: Array) -> Array:
        return add_up(vector * part for vector, part in zip(self.vectors, y, strict=True))
