"""A box of pixels within an image, as plain data."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from .._convex.grid import Array

Shape = tuple[int, ...]


@dataclass(frozen=True)
class Window:
    starts: Shape
    stops: Shape
    space: Shape
    """The shape of the whole image."""

    @classmethod
    def whole(cls, space: Sequence[int]) -> "Window":
        return cls((0,) * len(space), tuple(space), tuple(space))

    @classmethod
    def clipped(cls, starts: Any, stops: Any, space: Sequence[int]) -> "Window":
        """The part of a box that is inside the image, or else the nearest pixels."""
        starts = np.clip(starts, 0, np.subtract(space, 1))
        stops = np.clip(stops, starts + 1, space)
        return cls(tuple(map(int, starts)), tuple(map(int, stops)), tuple(space))

    @property
    def shape(self) -> Shape:
        return tuple(stop - start for start, stop in zip(self.starts, self.stops, strict=True))

    @property
    def index(self) -> tuple[Any, ...]:
        return (..., *map(slice, self.starts, self.stops))

    def read(self, field: Array) -> Array:
        """The field's values here, in memory. They may be a view, and must not be changed."""
        return field[self.index]

    def grown(self, halo: Any) -> "Window":
        return self.clipped(np.subtract(self.starts, halo), np.add(self.stops, halo), self.space)

    def within(self, outer: "Window") -> tuple[Any, ...]:
        """The index of this window in an array that covers `outer`."""
        ends = (np.subtract(end, outer.starts).tolist() for end in (self.starts, self.stops))
        return (..., *map(slice, *ends))

    def tiles(self, tile: Sequence[int]) -> Iterator["Window"]:
        for starts in product(*map(range, self.starts, self.stops, tile)):
            stops = np.minimum(np.add(starts, tile), self.stops)
            yield Window(starts, tuple(stops.tolist()), self.space)
