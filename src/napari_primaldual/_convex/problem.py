"""The problem min F(Kx) + G(x), in the form that the solver and the backends take."""

from dataclasses import dataclass, field, replace
from math import prod
from typing import NamedTuple

import numpy as np

from .arrays import Array, Shape
from .operators.base import Operator
from .stencil import local, position
from .terms.base import Term


class Block(NamedTuple):
    """One summand F(Kx), which gets a dual variable of its own."""

    f: Term
    k: Operator


@local
@dataclass(frozen=True)
class ResultPart:
    """The part of x that the caller gets, and by which convergence is judged."""

    first_component: bool = False
    """The others are auxiliary, as the slopes of TGV are."""
    box: tuple[tuple[float, float], ...] = ()
    """The start and the stop along each spatial axis, where x has a margin. As floats, they are
    bound at run time, so one kernel serves every margin."""

    def values(self, x: Array) -> Array:
        """The components of x that belong to the result."""
        return x[0] if self.first_component else x

    def masked(self, values: Array, elsewhere: float) -> Array:
        """The values within the box."""
        for axis, (start, stop) in enumerate(self.box, -len(self.box)):
            index = position(values, axis)
            values = np.where((index >= start) & (index < stop), values, elsewhere)
        return values

    def size(self, shape: Shape) -> float:
        """The number of its entries, for an x of this shape."""
        lengths = shape[1:] if self.first_component else shape
        components = lengths[: len(lengths) - len(self.box)]
        return prod(components) * prod(stop - start for start, stop in self.box)

    def seen_from(self, corner: Shape) -> "ResultPart":
        """The same part in a chunk of x that starts at `corner`."""
        pairs = zip(self.box, corner, strict=False)
        return replace(self, box=tuple((start - at, stop - at) for (start, stop), at in pairs))


@dataclass(frozen=True, eq=False, kw_only=True)
class Saddle:
    """min G(x) + Σ F(Kx), with the sizes from which steps and tolerances are set."""

    g: Term
    blocks: tuple[Block, ...]
    start: Array
    """The first x. It gives the shape and the float type, and is only read unless spare."""
    dual_shapes: tuple[Shape, ...]
    ndim: int
    """How many of the last axes of x are space."""
    norm: float
    """An upper bound on the norm of all the operators, stacked."""
    scale: float
    """The range of the data, in the units of x."""
    dual_scale: float
    """The typical size of an entry of y."""
    bulk: float = 1.0
    """The share of `scale` that the data covers without its outliers."""
    balance: float | None = None
    """√(τ / σ) at the start of Algorithm 1. None takes it from the two scales."""
    relaxation: float | None = None
    """The over-relaxation of Algorithm 1, where the usual one does not suit."""
    keep_balance: bool = False
    """That balance is known to be the best, so the solver does not adapt it."""
    preconditioned: bool = False
    """G is zero, the last operator is a `Convolution`, and the others are the same at each pixel.
    The primal step is then solved in Fourier space, and `norm` is measured in that metric."""
    gap_factor: float = 1.0
    distance_factor: float = 1.0
    """The gap and the estimate of the way left count with these, where they are known to
    overstate how far the result is from the minimiser."""
    slowest_change: float = 0.0
    """The iterations that the slowest change of x is known to take, as across a wide hole."""
    result: ResultPart = field(default_factory=ResultPart)
    energy_unit: float = 1.0
    """What one unit of this problem's energy is worth in the caller's units."""
    spare_start: bool = False
    """Nothing else needs `start`, so x may take its memory."""
