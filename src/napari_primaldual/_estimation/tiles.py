"""A bounded, deterministic sample of a stack: tiles spread evenly over space and time."""

from collections.abc import Mapping, Sequence
from math import prod

import numpy as np

from .._convex.arrays import Floats, ceil_div
from .._inputs.stack import Place, Stack

_GOLDEN_RATIO = 0.618033988749895
"""(√5 − 1) / 2, whose multiples spread most evenly over the unit interval."""


def tile_places(stack: Stack, channel: int, sides: Mapping[str, int], pixels: int) -> list[Place]:
    """Tiles of at most these sides, and of one along other axes, with about `pixels` in all."""
    counts = {a: ceil_div(stack.length(a), sides.get(a, 1)) for a in "TZYX"}
    sizes = {a: stack.length(a) // n for a, n in counts.items()}
    total = prod(counts.values())
    wanted = min(total, max(1, pixels // prod(sizes.values())))
    # One tile from each equal run of tiles, at golden-ratio offsets so that none line up.
    offsets = (np.arange(wanted) * _GOLDEN_RATIO + 0.5) % 1
    picks = ((np.arange(wanted) + offsets) * total / wanted).astype(int)
    places: list[Place] = []
    for index in zip(*np.unravel_index(picks, list(counts.values())), strict=True):
        place: dict[str, int | slice] = {"C": channel}
        for letter, i in zip(counts, index, strict=True):
            place[letter] = slice(i * sizes[letter], (i + 1) * sizes[letter])
        places.append(place)
    return places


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
