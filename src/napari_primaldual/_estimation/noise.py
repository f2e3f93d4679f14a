"""The level of the noise."""

import numpy as np

from .._inputs.stack import Stack
from .sample import tile_places


def noise_level(stack: Stack, channel: int) -> tuple[float, float]:
    """The noise's standard deviation, and the mean intensity."""
    tiles = np.array([stack.read(p, stack.space[-2:]) for p in tile_places(stack, channel)], float)
    finite = np.isfinite(tiles)
    if not finite.any():
        return 0.0, 0.0
    tiles[~finite] = np.nan
    detail = tiles
    for axis in (1, 2):
        if tiles.shape[axis] > 2:
            detail = np.diff(detail, 2, axis) / np.sqrt(6)
    # Clipped and padded regions are exactly flat, and say nothing of the noise.
    sizes = abs(detail[abs(detail) > 0]) if detail is not tiles else np.empty(0)
    return 1.4826 * float(np.median(sizes)) if sizes.size else 0.0, float(np.nanmean(tiles))
