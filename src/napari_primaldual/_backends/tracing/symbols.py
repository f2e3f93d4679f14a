"""Stand-ins for arrays that record what a formula does to one pixel."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, reduce
from types import EllipsisType
from typing import Any, Protocol, SupportsFloat, TypeAlias, TypeVar, cast

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin
from numpy.typing import NDArray

from ..._convex.stencil import inverse_root, nearest, pick, position, shift, trim

_Key: TypeAlias = int | slice | EllipsisType | None
_Overload = TypeVar("_Overload", bound=Callable[..., "Symbols"])


@dataclass(frozen=True, eq=False)
class Node:
    """One operation. Equal expressions are one object, as long as they come from `node`.

    The leaves are
      constant(value),
      scalar(index) and step(index): a number given at run time, for the solve or the iteration,
      load(field, offsets): a field's value at an offset from the pixel,
      position(axis, offset): the pixel's index on a spatial axis, plus an offset, and
      within(axis, first, last): whether first ≤ position < length − last on a spatial axis.
    The others are pick(field, lengths, *indices), which reads a table whose shape starts at
    `lengths` in the list of lengths, `where`, `inverse_root`, and NumPy ufuncs by name.
    """

    op: str
    args: tuple[Any, ...]


@cache
def node(op: str, *args: Hashable) -> Node:
    """The one node of this operation on these arguments."""
    return Node(op, args)


def as_node(value: Node | SupportsFloat) -> Node:
    """A node as it is, or a number as a constant."""
    return value if isinstance(value, Node) else node("constant", float(value))


ZERO, ONE = as_node(0), as_node(1)


def walk(roots: Iterable[Node]) -> list[Node]:
    """Every node that the roots depend on, operands first."""
    order: dict[Node, None] = {}
    stack = [(root, False) for root in roots][::-1]
    while stack:
        item, ready = stack.pop()
        if ready:
            order[item] = None
        elif item not in order:
            stack.append((item, True))
            stack.extend((arg, False) for arg in item.args[::-1] if isinstance(arg, Node))
    return list(order)


def _combine(op: str, *values: Node | SupportsFloat) -> Node:
    """The node of an operation, with a² = a · a and a + 0 = a − 0 = a · 1 = a."""
    args = [as_node(value) for value in values]
    if op == "power" and args[1] is as_node(2):
        return node("multiply", args[0], args[0])
    if op == "add" and ZERO in args:
        return args[1] if args[0] is ZERO else args[0]
    if op == "subtract" and args[1] is ZERO:
        return args[0]
    if op == "multiply" and ONE in args:
        return args[1] if args[0] is ONE else args[0]
    return node(op, *args)


def _greater_or_nan(a: Node, b: Node) -> Node:
    """max(a, b), or NaN if either is. The kernels' `maximum` gives b where a is NaN."""
    a_is_number = node("less_equal", a, a)
    return node("where", a_is_number, node("maximum", a, b), a)


def _inside(value: Node, axis: int, first: int, last: int) -> Node:
    """`value` where first ≤ position < length − last along an axis, and zero elsewhere."""
    return node("where", _within(axis, first, last), value, ZERO)


def _within(axis: int, first: int, last: int) -> Node:
    return node("within", axis, first, last)


@cache
def _moved(item: Node, axis: int, by: int) -> Node:
    """The same expression at a neighbouring pixel."""
    if item.op == "load":
        field = item.args[0]
        offsets = list(item.args[1])
        offsets[axis] += by
        return node("load", field, tuple(offsets))
    if item.op == "position" and item.args[0] == axis:
        return node("position", axis, item.args[1] + by)
    if item.op == "within" and item.args[0] == axis:
        return _within(axis, item.args[1] - by, item.args[2] + by)
    return node(item.op, *(_moved(a, axis, by) if isinstance(a, Node) else a for a in item.args))


