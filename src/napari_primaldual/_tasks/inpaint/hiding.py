"""A test whose answer is known: tiles at the holes, in which more pixels are hidden.

The sample is bounded, and depends on nothing but the pixels and the mask.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from ..._convex.arrays import Floats, Integers, Shape, ceil_div
from ..._estimation.tiles import tile_places, tile_sides
from ..._inputs.stack import Place, Stack
from . import defaults
from .mask import Masked


@dataclass(frozen=True)
class Sample:
    """Tiles side by side along the last axis."""

    truth: Floats
    """With NaN in the real holes."""
    hidden: NDArray[np.bool_]
    counted: NDArray[np.bool_]
    """The hidden pixels that are not beside the border of a tile."""
    depth: float
    """How far a real hole's pixel is from a known one at most, in pixels."""


class _Rim(NamedTuple):
    """That of the holes in one block of the image."""

    block: Place
    length: int
    some: Integers
    """Pixels on it, drawn at random, counted from the block's corner."""


def draw_sample(masked: Masked, channel: int) -> Sample | None:
    """None if nothing is missing, or if too little is known to hide any of it."""
    stack = Stack(masked, masked.stack.axes, masked.stack.spacing)
    axes, random = stack.space, np.random.default_rng(0)
    sides = tile_sides(stack, axes, defaults.TILE_PIXELS[len(axes)])
    tiles, hidden, depth = [], [], 0.0
    for place in _places(masked, stack, channel, sides, random):
        tile = np.asarray(stack.read(place, axes), float)
        missing = np.isnan(tile)
        if not missing.all():
            tiles.append(tile)
            hidden.append(_hide(missing, random))
            if missing.any():
                depth = max(depth, float(ndimage.distance_transform_cdt(missing).max()))
    if not tiles:
        return None
    inner = np.zeros(tiles[0].shape, bool)
    seam = defaults.SEAM
    ends = (slice(seam, -seam) if sides[axis] > 6 * seam else slice(None) for axis in axes)
    inner[tuple(ends)] = True
    truth, counted = np.concatenate(tiles, -1), np.concatenate([h & inner for h in hidden], -1)
    if counted.sum() < defaults.LEAST_HIDDEN:
        return None
    return Sample(truth, np.concatenate(hidden, -1), counted, depth)


def _places(
    masked: Masked, stack: Stack, channel: int, sides: dict[str, int], random: np.random.Generator
) -> list[Place]:
    """Tiles around pixels on the rims of holes, or anywhere if a bounded search finds none."""
    axes, pixels, tile_pixels = stack.space, prod(stack.shape("TZYX")), prod(sides.values())
    block = tile_sides(stack, axes, defaults.BLOCK_PIXELS)
    searched = defaults.MOST_BLOCKS * prod(block.values())
    blocks = tile_places(stack, channel, block, searched)
    blocks = [blocks[i] for i in random.permutation(len(blocks))]
    count = ceil_div(min(defaults.SAMPLE_PIXELS, 2 * pixels), tile_pixels)

    def rims(missing_at: Callable[[Place], NDArray[np.bool_]]) -> list[_Rim]:
        found = ((place, _rim(missing_at(place))) for place in blocks)
        holed = (_Rim(at, len(rim), random.choice(rim, count)) for at, rim in found if len(rim))
        return list(islice(holed, defaults.HOLED_BLOCKS))

    # A mask is far quicker to search than the image.
    found = rims(lambda place: masked.marked(place, axes)) if masked.mask else []
    found = found or rims(lambda place: np.isnan(stack.read(place, axes)))
    if not found:
        anywhere = defaults.FEWEST_TILES * tile_pixels
        return tile_places(stack, channel, sides, anywhere) if pixels > searched else []
    lengths = np.array([rim.length for rim in found])
    count = min(count, max(defaults.FEWEST_TILES, lengths.sum() // defaults.RIM_PER_TILE))
    chosen = random.choice(len(found), count, p=lengths / lengths.sum())
    return [_around(stack, found[k].block, found[k].some[i], sides) for i, k in enumerate(chosen)]


def _rim(missing: NDArray[np.bool_]) -> Integers:
    """The pixels after which a hole starts or ends, along any axis."""
    if not missing.any():
        return np.empty((0, missing.ndim), int)
    changes = (np.diff(missing, axis=axis) for axis in range(missing.ndim))
    found = [np.unravel_index(np.flatnonzero(change), change.shape) for change in changes]
    return np.concatenate(found, 1).T


def _around(stack: Stack, block: Place, pixel: Integers, sides: dict[str, int]) -> Place:
    """The tile within the image whose middle is nearest to a pixel of a block."""
    place = dict(block)
    for axis, offset in zip(stack.space, pixel.tolist(), strict=True):
        if isinstance(part := block.get(axis), slice):
            start = part.start + offset - sides[axis] // 2
            start = min(max(start, 0), stack.length(axis) - sides[axis])
            place[axis] = slice(start, start + sides[axis])
    return place


def _hide(missing: NDArray[np.bool_], random: np.random.Generator) -> NDArray[np.bool_]:
    """Known pixels in the shapes of the holes: pieces of shifted copies of them.

    They are a small share of the known pixels, so that the test is hardly harder than the task.
    """
    shapes = missing if missing.any() else _stroke(missing.shape)
    hidden = np.zeros_like(missing)
    known = np.count_nonzero(~missing)
    room = defaults.HIDDEN_SHARE * known
    for _ in range(defaults.MOST_SHIFTS):
        shifted = np.roll(shapes, random.integers(missing.shape), range(missing.ndim))
        pieces, count = ndimage.label(shifted & ~missing)
        sizes = np.bincount(pieces.ravel())
        free = sizes <= defaults.LARGEST_PIECE * known
        free[0] = free[pieces[ndimage.maximum_filter(hidden, 3)]] = False
        order = random.permutation(count + 1)
        order = order[free[order]]
        taken = order[np.cumsum(sizes[order]) - sizes[order] < room]
        hidden |= np.isin(pieces, taken)
        room -= sizes[taken].sum()
        if room <= 0:
            break
    return hidden


def _stroke(shape: Shape) -> NDArray[np.bool_]:
    """A short diagonal scratch, which stands in for holes that the search did not come upon."""
    y, x = np.indices(shape)[-2:]
    return (abs(y - x) <= 2) & (y < 16)
