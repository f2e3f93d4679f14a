"""A bounded, deterministic sample of a stack: tiles spread evenly over space and time."""

from collections.abc import Mapping
from math import prod
from typing import Any

import numpy as np

from .._convex.arrays import Floats
from .._inputs.stack import Stack


def tile_places(
    stack: Stack, channel: int, sides: Mapping[str, int], pixels: int
) -> list[dict[str, Any]]:
    """Tiles of at most these sides, and of one along other axes, with about `pixels` in all."""
    counts = {a: -(-stack.length(a) // sides.get(a, 1)) for a in "TZYX"}
    sizes = {a: stack.length(a) // n for a, n in counts.items()}
    total = prod(counts.values())
    wanted = min(total, max(1, pixels // prod(sizes.values())))
    # One tile from each equal run of tiles, at golden-ratio offsets so that none line up.
    offsets = (np.arange(wanted) * 0.618033988749895 + 0.5) % 1
    picks = ((np.arange(wanted) + offsets) * total / wanted).astype(int)
    return [
        {"C": channel}
        | {a: slice(i * sizes[a], (i + 1) * sizes[a]) for a, i in zip(counts, index, strict=True)}
        for index in zip(*np.unravel_index(picks, list(counts.values())), strict=True)
    ]


def tile_sides(stack: Stack, letters: str, pixels: int) -> dict[str, int]:
    """The sides of the most cube-like tile of that many pixels that the stack can hold."""
    sides, room = {}, float(pixels)
    ranked = sorted(letters, key=stack.length)
    for left, letter in zip(range(len(letters), 0, -1), ranked, strict=True):
        sides[letter] = min(stack.length(letter), round(room ** (1 / left)))
        room /= sides[letter]
    return sides


def read_tiles(stack: Stack, places: list[dict[str, Any]], order: str) -> Floats:
    """The tiles in float64, with NaN for what is missing. One that repeats another is left out."""
    tiles = (np.asarray(stack.read(place, order), float) for place in places)
    distinct = np.array(list({tile.tobytes(): tile for tile in tiles}.values()))
    distinct[np.isinf(distinct)] = np.nan
    return distinct
