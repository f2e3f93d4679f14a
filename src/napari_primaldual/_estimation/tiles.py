"""A bounded, deterministic sample of a stack: tiles spread evenly over space and time."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from .._convex.arrays import Floats, Integers, Shape, ceil_div
from .._inputs.stack import Place, Stack

_GOLDEN_RATIOS = {1: 1.6180339887, 2: 1.3247179572, 3: 1.2207440846, 4: 1.1673039783}
"""For d axes, the root of xᵈ⁺¹ = x + 1. Sums of multiples of its powers spread most evenly."""
_MOST_CANDIDATES = 2**18
"""Of a grid with more tiles, only every second, fourth and so on is considered."""


def tile_places(stack: Stack, channel: int, sides: Mapping[str, int], pixels: int) -> list[Place]:
    """Tiles of at most these sides, and of one along other axes, with about `pixels` in all.

    An image that grows a little keeps its tiles, so that what is estimated from them stays put.
    """
    lengths = stack.shape("TZYX")
    sizes = [min(sides.get(a, 1), n) for a, n in zip("TZYX", lengths, strict=True)]
    counts = list(map(ceil_div, lengths, sizes))
    even_sizes = [n // count for n, count in zip(lengths, counts, strict=True)]
    if prod(counts) * prod(even_sizes) <= pixels:
        sizes = even_sizes
        corners: Integers = np.argwhere(np.ones(counts)) * sizes
    else:
        corners = _first_corners(lengths, sizes, max(1, pixels // prod(sizes)))
    return [
        {"C": channel} | {a: slice(i, i + n) for a, i, n in zip("TZYX", corner, sizes, strict=True)}
        for corner in corners.tolist()
    ]


def _first_corners(lengths: Shape, sizes: Sequence[int], wanted: int) -> Integers:
    """The corners of so many tiles, from a grid on which each has a rank that its place decides.

    The last tile along an axis is moved back into the image, and counts by what it adds.
    """
    counts, strides = list(map(ceil_div, lengths, sizes)), list(sizes)
    while prod(counts) > _MOST_CANDIDATES:
        longest = counts.index(max(counts))
        counts[longest], strides[longest] = ceil_div(counts[longest], 2), 2 * strides[longest]
    places = np.argwhere(np.ones(counts))
    corners = places * strides
    phases = np.full(len(places), 0.5)
    cut_axes = [axis for axis, count in enumerate(counts) if count > 1]
    for power, axis in enumerate(cut_axes, 1):
        phases += places[:, axis] / _GOLDEN_RATIOS[len(cut_axes)] ** power
    added = np.minimum((lengths - corners) / sizes, 1).prod(1)
    first = np.sort(np.argsort(phases % 1 / added, kind="stable")[:wanted])
    return np.minimum(corners[first], np.subtract(lengths, sizes))


def tile_sides(stack: Stack, letters: str, pixels: int) -> dict[str, int]:
    """The sides of the most cube-like tile of that many pixels that the stack can hold."""
    sides = {}
    room = float(pixels)
    ranked = sorted(letters, key=stack.length)
    for left, letter in zip(range(len(letters), 0, -1), ranked, strict=True):
        sides[letter] = min(stack.length(letter), round(room ** (1 / left)))
        room /= sides[letter]
    return sides


def read_tiles(stack: Stack, places: Sequence[Place], order: str) -> Floats:
    """The tiles in float64, with NaN for what is missing. One that repeats another is left out."""
    tiles = (np.asarray(stack.read(place, order), float) for place in places)
    distinct = np.array(list({tile.tobytes(): tile for tile in tiles}.values()))
    distinct[np.isinf(distinct)] = np.nan
    return distinct


def whole_blocks(tiles: Floats, side: int) -> Floats:
    """Plane tiles cut into squares, of shape (blocks, side, side). What is left over is dropped."""
    rows, columns = (n // side for n in tiles.shape[1:])
    cut = tiles[:, : rows * side, : columns * side]
    cut = cut.reshape(len(tiles), rows, side, columns, side).swapaxes(2, 3)
    return cut.reshape(-1, side, side)
