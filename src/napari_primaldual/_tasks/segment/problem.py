"""The Potts model: min Σ cost of each pixel's label + weight · the length of all borders."""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._convex.arrays import Array
from ..._convex.fields import is_field
from ..._convex.operators.gradient import Gradient
from ..._convex.problem import Block, Saddle
from ..._convex.stencil import shift
from ..._convex.terms.base import TINY, Bounded, Term
from ..._convex.terms.norms import GroupNorm
from ..._convex.terms.potts import Linear, ManyPairedBalls, PairedBalls, SimplexCost
from ..._models.problem import times
from ..._solver.workspace import Workspace

MOST_LABELS = 24
"""The projection onto the simplex grows as the square of this."""
_MOST_FUSED = 4
"""Labels in the tight relaxation."""
_LEAST_LENGTH = 0.05
"""Even along the sharpest edge a border costs this share of its length."""


@dataclass(frozen=True)
class Potts:
    """Its fields are keywords of the public calls."""

    weight: float
    relaxation: str

    def forbidding(self, spacing: tuple[float, ...]) -> float:
        """A cost that no saving in length can outweigh, and so is a hard constraint."""
        return 1 + 4 * self.weight * sum(1 / step for step in spacing)

    def floats_per_pixel(self, labels: int, ndim: int) -> int:
        slow = self.relaxation == "tight" and labels > _MOST_FUSED
        return 6 + labels * (4 + ndim) + slow * ndim * labels * (labels + 6)

    def unchunkable_reason(self, labels: int) -> str:
        text = f"relaxation='tight' cannot be chunked for more than {_MOST_FUSED} labels."
        return text * (self.relaxation == "tight" and labels > _MOST_FUSED)

    def shares(
        self,
        work: Workspace,
        costs: Array,
        lengths: Array,
        spacing: tuple[float, ...],
        share: float = 1.0,
    ) -> Array:
        """Each label's share of each pixel. `lengths` is 1, or what a border counts there."""
        labels, gradient = costs.shape[0], Gradient(spacing)
        weight = self.weight * (0.5 if labels > 2 and self.relaxation == "simple" else 1.0)
        weight = work.apply(times, lengths, weight) if is_field(lengths) else weight
        f: Term = GroupNorm(weight)
        if labels == 2:  # One share says all, and the two relaxations are the same.
            difference, start = work.apply(_one_share, costs)
            g: Term = Bounded(Linear(difference), 0.0, 1.0)
        else:
            g, start = SimplexCost(costs), work.apply(_cheapest, costs)
            if self.relaxation == "tight":
                f = (PairedBalls if labels <= _MOST_FUSED else ManyPairedBalls)(weight)
        size, shapes = max(self.weight, 0.1), ((work.ndim, *start.shape),)
        blocks = (Block(f, gradient),)
        problem = Saddle(
            g=g,
            blocks=blocks,
            start=start,
            dual_shapes=shapes,
            ndim=work.ndim,
            norm=gradient.norm,
            scale=1.0,
            dual_scale=size,
            balance=1 / size,
            residual_factor=0.03,
        )
        x = work.minimize(problem, share=share).x
        return work.apply(_both_shares, x) if labels == 2 else x


def _one_share(costs: Array) -> tuple[Array, Array]:
    difference = costs[1] - costs[0]
    return difference, np.where(difference < 0, np.ones_like(difference), 0.0)


def _both_shares(x: Array) -> Array:
    return np.stack([1 - x, x])


def _cheapest(costs: Array) -> Array:
    best = np.where(costs <= reduce(np.minimum, costs), np.ones_like(costs), 0.0)
    return best / best.sum(axis=0)


def steepness_over(image: Array, gradient: Gradient, edges: tuple[float, ...]) -> Array:
    """The squared slope of an image of shape (channels, *space), over its channels' `edges`."""
    slopes = gradient.forward(image)
    steep = sum((slopes[:, c] ** 2).sum(axis=0) * (1 / (e * e + TINY)) for c, e in enumerate(edges))
    return np.minimum(steep, 1e6)


def border_lengths(steep: Array, ndim: int) -> Array:
    """Short where `steep` is above one, and the more so the nearer it is to its crest."""
    crest = steep
    for axis in range(-ndim, 0):
        crest = reduce(np.maximum, [shift(crest, axis, by) for by in (-1, 1)], crest)
    return 1 - (1 - _LEAST_LENGTH) * steep / (1 + crest)


def decide(shares: Array, costs: Array) -> tuple[Array, Array]:
    """The number of the label with the largest share, and that share times its probability."""
    number, most, cost = np.zeros_like(shares[0]), shares[0], costs[0]
    for i in range(1, len(shares)):
        ahead = shares[i] > most
        number, cost = np.where(ahead, float(i), number), np.where(ahead, costs[i], cost)
        most = np.maximum(most, shares[i])
    return number, np.minimum(most, 1.0) / np.exp(np.minimum(cost - costs, 30.0)).sum(axis=0)