class Symbols(NDArrayOperatorsMixin):
    """An array of which only the component axes exist: one expression for each component."""

    def __init__(self, nodes: Node | NDArray[np.object_]) -> None:
        self.nodes = np.asarray(nodes, object)

    def flat(self) -> list[Node]:
        """The components' expressions, in C order."""
        return list(self.nodes.flat)

    def __len__(self) -> int:
        return len(self.nodes)

    def __iter__(self) -> Iterator["Symbols"]:
        return map(Symbols, self.nodes)

    def __getitem__(self, index: _Key | tuple[_Key, ...]) -> "Symbols":
        return Symbols(self.nodes[index])

    def __bool__(self) -> bool:
        raise TypeError("A formula that is traced cannot branch on its data; use np.where.")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *inputs: "Symbols | float"
    ) -> "Symbols":
        return _each(lambda *args: _combine(ufunc.__name__, *args), *inputs)

    def __array_function__(
        self,
        function: Callable[..., NDArray[np.object_]],
        types: Iterable[type],
        args: Sequence[Any],
        kwargs: dict[str, Any],
    ) -> "Symbols":
        if function is np.where:
            return _each(lambda *values: _combine("where", *values), *args)
        if function is np.sum:
            return self.sum(kwargs.get("axis"))
        if function is np.max:
            return self.max(*args[1:], **kwargs)
        if function is np.zeros_like:
            return _each(lambda _: ZERO, args[0])
        if function is np.ones_like:
            return _each(lambda _: ONE, args[0])
        if function in (np.stack, np.concatenate):
            return Symbols(function([part.nodes for part in args[0]]))
        return NotImplemented

    def sum(self, axis: int | tuple[int, ...] | None = None) -> "Symbols":
        """The sum over some or all of one pixel's components."""
        total: Symbols = sum(self._along(axis), Symbols(ZERO))
        return total

    def max(self, axis: int | tuple[int, ...] | None = None) -> "Symbols":
        """The maximum over some or all of one pixel's components."""
        return reduce(lambda a, b: _each(_greater_or_nan, a, b), self._along(axis))

    def _along(self, axis: int | tuple[int, ...] | None) -> "Symbols":
        """The same components, with the axes to reduce merged into the first."""
        axes = np.arange(self.nodes.ndim) if axis is None else np.atleast_1d(axis)
        moved = np.moveaxis(self.nodes, list(axes), range(len(axes)))
        return Symbols(moved.reshape(-1, *moved.shape[len(axes) :]))


def _each(function: Callable[..., Node], *inputs: Symbols | NDArray[np.object_] | float) -> Symbols:
    """Apply a function of nodes to each component, with NumPy's broadcasting."""
    arrays = [value.nodes if isinstance(value, Symbols) else value for value in inputs]
    return Symbols(np.frompyfunc(function, len(arrays), 1)(*arrays))


class _SingleDispatch(Protocol):
    def register(self, overload: _Overload, /) -> _Overload: ...


def _traces(stencil: Callable[..., object]) -> Callable[[_Overload], _Overload]:
    """Registers what a stencil does to symbols, which pass for arrays but are no subclass."""
    return cast("_SingleDispatch", stencil).register


@_traces(shift)
def _shift(array: Symbols, axis: int, by: int) -> Symbols:
    return _each(lambda item: _inside(_moved(item, axis, by), axis, -by, by), array)


@_traces(trim)
def _trim(array: Symbols, axis: int, first: int, last: int) -> Symbols:
    return _each(lambda item: _inside(item, axis, first, last), array)


@_traces(nearest)
def _nearest(array: Symbols, axis: int, by: int) -> Symbols:
    direction = 1 if by > 0 else -1

    def move(item: Node) -> Node:
        result = item
        for step in range(direction, by + direction, direction):
            result = node("where", _within(axis, -step, step), _moved(item, axis, step), result)
        return result

    return _each(move, array)


@_traces(inverse_root)
def _inverse_root(array: Symbols) -> Symbols:
    return _each(lambda item: node("inverse_root", item), array)


@_traces(position)
def _position(like: Symbols, axis: int) -> Symbols:
    return Symbols(node("position", axis, 0))


@dataclass(frozen=True, eq=False)
class TableSymbols:
    """Stands in for a table: the field of each component, and where its shape is listed."""

    fields: NDArray[np.object_]
    lengths: int


@_traces(pick)
def _pick(table: TableSymbols, indices: Sequence[Symbols]) -> Symbols:
    where = [index.flat()[0] for index in indices]
    return _each(lambda field: node("pick", field, table.lengths, *where), table.fields)
