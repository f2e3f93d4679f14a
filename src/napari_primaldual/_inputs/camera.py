"""The camera model, and the option that takes one."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from .._convex.arrays import Array, Values
from .options import Choice, Number

_FLOOR = 0.02
"""The least variance, as a share of that at `level`. No pixel is free of noise."""
_FIELDS = (
    Number("gain", "", ""),
    Number("offset", "", "", signed=True),
    Number("read_noise", "", ""),
    Number("level", "", "", signed=True),
    Number("correlation", "", "", many=True, most=1),
)
"""What each field of a camera accepts."""


@dataclass(frozen=True)
class Camera:
    """Noise whose variance is read_noise² + gain · (intensity − offset), in the image's units.

    `noise="auto"` measures one for each channel. Pass it as `noise` to use it again.
    """

    gain: float
    offset: float
    """As measured from an image, this is its darkest level, which may hold background light."""
    read_noise: float
    level: float
    """A typical intensity. The weight holds there, and follows the noise elsewhere."""
    correlation: tuple[float, float] = (0.0, 0.0)
    """Of the noise in neighbouring pixels, along the last two spatial axes."""

    def __post_init__(self) -> None:
        for option in _FIELDS:
            value = option.check(getattr(self, option.name))
            if option.many and np.shape(value) != (2,):
                raise option.refusal(value, "two numbers")
            object.__setattr__(self, option.name, value)

    @property
    def sd(self) -> float:
        """The noise's standard deviation at `level`."""
        shot = np.sqrt(self.gain) * np.sqrt(max(self.level - self.offset, 0))
        return float(np.hypot(self.read_noise, shot))


def variance_line(camera: Camera, low: float, span: float) -> tuple[float, float, float]:
    """The arguments of `relative_variance`, for intensities less `low`, over `span`."""
    if not camera.sd:
        return 0.0, 0.0, 1.0
    slope = (camera.gain / camera.sd) * (span / camera.sd)
    return slope, (camera.offset - low) / span, (camera.read_noise / camera.sd) ** 2


def relative_variance(intensity: Values, slope: float, dark: float, read: float) -> Array:
    """read + slope · max(intensity − dark, 0): the variance over that at the typical level."""
    return np.maximum(read + slope * np.maximum(intensity - dark, 0.0), _FLOOR)


@dataclass(frozen=True)
class Noise(Choice):
    """A name, a camera, or a camera for each channel."""

    def check(self, value: object) -> object:
        if isinstance(value, list | tuple) and value and not isinstance(value[0], str):
            return tuple(map(self.check, value))
        if isinstance(value, Mapping):
            try:
                return Camera(**value)
            except TypeError as error:
                raise ValueError(f"{self.name} is not a camera model: {error}.") from None
        return value if isinstance(value, Camera) else super().check(value)
