"""The camera model, and the option that takes one."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from .._convex.arrays import Array, Values
from .options import Choice, Number
from .recipe_format import LATER

_FLOOR = 0.02
"""The least variance, as a share of that at `level`. No pixel is free of noise."""
_FIELDS = (
    Number("gain", "", ""),
    Number("offset", "", "", signed=True),
    Number("read_noise", "", ""),
    Number("level", "", "", signed=True),
    Number("correlation", "", "", many=True, most=1),
    Number("lag", "", "", many=True, most=0.95),
    Number("pattern", "", ""),
    Number("outliers", "", ""),
)
"""What each field of a camera accepts."""
_FREQUENCY = Number("ripples", "", "", many=True, signed=True, most=0.5)


@dataclass(frozen=True)
class Camera:
    """Noise whose variance is read_noise² + gain · (intensity − offset), in the image's units.

    `noise="auto"` measures one for each channel. Pass it as `noise` to use it again.
    """

    gain: float
    """The counts that the camera gives for one photon."""
    offset: float
    """As measured from an image, this is its darkest level, which may hold background light."""
    read_noise: float
    """The standard deviation of the noise in the dark, in counts."""
    level: float
    """A typical intensity. The weight holds there, and follows the noise elsewhere."""
    correlation: tuple[float, float] = (0.0, 0.0)
    """Of the noise in neighbouring pixels, along the last two spatial axes."""
    lag: tuple[float, float] = field(default=(0.0, 0.0), metadata=LATER)
    """The share of its noise that each pixel hands on to the next, along the same axes."""
    pattern: float = field(default=0.0, metadata=LATER)
    """The standard deviation of that part of the noise which is the same in every frame."""
    outliers: float = field(default=0.0, metadata=LATER)
    """A lone pixel that is more standard deviations than this from its neighbours is no
    measurement. With 0, every pixel is one."""
    ripples: tuple[tuple[float, float], ...] = field(default=(), metadata=LATER)
    """The frequencies of interference, in cycles for each pixel along the last two axes."""

    def __post_init__(self) -> None:
        for option in _FIELDS:
            value = option.check(getattr(self, option.name))
            if option.many and np.shape(value) != (2,):
                raise option.refusal(value, "two numbers")
            object.__setattr__(self, option.name, value)
        waves = self.ripples if isinstance(self.ripples, tuple | list) else [self.ripples]
        ripples = tuple(map(_FREQUENCY.check, waves))
        if any(np.shape(f) != (2,) or not 0.02 <= np.abs(f).max() <= 0.5 for f in ripples):
            raise _FREQUENCY.refusal(
                self.ripples, "pairs of frequencies, of which the larger is from 0.02 to 0.5"
            )
        object.__setattr__(self, "ripples", ripples)

    def variance(self, intensity: Array) -> Array:
        """That of the noise at these intensities."""
        return self.sd**2 * relative_variance(intensity, *variance_line(self, 0.0, 1.0))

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
