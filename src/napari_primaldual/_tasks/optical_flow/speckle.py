"""Tells speckle from noise. One frame shows no difference, but only speckle is in the next too."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import ndimage

from ..._convex.arrays import Floats
from ..._estimation.tiles import tile_places
from ..._inputs.stack import Stack
from . import defaults


def has_speckle(first: Stack, second: Stack | None) -> bool:
    """Whether the finest detail of a channel is found again in `second`, or in the next frame."""
    plane, side = first.space[-2:], defaults.SPECKLE_PATCH + 2 * defaults.SPECKLE_REACH
    if len(plane) < 2 or min(first.shape(plane)) < side:
        return False
    pixels = defaults.SPECKLE_TILES * side**2
    for channel in range(first.length("C")):
        likeness = []
        for place in tile_places(first, channel, dict.fromkeys(plane, side), pixels):
            if second is None:
                t = min(np.arange(first.length("T"))[place["T"]][0], first.length("T") - 2)
                pair = [first.read({**place, "T": int(t + ahead)}, plane) for ahead in (0, 1)]
            else:
                pair = [stack.read(place, plane) for stack in (first, second)]
            if np.isfinite(pair).all() and min(pair[0].shape) > defaults.SPECKLE_PATCH:
                likeness.append(_best_likeness(np.array(pair, float)))
        if likeness and np.median(likeness) > defaults.SPECKLE_LIKENESS:
            return True
    return False


def _best_likeness(pair: Floats) -> float:
    """The highest correlation of the first tile's middle with a part of the second, once moved.

    No shift at all is left out, since a pattern of the camera matches there.
    """
    first, second = pair - ndimage.uniform_filter(pair, (1, 3, 3))
    shape = (defaults.SPECKLE_PATCH,) * 2
    middle = tuple(np.subtract(first.shape, shape) // 2)
    patch, parts = sliding_window_view(first, shape)[middle], sliding_window_view(second, shape)
    norms = np.sqrt(np.einsum("ijyx,ijyx->ij", parts, parts) * (patch * patch).sum())
    likeness = np.einsum("ijyx,yx->ij", parts, patch) / np.where(norms > 0, norms, 1)
    likeness[middle] = 0
    return float(likeness.max())
