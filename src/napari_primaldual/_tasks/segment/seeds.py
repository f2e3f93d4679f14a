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
from .frame_scalings import Scalings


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
    read_as: DType | None = None
    """Unset, it is the stack's own integer type."""

    @property
    def shape(self) -> Shape:
        return self.stack.shape(self.solved_axes)

    @property
    def dtype(self) -> DType:
        return label_type(self.stack) if self.read_as is None else self.read_as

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

    def sample(self, image: Stack, scalings: Scalings, needed: list[int]) -> Iterator[Tile]:
        """A few tiles in the unit range, with each label of `needed` in some."""
        spacing = image.spacing_along(self.solved_axes)
        for frame, window, _ in self.spread(defaults.STROKE_TILES, needed):
            outer = window.grown(np.ceil(defaults.FEATURE_REACH / np.array(spacing)))
            yield Tile(*self.read(image, scalings.at(frame), frame, outer), window.within(outer))

    def spread(self, count: int, needed: list[int]) -> list[PaintedTile]:
        """So many tiles from all over the strokes, and more if a label of `needed` is in none."""
        evenly = np.linspace(0, len(self.tiles) - 1, count)
        chosen = set(evenly.round().astype(int).tolist())
        for value in needed:
            if not any(value in self.tiles[i].counts for i in chosen):
                chosen.add(max(range(len(self.tiles)), key=lambda i: self.tiles[i].counts[value]))
        return [self.tiles[i] for i in sorted(chosen)]

    def read(
        self, image: Stack, scaling: Scaling, frame: int, window: Window
    ) -> tuple[Array, Array]:
        """One window of the image in the unit range, and of the seeds."""
        axes = self.solved_axes
        pixels = window.read(Part(image, {"T": frame}, "C" + axes))
        unit = scaling.unit(plain_workspace(len(axes)), pixels, image.spacing_along(axes))
        return unit, window.read(Marks(self.seeds, {"T": frame}, axes))


def subsample(chosen: NDArray[np.bool_], most: int) -> NDArray[np.intp]:
    """The flat indices of at most so many of the chosen pixels, the same ones each time."""
    indices = np.flatnonzero(chosen)
    if len(indices) <= most:
        return indices
    return np.random.default_rng(0).choice(indices, most, replace=False)
