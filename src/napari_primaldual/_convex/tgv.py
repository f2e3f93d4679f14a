"""Operators and terms on the unknown of TGV, x = (u, v): the image, and a slope for each axis."""

from dataclasses import dataclass

import numpy as np

from .arrays import Array, Shape, Values
from .operators.base import Operator, WideOperator
from .stencil import local
from .terms.base import Term, indicator


@local
@dataclass(frozen=True, eq=False)
class OfImage(Operator):
    """K (u, v) = k u, less v if `less_slopes`."""

    k: Operator
    ndim: int
    less_slopes: bool = False

    def forward(self, x: Array) -> Array:
        image = self.k.forward(x[0])
        return image - x[1:] if self.less_slopes else image

    def adjoint(self, y: Array) -> Array:
        back = self.k.adjoint(y)
        if self.less_slopes:
            return np.stack([back, *-y])
        return np.stack([back, *[np.zeros_like(back)] * self.ndim])


@dataclass(frozen=True, eq=False)
class WideOfImage(WideOperator):
    """K (u, v) = k u, for a k that cannot be traced."""

    k: WideOperator
    ndim: int

    @property
    def reach(self) -> Shape:
        return self.k.reach

    def forward(self, x: Array) -> Array:
        return self.k.forward(x[0])

    def adjoint(self, y: Array) -> Array:
        return OfImage(self.k, self.ndim).adjoint(y)

    def forward_into(self, x: Array, out: Array) -> None:
        self.k.forward_into(x[0], out)

    def adjoint_into(self, y: Array, out: Array) -> None:
        self.k.adjoint_into(y, out[0])
        out[1:] = 0


@local
@dataclass(frozen=True, eq=False)
class OfSlopes(Operator):
    """K (u, v) = k v."""

    k: Operator

    def forward(self, x: Array) -> Array:
        return self.k.forward(x[1:])

    def adjoint(self, y: Array) -> Array:
        back = self.k.adjoint(y)
        return np.stack([np.zeros_like(back[0]), *back])


@local
@dataclass(frozen=True, eq=False)
class OnImage(Term):
    """f(u, v) = term(u)."""

    term: Term

    def value(self, x: Array) -> Values:
        return self.term.value(x[0])

    def prox(self, x: Array, step: float) -> Array:
        return np.stack([self.term.prox(x[0], step), *x[1:]])

    def conjugate(self, y: Array) -> Values:
        return self.term.conjugate(y[0]) + indicator(abs(y[1:]) > 0).sum(axis=0)
