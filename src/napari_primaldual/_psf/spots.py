"""Finds bright spots, and measures their centres and widths. Arrays have the axes ZYX."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from .._convex.arrays import Floats, Shape
from . import defaults

_SAMPLES = 2**18
"""Enough voxels to give the level and the noise of a field."""
_SIGMAS_PER_MAD = 1.4826
_CENTERING_STEPS, _CENTERED = 50, 1e-3
_WINDOW_SIGMAS = 4


class Spot(NamedTuple):
    peak: Shape
    height: float
    widths: Floats
    """At half its height, in voxels. Smoothing has added to them."""


def smoothed(volume: Floats) -> Floats:
    """Averaged with its neighbours, by weights of 1, 2 and 1 along each axis."""
    for axis in np.flatnonzero(np.array(volume.shape) > 1):
        volume = ndimage.correlate1d(volume, [0.25, 0.5, 0.25], axis, mode="nearest")
    return volume


def level_and_noise(volume: Floats) -> tuple[float, float]:
    """Of a field that is mostly dark."""
    sample = volume.ravel()[:: volume.size // _SAMPLES | 1]
    level = np.median(sample)
    return float(level), float(_SIGMAS_PER_MAD * np.median(abs(sample - level)))


def box_around(peak: Shape, reach: ArrayLike) -> tuple[slice, ...]:
    """The voxels within `reach` of `peak`, as far as an array has them."""
    sides = np.ceil(reach).astype(int)
    return tuple(slice(max(p - r, 0), p + r + 1) for p, r in zip(peak, sides, strict=True))


def find_spots(volume: Floats, least_share: float) -> list[Spot]:
    """Those with that share of the brightest, which comes first. Rings and lobes do not count."""
    light = smoothed(volume)
    level, noise = level_and_noise(light)
    light = light - level
    least = max(defaults.CLEAR * noise, least_share * light.max())
    places = np.argwhere((light > least) & (light == ndimage.maximum_filter(light, 3)))
    heights = light[tuple(places.T)]
    spots: list[Spot] = []
    while len(places) and len(spots) < defaults.MOST_SPOTS:
        peak = tuple(places[heights.argmax()].tolist())
        spots.append(spot := Spot(peak, float(light[peak]), widths_at(light, peak)))
        offsets = (places - peak) / spot.widths
        distance = np.maximum(np.linalg.norm(offsets, axis=1), 1)
        on_axis = np.linalg.norm(offsets[:, 1:], axis=1) < 1
        own = np.where(on_axis, defaults.AXIAL_LOBES / distance, defaults.SIDE_LOBES / distance**2)
        others = heights > own * spot.height
        places, heights = places[others], heights[others]
    return spots


def widths_at(light: Floats, peak: Shape) -> Floats:
    """The full width at half maximum along each axis, in voxels. An axis of one voxel gives 1."""
    lines = (np.moveaxis(light, a, -1)[peak[:a] + peak[a + 1 :]] for a in range(light.ndim))
    return np.array([line_width(line, at) for line, at in zip(lines, peak, strict=True)])


def line_width(line: Floats, peak: int) -> float:
    """If the line ends before it has fallen to half, the other side stands for both."""
    half, sides = line[peak] / 2, []
    for side in (line[peak:], line[peak::-1]):
        if (below := int(np.argmax(side < half))) > 0:
            sides.append(below - (half - side[below]) / (side[below - 1] - side[below]))
    return 2 * float(np.mean(sides)) if sides else float(len(line))


def center_of(light: Floats, start: Sequence[float], widths: Floats) -> Floats:
    """The top of the spot at `start`, to a fraction of a voxel.

    It is the point that is the centroid of the light under a Gaussian window around itself.
    """
    sigmas = np.maximum(defaults.CENTERING_WINDOW * widths, defaults.LEAST_WINDOW)
    box = box_around(tuple(map(round, start)), _WINDOW_SIGMAS * sigmas + 1)
    part = np.maximum(light[box], 0)
    grid = np.ix_(*(np.arange(n) + s.start for n, s in zip(part.shape, box, strict=True)))
    center = np.array(start, float)
    for _ in range(_CENTERING_STEPS):
        seen = part
        for i, at, sigma in zip(grid, center, sigmas, strict=True):
            seen = seen * np.exp(-0.5 * ((i - at) / sigma) ** 2)
        if not seen.any():
            break
        before, center = center, np.array([np.sum(seen * i) for i in grid]) / seen.sum()
        if abs(center - before).max() < _CENTERED:
            break
    return center
