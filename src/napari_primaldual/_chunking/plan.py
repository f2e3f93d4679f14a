"""Chooses the chunk shape from a memory budget."""

from dataclasses import dataclass
from math import prod

import numpy as np
import psutil

from .._convex.arrays import Shape

_SHARE_OF_FREE = 0.5
_TILE_SHARE = 0.75
"""Of each side of a window, this much is the chunk and the rest is halo."""
_SMALLEST_SIDE = 16
_ASKED_HALO = 40
"""Chunks whose shape was given may have this much halo, however small they are."""
_BLOCK_PIXELS = 2**18
"""Files on disk hold about this many pixels, so that reading a halo does not read a whole chunk."""


def default_budget() -> int:
    free = psutil.virtual_memory().available
    try:  # In a container or a batch job, the machine's memory is not all ours.
        with open("/sys/fs/cgroup/memory.max") as file:
            free = min(free, int(file.read()) - psutil.Process().memory_info().rss)
    except (OSError, ValueError):
        pass
    return int(_SHARE_OF_FREE * free)


@dataclass(frozen=True)
class Plan:
    space: Shape
    tile: Shape
    halo: Shape
    """The halo that the budget allows for. A solver uses it for as many iterations as it can."""
    workers: int
    """How many chunks, or whole frames, are worked on at once."""
    on_disk: bool
    """Whether the fields between rounds are too large for memory."""

    @property
    def count(self) -> int:
        return prod(-(-n // side) for n, side in zip(self.space, self.tile, strict=True))

    @property
    def block(self) -> Shape:
        """The shape of a file on disk. It divides the tile, so no two tasks write to one."""
        block = list(self.tile)
        whole = [side == n for side, n in zip(self.tile, self.space, strict=True)]
        while prod(block) > _BLOCK_PIXELS:
            axes = [i for i, side in enumerate(block) if side % 2 == 0 or (whole[i] and side > 1)]
            if not axes:
                break
            longest = max(axes, key=block.__getitem__)
            block[longest] = -(-block[longest] // 2)
        return tuple(block)


def make_plan(
    space: Shape,
    pixel_bytes: float,
    budget: float,
    workers: int,
    chunks: Shape | None = None,
    reach: Shape | None = None,
) -> Plan:
    """`pixel_bytes` is what a solve needs for each pixel, and `reach` the least useful halo."""
    pixels = budget / pixel_bytes
    if chunks is not None and any(side < n for side, n in zip(chunks, space, strict=True)):
        tile = tuple(map(min, chunks, space))
        halo = tuple(max(_ASKED_HALO, side // 6) for side in tile)
        window = prod(min(n, t + 2 * h) for n, t, h in zip(space, tile, halo, strict=True))
        workers = max(1, min(workers, int(pixels // window)))
        return Plan(space, tile, halo, workers, 2 * prod(space) + workers * window > pixels)
    if prod(space) <= pixels:
        return Plan(
            space, space, (0,) * len(space), min(workers, int(pixels // prod(space))), False
        )
    least = np.maximum(reach or 0, 2)
    for count in range(workers, 0, -1):
        box = _largest_window(space, pixels / count)
        rim = np.maximum(box * (1 - _TILE_SHARE) // 2, least).astype(int)
        sides = np.where(box < space, box - 2 * rim, space)
        if all(sides >= np.minimum(space, _SMALLEST_SIDE)):
            tile = tuple(map(_even_side, sides.tolist(), space))
            return Plan(space, tile, tuple(rim.tolist()), count, True)
    side = np.minimum(space, np.maximum(2 * least, _SMALLEST_SIDE / 2) + _SMALLEST_SIDE)
    needed = pixel_bytes * prod(np.minimum(space, side.max()).tolist()) * 1.2
    raise MemoryError(
        f"Even the smallest chunk needs about {needed / 1e6:.3g} MB, but memory allows "
        f"{budget / 1e6:.3g} MB. Raise memory."
    )


def _largest_window(space: Shape, pixels: float) -> np.ndarray:
    """The most cube-like box of that many pixels within the image."""
    window = np.array(space)
    for left, axis in zip(range(len(space), 0, -1), np.argsort(space), strict=True):
        window[axis] = max(1, min(space[axis], int(pixels ** (1 / left))))
        pixels /= window[axis]
    return window


def _even_side(most: int, length: int) -> int:
    """A side of at most `most` that cuts `length` about evenly, and can be halved a few times."""
    if most >= length:
        return length
    unit = 2 ** max(0, most.bit_length() - 4)
    even = -(-length // -(-length // (most // unit * unit)))
    return -(-even // unit) * unit
