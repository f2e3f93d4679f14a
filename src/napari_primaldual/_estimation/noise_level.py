"""A quick, rough measure of noise, for where the camera model costs too much or cannot be had."""

import numpy as np

from .._convex.arrays import Floats
from .._inputs.stack import Stack
from .tiles import read_tiles, tile_places, tile_sides

# The first three are empirical. No record says what data chose them.
_TILE_PIXELS = 32**2
_SAMPLE_PIXELS = 2**14
"""In each tile of the sample, and in all."""
_RUN = 4
"""Contrast is measured between the means of neighbouring runs of so many pixels."""
_FLAT = 1e-7
"""Detail below this is rounding in float32."""
_SD_PER_MEDIAN = 1.4826
"""A Gaussian's standard deviation over the median of its absolute value."""


def white_noise(tiles: Floats) -> float:
    """A robust standard deviation, from the finest detail of tiles whose range is about one."""
    axes = [axis for axis in (1, 2) if tiles.shape[axis] > 2]
    if not axes:
        return 0.0
    detail = tiles
    for axis in axes:
        detail = np.diff(detail, 2, axis) / np.sqrt(6)  # The taps (1, −2, 1) have the length √6.
    # Clipped and padded regions are exactly flat, and say nothing of the noise.
    sizes = abs(detail[abs(detail) > _FLAT])
    return _SD_PER_MEDIAN * float(np.median(sizes)) if sizes.size else 0.0


def noise_and_contrast(stack: Stack, channel: int) -> tuple[float, float]:
    """The noise, and how much the specimen changes over a few pixels, as standard deviations."""
    plane = stack.space[-2:]
    places = tile_places(stack, channel, tile_sides(stack, plane, _TILE_PIXELS), _SAMPLE_PIXELS)
    tiles = read_tiles(stack, places, plane)
    known = tiles[~np.isnan(tiles)]
    span = float(np.ptp(known)) if known.size else 0.0
    if not span:
        return 0.0, 0.0
    tiles = (tiles - known.min()) / span
    noise = white_noise(tiles)
    if tiles.shape[2] < 2 * _RUN:
        return span * noise, span
    whole_runs = tiles[..., : tiles.shape[2] // _RUN * _RUN]
    means = whole_runs.reshape(*tiles.shape[:2], -1, _RUN).mean(-1)
    power = np.mean(np.nan_to_num(np.diff(means)) ** 2) - 2 * noise**2 / _RUN
    return span * noise, span * float(np.sqrt(max(power, 0)))
