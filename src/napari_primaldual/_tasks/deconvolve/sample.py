"""The tiles of one channel on which the weight and the background are measured."""

from collections.abc import Mapping
from math import prod

import numpy as np
from scipy import ndimage

from ..._convex.arrays import Floats
from ..._convex.operators.convolution import light_reach
from ..._estimation.tiles import read_tiles, tile_places, tile_sides
from ..._inputs.camera import Camera
from ..._inputs.stack import Place, Stack
from . import defaults
from .unmeasured import measured_tiles


def read_sample(stack: Stack, channel: int, axes: str, blurred: bool) -> Floats:
    """Tiles along `axes`, with NaN where nothing was measured."""
    pixels = defaults.TILE_PIXELS if len(axes) < 3 else defaults.TILE_VOXELS
    total = defaults.SAMPLE_TILES * pixels if len(axes) < 3 else defaults.SAMPLE_VOXELS
    sides = tile_sides(stack, axes, pixels)
    if len(axes) > 2:
        depth = min(stack.length(axes[0]), defaults.TILE_PLANES)
        sides = {axes[0]: depth, **tile_sides(stack, axes[1:], pixels // depth)}
    elif prod(map(stack.length, axes)) <= defaults.TRIAL_PIXELS:
        sides = {axis: stack.length(axis) for axis in axes}
    places = [_at_full_size(stack, p, sides) for p in tile_places(stack, channel, sides, total)]
    tiles = read_tiles(stack, places, axes)
    return (measured_tiles(tiles) if blurred else tiles).astype(np.float32)


def _at_full_size(stack: Stack, place: Place, sides: Mapping[str, int]) -> Place:
    """A tile with just these sides, though it may then overlap another."""
    grown = dict(place)
    for axis, side in sides.items():
        if isinstance(part := place.get(axis), slice):
            start = min(part.start, stack.length(axis) - side)
            grown[axis] = slice(start, start + side)
    return grown


def local_means(tiles: Floats, width: int) -> Floats:
    """The mean over a square of each plane, and NaN where part of that is missing."""
    size = [1] * (tiles.ndim - 2) + [width, width]
    missing = np.isnan(tiles)
    if not missing.any():
        return ndimage.uniform_filter(tiles, size)
    means = ndimage.uniform_filter(np.where(missing, 0, tiles), size)
    return np.where(ndimage.maximum_filter(missing, size), np.nan, means)


def without_rare_lights(tiles: Floats, camera: Camera, blur: Floats) -> Floats:
    """The tiles with NaN around what is far brighter than the specimen, such as a marker bead.

    Squared errors there would outweigh all the rest of the field.
    """
    light = local_means(tiles, defaults.LIGHT_WIDTH)
    known = light[~np.isnan(light)]
    if not known.size:
        return tiles
    usual = float(np.median(known))
    lit = known[known - usual > defaults.CLEAR_OF_NOISE * camera.sd / defaults.LIGHT_WIDTH]
    if not lit.size:
        return tiles
    rare = light - usual > defaults.RARE_LIGHT * (np.quantile(lit, defaults.LIT_QUANTILE) - usual)
    if not rare.any():
        return tiles
    reach = (light_reach(blur, axis, defaults.STRAY_LIGHT) for axis in range(blur.ndim))
    size = [1, *(2 * min(r, defaults.MOST_BLANKED) + 1 for r in reach)]
    return np.where(ndimage.maximum_filter(rare, size), np.nan, tiles)
