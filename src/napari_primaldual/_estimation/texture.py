"""Tells a dense texture, such as crowded spots, from noise that is smeared along both axes.

Within a block the two look alike. To keep noise is a far smaller fault than to erase a specimen, so
each of two signs is enough: white noise beneath it, or no other specimen in the field.
"""

import numpy as np
from scipy import fft

from .._convex.arrays import Floats
from .noise_correlation import Spectrum, coarse_gain, mixing
from .tiles import whole_blocks

# These were chosen on simulated textures, so that the real cameras of docs/benchmarks.md have none.
_LEAST_CORRELATION = 0.35
_SIDE = 16
"""Of the tapered blocks. Without a taper, the texture would leak into the finest frequencies."""
_FINEST = 0.4
"""In cycles a pixel, along both axes."""
_CLEARLY_MORE = 5
"""The power there must be so many times what the smear and rounding explain."""
_FAINT_BESIDE = 0.02
"""And at most this share of the supposed noise. Real colour cameras have a floor of their own."""
_NO_SPECIMEN = 1.6
"""Means of blocks vary by at most so many times what the supposed noise explains."""


def noise_beneath_texture(tiles: Floats, variance: float, spectrum: Spectrum) -> float | None:
    """The variance of white noise, if what passed for noise of this kind is a texture."""
    if min(spectrum.correlation) < _LEAST_CORRELATION:
        return None
    blocks = whole_blocks(tiles, _SIDE)
    blocks = blocks[np.isfinite(blocks).all(axis=(1, 2))].astype(float)
    blocks = blocks[np.ptp(blocks, axis=(1, 2)) > 0]
    if len(blocks) < 2:
        return None
    finest = abs(fft.fftfreq(_SIDE)) >= _FINEST
    taper = np.outer(*[np.hanning(_SIDE + 2)[1:-1]] * 2)
    means = blocks.mean(axis=(1, 2), keepdims=True)
    power = abs(fft.fft2((blocks - means) * taper / np.linalg.norm(taper))) ** 2
    white = float(power[:, finest][:, :, finest].mean())

    frequencies = fft.fftfreq(_SIDE)[finest]
    passed = [_power_at(frequencies, mixing(*kind)) for kind in zip(*spectrum, strict=True)]
    rounding = np.diff(np.unique(blocks)).min() ** 2 / 12
    explained = variance * np.prod(passed) + rounding
    has_floor = _CLEARLY_MORE * explained < white < _FAINT_BESIDE * variance
    is_all = means.var() < _NO_SPECIMEN * variance * (coarse_gain(*spectrum) / _SIDE) ** 2
    return white if has_floor or is_all else None


def _power_at(frequencies: Floats, taps: Floats) -> float:
    """The mean power that a filter passes at these frequencies."""
    waves = np.exp(2j * np.pi * np.outer(frequencies, np.arange(len(taps))))
    return float(np.mean(abs(waves @ taps) ** 2))
