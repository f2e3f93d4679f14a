"""Chooses the chunk shape from a memory budget."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import combinations
from math import prod

from .._convex.arrays import Shape, ceil_div

_HALO_SHARE, _SPARE_HALO_SHARE = 1 / 8, 1 / 16
"""Of a window's side, the halo at each end gets this much: the first if a job does not state its
reach, and at least the second if it does."""
_FAIR_WORK, _WORK_FOR_WORKERS = 1.4, 1.1
"""More workers mean smaller chunks. They are used while the halos leave the work within the first
factor of the whole image's, or within the second of what one worker would have."""
_SMALLEST_SIDE = 16
"""Fewer workers are used, or the budget is refused, before a chunk gets a shorter side."""
_SMALLEST_HALO = 2
_USUAL_HALO, _USUAL_REACHES = 12, 2
"""About what a solve needs, in pixels or in its job's reach. It decides the number of workers."""
_ADVICE_MARGIN = 1.2
"""The memory that a refusal asks for is this many times that of the smallest window."""
_ASKED_HALO = 40
"""Chunks whose shape was given may have this much halo, however small they are."""
_SIDE_PER_HALO = 6
"""Larger ones get a sixth of their side at each end, which is `_HALO_SHARE` again."""
_BLOCK_PIXELS = 2**18
"""Files on disk hold about this many pixels, so that reading a halo does not read a whole chunk."""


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
    room: int = 0
    """The pixels that each worker may hold, or 0 where the chunk shape must stay as it is."""
    spare: int = 0
    """In that case, the pixels that each worker has memory for."""

    @property
    def window_pixels(self) -> int:
        """The most pixels that one task holds."""
        return max(self.room, _window_pixels(self.space, self.tile, self.halo))

    @property
    def window_side(self) -> float:
        """The longest side of the most cube-like window."""
        return _cube_side(self.space, self.window_pixels)

    @property
    def work(self) -> float:
        return relative_work(self.space, self.tile, self.halo)

    def with_halo(self, halo: Shape) -> "Plan | None":
        """The cheapest chunks that have this halo within the same memory, if there are any."""
        tile = cheapest_tile(self.space, self.room, halo) if self.room else self.tile
        if tile is None or _window_pixels(self.space, tile, halo) > self.window_pixels:
            return None
        return replace(self, tile=tile, halo=halo, room=self.window_pixels)

    def with_margin(self, space: Shape) -> "Plan":
        """For the image with a margin, which the budget allows for. Whole axes stay whole."""
        sides = zip(self.tile, self.space, space, strict=True)
        tile = tuple(wider if side >= n else side for side, n, wider in sides)
        room = self.room * prod(space) // prod(self.space)
        return replace(self, space=space, tile=tile, room=room)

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
    least_halo = tuple(max(side, _SMALLEST_HALO) for side in reach or (0,) * len(space))
    share = _SPARE_HALO_SHARE if reach else _HALO_SHARE

    def plan_for(count: int) -> Plan | None:
        spare = int(share * _cube_side(space, pixels / count))
        for halo in (tuple(max(side, spare) for side in least_halo), least_halo):
            if tile := cheapest_tile(space, pixels / count, halo):
                return Plan(space, tile, halo, count, on_disk=True, room=int(pixels / count))
        return None

    usual_halo = tuple(max(_USUAL_REACHES * side, _USUAL_HALO) for side in least_halo)
    plan = _most_workers(plan_for, workers, usual_halo)
    if plan:
        return plan
    smallest = _window_pixels(space, (_SMALLEST_SIDE,) * len(space), least_halo)
    needed = pixel_bytes * smallest * _ADVICE_MARGIN
    raise MemoryError(
        f"Even the smallest chunk needs about {needed / 1e6:.3g} MB, but memory allows "
        f"{budget / 1e6:.3g} MB. Raise memory."
    )


