"""Separates the structure of a formula's arguments from their data.

Kernels depend on the structure alone. Arrays and numbers are bound at run time, so one kernel
serves every image, weight and spacing.
"""

from collections.abc import Callable
from math import prod
from typing import Literal, NamedTuple, TypeAlias, cast

import numpy as np

from ..._convex.arrays import Array, DType, Shape
from ..._convex.fields import assemble, is_field, parts
from ..._convex.stencil import Table, is_local
from .symbols import Symbols, TableSymbols, node


class NotFusableError(Exception):
    """The problem holds a part that works on whole arrays only."""


class Handed:
    """Stands for an array that is new at each launch, such as the result of an FFT on a GPU.

    A kernel reads it where it lies, which saves copying it to an array that was bound.
    """

    array: Array

    def __init__(self, shape: Shape, dtype: DType) -> None:
        self.shape, self.dtype = shape, dtype

    def hold(self, array: Array) -> None:
        assert array.shape == self.shape
        self.array = array.astype(self.dtype, order="C", copy=False)

    def as_table(self) -> Table:
        """For an array without components, since a kernel finds those by its own pixels."""
        return Table(cast(Array, self))


class _Slots(NamedTuple):
    """Where an array's components sit among the fields, or a number among the scalars."""

    kind: Literal["load", "scalar", "table"]
    first: int
    shape: Shape = ()
    """Of the components."""
    lengths: int = 0
    """Where a table's shape starts in the list of lengths."""


class _Part(NamedTuple):
    """A term or an operator with its data taken out."""

    cls: type
    attributes: tuple[tuple[str, "Outline"], ...]


Outline: TypeAlias = _Slots | _Part | tuple["Outline", ...] | int | str | None
"""The structure of a value without its data. It is the key under which a trace is cached."""


class Binding:
    """The data that a kernel runs on: contiguous scalar fields, numbers and lengths."""

    def __init__(self, space: Shape, dtype: DType) -> None:
        self.space = space
        self.dtype = dtype
        self.arrays: list[tuple[Array, range]] = []
        """Each with the numbers of its fields."""
        self.handed: dict[Handed, range] = {}
        """Each with the numbers of its fields, which have no address."""
        self.field_count = 0
        self.scalars: list[float] = []
        self.lengths = list(space)
        """The shape of the fields, and then of each table."""
        self._seen: dict[int, _Slots] = {}

    def outline(self, value: object) -> Outline:
        """Bind the arrays and floats in `value`, and give its structure, which can be hashed."""
        if isinstance(value, tuple):
            return tuple(map(self.outline, value))
        if isinstance(value, float):
            self.scalars.append(value)
            return _Slots("scalar", len(self.scalars) - 1)
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, Table):
            return self._add_table(value)
        if is_field(value):
            if id(value) not in self._seen:
                self._seen[id(value)] = self._add(value, self.space)
            return self._seen[id(value)]
        if isinstance(value, np.number | np.ndarray):
            return self.outline(float(value))
        if not is_local(value):
            raise NotFusableError(type(value).__name__)
        return _Part(type(value), tuple((name, self.outline(v)) for name, v in parts(value)))

    def addresses(self, address_of: Callable[[Array], int]) -> list[int]:
        """Where each field starts."""
        found = [0] * self.field_count
        for array, fields in self.arrays:
            first, size = address_of(array), array.nbytes
            found[fields.start : fields.stop] = range(first, first + size, size // len(fields))
        return found

    def _add_table(self, table: Table) -> _Slots:
        """Bind a table's components, and list its own spatial shape."""
        space = table.values.shape[-len(self.space) :]
        first_length = len(self.lengths)
        self.lengths += space
        return self._add(table.values, space)._replace(kind="table", lengths=first_length)

    def _add(self, array: Array | Handed, space: Shape) -> _Slots:
        """Bind each component as a field. The array is copied only if kernels cannot read it."""
        components = array.shape[: -len(space)]
        slots = _Slots("load", self.field_count, components)
        fields = range(self.field_count, self.field_count + prod(components))
        self.field_count = fields.stop
        if isinstance(array, Handed):
            self.handed[array] = fields
            return slots
        if array.shape != components + space:
            array = np.broadcast_to(array, components + space)
        if not (array.dtype == self.dtype and array.flags.c_contiguous):
            array = array.astype(self.dtype, order="C")
        self.arrays.append((array, fields))
        return slots


def symbolic(outline: Outline, ndim: int) -> object:
    """The outlined value, with symbols in place of its data."""
    if isinstance(outline, _Slots):
        places = range(outline.first, outline.first + prod(outline.shape))
        if outline.kind == "table":
            return TableSymbols(np.array(places, object).reshape(outline.shape), outline.lengths)
        if outline.kind == "load":
            leaves = [node("load", place, (0,) * ndim) for place in places]
        else:
            leaves = [node("scalar", place) for place in places]
        return Symbols(np.array(leaves, object).reshape(outline.shape))
    if isinstance(outline, _Part):
        return assemble(outline.cls, {name: symbolic(v, ndim) for name, v in outline.attributes})
    if isinstance(outline, tuple):
        return tuple(symbolic(item, ndim) for item in outline)
    return outline
