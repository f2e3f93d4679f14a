"""What is measured of an iterate, written once for every backend, and the engines that do it."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .arrays import Array, Values
from .pdhg import Step, adjoint_sum
from .problem import Block, ResultPart
from .terms.base import Term

_SUMS = 5
"""So many fields of `Measures` are sums. The others are maxima."""


class Measures(NamedTuple):
    """Sums and maxima over all pixels, from which the solver judges an iterate."""

    energy: float
    gap: float
    """F(Kx) + G(x) + F*(y) + G*(−Kᵀy). It is infinite where a conjugate is, or is not known."""
    primal_residual: float
    """‖x − x⁺‖² / τ², for one more step from here."""
    dual_residual: float
    """‖y − y⁺‖² / σ²."""
    movement: float
    """‖u − anchor‖², where u is the part of x that is the result."""
    largest_move: float
    """max |u − anchor|."""
    highest: float
    """max u."""
    negated_lowest: float
    """max −u."""

    @classmethod
    def of_chunks(cls, chunks: Iterable["Measures"]) -> "Measures":
        """Those of the whole image."""
        table = np.array(list(chunks))
        return cls._make([*table[:, :_SUMS].sum(0).tolist(), *table[:, _SUMS:].max(0).tolist()])


class Engine(Protocol):
    """Runs iterations, in place, on the x and y that it was made for.

    It may also be given an anchor: an earlier x, from which it measures how far x has moved.
    """

    name: str

    def round(self, steps: Sequence[Step]) -> Measures:
        """Take the steps, and measure the iterate that they lead to."""

    def renew_anchor(self) -> None:
        """Make the present x the anchor."""

    def finish(self) -> None:
        """Bring x and y up to date, where the engine works on copies."""


def sums_and_maxima(
    g: Term,
    blocks: Sequence[Block],
    result: ResultPart,
    x: Array,
    y: Sequence[Array],
    anchor: Array | None,
    counted: Array | None,
    step: Step,
) -> tuple[list[Values], list[Values]]:
    """The fields of `Measures`. On symbols they run over one pixel's components only.

    The residuals are zero exactly at a saddle point, and need no earlier iterate. Pixels at which
    `counted` is zero, such as a chunk's halo, are left out. The gap then takes in
    ⟨x, Kᵀy⟩ − ⟨Kx, y⟩. Over the whole image that is zero, but without it a chunk's gap would mostly
    be what flows across its border.
    """

    def only_counted(values: Values, elsewhere: float) -> Values:
        return values if counted is None else np.where(counted > 0, values, elsewhere)

    def total(values: Values) -> Values:
        return np.sum(only_counted(values, 0.0), dtype=np.float64)

    def largest(values: Array) -> Values:
        return np.max(only_counted(result.masked(values, -np.inf), -np.inf))

    adjoint = adjoint_sum(blocks, y)
    energy = total(g.value(x))
    conjugates = total(g.conjugate(-adjoint))
    if counted is not None:
        conjugates = conjugates + total(x * adjoint)
    primal_residual = total((x - g.prox(x - step.tau * adjoint, step.tau)) ** 2) / step.tau**2
    dual_residual: Values = 0.0
    for (f, k), part in zip(blocks, y, strict=True):
        image = k.forward(x)
        energy = energy + total(f.value(image))
        conjugates = conjugates + total(f.conjugate(part))
        if counted is not None:
            conjugates = conjugates - total(part * image)
        change = part - f.prox_conjugate(part + step.sigma * image, step.sigma)
        dual_residual = dual_residual + total(change**2) / step.sigma**2

    u = result.values(x)
    movement: Values = 0.0
    largest_move: Values = 0.0
    if anchor is not None:
        move = abs(u - result.values(anchor))
        movement, largest_move = total(result.masked(move**2, 0.0)), largest(move)
    sums = [energy, energy + conjugates, primal_residual, dual_residual, movement]
    return sums, [largest_move, largest(u), largest(-u)]
