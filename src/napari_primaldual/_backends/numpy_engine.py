"""The plain reference: each formula applied to whole arrays."""

from collections.abc import Sequence

import numpy as np

from .._convex.arrays import Array
from .._convex.pdhg import Step, Sums, dual_step, measures, primal_step
from .._convex.problem import Saddle


class ArrayEngine:
    """The `Engine` that takes any problem, on NumPy's arrays or CuPy's."""

    name = "numpy"

    def __init__(
        self, problem: Saddle, x: Array, y: Sequence[Array], counted: Array | None = None
    ) -> None:
        self._problem = problem
        self._x, self._y = x, y
        self._counted = counted

    def round(self, steps: Sequence[Step]) -> Sums:
        g, blocks = self._problem.g, self._problem.blocks
        x, y = self._x, self._y
        for step in steps:
            x[...], x_bar = primal_step(g, blocks, x, y, step)
            for block, part in zip(blocks, y, strict=True):
                part[...] = dual_step(block, x_bar, part, step)
        return self._measure(steps[-1])

    def _measure(self, step: Step) -> Sums:
        g, blocks = self._problem.g, self._problem.blocks
        x, y = self._x, self._y
        # Branch-free formulas also work out the branch that they drop, which may hold inf − inf.
        with np.errstate(invalid="ignore", over="ignore"):
            sums = measures(g, blocks, x, y, self._problem.start, self._counted, step)
        totals = [np.asarray(total, np.float64, like=x) for total in sums]
        return Sums(*np.stack(totals).tolist())

    def finish(self) -> None:
        pass
