"""A bounded, deterministic sample of a stack: tiles spread evenly over space and time."""

from math import prod

import numpy as np

from .._inputs.stack import Place, Stack

_SIDE = 128
_PIXELS = 2**18


def tile_places(stack: Stack, channel: int) -> list[Place]:
    """Tiles in the plane of the last two spatial axes."""
    plane = stack.space[-2:]
    short = min(stack.length(a) for a in plane)
    side = max(_SIDE, _SIDE**2 // short)
    counts = {a: -(-stack.length(a) // side) if a in plane else stack.length(a) for a in "TZYX"}
    sizes = {a: stack.length(a) // n for a, n in counts.items()}
    total = prod(counts.values())
    wanted = min(total, max(1, _PIXELS // prod(sizes.values())))
    # One tile from each equal run of tiles, at golden-ratio offsets so that none line up.
    offsets = (np.arange(wanted) * 0.618033988749895 + 0.5) % 1
    picks = ((np.arange(wanted) + offsets) * total / wanted).astype(int)
    return [
        {"C": channel}
        | {a: slice(i * sizes[a], (i + 1) * sizes[a]) for a, i in zip(counts, index, strict=True)}
        for index in zip(*np.unravel_index(picks, list(counts.values())), strict=True)
    ]
