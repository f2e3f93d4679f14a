"""What a camera adds beside its noise: finding it, and reading an image without it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from .._convex.arrays import Floats
from .._inputs.camera import Camera
from .._inputs.derived import PlaneWise, Rectangle
from .._inputs.stack import Stack
from . import outliers, ripple
from .blotches import blotch_lag
from .camera import estimate_camera, sample_places
from .tiles import read_tiles

_COUNTING_NOISE = 0.25
"""With less read noise than this, in photons, their counts are apart."""
_NOTED_CORRELATION = 0.25
"""The weak correlation of most scanners is not worth a remark."""


def examine_camera(stack: Stack, channel: int) -> Camera:
    """The noise model of one channel with its faults. The noise is that which remains."""
    camera = estimate_camera(stack, channel)
    tiles = read_tiles(stack, sample_places(stack, channel), stack.space[-2:])
    # Relative to the noise, float32 holds any image.
    tiles = ((tiles - camera.offset) / (camera.sd or 1)).astype(np.float32)
    scaled = _in_units_of_noise(camera)
    ripples = ripple.find_ripples(tiles, scaled, -camera.offset / (camera.sd or 1))
    limit = outliers.outlier_limit(tiles, scaled)
    lag = blotch_lag(tiles, scaled) if camera.sd else 0.0
    if ripples:
        calm = without_faults(stack, {channel: replace(camera, ripples=ripples)})
        camera = estimate_camera(calm, channel)
    return replace(camera, ripples=ripples, outliers=limit, lag=(lag, lag) if lag else camera.lag)


def _in_units_of_noise(camera: Camera) -> Camera:
    """The camera for (intensity − offset) / sd."""
    sd = camera.sd or 1.0
    return replace(
        camera,
        gain=camera.gain / sd,
        offset=0.0,
        read_noise=camera.read_noise / sd,
        level=(camera.level - camera.offset) / sd,
    )


def _has_faults(camera: Camera | None) -> bool:
    return bool(camera and camera.sd and (camera.outliers or camera.ripples))


def without_faults(stack: Stack, cameras: Mapping[int, Camera]) -> Stack:
    """The stack less the ripples and the outliers of the channels that have a camera."""
    return (
        _Corrected(stack, cameras).as_stack() if any(map(_has_faults, cameras.values())) else stack
    )


@dataclass(frozen=True)
class _Corrected(PlaneWise):
    cameras: Mapping[int, Camera]

    def plane(self, at: Mapping[str, int], part: Rectangle) -> Floats:
        camera = self.cameras.get(at.get("C", 0))
        if not (camera and _has_faults(camera)):
            return self.source(at, part)[0]
        given, inner = self.source(at, part, outliers.REACH + ripple.REACH * bool(camera.ripples))
        unit = _in_units_of_noise(camera)
        image = scaled = (given - camera.offset) / camera.sd
        with np.errstate(invalid="ignore"):
            if unit.ripples:
                image = ripple.without_ripples(image, unit)
            if unit.outliers and min(image.shape) > outliers.REACH:
                image = outliers.without_outliers(image, unit)
        return np.where(image == scaled, given, image * camera.sd + camera.offset)[inner]


def describe_camera(camera: Camera) -> list[str]:
    """What is unusual about a camera, and what is done about it, in plain words."""
    found = []
    if camera.gain and camera.read_noise < _COUNTING_NOISE * camera.gain:
        found.append(f"The noise is that of single photons, each worth about {camera.gain:.2g}.")
    if camera.outliers >= outliers.HOT:
        found.append("Hot or dead pixels were replaced from their neighbours.")
    elif camera.outliers:
        found.append(
            "Some pixels are far noisier than others, as on an sCMOS sensor. "
            "Their extreme values were replaced from their neighbours."
        )
    if camera.ripples:
        periods = " and ".join(f"{1 / np.hypot(*frequency):.1f}" for frequency in camera.ripples)
        found.append(f"A ripple with a period of {periods} pixels was removed as interference.")
    if camera.pattern:
        found.append(
            f"A fixed pattern of about {camera.pattern:.2g}, the same in every frame, "
            "counts as noise."
        )
    down, across = np.maximum(camera.correlation, camera.lag) >= _NOTED_CORRELATION
    if down or across:
        way = (
            "over several pixels"
            if down and across
            else f"along the {'columns' if down else 'rows'}"
        )
        found.append(f"The noise is smeared {way}, which was allowed for.")
    if down and across:
        found.append("A dense, fine texture looks the same, so check what was removed.")
    return found
