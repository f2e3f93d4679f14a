"""Turns a problem into a program: what each half-step computes at one pixel.

A program depends on the problem's structure alone. Its arrays and numbers are bound at run
time, so one kernel serves every image, weight and spacing.
"""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np

from .._convex.grid import Array, is_local
from .._convex.problem import Block, Saddle
from .formulas import Step, dual_step, measures, primal_step
from .symbols import Node, Symbols, as_node, node, walk


class NotFusableError(Exception):
    """The problem holds a part that works on whole arrays only."""


@dataclass(frozen=True)
class Stage:
    """One pass over the pixels. It never reads a neighbour's value of a field that it writes."""

    ndim: int
    stores: tuple[tuple[int, Node], ...] = ()
    sums: tuple[Node, ...] = ()

    @cached_property
    def nodes(self) -> list[Node]:
        return walk([value for _, value in self.stores] + list(self.sums))

    @cached_property
    def reach(self) -> tuple[int, ...]:
        """How far the stage looks along each axis, at values or for the border."""
        reach = [0] * self.ndim
        for item in self.nodes:
            if item.op == "load":
                reach = [max(r, abs(o)) for r, o in zip(reach, item.args[1], strict=True)]
            elif item.op == "within":
                reach[item.args[0]] = max(reach[item.args[0]], *item.args[1:])
        return tuple(reach)


class Program(NamedTuple):
    iteration: tuple[Stage, ...]
    measure: Stage


class _Slots(NamedTuple):
    """Where an array's components sit among the fields, or a number among the scalars."""

    kind: str
    first: int
    shape: tuple[int, ...]


class _Part(NamedTuple):
    """A term or an operator with its data taken out."""

    cls: type
    attributes: tuple[tuple[str, Any], ...]


class Binding:
    """A problem and its state, split into a program and the data that it runs on."""

    def __init__(self, problem: Saddle, x: Array, lead: Array, y: Sequence[Array]) -> None:
        self.fields: list[Array] = []
        self.scalars: list[float] = []
        self.space: tuple[int, ...] = x.shape[-problem.ndim :]
        self._dtype = x.dtype
        self._seen: dict[int, _Slots] = {}
        parts = (problem.g, problem.blocks, problem.start, x, lead, tuple(y))
        self.program = _trace(problem.ndim, self._outline(parts))

    def _outline(self, value: Any) -> Any:
        if isinstance(value, tuple):
            return tuple(self._outline(item) for item in value)
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, float | np.number | np.ndarray):
            return self._bind(value)
        if not is_local(value):
            raise NotFusableError(type(value).__name__)
        names = [field.name for field in dataclasses.fields(value)]
        return _Part(type(value), tuple((n, self._outline(getattr(value, n))) for n in names))

    def _bind(self, value: Any) -> _Slots:
        ndim, shape = len(self.space), np.shape(value)
        if not shape:
            self.scalars.append(float(value))
            return _Slots("scalar", len(self.scalars) - 1, ())
        if id(value) not in self._seen:
            components = shape[:-ndim]
            self._seen[id(value)] = _Slots("load", len(self.fields), components)
            whole = np.broadcast_to(value, components + self.space)
            self.fields.extend(np.require(whole, self._dtype, "CA").reshape(-1, *self.space))
        return self._seen[id(value)]


def _symbolic(outline: Any, ndim: int) -> Any:
    """The outlined value, with symbols in place of its data."""
    if isinstance(outline, _Slots):
        offsets = [(0,) * ndim] if outline.kind == "load" else []
        places = range(outline.first, outline.first + int(np.prod(outline.shape)))
        leaves = np.array([node(outline.kind, place, *offsets) for place in places], object)
        return Symbols(leaves.reshape(outline.shape))
    if isinstance(outline, _Part):
        # Not through the constructor, whose checks need numbers.
        part: Any = object.__new__(outline.cls)
        vars(part).update((name, _symbolic(value, ndim)) for name, value in outline.attributes)
        return part
    if isinstance(outline, tuple):
        return tuple(_symbolic(item, ndim) for item in outline)
    return outline


def _stores(targets: Sequence[Symbols], values: Sequence[Symbols]) -> tuple[tuple[int, Node], ...]:
    return tuple(
        (leaf.args[0], item)
        for target, value in zip(targets, values, strict=True)
        for leaf, item in zip(target.flat(), value.flat(), strict=True)
    )


@cache
def _trace(ndim: int, outline: Any) -> Program:
    g, pairs, start, x, lead, y = _symbolic(outline, ndim)
    blocks = [Block(*pair) for pair in pairs]
    constants: list[Any] = [Symbols(node("step", i)) for i in range(len(Step._fields))]
    step = Step(*constants)
    primal = _stores((x, lead), primal_step(g, blocks, x, y, step))
    dual = _stores(y, [dual_step(b, lead, part, step) for b, part in zip(blocks, y, strict=True)])
    sums = tuple(
        total.flat()[0] if isinstance(total, Symbols) else as_node(total)
        for total in measures(g, blocks, x, y, start, step)
    )
    return Program((Stage(ndim, primal), Stage(ndim, dual)), Stage(ndim, sums=sums))
