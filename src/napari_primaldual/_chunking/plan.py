"""Chooses the chunk shape from a memory budget."""

from dataclasses import dataclass
from math import prod

import numpy as np
import psutil

from .._convex.arrays import Integers, Shape, ceil_div

_SHARE_OF_FREE = 0.5
"""Of the free memory, a call that was given no limit plans to use this much."""
_TILE_SHARE = 0.75
"""Of each side of a window, this much is the chunk and the rest is halo."""
_SMALLEST_SIDE = 16
"""Fewer workers are used, or the budget is refused, before a chunk gets a shorter side."""
_SMALLEST_HALO = 2
_ADVICE_MARGIN = 1.2
"""The memory that a refusal asks for is this many times that of the smallest window."""
_ASKED_HALO = 40
"""Chunks whose shape was given may have this much halo, however small they are."""
_SIDE_PER_HALO = 6
"""Larger ones get a sixth of their side at each end, which is `_TILE_SHARE` again."""
_BLOCK_PIXELS = 2**18
"""Files on disk hold about this many pixels, so that reading a halo does not read a whole chunk."""


def default_budget() -> int:
    """The bytes that a call may use if it was given no limit."""
    free = psutil.virtual_memory().available
    try:  # In a container or a batch job, the machine's memory is not all ours.
        with open("/sys/fs/cgroup/memory.max") as file:
            free = min(free, int(file.read()) - psutil.Process().memory_info().rss)
    except (OSError, ValueError):
        pass
    return int(_SHARE_OF_FREE * free)


@dataclass(frozen=True)
class Plan:
    """How an image of shape `space` is cut into chunks of shape `tile`, and where they run."""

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
        """The number of chunks."""
        return prod(ceil_div(n, side) for n, side in zip(self.space, self.tile, strict=True))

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
            block[longest] = ceil_div(block[longest], 2)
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
        return _plan_of_given_chunks(space, chunks, pixels, workers)
    if prod(space) <= pixels:
        whole_frames = min(workers, int(pixels // prod(space)))
        return Plan(space, space, (0,) * len(space), whole_frames, on_disk=False)
    least_halo = np.maximum(reach or 0, _SMALLEST_HALO)
    for count in range(workers, 0, -1):
        plan = _plan_on_disk(space, pixels, count, least_halo)
        if plan:
            return plan
    needed = pixel_bytes * _smallest_window_pixels(space, least_halo) * _ADVICE_MARGIN
    raise MemoryError(
        f"Even the smallest chunk needs about {needed / 1e6:.3g} MB, but memory allows "
        f"{budget / 1e6:.3g} MB. Raise memory."
    )


def _plan_of_given_chunks(space: Shape, chunks: Shape, pixels: float, workers: int) -> Plan:
    """The caller's chunk shape, on as many workers as a budget of so many pixels allows."""
    tile = tuple(map(min, chunks, space))
    halo = tuple(max(_ASKED_HALO, side // _SIDE_PER_HALO) for side in tile)
    window = prod(min(n, t + 2 * h) for n, t, h in zip(space, tile, halo, strict=True))
    workers = max(1, min(workers, int(pixels // window)))
    on_disk = 2 * prod(space) + workers * window > pixels
    return Plan(space, tile, halo, workers, on_disk)


def _plan_on_disk(space: Shape, pixels: float, workers: int, least_halo: Integers) -> Plan | None:
    """The largest chunks of which each worker can hold one, or None if they are too small."""
    window = _largest_window(space, pixels / workers)
    halo = np.maximum(window * (1 - _TILE_SHARE) // 2, least_halo).astype(int)
    sides = np.where(window < space, window - 2 * halo, space)
    if any(sides < np.minimum(space, _SMALLEST_SIDE)):
        return None
    tile = tuple(map(_even_side, sides.tolist(), space))
    return Plan(space, tile, tuple(halo.tolist()), workers, on_disk=True)


def _smallest_window_pixels(space: Shape, least_halo: Integers) -> float:
    """The pixels of the cube, cut to the image, that holds the smallest chunk and its halo."""
    sides = np.minimum(space, np.maximum(2 * least_halo, _SMALLEST_SIDE / 2) + _SMALLEST_SIDE)
    return prod(np.minimum(space, sides.max()).tolist())


def _largest_window(space: Shape, pixels: float) -> Integers:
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
    n_chunks = ceil_div(length, most // unit * unit)
    side = ceil_div(length, n_chunks)
    return ceil_div(side, unit) * unit
