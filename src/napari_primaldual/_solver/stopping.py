"""The stopping rule."""

from math import isfinite, prod, sqrt

from .._convex.pdhg import Sums
from .._convex.problem import Saddle
from .report import Check


def judge(problem: Saddle, sums: Sums, iteration: int) -> Check:
    entries, energy = prod(problem.start.shape), sums.energy * problem.energy_unit
    primal = sqrt(sums.primal_residual / entries) / problem.dual_scale
    dual = sqrt(sums.dual_residual / sum(map(prod, problem.dual_shapes))) / problem.scale
    if not isfinite(primal + dual):
        raise FloatingPointError(
            f"The iterates are no longer finite after {iteration} iterations. Check that the data "
            "is finite, that each adjoint matches its operator, and that no norm is understated."
        )
    if isfinite(sums.gap):
        accuracy = max(sums.gap, 0) / (entries * problem.scale * problem.dual_scale)
        return Check(iteration, energy, accuracy, "gap")
    return Check(iteration, energy, problem.residual_factor * max(primal, dual), "residual")
