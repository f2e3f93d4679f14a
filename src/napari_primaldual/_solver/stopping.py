"""The stopping rule, which is the same for every task.

A solve has converged once two things hold.

1. It is near a saddle point: the duality gap is small, or where that is infinite the residuals are.
   That alone proves little, because a blur or a hole leaves directions in which the energy is all
   but flat.
2. Its result is near the minimiser, to judge by how fast it still moves. For `tol` = 1e-4, near is
   0.3% of the result's range in root mean square, and 2% at the worst pixel. Both go as √tol.

The second is an estimate, not a bound. Its constants were chosen on 75 problems, of four scenes
(sparse, dense, dim and 3D) under 19 models. `python benchmarks stopping` tries them on others.
"""

from dataclasses import dataclass
from math import isfinite, prod, sqrt

import numpy as np

from .._convex.arrays import DType
from .._convex.measures import Measures
from .._convex.problem import Saddle
from .report import Check

_USUAL_TOL, _RMS, _WORST = 1e-4, 0.003, 0.02
"""What "near the minimiser" means, and at which tolerance."""
_SAFETY = 1.5
"""Without it, the worst of the 75 problems was just outside those limits."""
_HEAD_START = 32
"""A slow drift looks harmless in the first rounds, so N and M count from at least so far back."""
_ANCHOR_AGE = 1.5
"""The anchor is renewed once the iterations have grown by this factor. A younger one would take
oscillation for drift."""
_LEAST_RANGE = 0.02
"""A flat result has no range of its own, so at least this share of the data's bulk counts."""


@dataclass(frozen=True)
class Stopping:
    """When a solve ends."""

    tol: float
    max_iter: int
    rough: bool = False
    """Stop early on purpose: near a saddle point, however far the result may still be."""
    residual_factor: float = 0.01
    """The residuals count with this factor. Unless `rough`, they are only a guard against a pause
    in the movement, which at the usual tolerance lets them be 1% of their variables' sizes."""
    enough: int = 0
    """If not zero, a rough solve takes just so many iterations."""

    @property
    def limit(self) -> int:
        """The most iterations that the solve takes."""
        return min(self.enough or self.max_iter, self.max_iter)

    @property
    def needs_anchor(self) -> bool:
        """Whether the distance to the minimiser is estimated, which takes a copy of x."""
        return self.tol > 0 and not self.rough

    def met(self, check: Check) -> bool:
        if self.enough:
            return check.iteration >= self.enough
        return self.tol > 0 and check.accuracy <= self.tol

    def progress(self, check: Check) -> float:
        """The share of the work that is done, as the accuracy falls about as 1 / iterations²."""
        if self.enough:
            return check.iteration / self.limit
        return min(max(sqrt(self.tol / check.accuracy), check.iteration / self.max_iter), 1.0)

    def judge(self, problem: Saddle, found: Measures, iteration: int, way_left: float) -> Check:
        """The check of an iterate that has yet to go `way_left` times as far as it has moved."""
        entries = prod(problem.start.shape)
        primal = sqrt(found.primal_residual / entries) / problem.dual_scale
        dual = sqrt(found.dual_residual / sum(map(prod, problem.dual_shapes))) / problem.scale
        if not isfinite(primal + dual):
            raise FloatingPointError(
                f"The iterates are no longer finite after {iteration} iterations. Check that the "
                "data is finite, that each adjoint matches its operator, and that no norm is "
                "understated."
            )
        has_gap = isfinite(found.gap)
        if has_gap:
            accuracy = (
                problem.gap_factor * found.gap / (entries * problem.scale * problem.dual_scale)
            )
        else:
            accuracy = self.residual_factor * max(primal, dual)
        if self.needs_anchor:
            distance = _SAFETY * problem.distance_factor * way_left * _movement(problem, found)
            accuracy = max(accuracy, _USUAL_TOL * distance**2)
        accuracy = max(accuracy, finest_tolerance(problem.start.dtype))
        energy = found.energy * problem.energy_unit
        return Check(iteration, energy, accuracy, "gap" if has_gap else "residual")


def _movement(problem: Saddle, found: Measures) -> float:
    """How far the result is from its anchor, over the distance that the usual tolerance allows."""
    span = max(found.highest + found.negated_lowest, _LEAST_RANGE * problem.bulk * problem.scale)
    rms = sqrt(found.movement / problem.result.size(problem.start.shape))
    return max(rms / _RMS, found.largest_move / _WORST) / span


def way_left(iteration: int, anchored_at: int, order: int, slowest_change: float = 0.0) -> float:
    """The distance that is left at iteration N, over the movement since iteration M.

    If the distance falls as 1 / Nᵖ, where p is the `order`, that is Mᵖ / (Nᵖ − Mᵖ).
    """
    head_start = max(_HEAD_START, slowest_change)
    growth = (iteration + head_start) / (anchored_at + head_start)
    return 1 / (growth**order - 1)


def anchor_is_due(iteration: int, anchored_at: int) -> bool:
    return iteration >= _ANCHOR_AGE * anchored_at


def finest_tolerance(dtype: DType) -> float:
    """No accuracy below this can be told from rounding, which may even make a gap negative."""
    return float(np.finfo(dtype).eps)


def tolerance_notes(tol: float, dtype: DType) -> tuple[str, ...]:
    """What to tell a caller whose tolerance cannot be met in that type."""
    finest = finest_tolerance(dtype)
    if not 0 < tol < finest:
        return ()
    remedy = "Raise it, or pass float64." if dtype == np.float32 else "Raise it."
    return (
        f"In {dtype}, no tolerance below {finest:.1e} can be checked, as tol={tol:g} is. {remedy}",
    )
