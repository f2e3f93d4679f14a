"""Second-order operators."""

from dataclasses import dataclass
from itertools import combinations
from math import hypot, sqrt

import numpy as np

from ..arrays import Array, Spacing, Values, add_up
from ..stencil import local, shift, trim
from .base import Chain, Operator
from .gradient import (
    Gradient,
    Stencil,
    difference,
    difference_adjoint,
    gradient_norm,
    inverse_spacing,
)

_HALF_ROOT = sqrt(0.5)


@local
class SymmetrizedGradient(Stencil):
    """The symmetrised derivative of a vector field that lies on the gradient's grid.

    The diagonal comes first, and then each mixed entry once, times √2, so that the Euclidean
    length is the Frobenius norm. It is zero for a ramp's gradient, right up to the border.
    """

    def forward(self, x: Array) -> Array:
        axes = inverse_spacing(self.spacing).items()
        pure = [factor * trim(x[a] - shift(x[a], a, -1), a, 1, 1) for a, factor in axes]
        mixed = [
            trim(difference(x[a], b), a, 0, 1) * (_HALF_ROOT * along_b)
            + trim(difference(x[b], a), b, 0, 1) * (_HALF_ROOT * along_a)
            for (a, along_a), (b, along_b) in combinations(axes, 2)
        ]
        return np.stack(pure + mixed)

    def adjoint(self, y: Array) -> Array:
        factors = inverse_spacing(self.spacing)
        parts = {}
        for i, (a, factor) in enumerate(factors.items()):
            inner = trim(y[i], a, 1, 1)
            parts[a] = factor * (inner - shift(inner, a, 1))
        for i, pair in enumerate(combinations(factors, 2), len(factors)):
            for a, b in (pair, pair[::-1]):
                back = difference_adjoint(trim(y[i], a, 0, 1), b)
                parts[a] = parts[a] + back * (_HALF_ROOT * factors[b])
        return np.stack(list(parts.values()))

    @property
    def norm(self) -> float:
        return gradient_norm(self.spacing)


def hessian(spacing: Spacing) -> Operator:
    """∇² = E∇, where E is the symmetrised derivative."""
    return Chain(SymmetrizedGradient(spacing), Gradient(spacing))


@local
@dataclass(frozen=True, eq=False)
class InverseBlur(Operator):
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


@local
@dataclass(frozen=True, eq=False)
class Steered(Operator):
    """u ↦ (Σ Tᵢⱼ ∂ᵢ∂ⱼ u, tension · T ∇u), for a symmetric tensor T between 0 and I.

    `tensor` holds T's diagonal and then its mixed entries, or is None for T = I.
    """

    gradient: Gradient
    tensor: Array | None
    tension: float

    def forward(self, x: Array) -> Array:
        slopes = self.gradient.forward(x)
        bend = add_up(t * self._second(x, a, b) for a, b, t in self._entries())
        return np.stack([bend, *self._turned(slopes)])

    def adjoint(self, y: Array) -> Array:
        bend = add_up(self._second(t * y[0], a, b, back=True) for a, b, t in self._entries())
        return bend + self.gradient.adjoint(np.stack(self._turned(y[1:])))

    @property
    def norm(self) -> float:
        return hypot(self.gradient.norm**2, self.tension * self.gradient.norm)

    def _entries(self) -> list[tuple[int, int, Values]]:
        """The two axes and the value of each entry of T that may not be zero."""
        pairs = tensor_pairs(len(self.gradient.spacing))
        if self.tensor is None:
            return [(a, b, 1.0) for a, b in pairs if a == b]
        return [(a, b, t) for (a, b), t in zip(pairs, self.tensor, strict=True)]

    def _second(self, u: Array, a: int, b: int, back: bool = False) -> Array:
        """The second derivative, twice if it is a mixed one, or with `back` its adjoint."""
        factors = inverse_spacing(self.gradient.spacing)
        if a == b:
            return -(factors[a] * factors[a]) * difference_adjoint(difference(u, a), a)
        for axis in (a, b):
            if back:
                u = _central_difference(trim(u, axis, 1, 1), axis)
            else:
                u = trim(_central_difference(u, axis), axis, 1, 1)
        return (0.5 * factors[a] * factors[b]) * u

    def _turned(self, vector: Array) -> list[Array]:
        """tension · T v."""
        turned = list(np.zeros_like(vector))
        for a, b, t in self._entries():
            for i, j in {(a, b), (b, a)}:
                turned[i] = turned[i] + t * vector[j]
        return [self.tension * part for part in turned]


def _central_difference(u: Array, axis: int) -> Array:
    """u[i + 1] − u[i − 1], with zero outside."""
    return shift(u, axis, 1) - shift(u, axis, -1)


def tensor_pairs(ndim: int) -> list[tuple[int, int]]:
    """The axes of each entry of a symmetric tensor: the diagonal, and then the mixed ones."""
    axes = range(-ndim, 0)
    return [(a, a) for a in axes] + list(combinations(axes, 2))


# Total generalised variation solves for x = (u, v): the image, and then a slope along each axis.
