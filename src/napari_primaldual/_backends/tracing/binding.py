"""Separates the structure of a formula's arguments from their data.

Kernels depend on the structure alone. Arrays and numbers are bound at run time, so one kernel
serves every image, weight and spacing.
"""

from collections.abc import Callable
from math import prod
from typing import Any, NamedTuple

import numpy as np

from ..._convex.arrays import Array
from ..._convex.fields import assemble, is_field, parts
from ..._convex.stencil import Table, is_local
from .symbols import Symbols, TableSymbols, node


class NotFusableError(Exception):
    """The problem holds a part that works on whole arrays only."""


class _Slots(NamedTuple):
    """Where an array's components sit among the fields, or a number among the scalars."""

    kind: str
    first: int
    shape: tuple[int, ...] = ()
    lengths: int = 0


class _Part(NamedTuple):
    """A term or an operator with its data taken out."""

    cls: type
    attributes: tuple[tuple[str, Any], ...]


class Binding:
    """The data that a kernel runs on: contiguous scalar fields, numbers and lengths."""

    def __init__(self, space: tuple[int, ...], dtype: np.dtype[Any]) -> None:
        self.space, self.dtype = space, dtype
        self.arrays: list[tuple[Array, int]] = []
        """Each with the number of fields in it."""
        self.field_count = 0
        self.scalars: list[float] = []
        self.lengths = list(space)
        """The shape of the fields, and then of each table."""
        self._seen: dict[int, _Slots] = {}

    def outline(self, value: Any) -> Any:
        """Bind the arrays and floats in `value`, and give its structure, which can be hashed."""
        if isinstance(value, tuple):
            return tuple(map(self.outline, value))
        if isinstance(value, float):
            self.scalars.append(value)
            return _Slots("scalar", len(self.scalars) - 1)
        if value is None or isinstance(value, int | str):
            return value
        if isinstance(value, Table):
            self.lengths += (space := value.values.shape[-len(self.space) :])
            slots = self._add(value.values, space)
            return slots._replace(kind="table", lengths=len(self.lengths) - len(space))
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
        found: list[int] = []
        for array, count in self.arrays:
            first, size = address_of(array), array.nbytes
            found += range(first, first + size, size // count)
        return found

    def _add(self, array: Array, space: tuple[int, ...]) -> _Slots:
        components = array.shape[: -len(space)]
        slots = _Slots("load", self.field_count, components)
        if array.shape != components + space:
            array = np.broadcast_to(array, components + space)
        if not (array.dtype == self.dtype and array.flags.c_contiguous):
            array = array.astype(self.dtype, order="C")
        self.arrays.append((array, prod(components)))
        self.field_count += prod(components)
        return slots


def symbolic(outline: Any, ndim: int) -> Any:
    """The outlined value, with symbols in place of its data."""
    if isinstance(outline, _Slots):
        places = range(outline.first, outline.first + prod(outline.shape))
        if outline.kind == "table":
            return TableSymbols(np.array(places, object).reshape(outline.shape), outline.lengths)
        offsets = [(0,) * ndim] if outline.kind == "load" else []
        leaves = np.array([node(outline.kind, place, *offsets) for place in places], object)
        return Symbols(leaves.reshape(outline.shape))
    if isinstance(outline, _Part):
        return assemble(outline.cls, {name: symbolic(v, ndim) for name, v in outline.attributes})
    if isinstance(outline, tuple):
        return tuple(symbolic(item, ndim) for item in outline)
    return outline
