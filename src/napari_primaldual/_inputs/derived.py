"""Stacks that are worked out from another, only where they are read."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from .._convex.arrays import DType, Floats, Shape
from .stack import Place, Stack, rearrange


@dataclass(frozen=True)
class Derived(ABC):
    """An array with the axes of `stack`, whose pixels it does not hold."""

    stack: Stack

    @property
    def shape(self) -> Shape:
        return self.stack.shape(self.stack.axes)

    @property
    def dtype(self) -> DType:
        return self.stack.dtype

    def as_stack(self) -> Stack:
        return replace(self.stack, data=self)

    def __getitem__(self, index: tuple[slice, ...]) -> Floats:
        parts = zip(self.stack.axes, index, self.shape, strict=True)
        return self.box({letter: slice(*part.indices(n)[:2]) for letter, part, n in parts})

    @abstractmethod
    def box(self, ranges: Mapping[str, slice]) -> Floats:
        """The values within a start and a stop along each axis."""


@dataclass(frozen=True)
class Excerpt(Derived):
    """The box of these `lengths` that starts at `corner`."""

    corner: Mapping[str, int]
    lengths: Shape

    @property
    def shape(self) -> Shape:
        return self.lengths

    def box(self, ranges: Mapping[str, slice]) -> Floats:
        starts = {letter: self.corner.get(letter, 0) for letter in ranges}
        moved = {a: slice(r.start + starts[a], r.stop + starts[a]) for a, r in ranges.items()}
        return self.stack.read(moved, self.stack.axes)


Rectangle = tuple[slice, slice]
"""Rows and columns, each with a start and a stop."""


class PlaneWise(Derived):
    """Each plane of the last two spatial axes is worked out by itself."""

    @abstractmethod
    def plane(self, at: Mapping[str, int], part: Rectangle) -> Floats:
        """A part of the plane at this position along the other axes."""

    def box(self, ranges: Mapping[str, slice]) -> Floats:
        plane = self.stack.space[-2:]
        rows, columns = (ranges.get(letter, slice(0, 1)) for letter in plane)
        others = {a: range(r.start, r.stop) for a, r in ranges.items() if a not in plane}
        shape = (*map(len, others.values()), rows.stop - rows.start, columns.stop - columns.start)
        result = np.empty(shape, self.dtype)
        for index, at in zip(np.ndindex(shape[:-2]), product(*others.values()), strict=True):
            result[index] = self.plane(dict(zip(others, at, strict=True)), (rows, columns))
        return rearrange(result, "".join(others) + plane, self.stack.axes)

    def source(
        self, at: Mapping[str, int], part: Rectangle, reach: int = 0
    ) -> tuple[Floats, Rectangle]:
        """That part of `stack` with so many pixels around it, and where it lies among them."""
        plane = self.stack.space[-2:]
        outer = [slice(max(r.start - reach, 0), r.stop + reach) for r in part]
        rows, columns = (
            slice(r.start - o.start, r.stop - o.start) for r, o in zip(part, outer, strict=True)
        )
        place: Place = {**at, **dict(zip(plane, outer, strict=True))}
        return self.stack.read(place, plane), (rows, columns)
