"""Parts a bead's light from the camera's offset and noise. Arrays have the axes ZYX."""

from math import ceil, prod, sqrt
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage

from .._convex.arrays import Floats, Shape
from . import defaults
from .spots import widths_at


class Background(NamedTuple):
    level: float = 0.0
    spread: float = 0.0
    """The standard deviation."""
    roughness: float = 0.0
    """What that would be, judged by the differences between neighbours alone. It is zero if a
    part is constant, which noise never is."""


def brightest(volume: Floats) -> Shape:
    return tuple(map(int, np.unravel_index(volume.argmax(), volume.shape)))


def background_around(
    volume: Floats, peak: Shape, valid: NDArray[np.bool_] | None = None
) -> Background:
    """That of the focal planes, far from the bead: the one place that wide-field haze spares."""
    planes = slice(max(peak[0] - 1, 0), peak[0] + 2)
    slab = np.moveaxis(volume[planes], 0, -1)
    distance = np.broadcast_to(_off_axis(volume, peak)[..., None], slab.shape)
    counted = np.ones(slab.shape, bool) if valid is None else np.moveaxis(valid[planes], 0, -1)
    if not counted.any():
        return Background()
    values = slab[counted & (distance > np.quantile(distance[counted], 1 - defaults.FAR_SHARE))]
    if len(values) < defaults.LEAST_FAR_VOXELS:
        return Background()
    count = min(defaults.FAR_GROUPS, len(values) // defaults.LEAST_FAR_VOXELS)
    groups = np.array_split(values.astype(float), count)
    measures = [(group.mean(), group.std(), np.diff(group).std() / sqrt(2)) for group in groups]
    level, spread, roughness = np.median(measures, axis=0).tolist()
    return Background(level, spread, roughness if all(map(np.ptp, groups)) else 0.0)


def _off_axis(volume: Floats, peak: Shape) -> Floats:
    """The distance of each pixel of a plane from the peak."""
    y, x = np.ogrid[: volume.shape[1], : volume.shape[2]]
    distance: Floats = np.hypot(y - peak[1], x - peak[2])
    return distance


def rejects_haze(
    light: Floats, noise: float, peak: Shape, valid: NDArray[np.bool_] | None = None
) -> bool:
    """Whether a bead is seen to fade out of focus, as in a confocal or a light sheet.

    That of a wide-field microscope only spreads: each plane holds as much light as the next.
    """
    valid = np.ones(light.shape, bool) if valid is None else valid
    widths = widths_at(light, peak)
    step = ceil(defaults.CONE_HEIGHT * widths[0])
    beside = [z for z in (peak[0] - step, peak[0] + step) if 0 <= z < len(light)]
    beside = [z for z in beside if valid[(z, *peak[1:])]]
    near = _off_axis(light, peak) < defaults.CONE_RADIUS * widths[1:].mean()
    near &= valid[[peak[0], *beside]].all(axis=0)
    if not (noise and beside) or near.sum() > (1 - defaults.FAR_SHARE) * valid[peak[0]].sum():
        return False
    most = min(light[z, near].sum() for z in beside) + 2 * noise * sqrt(near.sum())
    return bool(most < defaults.SECTIONED * light[peak[0], near].sum())


def plane_levels(volume: Floats, peak: Shape, valid: NDArray[np.bool_] | None = None) -> Floats:
    """The background of each plane, for a bead without haze.

    The coverslip and the medium glow in some planes and not in others.
    """
    valid = np.ones(volume.shape, bool) if valid is None else valid
    planes = zip(volume[:, None], valid[:, None], strict=True)
    levels = [background_around(plane, (0, *peak[1:]), mask).level for plane, mask in planes]
    return np.array(levels, volume.dtype)[:, None, None]


def camera_background(volume: Floats) -> Background | None:
    """The offset and noise, or None for an array whose faint parts are all the PSF's own."""
    peak = brightest(volume)
    level, spread, roughness = found = background_around(volume, peak)
    height = volume[peak] - level
    if height <= defaults.CLEAR * spread:
        return None
    if spread == 0 or _is_mirrored(volume[peak[0]]):
        return Background(level) if level > 0 and spread <= defaults.FLAT * level else None
    noisy = roughness > defaults.ROUGH * spread
    if spread <= defaults.NEARLY_FLAT * level:
        return found if noisy or height > defaults.FAR_ABOVE * spread else None
    # Without an offset, the faint marks beside a camera-shake kernel would pass for noise.
    recorded = len(volume) > 1 or volume.min() < 0 or not np.any(volume % 1)
    return found if noisy and recorded and spread > defaults.LEAST_NOISE * height else None


def _is_mirrored(plane: Floats) -> bool:
    """Whether it is exactly symmetric about its peak, as only a computed PSF is."""
    twice = np.rint(2 * np.argwhere(np.isclose(plane, plane.max(), 1e-6, 0)).mean(axis=0))
    sides = zip(twice.astype(int), plane.shape, strict=True)
    part = plane[tuple(slice(max(t - n + 1, 0), t + 1) for t, n in sides)]
    return part.size > 1 and np.allclose(part, np.flip(part), 1e-5, 1e-9 * plane.max())


def remove_hot_pixels(light: Floats, noise: float) -> None:
    """Set bright voxels to zero that have only dark ones beside them in their plane."""
    if not noise:
        return
    z, y, x = np.unravel_index(np.flatnonzero(light > defaults.CLEAR * noise), light.shape)
    beside = np.zeros(len(z), light.dtype)
    for dy, dx in ((0, 1), (0, -1), (1, 0), (-1, 0)):
        row, column = (y + dy) % light.shape[1], (x + dx) % light.shape[2]
        beside = np.maximum(beside, light[z, row, column] * ((row != y) | (column != x)))
    dark = np.maximum(
        defaults.HOT_NEIGHBOR_NOISE * noise, defaults.HOT_NEIGHBOR_SHARE * light[z, y, x]
    )
    hot = beside < dark
    if not hot.all():  # Or else the bead itself is one pixel wide.
        light[z[hot], y[hot], x[hot]] = 0


def without_noise(
    light: Floats, noise: float, peak: Shape, weights: Floats | None = None
) -> Floats:
    """Bright voxels as they are, faint ones averaged until they are clear of the noise.

    A threshold would lose the haze of a wide-field bead, which is most of its light, and clipping
    at zero would turn noise into a pedestal. As in Ebeling, White and Rangarajan (MNRAS 2006), a
    voxel that is settled takes no part in wider averages, so the core does not leak outwards.
    A voxel's variance is noise² / weight.
    """
    if not noise:
        return np.maximum(light, 0)
    unsettled = np.ones_like(light) if weights is None else weights.astype(light.dtype)
    result = np.zeros_like(light)
    for window in defaults.WINDOWS:
        mass = ndimage.uniform_filter(unsettled, window, mode="constant")
        total = ndimage.uniform_filter(unsettled * light, window, mode="constant")
        error = noise * np.sqrt(abs(mass) / prod(window))
        clear = (unsettled > 0) & (total > defaults.SIGNIFICANT * error)
        result[clear] = total[clear] / mass[clear]
        unsettled[clear] = 0
    parts, _ = ndimage.label(result > 0, np.ones((3, 3, 3)))
    return np.where(parts == parts[peak], result, 0)
