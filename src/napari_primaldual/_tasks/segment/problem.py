"""The Potts model: min Σ cost of each pixel's label + weight · the length of all borders.

It is relaxed to shares u of the labels, which at each pixel lie on the simplex:

    min over u of  Σ cost · u  +  weight/2 · Σ over labels Σ e |∇u|

e is what a border counts at a pixel: 1, or less at the image's edges. The half is there because a
border shows in two shares. The tight relaxation replaces the second term by the greatest Σ p · ∇u
with |pᵢ − pⱼ| ≤ weight · e for each pair of labels.
"""

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._convex.arrays import Array, Spacing, Values
from ..._convex.operators.gradient import Gradient
from ..._convex.problem import Block, Saddle
from ..._convex.stencil import shift
from ..._convex.terms.base import TINY, Bounded, Term
from ..._convex.terms.norms import GroupNorm
from ..._convex.terms.potts import Linear, ManyPairedBalls, PairedBalls, SimplexCost
from ..._models.problem import times
from ..._solver.workspace import Workspace
from . import defaults
from .options import Relaxation

MOST_LABELS = 24
"""The projection onto the simplex grows as the square of this."""
_MOST_FUSED = 4
"""For more labels than this, the tight relaxation works on whole arrays and not in a kernel."""
_MOST_STEEPNESS = 1e6
_MOST_EXPONENT = 30.0
"""These two keep float32 from overflowing."""


@dataclass(frozen=True)
class Potts:
    """The model with nothing left open. Its fields are keywords of the public calls."""

    weight: float
    relaxation: Relaxation

    def shares(
        self, work: Workspace, costs: Array, lengths: Values, spacing: Spacing, share: float = 1.0
    ) -> Array:
        """The minimiser u. `lengths` is e, and `share` this solve's part of all the work."""
        labels = costs.shape[0]
        gradient = Gradient(spacing)
        border_term = self._border_term(work, labels, lengths)
        cost_term: Term
        if labels == 2:  # One share says all.
            difference, start = work.apply(_one_share, costs)
            cost_term = Bounded(Linear(difference), 0.0, 1.0)
        else:
            cost_term = SimplexCost(costs)
            start = work.apply(_cheapest, costs)
        dual_scale = max(self.weight, defaults.LEAST_DUAL_SCALE)
        problem = Saddle(
            g=cost_term,
            blocks=(Block(border_term, gradient),),
            start=start,
            dual_shapes=((work.ndim, *start.shape),),
            ndim=work.ndim,
            norm=gradient.norm,
            scale=1.0,
            dual_scale=dual_scale,
            balance=1 / dual_scale,
        )
        settings = work.settings
        if settings.stopping.tol >= defaults.TOL:
            settings = settings.stopping_early()
        x = work.minimize(problem, share=share, settings=settings).x
        return work.apply(_both_shares, x) if labels == 2 else x

    def _border_term(self, work: Workspace, labels: int, lengths: Values) -> Term:
        """The term of ∇u. For two labels, the two relaxations are the same."""

        def along_edges(weight: float) -> Values:
            return weight if isinstance(lengths, float) else work.apply(times, lengths, weight)

        if labels == 2:
            return GroupNorm(along_edges(self.weight))
        if self.relaxation == "simple":
            return GroupNorm(along_edges(0.5 * self.weight))
        if labels <= _MOST_FUSED:
            return PairedBalls(along_edges(self.weight))
        return ManyPairedBalls(along_edges(self.weight))

    def forbidding_cost(self, spacing: Spacing) -> float:
        """A cost that no saving in length can outweigh, and so is a hard constraint."""
        return 1 + 4 * self.weight * sum(1 / side for side in spacing)

    def floats_per_pixel(self, labels: int, ndim: int) -> int:
        floats = 6 + labels * (5 + ndim)
        if self._needs_whole_arrays(labels):
            floats += ndim * labels * (labels + 6)
        return floats

    def unchunkable_reason(self, labels: int) -> str:
        if self._needs_whole_arrays(labels):
            return f"relaxation='tight' cannot be chunked for more than {_MOST_FUSED} labels."
        return ""

    def _needs_whole_arrays(self, labels: int) -> bool:
        return self.relaxation == "tight" and labels > _MOST_FUSED


def _one_share(costs: Array) -> tuple[Array, Array]:
    """What the second label costs more than the first, and 1 where it is cheaper, else 0."""
    difference = costs[1] - costs[0]
    return difference, np.where(difference < 0, np.ones_like(difference), 0.0)


def _both_shares(x: Array) -> Array:
    return np.stack([1 - x, x])


def _cheapest(costs: Array) -> Array:
    """Shares that split each pixel evenly among its cheapest labels."""
    best = np.where(costs <= reduce(np.minimum, costs), np.ones_like(costs), 0.0)
    return best / best.sum(axis=0)


def steepness_over(image: Array, gradient: Gradient, edges: tuple[float, ...]) -> Array:
    """Σ over channels of |∇image|² / edge², for an image of shape (channels, *space)."""
    slopes = gradient.forward(image)
    steep = sum((slopes[:, c] ** 2).sum(axis=0) * (1 / (e * e + TINY)) for c, e in enumerate(edges))
    return np.minimum(steep, _MOST_STEEPNESS)


def border_lengths(steep: Array, ndim: int) -> Array:
    """e = 1 − (1 − least) · steep / (1 + crest), where crest is the greatest `steep` next door.

    So e is small where `steep` is above one, and the more so the nearer it is to its crest.
    """
    crest = steep
    for axis in range(-ndim, 0):
        crest = reduce(np.maximum, [shift(crest, axis, by) for by in (-1, 1)], crest)
    return 1 - (1 - defaults.LEAST_LENGTH) * steep / (1 + crest)


def decide(shares: Array, costs: Array) -> tuple[Array, Array]:
    """The number of the label with the largest share, and that share times softmax(−costs)."""
    number = np.zeros_like(shares[0])
    most, cost = shares[0], costs[0]
    for i in range(1, len(shares)):
        ahead = shares[i] > most
        number = np.where(ahead, float(i), number)
        cost = np.where(ahead, costs[i], cost)
        most = np.maximum(most, shares[i])
    inverse_probability = np.exp(np.minimum(cost - costs, _MOST_EXPONENT)).sum(axis=0)
    return number, np.minimum(most, 1.0) / inverse_probability