def _most_workers(plan_for: Callable[[int], Plan | None], workers: int, halo: Shape) -> Plan | None:
    """The plan for as many workers as can share the memory before their chunks are largely halo."""
    alone = plan_for(1)
    if alone is None:
        return None

    def work(plan: Plan) -> float:
        return (plan.with_halo(halo) or replace(plan, halo=halo)).work

    limit = max(_FAIR_WORK, _WORK_FOR_WORKERS * work(alone))
    for count in range(workers, 1, -1):
        plan = plan_for(count)
        if plan and work(plan) <= limit:
            return plan
    return alone


def relative_work(space: Shape, tile: Shape, halo: Shape) -> float:
    """About the pixels of all chunks with their halos, over those of the image."""
    return prod(
        1 + 2 * margin * (ceil_div(n, side) - 1) / n
        for n, side, margin in zip(space, tile, halo, strict=True)
    )


def cheapest_tile(space: Shape, pixels: float, halo: Shape) -> Shape | None:
    """The chunk shape with the least work, of those that have at most `pixels` with their halo."""
    axes = range(len(space))
    choices = (cut for count in range(len(space) + 1) for cut in combinations(axes, count))
    tiles = (_tile_cut_along(cut, space, pixels, halo) for cut in choices)
    fitting = [tile for tile in tiles if _window_pixels(space, tile, halo) <= pixels]
    return min(fitting, key=lambda tile: relative_work(space, tile, halo), default=None)


def _tile_cut_along(cut: tuple[int, ...], space: Shape, pixels: float, halo: Shape) -> Shape:
    """A chunk that is whole along the other axes. Sides in proportion to the halo waste least."""
    tile = list(space)
    pixels /= prod(n for axis, n in enumerate(space) if axis not in cut)
    # What an axis leaves unused, by being cut evenly, goes to those that are cut more often.
    waiting = sorted(cut, key=lambda axis: space[axis] / halo[axis])
    for done, axis in enumerate(waiting):
        left = waiting[done:]
        window = halo[axis] * (pixels / prod(halo[a] for a in left)) ** (1 / len(left))
        others = prod(min(space[a], _SMALLEST_SIDE + 2 * halo[a]) for a in left[1:])
        most = int(min(window, pixels / others)) - 2 * halo[axis]
        tile[axis] = _even_side(max(most, _SMALLEST_SIDE), space[axis])
        pixels /= min(space[axis], tile[axis] + 2 * halo[axis])
    return tuple(tile)


def _window_pixels(space: Shape, tile: Shape, halo: Shape) -> int:
    """Those of the largest chunk with its halo."""
    return prod(min(n, t + 2 * h) for n, t, h in zip(space, tile, halo, strict=True))


def _plan_of_given_chunks(space: Shape, chunks: Shape, pixels: float, workers: int) -> Plan:
    """The caller's chunk shape, on as many workers as a budget of so many pixels allows."""
    tile = tuple(map(min, chunks, space))
    halo = tuple(max(_ASKED_HALO, side // _SIDE_PER_HALO) for side in tile)
    window = _window_pixels(space, tile, halo)
    workers = max(1, min(workers, int(pixels // window)))
    on_disk = 2 * prod(space) + workers * window > pixels
    spare = (pixels if on_disk else pixels - 2 * prod(space)) / workers
    return Plan(space, tile, halo, workers, on_disk, spare=int(spare))


def _cube_side(space: Shape, pixels: float) -> float:
    """The longest side of the most cube-like box of that many pixels within the image."""
    for left, length in zip(range(len(space), 0, -1), sorted(space), strict=True):
        side: float = min(length, pixels ** (1 / left))
        pixels /= side
    return side


def _even_side(most: int, length: int) -> int:
    """A side of at most `most` that cuts `length` about evenly, and can be halved a few times."""
    if most >= length:
        return length
    unit = 2 ** max(0, most.bit_length() - 4)
    n_chunks = ceil_div(length, most // unit * unit)
    side = ceil_div(length, n_chunks)
    return ceil_div(side, unit) * unit
