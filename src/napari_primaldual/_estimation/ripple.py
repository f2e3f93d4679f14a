"""Electrical interference: a wave of one frequency that is added to the whole image.

A specimen may be periodic too, as muscle is, or be lit by fringes. But then the wave is weaker
where the image is darker, or it comes with harmonics.
"""

import numpy as np
from scipy import fft, ndimage

from .._convex.arrays import Floats
from .._inputs.camera import Camera

# Chosen on simulated ripples, gratings and lattices of spots.
_BOX = 41
"""The wave's height and phase are measured under a box of this side, applied twice."""
_DETAIL = 5
"""That is done on the image less its mean over a box of this side."""
REACH = _BOX + _DETAIL // 2
_LARGEST_DETAIL = 5.0
"""In standard deviations of the noise. Detail is cut off here, so that a bead makes no waves."""
_SHORTEST_SIDE = 48
_LONGEST_PERIOD = 12.0
"""In pixels. Coarser waves are left, since specimens have too much at those frequencies."""
_PROMINENCE = 25.0
"""A peak of one tile's spectrum counts from so many times the power around it, and a peak of the
mean of n tiles' from that over √n. Noise alone stays under half of that."""
_AROUND = (-6, -5, -4, -3, 3, 4, 5, 6)
"""The bins, along each axis, that give the power around a peak."""
_MOST_PEAKS = 3
"""More are the harmonics of something in the specimen."""
_LEAST_CONTRAST = 0.5
"""The image's bright and dark thirds must be so many standard deviations of the noise apart."""
_MOST_MODULATION = 1.25
"""The wave's height in the two is within this factor."""

Frequency = tuple[float, float]


def without_ripples(image: Floats, camera: Camera) -> Floats:
    """The image less its waves along the last two axes. Their phase may drift."""
    known = np.isfinite(image)
    detail = _detail(image, camera)
    cover = np.maximum(_mean(_mean(known.astype(image.dtype), _BOX), _BOX), 1e-6)
    for frequency in camera.ripples:
        carrier = _carrier(frequency, image.shape).astype(np.result_type(image, np.complex64))
        envelope = _mean(_mean(detail * carrier.conj(), _BOX), _BOX) / cover
        passed = 1 - np.prod(np.sinc(np.multiply(frequency, _DETAIL)) / np.sinc(frequency))
        # A wave that alternates from pixel to pixel is its own mirror image in the spectrum.
        halves = 1 if all(2 * f == round(2 * f) for f in frequency) else 2
        image = image - float(halves / passed) * (envelope * carrier).real
    return image


def find_ripples(tiles: Floats, camera: Camera, zero: float) -> tuple[Frequency, ...]:
    """The `ripples` of a camera that took these tiles, of shape (tiles, rows, columns).

    `zero` is the value in the tiles of a pixel that the camera gave as 0.
    """
    if min(tiles.shape[1:]) < _SHORTEST_SIDE or not camera.sd:
        return ()
    detail = _detail(tiles, camera).astype(np.float32)
    peaks = _peaks(detail)
    if len(peaks) > _MOST_PEAKS or any(np.hypot(*f) < 1 / _LONGEST_PERIOD for f in peaks):
        return ()
    return tuple(f for f in peaks if _is_added(tiles, detail, f, camera, zero))


def _mean(image: Floats, side: int) -> Floats:
    """Over a square of the last two axes, with zero outside."""
    return ndimage.uniform_filter(image, side, mode="constant", axes=(-2, -1))


def _smooth(image: Floats, side: int) -> Floats:
    """The mean of the known pixels in a square."""
    known = np.isfinite(image)
    cover = np.maximum(_mean(known.astype(image.dtype), side), 1e-6)
    return _mean(np.where(known, image, 0), side) / cover


def _detail(image: Floats, camera: Camera) -> Floats:
    limit = _LARGEST_DETAIL * camera.sd
    return np.nan_to_num(np.clip(image - _smooth(image, _DETAIL), -limit, limit))


def _carrier(frequency: Frequency, shape: tuple[int, ...]) -> Floats:
    waves = (
        np.exp(2j * np.pi * f * np.arange(n)) for f, n in zip(frequency, shape[-2:], strict=True)
    )
    return np.outer(*waves)


def _peaks(detail: Floats) -> list[Frequency]:
    """The frequencies that stand out, without their mirror images."""
    shape = detail.shape[1:]
    window = np.outer(*map(np.hanning, shape)).astype(detail.dtype)
    power = (abs(fft.fft2(detail * window)) ** 2).mean(axis=0)
    # Stripes and edges make ridges, which are high along one axis or the other.
    around = np.maximum(
        *(np.mean([np.roll(power, by, axis) for by in _AROUND], axis=0) for axis in (0, 1))
    )
    high = power > (1 + _PROMINENCE / np.sqrt(len(detail))) * around
    high &= power == ndimage.maximum_filter(power, 5, mode="wrap")
    found: list[Frequency] = []
    for place in np.argwhere(high)[: 2 * _MOST_PEAKS + 2]:
        frequency = np.zeros(2)
        for axis, line in enumerate((power[:, place[1]], power[place[0]])):
            before, at, after = np.log(
                line.take(place[axis] + np.arange(-1, 2), mode="wrap") + 1e-30
            )
            bins = place[axis] + 0.5 * (before - after) / (before - 2 * at + after or 1)
            frequency[axis] = (bins / len(line) + 0.5) % 1 - 0.5
        if np.all(abs(frequency - np.round(2 * frequency) / 2) < 1 / _BOX):
            frequency = abs(np.round(2 * frequency) / 2)
        if not any(np.all(abs((frequency + f + 0.5) % 1 - 0.5) < 1 / _BOX) for f in found):
            found.append((float(frequency[0]), float(frequency[1])))
    return found


def _is_added(
    tiles: Floats, detail: Floats, frequency: Frequency, camera: Camera, zero: float
) -> bool:
    """Whether the wave is as high in the dark parts of the image as in the bright ones."""
    baseband = detail * _carrier(frequency, tiles.shape).conj()
    envelope = _mean(_mean(baseband, _BOX), _BOX)
    height = (baseband * np.exp(-1j * np.angle(envelope))).real
    level = _smooth(_smooth(tiles, int(_LONGEST_PERIOD) + 1), int(_LONGEST_PERIOD) + 1)
    known = np.isfinite(tiles)
    height, level = height[known], level[known]
    low, high = np.quantile(level, (1 / 3, 2 / 3))
    dark, bright = level <= low, level >= high
    low, high = level[dark].mean(), level[bright].mean()
    if high - low < _LEAST_CONTRAST * camera.sd:
        return False
    in_dark, in_bright = height[dark].mean(), height[bright].mean()
    error = height.std() * np.sqrt(2 / dark.sum())
    if low > zero:
        # A wave of the specimen grows as the light does, which may be little in a bright field.
        # The light grows at least as the values do, and as the variance of their noise.
        growth = max((high - zero) / (low - zero), camera.variance(high) / camera.variance(low))
        if in_bright + error > np.sqrt(growth) * in_dark:
            return False
    weaker, stronger = sorted((in_dark, in_bright))
    return bool(stronger < _MOST_MODULATION * weaker + min(2 * error, weaker / 2))
