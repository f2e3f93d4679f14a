"""Traces formulas into stages: what one pass over the image computes at one pixel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count
from typing import NamedTuple, TypeAlias, cast

from ..._convex.arrays import Array, Shape
from ..._convex.measures import sums_and_maxima
from ..._convex.operators.base import Operator
from ..._convex.pdhg import Step, dual_step, primal_step
from ..._convex.problem import Block, ResultPart
from ..._convex.terms.base import Term
from .binding import Outline, symbolic
from .symbols import Node, Symbols, as_node, node, walk

Formula: TypeAlias = Callable[..., Array | tuple[Array, ...]]
"""A branch-free function of fields and numbers, which reaches other pixels only by stencils."""
Update: TypeAlias = Callable[..., list[tuple[Array, Array]]]
"""The same, from a `Step` and its arguments to pairs of a field and its new value."""
_Stores: TypeAlias = tuple[tuple[int, Node], ...]
"""The number of each field that is written, with its new value."""
_IterationData: TypeAlias = tuple[
    Term,
    tuple[tuple[Term, Operator], ...],
    ResultPart,
    Array,
    Array,
    tuple[Array, ...],
    Array | None,
    Array | None,
]
"""(g, blocks, result, x, x_bar, y, anchor, counted), where symbols pass for the arrays."""


@dataclass(frozen=True)
class Stage:
    """One pass over the pixels. It never reads a neighbour's value of a field that it writes."""

    ndim: int
    stores: _Stores = ()
    sums: tuple[Node, ...] = ()
    """Values to add up over all pixels."""
    maxima: tuple[Node, ...] = ()
    """Values of which to find the greatest over all pixels. As in `np.max`, a NaN wins."""
    turns: int = 1
    """On a GPU, a pixel goes through it up to so often, until the last value stored is zero."""

    @cached_property
    def nodes(self) -> list[Node]:
        """All that the stage computes, operands first."""
        return walk([*(value for _, value in self.stores), *self.sums, *self.maxima])

    def listing(self) -> list[object]:
        """All that the stage does, as plain data that is the same in every process."""
        names = {item: f"v{number}" for number, item in enumerate(self.nodes)}
        steps = [(item.op, *(names.get(arg, arg) for arg in item.args)) for item in self.nodes]
        stores = [(field, names[item]) for field, item in self.stores]
        sums = [names[item] for item in self.sums]
        maxima = [names[item] for item in self.maxima]
        return [self.ndim, steps, stores, sums, maxima]

    @cached_property
    def extent(self) -> tuple[tuple[int, int], ...]:
        """How far back and how far ahead the stage reads along each axis."""
        offsets = [(0,) * self.ndim] + [n.args[1] for n in self.nodes if n.op == "load"]
        return tuple((-min(along), max(along)) for along in zip(*offsets, strict=True))

    @cached_property
    def reach(self) -> tuple[int, ...]:
        """How far the stage looks along each axis, at values or for the border."""
        reach = list(map(max, self.extent))
        for item in self.nodes:
            if item.op == "within":
                axis, first, last = item.args
                reach[axis] = max(reach[axis], first, last)
        return tuple(reach)


class Program(NamedTuple):
    """The two half-steps of an iteration, and the pass that gives its `Measures`."""

    primal: Stage
    dual: Stage
    measure: Stage


def _nodes(value: Array | Symbols | float) -> list[Node]:
    """The expression of each component of what a formula gave."""
    return value.flat() if isinstance(value, Symbols) else [as_node(value)]


def _stores(targets: Sequence[Array], values: Sequence[Array]) -> _Stores:
    """The assignment of each value to the fields that its target is loaded from."""
    return tuple(
        (load.args[0], item)
        for target, value in zip(targets, values, strict=True)
        for load, item in zip(_nodes(target), _nodes(value), strict=True)
    )


@cache
def trace_iteration(ndim: int, outline: Outline) -> Program:
    """The stages of a problem, from the outline of its `_IterationData`."""
    data = cast("_IterationData", symbolic(outline, ndim))
    g, pairs, result, x, x_bar, y, anchor, counted = data
    blocks = [Block(*pair) for pair in pairs]
    step = _symbolic_step()
    primal = _stores((x, x_bar), primal_step(g, blocks, x, y, step))
    dual = _stores(y, [dual_step(b, x_bar, part, step) for b, part in zip(blocks, y, strict=True)])
    sums, maxima = (
        tuple(_nodes(value)[0] for value in values)
        for values in sums_and_maxima(g, blocks, result, x, y, anchor, counted, step)
    )
    return Program(Stage(ndim, primal), Stage(ndim, dual), Stage(ndim, sums=sums, maxima=maxima))


@cache
def trace_update(update: Update, ndim: int, outline: Outline) -> Stage:
    """The stage that stores what `update(step, *arguments)` gives for some of its arguments."""
    arguments = cast("tuple[object, ...]", symbolic(outline, ndim))
    targets, values = zip(*update(_symbolic_step(), *arguments), strict=True)
    return Stage(ndim, _stores(targets, values))


def _symbolic_step() -> Step:
    return Step._make(Symbols(node("step", i)) for i in range(len(Step._fields)))


@cache
def trace_formula(
    formula: Formula, ndim: int, outline: Outline, first: int
) -> tuple[Stage, tuple[Shape, ...]]:
    """The stage that stores a formula's results from field `first` on, and their components."""
    arguments = cast("tuple[object, ...]", symbolic(outline, ndim))
    made = formula(*arguments)
    results = cast("tuple[Symbols, ...]", made if isinstance(made, tuple) else (made,))
    values = [item for result in results for item in result.flat()]
    shapes = tuple(result.nodes.shape for result in results)
    return Stage(ndim, tuple(zip(count(first), values))), shapes
