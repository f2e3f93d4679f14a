"""The moves from which every stencil is built, and the mark of formulas that use no others.

Arrays are laid out as (*components, *space). Component axes are counted from the front and
spatial axes from the back, so one formula serves real arrays and the symbols that the fused
backends pass in their place.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import singledispatch
from types import EllipsisType
from typing import TypeVar

import numpy as np

from .arrays import Array, Index

_Class = TypeVar("_Class", bound=type)
_LOCAL: set[type] = set()


def local(cls: _Class) -> _Class:
    """Mark a dataclass whose formulas are branch-free and reach other pixels only by `shift`.

    Such a class can be traced into a fused kernel. The mark is not inherited, since a subclass
    may do anything.
    """
    _LOCAL.add(cls)
    return cls


def is_local(part: object) -> bool:
    """Whether a term or an operator was marked with `local`."""
    return type(part) in _LOCAL


def along(axis: int, part: slice) -> Index:
    """The index that takes `part` of a spatial (negative) axis."""
    return (..., part, *[slice(None)] * (-axis - 1))


@singledispatch
def shift(array: Array, axis: int, by: int) -> Array:
    """result[i] = array[i + by] along a spatial axis, and zero where that lies outside."""
    result = np.zeros_like(array)
    kept = array.shape[axis] - abs(by)
    if kept > 0:
        target, source = max(-by, 0), max(by, 0)
        result[along(axis, slice(target, target + kept))] = array[
            along(axis, slice(source, source + kept))
        ]
    return result


@singledispatch
def trim(array: Array, axis: int, first: int, last: int) -> Array:
    """A copy with zeros in the `first` and the `last` so many places of a spatial axis."""
    result = array.copy()
    result[along(axis, slice(first))] = 0
    result[along(axis, slice(max(array.shape[axis] - last, 0), None))] = 0
    return result


@singledispatch
def nearest(array: Array, axis: int, by: int) -> Array:
    """As `shift`, but with the border's value where that lies outside."""
    length = array.shape[axis]
    return np.take(array, np.clip(np.arange(by, length + by, like=array), 0, length - 1), axis)


@singledispatch
def position(like: Array, axis: int) -> Array:
    """Each pixel's index along a spatial axis."""
    indices = np.arange(like.shape[axis], dtype=like.dtype, like=like)
    return indices.reshape(-1, *[1] * (-axis - 1))


@singledispatch
def inverse_root(array: Array) -> Array:
    """1 / √array, for positive finite values. Processors have a fast way to this."""
    return 1 / np.sqrt(array)


@dataclass(frozen=True, eq=False)
class Table:
    """An array that a formula reads anywhere, with `pick`. It may have any spatial shape."""

    values: Array


@singledispatch
def pick(table: Table, indices: Sequence[Array]) -> Array:
    """A table's components at whole-numbered positions, which are moved inside if need be."""
    lengths = table.values.shape[-len(indices) :]
    inside = (np.clip(i, 0, n - 1).astype(np.intp) for i, n in zip(indices, lengths, strict=True))
    index: tuple[EllipsisType | Array, ...] = (..., *inside)
    return table.values[index]
