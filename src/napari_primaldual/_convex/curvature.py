"""Second-order operators. All but `Sharpen` are zero on ramps, right up to the border."""

from dataclasses import dataclass
from itertools import combinations
from math import sqrt

import numpy as np

from .grid import Array, local, shift, trim
from .operators import Chain, Gradient, Operator, Stencil, difference, difference_adjoint
from .terms import Term, Zero

_HALF_ROOT = sqrt(0.5)


@local
class Strain(Stencil):
    """The symmetrised derivative of a vector field that lies on the gradient's grid.

    The diagonal comes first, and then each mixed entry once, times √2, so that the Euclidean
    length is the Frobenius norm.
    """

    def forward(self, x: Array) -> Array:
        axes = list(self._axes())
        pure = [rate * trim(x[a] - shift(x[a], a, -1), a, 1, 1) for a, rate in axes]
        mixed = [
            trim(difference(x[a], b), a, 0, 1) * (_HALF_ROOT * along_b)
            + trim(difference(x[b], a), b, 0, 1) * (_HALF_ROOT * along_a)
            for (a, along_a), (b, along_b) in combinations(axes, 2)
        ]
        return np.stack(pure + mixed)

    def adjoint(self, y: Array) -> Array:
        rates, parts = dict(self._axes()), {}
        for i, (a, rate) in enumerate(rates.items()):
            inner = trim(y[i], a, 1, 1)
            parts[a] = rate * (inner - shift(inner, a, 1))
        for i, pair in enumerate(combinations(rates, 2), len(rates)):
            for a, b in (pair, pair[::-1]):
                back = difference_adjoint(trim(y[i], a, 0, 1), b)
                parts[a] = parts[a] + back * (_HALF_ROOT * rates[b])
        return np.stack(list(parts.values()))

    @property
    def norm(self) -> float:
        return sqrt(self._laplacian_norm())


def hessian(spacing: tuple[float, ...]) -> Operator:
    return Chain(Strain(spacing), Gradient(spacing))


def symmetric_entries(ndim: int) -> int:
    return ndim * (ndim + 1) // 2


@local
@dataclass(frozen=True, eq=False)
class Sharpen(Operator):
    """I + amount · DᵀD, which undoes a blur whose variance along each axis is 2 · amount."""

    gradient: Gradient
    amount: float

    def forward(self, x: Array) -> Array:
        return x + self.amount * self.gradient.adjoint(self.gradient.forward(x))

    def adjoint(self, y: Array) -> Array:
        return self.forward(y)

    @property
    def norm(self) -> float:
        return 1 + self.amount * self.gradient.norm**2


# Total generalised variation solves for x = (u, v): the image, and then a slope along each axis.


@local
@dataclass(frozen=True, eq=False)
class OfImage(Operator):
    """K (u, v) = k u, less v if `less_slopes`."""

    k: Operator
    ndim: int
    less_slopes: bool = False

    def forward(self, x: Array) -> Array:
        return self.k.forward(x[0]) - x[1:] if self.less_slopes else self.k.forward(x[0])

    def adjoint(self, y: Array) -> Array:
        back = self.k.adjoint(y)
        return np.stack([back, *(-y if self.less_slopes else [np.zeros_like(back)] * self.ndim)])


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

    def value(self, x: Array) -> Array:
        return self.term.value(x[0])

    def prox(self, x: Array, step: float) -> Array:
        return np.stack([self.term.prox(x[0], step), *x[1:]])

    def conjugate(self, y: Array) -> Array:
        return self.term.conjugate(y[0]) + Zero().conjugate(y[1:]).sum(axis=0)
