"""A quick, rough measure of noise, for where the camera model costs too much or cannot be had."""

import numpy as np

from .._convex.arrays import Floats
from .._inputs.stack import Stack
from .tiles import read_tiles, tile_places, tile_sides

_TILE_PIXELS, _PIXELS = 32**2, 2**14
_BLOCK = 4


def white_noise(tiles: Floats) -> float:
    """A robust standard deviation, from the finest detail of tiles whose range is about one."""
    detail = tiles
    for axis in (1, 2):
        if tiles.shape[axis] > 2:
            detail = np.diff(detail, 2, axis) / np.sqrt(6)
    # Clipped and padded regions are exactly flat, and say nothing of the noise.
    sizes = abs(detail[abs(detail) > 1e-7]) if detail is not tiles else np.empty(0)
    return 1.4826 * float(np.median(sizes)) if sizes.size else 0.0


def noise_and_contrast(stack: Stack, channel: int) -> tuple[float, float]:
    """The noise, and how much the specimen changes over a few pixels, as standard deviations."""
    plane = stack.space[-2:]
    places = tile_places(stack, channel, tile_sides(stack, plane, _TILE_PIXELS), _PIXELS)
    tiles = read_tiles(stack, places, plane)
    known = tiles[~np.isnan(tiles)]
    span = float(np.ptp(known)) if known.size else 0.0
    if not span:
        return 0.0, 0.0
    tiles = (tiles - known.min()) / span
    noise = white_noise(tiles)
    if tiles.shape[2] < 2 * _BLOCK:
        return span * noise, span
    means = (
        tiles[..., : tiles.shape[2] // _BLOCK * _BLOCK]
        .reshape(*tiles.shape[:2], -1, _BLOCK)
        .mean(-1)
    )
    power = np.mean(np.nan_to_num(np.diff(means)) ** 2) - 2 * noise**2 / _BLOCK
    return span * noise, span * float(np.sqrt(max(power, 0)))
