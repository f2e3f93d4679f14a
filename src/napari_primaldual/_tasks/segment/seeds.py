"""Which labels an array holds and where, and a bounded sample of what lies under them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array, DType, Index, Integers, Shape
from ..._estimation.tiles import tile_sides
from ..._inputs.stack import Part, Stack
from ..._solver.window import Window
from . import defaults
from .features import Scaling, plain_workspace


class Tile(NamedTuple):
    """A part of the sample. Only `inner` is far enough from its cut edges."""

    image: Array
    marks: Array
    inner: Index


@dataclass(frozen=True)
class Marks:
    """A stack of labels as a field for each frame. Where it has channels, the highest counts."""

    stack: Stack
    place: dict[str, int]
    solved_axes: str

    @property
    def shape(self) -> Shape:
        return self.stack.shape(self.solved_axes)

    @property
    def dtype(self) -> DType:
        return label_type(self.stack)

    def __getitem__(self, index: Index) -> Integers:
        values = Part(self.stack, self.place, "C" + self.solved_axes, floats=False)[index]
        values = values[0] if len(values) == 1 else values.max(0)
        if values.dtype.kind == "f" and not np.array_equal(values, np.floor(np.nan_to_num(values))):
            raise ValueError(
                "Labels must be whole numbers, but these have fractions or NaN. Pass a label image."
            )
        return np.asarray(values, self.dtype)


def label_type(stack: Stack) -> DType:
    """The integer type in which a stack's labels are read and returned."""
    dtype = stack.data.dtype
    if dtype.kind in "iu":
        return dtype.newbyteorder("=")
    if dtype.kind == "b":
        return np.dtype(np.uint8)
    return np.dtype(np.int32)


class PaintedTile(NamedTuple):
    frame: int
    window: Window
    counts: Counter[int]
    """The number of pixels of each label."""


@dataclass(frozen=True)
class Strokes:
    """The seeds, with a list of the tiles in which anything is painted."""

    seeds: Stack
    solved_axes: str
    tiles: list[PaintedTile]

    @classmethod
    def of(cls, seeds: Stack, solved_axes: str) -> "Strokes":
        sides = tile_sides(seeds, solved_axes, defaults.STROKE_TILE_PIXELS)
        tiles = []
        for place in seeds.indices("T"):
            marks = Marks(seeds, place, solved_axes)
            for window in Window.whole(marks.shape).tiles([sides[a] for a in solved_axes]):
                painted = window.read(marks)
                values, counts = np.unique(painted[painted != 0], return_counts=True)
                if values.size:
                    by_label = dict(zip(values.tolist(), counts.tolist(), strict=True))
                    tiles.append(PaintedTile(place["T"], window, Counter(by_label)))
        return cls(seeds, solved_axes, tiles)

    @property
    def counts(self) -> Counter[int]:
        """The number of pixels of each label."""
        total: Counter[int] = Counter()
        for tile in self.tiles:
            total.update(tile.counts)
        return total

    def sample(self, image: Stack, scaling: Scaling, needed: list[int]) -> Iterator[Tile]:
        """Tiles in the unit range, spread over the strokes, with each label of `needed` in some."""
        evenly = np.linspace(0, len(self.tiles) - 1, defaults.STROKE_TILES)
        chosen = set(evenly.round().astype(int).tolist())
        for value in needed:
            if not any(value in self.tiles[i].counts for i in chosen):
                chosen.add(max(range(len(self.tiles)), key=lambda i: self.tiles[i].counts[value]))
        spacing = image.spacing_along(self.solved_axes)
        work = plain_workspace(len(self.solved_axes))
        for i in sorted(chosen):
            frame, window, _ = self.tiles[i]
            outer = window.grown(np.ceil(defaults.FEATURE_REACH / np.array(spacing)))
            pixels = outer.read(Part(image, {"T": frame}, "C" + self.solved_axes))
            marks = outer.read(Marks(self.seeds, {"T": frame}, self.solved_axes))
            yield Tile(scaling.unit(work, pixels, spacing), marks, window.within(outer))


def subsample(chosen: NDArray[np.bool_], most: int) -> NDArray[np.intp]:
    """The flat indices of at most so many of the chosen pixels, the same ones each time."""
    indices = np.flatnonzero(chosen)
    if len(indices) <= most:
        return indices
    return np.random.default_rng(0).choice(indices, most, replace=False)
