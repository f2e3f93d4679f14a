"""The terms of the relaxed Potts model. The first axis of x has a share for each label."""

from dataclasses import dataclass
from functools import reduce
from itertools import combinations

import numpy as np

from ..arrays import Array, Values
from ..stencil import inverse_root, local
from .base import TINY, ScalarTerm, Term, indicator

_Corrections = dict[tuple[int, int], Array]
"""What the last projection for each pair of labels took from their vectors."""
_CYCLES = 8
"""Of Dykstra's projection in a fused kernel, where a loop cannot end early."""
MOST_CYCLES, _SETTLED = 100, 1e-3
"""Elsewhere, a pixel is done once a cycle moves it by less than this share of the weight."""


@local
@dataclass(frozen=True, eq=False)
class Linear(ScalarTerm):
    """Σ cost · x."""

    cost: Array

    def value(self, x: Array) -> Values:
        return self.cost * x

    def prox(self, x: Array, step: float) -> Array:
        return x - step * self.cost

    def conjugate(self, y: Array) -> Values:
        return indicator(abs(y - self.cost) > 0)

    def maximizer(self, y: Array) -> Array:
        return np.copysign(np.inf, y - self.cost)


@local
@dataclass(frozen=True, eq=False)
class SimplexCost(Term):
    """Σ cost · x, for shares that are not negative and sum to one at each pixel."""

    cost: Array

    def value(self, x: Array) -> Values:
        return self.cost * x

    def prox(self, x: Array, step: float) -> Array:
        """The projection of x − step · cost onto the simplex.

        By Michelot, J. Optim. Theory Appl. 50 (1986): each turn drops a label, or changes nothing.
        """
        moved = x - step * self.cost
        moved = moved - reduce(np.maximum, moved)
        level = np.maximum((moved.sum(axis=0) - 1) * (1 / len(moved)), -1.0)
        for _ in range(len(moved) - 1):
            kept = np.where(moved > level, np.ones_like(moved), 0.0)
            level = ((kept * moved).sum(axis=0) - 1) / kept.sum(axis=0)
        return np.maximum(moved - level, 0.0)

    def conjugate(self, y: Array) -> Values:
        """The largest y − cost among the labels."""
        return reduce(np.maximum, y - self.cost)


@local
@dataclass(frozen=True, eq=False)
class PairedBalls(Term):
    """The tight interface length, of gradients with the shape (ndim, labels, *space).

    Its conjugate confines each difference of two labels' dual vectors to the length `weight`.
    It has no closed form, so `value` is the simple relaxation's, which is a lower bound.
    """

    weight: Values

    def value(self, x: Array) -> Values:
        return 0.5 * self.weight * np.sqrt((x * x).sum(axis=0))

    def prox(self, x: Array, step: float) -> Array:
        return x - step * self.prox_conjugate(x / step, 1 / step)

    def prox_conjugate(self, y: Array, step: float) -> Array:
        vectors = [y[:, i] for i in range(len(y[0]))]
        taken: _Corrections = {}
        for _ in range(_CYCLES):
            dykstra_cycle(vectors, taken, self.weight)
        return stacked(vectors)


class ManyPairedBalls(PairedBalls):
    """The same for more labels than a kernel can hold, on only the pixels that have not settled."""

    def prox_conjugate(self, y: Array, step: float) -> Array:
        result = y.reshape(*y.shape[:2], -1).copy()
        weight = (self.weight * np.ones_like(y[0, 0])).ravel()
        active = np.arange(result.shape[-1], like=y)
        vectors = list(result.swapaxes(0, 1))
        taken: _Corrections = {}
        for _ in range(MOST_CYCLES):
            before = result[..., active]
            dykstra_cycle(vectors, taken, weight)
            result[..., active] = after = stacked(vectors)
            moving = is_moving(before, after, weight)
            active, weight = active[moving], weight[moving]
            if not active.size:
                break
            vectors = [vector[:, moving] for vector in vectors]
            taken = {pair: part[:, moving] for pair, part in taken.items()}
        return result.reshape(y.shape)


def is_moving(before: Array, after: Array, weight: Values) -> Array:
    """The pixels that a cycle has moved by so much that they need another."""
    return abs(after - before).max(axis=(0, 1)) > _SETTLED * weight


def dykstra_cycle(vectors: list[Array], taken: _Corrections, weight: Values) -> None:
    """Project onto each pair's constraint, after giving back what that took the last time."""
    for i, j in combinations(range(len(vectors)), 2):
        last = taken.get((i, j), 0.0)
        apart = vectors[i] - vectors[j] + 2 * last
        inside = np.minimum(weight * inverse_root((apart * apart).sum(axis=0) + TINY), 1.0)
        taken[i, j] = apart * (0.5 - 0.5 * inside)
        change = last - taken[i, j]
        vectors[i], vectors[j] = vectors[i] + change, vectors[j] - change


def stacked(vectors: list[Array]) -> Array:
    """A vector for each label, as one array of shape (ndim, labels, *space)."""
    return np.stack([np.stack(parts) for parts in zip(*vectors, strict=True)])
