"""Noise that is coarser than a block, as the colour processing of a camera leaves it.

It is looked for only where the finest noise is already mixed along both axes, since no other camera
has it and a faint specimen can look the same.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._convex.arrays import Floats
from .._inputs.camera import Camera
from .noise_correlation import BLOCK, DCT, FINE, line_power

# Chosen on the three wide-field images of docs/benchmarks.md, and on two confocal ones with
# simulated noise that has no blotches.
_LEAST_CORRELATION = 0.5
_BINS = (2, 6, 12)
"""The noise is compared with its model in copies that are binned by these factors."""
_FEWEST_PIXELS = 2**16
_LEAST_EXCESS = 1.3
"""The second copy must have so many times more than the first leads one to expect."""
_QUANTILES, _UNEVEN = (0.15, 0.5), 1.3
"""These quantiles of the excess are within this factor, unless it is the specimen."""
_MOST_GROWTH = 2.0
"""From there to the third it grows by less than this, whereas a specimen's goes on growing."""
_LAGS = np.linspace(0, 0.5, 11)


def blotch_lag(tiles: Floats, camera: Camera) -> float:
    """The `lag` along both axes that accounts for the blotches in these tiles, or 0."""
    too_small = tiles.size < _FEWEST_PIXELS or min(tiles.shape[1:]) < BLOCK * _BINS[-1]
    if too_small or min(camera.correlation) < _LEAST_CORRELATION or any(camera.lag):
        return 0.0

    def expected(factor: int, lag: float) -> float:
        return float(
            np.outer(*(line_power(c, lag, factor) for c in camera.correlation))[FINE].mean()
        )

    fine, coarse, coarsest = (_quantiles(tiles, camera, n) / expected(n, 0.0) for n in _BINS)
    low, high = coarse / fine
    if not (
        low > _LEAST_EXCESS and high < _UNEVEN * low and coarsest[0] < _MOST_GROWTH * coarse[0]
    ):
        return 0.0
    gains = [expected(_BINS[1], lag) / expected(_BINS[1], 0.0) for lag in _LAGS]
    return float(np.interp(low, gains, _LAGS))


def _quantiles(tiles: Floats, camera: Camera, factor: int) -> Floats:
    """Two quantiles of the blocks' fine power after binning, over their variance."""
    rows, columns = (n // factor for n in tiles.shape[1:])
    cut = tiles[:, : rows * factor, : columns * factor]
    binned = cut.reshape(-1, rows, factor, columns, factor).mean(axis=(2, 4))
    step = max(2 * BLOCK // factor, 1)
    blocks = sliding_window_view(binned, (BLOCK, BLOCK), (1, 2))[:, ::step, ::step]
    power = ((DCT @ blocks @ DCT.T)[..., FINE] ** 2).mean(axis=-1)
    power = power / camera.variance(blocks.mean(axis=(-2, -1)))
    usable = power[power > 0]
    return np.quantile(usable, _QUANTILES) if usable.size else np.full(2, np.nan)
