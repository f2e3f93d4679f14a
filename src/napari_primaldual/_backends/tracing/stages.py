"""Traces formulas into stages: what one pass over the image computes at one pixel."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from itertools import count
from typing import Any, NamedTuple

from ..._convex.pdhg import Step, dual_step, measures, primal_step
from ..._convex.problem import Block
from .binding import symbolic
from .symbols import Node, Symbols, as_node, walk
from .symbols import node as leaf


@dataclass(frozen=True)
class Stage:
    """One pass over the pixels. It never reads a neighbour's value of a field that it writes."""

    ndim: int
    stores: tuple[tuple[int, Node], ...] = ()
    sums: tuple[Node, ...] = ()

    @cached_property
    def nodes(self) -> list[Node]:
        return walk([value for _, value in self.stores] + list(self.sums))

    def listing(self) -> list[Any]:
        """All that the stage does, as plain data that is the same in every process."""
        names = {item: f"v{number}" for number, item in enumerate(self.nodes)}
        steps = [(item.op, *(names.get(arg, arg) for arg in item.args)) for item in self.nodes]
        stores = [(field, names[item]) for field, item in self.stores]
        return [self.ndim, steps, stores, [names[item] for item in self.sums]]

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
                reach[item.args[0]] = max(reach[item.args[0]], *item.args[1:])
        return tuple(reach)


class Program(NamedTuple):
    primal: Stage
    dual: Stage
    measure: Stage


def _stores(targets: Sequence[Symbols], values: Sequence[Symbols]) -> tuple[tuple[int, Node], ...]:
    return tuple(
        (place.args[0], item)
        for target, value in zip(targets, values, strict=True)
        for place, item in zip(target.flat(), value.flat(), strict=True)
    )


@cache
def trace_iteration(ndim: int, outline: Any) -> Program:
    """The stages of a problem, from the outline of (g, blocks, start, x, lead, y, counted)."""
    g, pairs, start, x, x_bar, y, counted = symbolic(outline, ndim)
    blocks = [Block(*pair) for pair in pairs]
    constants: list[Any] = [Symbols(leaf("step", i)) for i in range(len(Step._fields))]
    step = Step(*constants)
    primal = _stores((x, x_bar), primal_step(g, blocks, x, y, step))
    dual = _stores(y, [dual_step(b, x_bar, part, step) for b, part in zip(blocks, y, strict=True)])
    sums = tuple(
        total.flat()[0] if isinstance(total, Symbols) else as_node(total)
        for total in measures(g, blocks, x, y, start, counted, step)
    )
    return Program(Stage(ndim, primal), Stage(ndim, dual), Stage(ndim, sums=sums))


@cache
def trace_formula(
    formula: Callable[..., Any], ndim: int, outline: Any, first: int
) -> tuple[Stage, tuple[tuple[int, ...], ...]]:
    """The stage that stores a formula's results from field `first` on, and their components."""
    results = formula(*symbolic(outline, ndim))
    results = results if isinstance(results, tuple) else (results,)
    values = [item for result in results for item in result.flat()]
    shapes = tuple(result.nodes.shape for result in results)
    return Stage(ndim, tuple(zip(count(first), values))), shapes
