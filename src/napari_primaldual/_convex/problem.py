"""The problem min F(Kx) + G(x), in the form that the solver and the backends take."""

import dataclasses
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from .operators.base import Operator
from .stencil import Array
from .terms.base import Term


class Block(NamedTuple):
    """One summand F(Kx), which gets a dual variable of its own."""

    f: Term
    k: Operator


@dataclass(frozen=True, eq=False)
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
    """sqrt(τ / σ) for constant steps. None has the solver find it as it goes."""
    energy_unit: float = 1.0
    """What one unit of this problem's energy is worth in the caller's units."""
    residual_share: float = 1.0
    """The factor on the residuals that makes a tolerance as strict on them as on the gap."""
    spare_start: bool = False
    """Nothing else needs `start`, and `balance` is set, so x may take its memory."""


def is_field(value: object) -> bool:
    """Whether this is an array with axes, wherever it is kept."""
    return bool(getattr(value, "shape", ()))


def map_fields(change: Callable[[Array], Array], value: Any) -> Any:
    """A problem, or any part of one, with each array changed: cut to a chunk, say.

    An array that occurs twice is changed once. Attributes that a class lists in `whole` are
    not images, and are passed on as they are.
    """
    changed: dict[int, Array] = {}

    def visit(item: Any) -> Any:
        if is_field(item):
            if id(item) not in changed:
                changed[id(item)] = change(item)
            return changed[id(item)]
        if isinstance(item, tuple | list):
            return getattr(item, "_make", type(item))(map(visit, item))
        if not dataclasses.is_dataclass(item):
            return item
        whole = getattr(item, "whole", ())
        return assemble(type(item), {n: v if n in whole else visit(v) for n, v in parts(item)})

    try:
        return visit(value)
    finally:
        changed.clear()  # `visit` refers to itself, and so outlives this call.


def parts(item: Any) -> list[tuple[str, Any]]:
    return [(field.name, getattr(item, field.name)) for field in dataclasses.fields(item)]


def assemble(cls: type, attributes: dict[str, Any]) -> Any:
    """An instance that skips its constructor, whose checks need numbers and take time."""
    made: Any = object.__new__(cls)
    vars(made).update(attributes)
    return made
