"""Finds what is fixed to the camera, such as dust, hot pixels and the edge of a field stop.

Such a pattern matches itself at no shift, and so holds a drifting specimen back. Without the mean
frame it is gone, and the specimen can be followed. Given that motion, the two can be told apart.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import fft

from ..._convex.arrays import Floats
from . import defaults
from .align import Aligner, Alignment
from .frames import Frames, band_pass, dot
from .template import Template
from .transforms import center_of, shifts_of


def camera_pattern(frames: Frames, align: Aligner, tick: Callable[[], None]) -> Floats | None:
    """The pattern, if frames from all over a series are explained far better with one."""
    count = len(frames.images)
    if count < defaults.PILOT_FRAMES[0]:
        return None

    def without(pattern: Floats) -> Frames:
        return frames._replace(images=frames.images - pattern)

    pattern = frames.images.mean(axis=0)
    align = replace(align, max_passes=1)
    freed = align(without(pattern), tick)
    if freed.found.mean() <= 0.5:
        return None
    plain = align(frames, tick)
    if _agree(plain, freed, frames):
        return None
    for _ in range(2):
        for _ in range(defaults.PATTERN_ROUNDS):
            tick()
            pattern = pattern + _unexplained(without(pattern), freed, align).mean(axis=0)
        freed = align(without(pattern), tick)
    before = _misfit_by_tile(_unexplained(frames, plain, align), frames)
    after = _misfit_by_tile(_unexplained(without(pattern), freed, align), frames)
    after *= (count - 1) / (count - 2)  # Any pattern takes up one frame's worth of noise.
    better = np.count_nonzero(after < defaults.PATTERN_GAIN * before)
    widespread = 2 * better >= np.count_nonzero(before) > 0
    return pattern if widespread and freed.found.mean() > 0.5 else None


def _agree(one: Alignment, other: Alignment, frames: Frames) -> bool:
    both = one.found & other.found
    if both.mean() <= 0.5:
        return False
    center = center_of(frames.images.shape[1:])
    apart = shifts_of(one.transforms[both], center) - shifts_of(other.transforms[both], center)
    return bool(abs(apart - apart.mean(axis=0)).max(axis=1).mean() < defaults.SAME_SHIFT)


def _unexplained(frames: Frames, alignment: Alignment, align: Aligner) -> Floats:
    """Each frame, less the multiple of the aligned mean that fits it best."""
    everywhere = frames._replace(weights=[weight + np.float32(0.01) for weight in frames.weights])
    used = np.ones(len(frames.images), bool)
    template = Template(align.backend, everywhere, alignment.transforms, used)
    left = frames.images.copy()
    for t, image in enumerate(left):
        mean = template.mean_seen_by(t)
        if power := dot(mean, mean):
            image -= dot(image, mean) / power * mean
    return left


def _misfit_by_tile(left: Floats, frames: Frames) -> Floats:
    """The power of the detail of `left` in each tile."""
    gain = band_pass(left.shape[1:], frames.spacing)
    power = np.zeros_like(left[0])
    for image, weight in zip(left, frames.weights, strict=True):
        power += weight * fft.idctn(gain * fft.dctn(image)) ** 2
    return np.array(
        [
            tile.sum(dtype=float)
            for strip in np.array_split(power, defaults.PATTERN_TILES, axis=-2)
            for tile in np.array_split(strip, defaults.PATTERN_TILES, axis=-1)
        ]
    )
