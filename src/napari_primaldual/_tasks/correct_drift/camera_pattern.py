"""Finds what is fixed to the camera, such as dust, hot pixels and the edge of a field stop.

Such a pattern matches itself at no shift, and so holds a drifting specimen back. Without the mean
frame it is gone, and the specimen can be followed. Given that motion, the two can be told apart.
"""

from collections.abc import Callable
from dataclasses import replace
from itertools import accumulate, pairwise, product
from typing import NamedTuple

import numpy as np

from ..._convex.arrays import Floats
from ..._convex.device import fetched, fft_of
from . import defaults
from .align import Aligner, Alignment
from .frames import Frames, band_pass
from .products import dots
from .template import Template
from .transforms import center_of, shifts_of


class Pattern(NamedTuple):
    image: Floats | None = None
    doubtful: bool = False
    """Whether none was set aside only because what moves covers little of the field."""


def camera_pattern(frames: Frames, align: Aligner, tick: Callable[[], None]) -> Pattern:
    """The pattern, if frames from all over a series are explained far better with one."""
    count = len(frames.images)
    if count < defaults.PILOT_FRAMES[0]:
        return Pattern()

    def without(pattern: Floats) -> Frames:
        return frames._replace(images=frames.images - pattern)

    def explains(left: Floats) -> bool:
        """Whether a pattern, which leaves this much of the frames, was worth having."""
        # Any pattern takes up one frame's worth of noise.
        after = _power_by_tile(left, frames) * (count - 1) / (count - 2)
        better = np.count_nonzero(after < defaults.PATTERN_GAIN * before)
        return bool(2 * better >= np.count_nonzero(before))

    align = replace(align, max_passes=1)
    plain = align(frames, tick)
    left = _unexplained(frames, plain, align)
    still = frames.images - frames.images.mean(axis=0)
    before = np.minimum(_power_by_tile(left, frames), _power_by_tile(still, frames))
    if not before.any():
        return Pattern()
    if _moves(plain, frames) and not explains(left - left.mean(axis=0)):
        return Pattern()
    pattern = frames.images.mean(axis=0)
    freed = align(without(pattern), tick)
    for _ in range(2):
        if freed.found.mean() <= 0.5:
            return Pattern()
        for _ in range(defaults.PATTERN_ROUNDS):
            tick()
            pattern = pattern + _unexplained(without(pattern), freed, align).mean(axis=0)
        freed = align(without(pattern), tick)
    # Cells that change can be explained better by anything.
    if not freed.lasting or freed.found.mean() <= 0.5:
        return Pattern()
    left = _unexplained(without(pattern), freed, align)
    specimen = _power_by_tile((frames.images - pattern - left)[count // 2, None], frames)
    widespread = np.median(specimen[before > 0]) > defaults.LEAST_SPREAD * specimen.max()
    if not explains(left):
        return Pattern()
    return Pattern(pattern) if widespread else Pattern(doubtful=not _moves(plain, frames))


def _moves(alignment: Alignment, frames: Frames) -> bool:
    """Whether most frames were found well away from any one place, so that none holds them."""
    if alignment.found.mean() <= 0.5:
        return False
    shifts = shifts_of(alignment.transforms[alignment.found], center_of(frames.images.shape[1:]))
    apart = abs(shifts[:, None] - shifts).max(axis=-1)
    return bool((apart < defaults.HELD_WITHIN).mean(axis=1).max() < 0.5)


def _unexplained(frames: Frames, alignment: Alignment, align: Aligner) -> Floats:
    """Each frame, less the multiple of the aligned mean that fits it best."""
    everywhere = frames._replace(weights=[weight + np.float32(0.01) for weight in frames.weights])
    used = np.ones(len(frames.images), bool)
    template = Template(align.backend, everywhere, alignment.transforms, used)
    left = frames.images.copy()
    for t, image in enumerate(left):
        mean = template.mean_seen_by(t)
        power, shared = dots((mean, mean), (image, mean))
        if power:
            image -= shared / power * mean
    return left


def _power_by_tile(images: Floats, frames: Frames) -> Floats:
    """The power of the detail of some images in each tile."""
    gain, fft = band_pass(frames), fft_of(images)
    power = np.zeros_like(images[0])
    for image, weight in zip(images, frames.weights, strict=False):
        power += weight * fft.idctn(gain * fft.dctn(image)) ** 2
    tiles = product(*map(_even_parts, power.shape[-2:]))
    return fetched([power[..., rows, columns].sum(dtype=float) for rows, columns in tiles])


def _even_parts(length: int) -> list[slice]:
    """Those of NumPy's `array_split`. CuPy's cuts elsewhere."""
    sizes = map(len, np.array_split(range(length), defaults.PATTERN_TILES))
    return [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
