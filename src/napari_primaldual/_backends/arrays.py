"""The plain reference: each formula applied to whole arrays."""

from collections.abc import Sequence

import numpy as np

from .._convex.grid import Array
from .._convex.problem import Saddle
from .formulas import Step, Sums, dual_step, measures, primal_step


class ArrayEngine:
    name = "numpy"

    def __init__(self, problem: Saddle, x: Array, y: Sequence[Array]) -> None:
        self._problem, self._x, self._y = problem, x, y

    def advance(self, steps: Sequence[Step]) -> None:
        g, blocks = self._problem.g, self._problem.blocks
        for step in steps:
            self._x[...], lead = primal_step(g, blocks, self._x, self._y, step)
            for block, y in zip(blocks, self._y, strict=True):
                y[...] = dual_step(block, lead, y, step)

    def measure(self, step: Step) -> Sums:
        problem = self._problem
        # Branch-free formulas also work out the branch that they drop, which may hold inf − inf.
        with np.errstate(invalid="ignore", over="ignore"):
            sums = measures(problem.g, problem.blocks, self._x, self._y, problem.start, step)
        return Sums(*map(float, sums))
