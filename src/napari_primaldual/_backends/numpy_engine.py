"""The plain reference: each formula applied to whole arrays."""

from collections.abc import Sequence

import numpy as np

from .._convex.arrays import Array
from .._convex.measures import Measures, sums_and_maxima
from .._convex.pdhg import Step, dual_step, primal_step
from .._convex.problem import Saddle


class ArrayEngine:
    """The `Engine` that takes any problem, on NumPy's arrays or CuPy's."""

    name = "numpy"

    def __init__(
        self,
        problem: Saddle,
        x: Array,
        y: Sequence[Array],
        anchor: Array | None = None,
        counted: Array | None = None,
    ) -> None:
        self._problem = problem
        self._x, self._y = x, y
        self._anchor = anchor
        self._counted = counted

    def round(self, steps: Sequence[Step]) -> Measures:
        g, blocks = self._problem.g, self._problem.blocks
        x, y = self._x, self._y
        for step in steps:
            x[...], x_bar = primal_step(g, blocks, x, y, step)
            for block, part in zip(blocks, y, strict=True):
                part[...] = dual_step(block, x_bar, part, step)
        return self.measure(steps[-1])

    def measure(self, step: Step) -> Measures:
        g, blocks = self._problem.g, self._problem.blocks
        x, y = self._x, self._y
        # Branch-free formulas also work out the branch that they drop, which may hold inf − inf.
        with np.errstate(invalid="ignore", over="ignore"):
            sums, maxima = sums_and_maxima(
                g, blocks, self._problem.result, x, y, self._anchor, self._counted, step
            )
        totals = [np.asarray(total, np.float64, like=x) for total in sums + maxima]
        return Measures(*np.stack(totals).tolist())

    def renew_anchor(self) -> None:
        assert self._anchor is not None
        self._anchor[...] = self._x

    def finish(self) -> None:
        pass
