"""The primal-dual iteration and its accuracy measures, written once for every backend.

The order is primal step, extrapolation, dual step. That is the cycle of Chambolle and Pock
entered half-way, and it leaves x and y as the only state between iterations.
"""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .arrays import Array
from .problem import Block
from .terms.base import Term


class Step(NamedTuple):
    """The constants of one iteration; rho is the over-relaxation."""

    tau: float
    sigma: float
    theta: float
    rho: float


class Sums(NamedTuple):
    """Sums over all pixels, from which the solver judges an iterate."""

    energy: Array
    gap: Array
    primal_residual: Array
    """Squared, as are the rest."""
    dual_residual: Array
    primal_travel: Array
    """The distance from the start."""
    dual_travel: Array


class Engine(Protocol):
    """Runs iterations, in place, on the x and y that it was made for."""

    name: str

    def round(self, steps: Sequence[Step]) -> Sums:
        """Take the steps, and measure the iterate that they lead to."""

    def finish(self) -> None:
        """Bring x and y up to date, where the engine works on copies."""


def primal_step(
    g: Term, blocks: Sequence[Block], x: Array, y: Sequence[Array], step: Step
) -> tuple[Array, Array]:
    """The next x, and the extrapolated point for the dual step."""
    new = g.prox(x - step.tau * adjoint_sum(blocks, y), step.tau)
    return _relax(x, new, step), new + step.theta * (new - x)


def dual_step(block: Block, x_bar: Array, y: Array, step: Step) -> Array:
    new = block.f.prox_conjugate(y + step.sigma * block.k.forward(x_bar), step.sigma)
    return _relax(y, new, step)


def measures(
    g: Term,
    blocks: Sequence[Block],
    x: Array,
    y: Sequence[Array],
    start: Array,
    counted: Array | None,
    step: Step,
) -> Sums:
    """The sums of an iterate. On symbols they run over one pixel's components only.

    The residuals are how far one prox step would move x or y, over the step's length. They are
    zero exactly at a saddle point, and need no earlier iterate. Pixels at which `counted` is
    zero, such as a chunk's halo, are left out.
    """

    def total(values: Array) -> Array:
        values = values if counted is None else np.where(counted > 0, values, 0.0)
        return np.sum(values, dtype=np.float64)

    pulled = adjoint_sum(blocks, y)
    energy, conjugates = total(g.value(x)), total(g.conjugate(-pulled))
    primal = total((x - g.prox(x - step.tau * pulled, step.tau)) ** 2) / step.tau**2
    dual = travel = 0.0
    for (f, k), part in zip(blocks, y, strict=True):
        image = k.forward(x)
        energy = energy + total(f.value(image))
        conjugates = conjugates + total(f.conjugate(part))
        moved = part - f.prox_conjugate(part + step.sigma * image, step.sigma)
        dual = dual + total(moved**2) / step.sigma**2
        travel = travel + total(part**2)
    return Sums(energy, energy + conjugates, primal, dual, total((x - start) ** 2), travel)


def adjoint_sum(blocks: Sequence[Block], y: Sequence[Array]) -> Array:
    """Kᵀ y."""
    return sum(block.k.adjoint(part) for block, part in zip(blocks, y, strict=True))


def _relax(old: Array, new: Array, step: Step) -> Array:
    # Written from `new`, so that rho = 1 gives it exactly and constraints hold to the bit.
    return new + (step.rho - 1) * (new - old)
