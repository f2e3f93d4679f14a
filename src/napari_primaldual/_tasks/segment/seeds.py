"""Which labels an array holds and where, and a bounded sample of what lies under them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array
from ..._estimation.tiles import tile_sides
from ..._inputs.stack import Part, Stack
from ..._solver.window import Window
from .features import REACH, Scaling, plain_workspace

_TILE_PIXELS = 3 * 2**17
_TILES = 6
"""So many are sampled, and more only if some label is in none of them."""


class Tile(NamedTuple):
    """A part of the sample. Only `inner` is far enough from its cut edges."""

    image: Array
    marks: Array
    inner: tuple[Any, ...]


@dataclass(frozen=True)
class Marks:
    """A stack of labels as a field for each frame. Where it has channels, the highest counts."""

    stack: Stack
    place: dict[str, int]
    solved_axes: str

    @property
    def shape(self) -> tuple[int, ...]:
        return self.stack.shape(self.solved_axes)

    def __getitem__(self, index: tuple[Any, ...]) -> NDArray[np.integer[Any]]:
        values = Part(self.stack, self.place, "C" + self.solved_axes, floats=False)[index]
        values = values[0] if len(values) == 1 else values.max(0)
        if values.dtype.kind == "f" and not np.array_equal(values, np.floor(np.nan_to_num(values))):
            raise ValueError(
                "Labels must be whole numbers, but these have fractions or NaN. Pass a label image."
            )
        return np.asarray(values, label_type(self.stack))


def label_type(stack: Stack) -> np.dtype[Any]:
    dtype = stack.data.dtype
    return (
        dtype.newbyteorder("=")
        if dtype.kind in "iu"
        else np.dtype(np.uint8 if dtype.kind == "b" else np.int32)
    )


@dataclass(frozen=True)
class Strokes:
    seeds: Stack
    solved_axes: str
    tiles: list[tuple[int, Window, Counter[int]]]
    """The frame, the window and the labels of each tile that has any."""

    @classmethod
    def of(cls, seeds: Stack, solved_axes: str) -> "Strokes":
        sides, tiles = tile_sides(seeds, solved_axes, _TILE_PIXELS), []
        for place in seeds.indices("T"):
            marks = Marks(seeds, place, solved_axes)
            for window in Window.whole(marks.shape).tiles([sides[a] for a in solved_axes]):
                painted = window.read(marks)
                values, counts = np.unique(painted[painted != 0], return_counts=True)
                if values.size:
                    tiles.append(
                        (
                            place["T"],
                            window,
                            Counter(dict(zip(values.tolist(), counts.tolist(), strict=True))),
                        )
                    )
        return cls(seeds, solved_axes, tiles)

    @property
    def counts(self) -> Counter[int]:
        """The number of pixels of each label."""
        total: Counter[int] = Counter()
        for *_, counts in self.tiles:
            total.update(counts)
        return total

    def sample(self, image: Stack, scaling: Scaling, needed: list[int]) -> Iterator[Tile]:
        """Tiles in unit levels, spread over the strokes, with each label of `needed` in some."""
        chosen = set(np.linspace(0, len(self.tiles) - 1, _TILES).round().astype(int).tolist())
        for value in needed:
            if not any(value in self.tiles[i][2] for i in chosen):
                chosen.add(max(range(len(self.tiles)), key=lambda i: self.tiles[i][2][value]))
        steps, work = image.spacing_along(self.solved_axes), plain_workspace(len(self.solved_axes))
        for frame, window, _ in (self.tiles[i] for i in sorted(chosen)):
            outer = window.grown(np.ceil(REACH / np.array(steps)))
            pixels = outer.read(Part(image, {"T": frame}, "C" + self.solved_axes))
            marks = outer.read(Marks(self.seeds, {"T": frame}, self.solved_axes))
            yield Tile(scaling.unit(work, pixels, steps), marks, window.within(outer))


def spread(chosen: NDArray[np.bool_], most: int) -> NDArray[np.intp]:
    """The flat indices of at most so many of the chosen pixels."""
    indices = np.flatnonzero(chosen)
    return (
        indices
        if len(indices) <= most
        else np.random.default_rng(0).choice(indices, most, replace=False)
    )
