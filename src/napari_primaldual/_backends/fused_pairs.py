"""The tight relaxation of many labels on a GPU. Each thread cycles until its pixel settles."""

from itertools import combinations
from math import comb

import numpy as np

from .._convex.arrays import Array, Values
from .._convex.operators.base import Operator
from .._convex.pdhg import Step, ascended, relax
from .._convex.terms.base import Term
from .._convex.terms.potts import MOST_CYCLES, ManyPairedBalls, dykstra_cycle, is_moving, stacked
from .fused_engine import Device, Pass

_Stores = list[tuple[Array, Array]]


class FusedPairs(Term):
    """Takes the dual step of a block of `ManyPairedBalls`, and is its term in the measures."""

    def __init__(
        self, device: Device, f: ManyPairedBalls, k: Operator, x_bar: Array, y: Array
    ) -> None:
        self._f, (ndim, labels), space = f, y.shape[:2], y.shape[2:]
        self._vectors = vectors = device.empty(y.shape, y.dtype)
        self._taken = taken = device.empty((comb(labels, 2), ndim, *space), y.dtype)
        moving, grid = device.empty(space, y.dtype), (device, space, y.dtype)
        self._ascend = Pass(*grid, _ascent, k, x_bar, y, vectors)
        self._cycles = Pass(*grid, _cycle, f.weight, vectors, taken, moving, turns=MOST_CYCLES)
        self._relax = Pass(*grid, _relaxed, y, vectors)

    def dual_step(self, step: Step) -> None:
        self._ascend.run(step)
        self._project()
        self._relax.run(step)

    def value(self, x: Array) -> Values:
        return self._f.value(x)

    def prox(self, x: Array, step: float) -> Array:
        return self._f.prox(x, step)

    def prox_conjugate(self, y: Array, step: float) -> Array:
        """The result lasts until the next projection."""
        self._vectors[...] = y
        self._project()
        return self._vectors

    def _project(self) -> None:
        self._taken[...] = 0
        self._cycles.run(Step(0, 0, 0, 0))


def _ascent(step: Step, k: Operator, x_bar: Array, y: Array, vectors: Array) -> _Stores:
    return [(vectors, ascended(k, x_bar, y, step))]


def _cycle(step: Step, weight: Values, vectors: Array, taken: Array, moving: Array) -> _Stores:
    each = [vectors[:, i] for i in range(len(vectors[0]))]
    corrections = dict(zip(combinations(range(len(each)), 2), taken, strict=True))
    dykstra_cycle(each, corrections, weight)
    after = stacked(each)
    again = np.where(is_moving(vectors, after, weight), np.ones_like(moving), 0.0)
    return [(vectors, after), (taken, np.stack([*corrections.values()])), (moving, again)]


def _relaxed(step: Step, y: Array, vectors: Array) -> _Stores:
    return [(y, relax(y, vectors, step))]
