"""Sums over each object of a label image, which is read a block at a time."""

from collections.abc import Callable, Iterator
from math import prod
from typing import NamedTuple

import numpy as np

from .._convex.arrays import Array, Floats, Integers, ceil_div
from .._inputs.axes import spatial
from .._inputs.stack import Part, Stack
from .._solver.window import Window

_BLOCK_PIXELS = 2**20
_LARGEST_STORED_BLOCK = 2**24
"""A block covers a whole chunk of a lazy image, unless that has more pixels than this."""


class Sums(NamedTuple):
    """An entry for each object of one frame, along the last axis."""

    labels: Integers
    classes: Integers
    pixels: Floats
    positions: Floats
    """Summed along each spatial axis, in pixels."""
    intensities: Floats
    """Summed in each channel, over the pixels that are not missing."""
    known: Floats
    """The number of those pixels."""

    def gathered(self) -> "Sums":
        """With one entry for each label, in ascending order."""
        labels, first, groups = np.unique(self.labels, return_index=True, return_inverse=True)
        totals = (_added(groups, values, len(labels)) for values in self[2:])
        return Sums(labels, self.classes[first], *totals)


def _added(groups: Integers, values: Array, count: int) -> Floats:
    if values.ndim > 1:
        return np.stack([_added(groups, row, count) for row in values])
    return np.bincount(groups, values, count).astype(float)


def sums_by_frame(
    labels: Stack,
    image: Stack,
    classes: Stack | None,
    background: int,
    report: Callable[[float], None],
) -> Iterator[Sums]:
    """Label 0 and `background` are no objects. `report` is told the share that is done."""
    space = spatial(image.axes)
    blocks = list(Window.whole(image.shape(space)).tiles(_block_sides(image, space)))
    frames = image.indices("T")
    for place in frames:
        found = []
        for i, block in enumerate(blocks):
            report((place["T"] + i / len(blocks)) / len(frames))
            here = block.read(Part(labels, place, space, floats=False))
            where = np.nonzero((here != 0) & (here != background))
            kinds = np.ones(len(where[0]), np.uint8)
            if classes:
                kinds = block.read(Part(classes, place, space, floats=False))[where]
            values, first, groups = np.unique(here[where], return_index=True, return_inverse=True)
            count = len(values)
            positions = [
                _added(groups, part + start, count)
                for part, start in zip(where, block.starts, strict=True)
            ]
            intensities, known = np.zeros((2, image.length("C"), count))
            for channel in range(image.length("C") if count else 0):
                pixels = block.read(Part(image, {**place, "C": channel}, space, floats=False))
                inside = np.ma.filled(pixels[where].astype(float), np.nan)
                finite = np.isfinite(inside)
                intensities[channel] = _added(groups, np.where(finite, inside, 0), count)
                known[channel] = _added(groups, finite, count)
            sizes = np.bincount(groups, minlength=count).astype(float)
            found.append(Sums(values, kinds[first], sizes, np.stack(positions), intensities, known))
        yield Sums(*(np.concatenate(parts, -1) for parts in zip(*found, strict=True))).gathered()


def _block_sides(image: Stack, space: str) -> list[int]:
    """Whole chunks of a lazy image, so that none is decoded twice, and as many as fit a block."""
    stored = getattr(image.data, "chunksize", None) or getattr(image.data, "chunks", None)
    sides = [1] * len(space)
    if isinstance(stored, tuple) and all(isinstance(side, int) for side in stored):
        sides = [stored[image.axes.index(a)] for a in space]
    for axis in range(len(space)):
        excess = ceil_div(prod(sides), _LARGEST_STORED_BLOCK)
        sides[axis] = max(1, sides[axis] // excess)
    for axis in reversed(range(len(space))):
        times = max(1, _BLOCK_PIXELS // prod(sides))
        sides[axis] = min(sides[axis] * times, image.length(space[axis]))
    return sides
