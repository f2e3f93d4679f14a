"""All that is known of an image beside its pixels.

Each reader fills one, each task's result gets one from its input's, each writer stores it, and
layers hold it. What is not known is absent or None, and never a made-up value such as 1 µm.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, TypeAlias

from .._convex.arrays import Spacing
from .axes import spatial

Kind: TypeAlias = Literal["intensity", "rgb", "labels", "flow"]
"""Along C, "rgb" has red, green, blue and perhaps alpha, and "flow" a component for each axis."""


@dataclass(frozen=True, kw_only=True)
class Channel:
    name: str | None = None
    color: tuple[int, int, int] | None = None
    """In which it is shown: red, green and blue, each from 0 to 255."""
    contrast: tuple[float, float] | None = None
    """The intensities that are shown as black and at full brightness."""
    excitation: float | None = None
    emission: float | None = None
    """Both wavelengths are in micrometres."""
    number: int | None = None
    """If it was taken from among others, its place there, counted from 1."""


@dataclass(frozen=True, kw_only=True)
class Objective:
    name: str | None = None
    magnification: float | None = None
    na: float | None = None
    immersion_index: float | None = None


@dataclass(frozen=True, kw_only=True)
class Description:
    """Lengths are in micrometres, and times in seconds."""

    axes: str
    """A letter from TCZYX for each axis of the array."""
    kind: Kind = "intensity"
    sizes: Mapping[str, float] = field(default_factory=dict)
    """The step along those of T, Z, Y and X where it is known in real units."""
    proportions: Mapping[str, float] = field(default_factory=dict)
    """The step along Z, Y and X in one unknown unit, where no more than that is known."""
    origin: Mapping[str, float] = field(default_factory=dict)
    """Where the centre of the first pixel lies, along those axes where that is known.

    Along an axis that has no size, it is in the unit of `proportions`, or else in pixels.
    """
    frame_times: tuple[float, ...] = ()
    """The time of each frame, where they were recorded one by one."""
    channels: tuple[Channel, ...] = ()
    """One for each channel, or none. An image without C has one channel, and so has "rgb"."""
    objective: Objective | None = None
    name: str | None = None
    """That of the well, the position or the series, where a file holds several images."""
    history: tuple[str, ...] = field(default=(), compare=False)
    """Each task that led to the image, with the values that it used, as a recipe in JSON."""
    guesses: tuple[str, ...] = field(default=(), compare=False)
    """What had to be assumed, in sentences for the user. No file stores these."""

    def channel_alone(self, index: int) -> Channel:
        """One of its channels, which can still be told from the others once it is taken out."""
        known = self.kind != "rgb" and index < len(self.channels)
        own = self.channels[index] if known else Channel()
        return own if own.number else replace(own, number=index + 1)

    @property
    def spacing(self) -> Spacing | None:
        """The voxel size in any one unit, if all of it is known."""
        space = spatial(self.axes)
        for steps in (self.sizes, self.proportions):
            if set(space) <= set(steps):
                return tuple(steps[a] for a in space)
        return None
