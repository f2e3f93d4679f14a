"""A box of pixels within an image, as plain data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import TypeAlias

import numpy as np

from .._convex.arrays import Array, DType, Field, Floats, Index, Integers, Shape

Corner: TypeAlias = Sequence[int] | Integers
"""A whole number for each spatial axis."""


@dataclass(frozen=True)
class Window:
    """The pixels from `starts` up to, and not including, `stops`."""

    starts: Shape
    stops: Shape
    space: Shape
    """The shape of the whole image."""

    @classmethod
    def whole(cls, space: Sequence[int]) -> "Window":
        return cls((0,) * len(space), tuple(space), tuple(space))

    @classmethod
    def clipped(cls, starts: Corner, stops: Corner, space: Sequence[int]) -> "Window":
        """The part of a box that is inside the image, or else the nearest pixels."""
        starts = tuple(min(max(int(s), 0), n - 1) for s, n in zip(starts, space, strict=True))
        stops = tuple(
            min(max(int(e), s + 1), n) for s, e, n in zip(starts, stops, space, strict=True)
        )
        return cls(starts, stops, tuple(space))

    @property
    def shape(self) -> Shape:
        return tuple(stop - start for start, stop in zip(self.starts, self.stops, strict=True))

    @property
    def slices(self) -> tuple[slice, ...]:
        return tuple(map(slice, self.starts, self.stops))

    @property
    def index(self) -> Index:
        return (..., *self.slices)

    def read(self, field: Field) -> Array:
        """The field's values here, in memory. They may be a view, and must not be changed."""
        return field[self.index]

    def grown(self, halo: int | Corner | Floats) -> "Window":
        """With so many pixels around it, as far as the image goes."""
        if self.shape == self.space:
            return self
        return self.clipped(np.subtract(self.starts, halo), np.add(self.stops, halo), self.space)

    def finer(self, factors: Sequence[int], space: Sequence[int]) -> "Window":
        """The same box in an image whose pixels are so many times smaller."""
        starts, stops = np.multiply([self.starts, self.stops], factors)
        return self.clipped(starts, stops, space)

    def within(self, outer: "Window") -> Index:
        """The index of this window in an array that covers `outer`."""
        ends = (np.subtract(end, outer.starts).tolist() for end in (self.starts, self.stops))
        return (..., *map(slice, *ends))

    def part_of(self, outer: "Window") -> "Window":
        """The same pixels in the image of `outer`, for a window that counts from its corner."""
        starts, stops = np.add([self.starts, self.stops], outer.starts)
        return self.clipped(starts, stops, outer.space)

    def overlap(self, other: "Window") -> "Window | None":
        starts, stops = np.maximum(self.starts, other.starts), np.minimum(self.stops, other.stops)
        return self.clipped(starts, stops, self.space) if all(starts < stops) else None

    def flat_indices(self, where: Sequence[Integers]) -> Integers:
        """The flat indices in the whole image of pixels that count from the window's corner."""
        positions = [part + start for part, start in zip(where, self.starts, strict=True)]
        return np.ravel_multi_index(positions, self.space)

    def locate(self, flat: Integers) -> tuple[Integers, tuple[Integers, ...]]:
        """Which of some ascending flat indices lie in the window, and where, from its corner."""
        corners = np.ravel_multi_index(
            np.c_[self.starts, np.subtract(self.stops, 1)].tolist(), self.space
        )
        start, stop = np.searchsorted(flat, np.add(corners, (0, 1)))
        where = np.stack(np.unravel_index(flat[start:stop], self.space), 1) - self.starts
        inside = ((where >= 0) & (where < self.shape)).all(1)
        return start + np.flatnonzero(inside), tuple(where[inside].T)

    def tiles(self, tile: Sequence[int]) -> Iterator["Window"]:
        """Windows of at most the shape `tile` that cover this one."""
        for starts in product(*map(range, self.starts, self.stops, tile)):
            stops = np.minimum(np.add(starts, tile), self.stops)
            yield Window(starts, tuple(stops.tolist()), self.space)


@dataclass(frozen=True)
class Cropped:
    """One window of a field, as a field that is read on demand."""

    field: Field
    window: Window

    @property
    def shape(self) -> Shape:
        return (*self.field.shape[: -len(self.window.space)], *self.window.shape)

    @property
    def dtype(self) -> DType:
        return self.field.dtype

    def __getitem__(self, index: Index) -> Array:
        slices = (part for part in index if isinstance(part, slice))
        parts = zip(slices, self.window.starts, strict=True)
        return self.field[(..., *(slice(s.start + by, s.stop + by) for s, by in parts))]
