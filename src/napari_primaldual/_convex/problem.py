"""The problem min F(Kx) + G(x), in the form that the solver and the backends take."""

from dataclasses import dataclass
from typing import NamedTuple

from .arrays import Array
from .operators.base import Operator
from .terms.base import Term


class Block(NamedTuple):
    """One summand F(Kx), which gets a dual variable of its own."""

    f: Term
    k: Operator


@dataclass(frozen=True, eq=False, kw_only=True)
class Saddle:
    """min G(x) + Σ F(Kx), with the sizes from which steps and tolerances are set."""

    g: Term
    blocks: tuple[Block, ...]
    start: Array
    """The first x. It gives the shape and the float type, and is only read unless spare."""
    dual_shapes: tuple[tuple[int, ...], ...]
    ndim: int
    """How many of the last axes of x are space."""
    norm: float
    """An upper bound on the norm of all the operators, stacked."""
    scale: float
    """The range of x."""
    dual_scale: float
    """The typical size of an entry of y."""
    balance: float | None = None
    """sqrt(τ / σ) for constant steps. None has the solver find it goes."""
    energy_unit: float = 1.0
    """What one unit of this problem's energy is worth in the caller's units."""
    residual_factor: float = 1.0
    """The factor on the residuals that makes a tolerance as strict on them as on the gap."""
    spare_start: bool = False
    """Nothing else needs `start`, and `balance` is set, so x may take its memory."""
