"""Raises an unfinished result to its floor, without adding light.

The Fourier steps meet the floor only in the limit. Before that, a bright spot is too high and has a
ring around it that is too low. To cut off the ring alone would add a tenth to the spot's light.
"""

import numpy as np
from scipy import ndimage

from ..._convex.arrays import Floats, Shape

_LEAST_LIGHT = 1e-6
"""In the unit range. The means of a box are no more exact than this."""


def raised_to_floor(values: Floats, floor: float, reach: Shape) -> Floats:
    """The values, where what each lacks of the floor is taken from those within `reach`.

    With s the surplus, d the lack and B the mean over a box, that is s · (1 − B(d / B s)). The sum
    stays, as far as the neighbours have light to give. A value depends on those within 2 `reach`.
    """
    box = [2 * r + 1 for r in reach]
    surplus = values - floor
    share = np.maximum(-surplus, 0)
    np.maximum(surplus, 0, out=surplus)
    nearby = ndimage.uniform_filter(surplus, box, mode="constant")
    share /= np.maximum(nearby, _LEAST_LIGHT, out=nearby)
    ndimage.uniform_filter(share, box, share, mode="constant")
    surplus *= 1 - share.clip(0, 1, out=share)
    surplus += floor
    return surplus
