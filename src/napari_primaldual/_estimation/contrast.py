"""How much the specimen changes from pixel to pixel, before the blur and the noise."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._convex.arrays import Floats
from .._convex.operators.convolution import transfer
from .._inputs.camera import Camera
from .._inputs.stack import Stack
from .noise_correlation import imitate
from .tiles import read_tiles, tile_places, tile_sides

_TILE_PIXELS, _PIXELS = 2**16, 2**18
_SCALES = (1.5, 3.0, 6.0)
_CLEAR = 0.5
"""A scale is used once the specimen's power there is this share of the noise's."""
_FREQUENCIES = 48


def specimen_contrast(
    stack: Stack,
    channel: int,
    camera: Camera,
    kernel: Floats,
    letters: str,
    factors: Sequence[int],
    steps: Sequence[float],
) -> float:
    """The root mean square of the gradient on the kernel's grid, whose voxels are `steps`.

    The image's power is measured in the finest band that stands clear of the noise. The rest
    follows from the kernel, for a specimen of points and fibres, whose power per octave doubles.
    """
    places = tile_places(stack, channel, tile_sides(stack, letters, _TILE_PIXELS), _PIXELS)
    tiles = read_tiles(stack, places, letters)
    unit = camera.sd or float(np.nanmax(abs(tiles), initial=0)) or 1.0
    known = ~np.isnan(tiles)
    tiles = np.nan_to_num((tiles - camera.level) / unit)
    noise = imitate(tiles[:1].shape, camera.correlation) * (camera.sd / unit)
    pixel = np.multiply(steps, factors)
    for scale in _SCALES:
        width = scale * pixel.min()

        def band(values: Floats, sigma: Floats = width / pixel) -> Floats:
            near, far = (ndimage.gaussian_filter(values, (0, *(s * sigma))) for s in (0.8, 1.25))
            return (near - far) ** 2

        whole = (
            ~ndimage.maximum_filter(~known, (1, *[5] * len(letters))) if not known.all() else known
        )
        floor = band(noise).mean()
        power = band(tiles)[whole if whole.any() else ...].mean() - floor
        if power > _CLEAR * floor:
            break
    shape = tuple(_FREQUENCIES if a != "_" else 1 for a in letters)
    cycles = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    square = sum((2 * np.pi * f / step) ** 2 for f, step in zip(cycles, steps, strict=True))
    gradient = sum(
        (2 * np.sin(np.pi * f) / step) ** 2 for f, step in zip(cycles, steps, strict=True)
    )
    spectrum = np.where(square > 0, square, np.inf) ** (
        -max(sum(n > 1 for n in shape) - 1, 0.1) / 2
    )
    passed = np.exp(-0.5 * (0.8 * width) ** 2 * square) - np.exp(
        -0.5 * (1.25 * width) ** 2 * square
    )
    seen = np.sum(spectrum * abs(passed * transfer(kernel, shape, tiles)) ** 2)
    return unit * float(
        np.sqrt(max(power, 0.1 * floor) * np.sum(spectrum * gradient) / (seen or 1))
    )
