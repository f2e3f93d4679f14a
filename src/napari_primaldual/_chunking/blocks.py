"""Which blocks of an array on disk an index touches."""

from collections.abc import Iterator
from itertools import product
from types import EllipsisType
from typing import TypeAlias

from .._convex.arrays import Shape

AnyIndex: TypeAlias = tuple[int | slice | EllipsisType, ...] | int | slice | EllipsisType


def ranges_of(index: AnyIndex, shape: Shape) -> list[range]:
    """The positions that the index takes along each axis."""
    parts = list(index) if isinstance(index, tuple) else [index]
    if ... not in parts:
        parts.append(...)
    at = parts.index(...)
    parts[at : at + 1] = [slice(None)] * (len(shape) - len(parts) + 1)
    taken = [range(n)[part] for part, n in zip(parts, shape, strict=True) if part is not ...]
    return [one if isinstance(one, range) else range(one, one + 1) for one in taken]


def blocks_under(ranges: list[range], block: Shape) -> Iterator[Shape]:
    """The position of each block between the ends of those ranges, in the grid of blocks."""
    if not all(ranges):
        return iter(())
    ends = (sorted((one[0] // n, one[-1] // n)) for one, n in zip(ranges, block, strict=True))
    return product(*(range(first, last + 1) for first, last in ends))
