"""How much the specimen changes from pixel to pixel, before the blur and the noise."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from .._convex.arrays import Floats, Shape
from .._convex.fourier_grid import transfer
from .._inputs.camera import Camera
from .noise_correlation import imitate

# These are empirical. No record says what data chose them.
_SCALES = (1.5, 3.0, 6.0)
"""The widths of the bands that are tried in turn, in the image's shortest voxel side."""
_NEAR, _FAR = 0.8, 1.25
"""A band is the difference of two Gaussian blurs, whose sigmas are these times its width."""
_CLEAR = 0.5
"""A scale is used once the specimen's power there is this share of the noise's."""
_LEAST_POWER = 0.1
"""The specimen is taken to have at least this share of the noise's power."""
_HOLE_WIDTH = 5
"""The pixels in a box this wide around a missing one do not count."""
_FILL_WIDTH = 9
"""A missing pixel is filled with the mean of the known ones in a box this wide."""
_FREQUENCIES = 48
"""Along each axis of the grid on which spectra are summed."""
_LEAST_EXPONENT = 0.1
"""The specimen's spectrum falls at least as this power of the frequency, even along a line."""


def specimen_contrast(
    tiles: Floats,
    camera: Camera,
    kernel: Floats,
    letters: str,
    factors: Sequence[int],
    spacing: Sequence[float],
) -> float:
    """The root mean square of the gradient on the kernel's grid, whose voxels are `spacing`.

    The image's power is measured in the finest band that stands clear of the noise. The rest
    follows from the kernel, for a specimen of points and fibres, whose power per octave doubles.
    """
    unit = camera.sd or float(np.nanmax(abs(tiles), initial=0)) or 1.0
    known = ~np.isnan(tiles)
    tiles = np.nan_to_num((tiles - camera.level) / unit)
    if not known.all():  # A step at the rim of a hole would pass for the specimen's.
        box = [1] + [_FILL_WIDTH] * len(letters)
        near, share = (ndimage.uniform_filter(a, box, tiles.dtype) for a in (tiles, known))
        tiles = np.where(known, tiles, near / np.maximum(share, 1 / _FILL_WIDTH ** len(letters)))
    noise = imitate(tiles[:1].shape, camera.correlation).astype(tiles.dtype) * (camera.sd / unit)
    pixel = np.multiply(spacing, factors)
    counted = ~ndimage.maximum_filter(~known, [1] + [_HOLE_WIDTH] * len(letters))
    if not counted.any():
        counted[...] = True
    for scale in _SCALES:
        width = scale * pixel.min()
        floor = _band_power(noise, width / pixel).mean()
        power = _band_power(tiles, width / pixel)[counted].mean() - floor
        if power > _CLEAR * floor:
            break
    power = max(power, _LEAST_POWER * floor)

    shape = tuple(_FREQUENCIES if a != "_" else 1 for a in letters)
    square, gradient = _squared_frequencies(shape, spacing)
    ndim = len(letters.replace("_", ""))
    exponent = max(ndim - 1, _LEAST_EXPONENT)
    spectrum = np.where(square > 0, square, np.inf) ** (-exponent / 2)
    near, far = (np.exp(-0.5 * (factor * width) ** 2 * square) for factor in (_NEAR, _FAR))
    seen = np.sum(spectrum * abs((near - far) * transfer(kernel, shape, tiles)) ** 2)
    return unit * float(np.sqrt(power * np.sum(spectrum * gradient) / (seen or 1)))


def _band_power(tiles: Floats, sigmas: Floats) -> Floats:
    """The squared difference of two Gaussian blurs of each tile, around these sigmas."""
    near, far = (ndimage.gaussian_filter(tiles, (0, *(f * sigmas))) for f in (_NEAR, _FAR))
    return (near - far) ** 2


def _squared_frequencies(shape: Shape, spacing: Sequence[float]) -> tuple[Floats, Floats]:
    """On the grid of a real FFT: |ω|², and its finite-difference form Σ (2 sin(ωh/2) / h)²."""
    cycles = np.ix_(*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1]))
    exact: Floats = np.zeros(())
    discrete: Floats = np.zeros(())
    for f, side in zip(cycles, spacing, strict=True):
        exact = exact + (2 * np.pi * f / side) ** 2
        discrete = discrete + (2 * np.sin(np.pi * f) / side) ** 2
    return exact, discrete
