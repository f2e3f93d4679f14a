"""Speed, direction, divergence and curl of a flow, in the units that its file allows.

Directions and curls run from X towards Y, which is clockwise on a screen.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from .._convex.arrays import Array, Floats, add_up
from .._convex.stencil import along
from .._inputs.axes import spatial
from .._inputs.description import Description

LEAST_CONFIDENCE = 0.5
"""A flow with less is not drawn as an arrow, and does not count in a table."""
_SECONDS_PER_MINUTE = 60


def frame_times(description: Description, count: int) -> Floats | None:
    """The seconds since the first of so many frames, if they are known."""
    times = np.array(description.frame_times)
    if len(times) == count and (np.diff(times) > 0).all():
        return times - times[0]
    return np.arange(count) * description.sizes["T"] if "T" in description.sizes else None


@dataclass(frozen=True, eq=False)
class Units:
    sides: Mapping[str, float]
    """Those of a voxel, in the unit `length`."""
    length: str
    """Either "µm", or "pixels" for the shortest side of a voxel."""
    times: Floats | None
    """The minutes since the first frame, for each frame of the series."""

    @classmethod
    def of(cls, series: Description, frames: int) -> "Units":
        """For the flow in a series of so many frames, or with 0 for that between two images."""
        space = spatial(series.axes)
        seconds = frame_times(series, frames) if frames else None
        times = None if seconds is None else seconds / _SECONDS_PER_MINUTE
        if set(space) <= set(series.sizes):
            return cls({a: series.sizes[a] for a in space}, "µm", times)
        sides = series.spacing or (1.0,) * len(space)
        return cls(
            dict(zip(space, np.divide(sides, min(sides)).tolist(), strict=True)), "pixels", times
        )

    @property
    def time(self) -> str:
        return "frame" if self.times is None else "min"

    def interval(self, t: int) -> float:
        """From a frame to the next."""
        return 1.0 if self.times is None else float(self.times[t + 1] - self.times[t])


@dataclass(frozen=True, eq=False)
class Velocity:
    """Its arrays end in the spatial axes, and may be lazy."""

    parts: Mapping[str, Array]
    """The component along each spatial axis, by its letter."""
    sides: Mapping[str, float]
    axes: str
    """Those of each array."""

    @property
    def speed(self) -> Array:
        return np.sqrt(add_up(part * part for part in self.parts.values()))

    @property
    def direction(self) -> Array:
        """In degrees from −180 to 180, in the plane of the last two axes."""
        *_, down, right = 0.0, *self.parts.values()
        return np.degrees(np.arctan2(down, right))

    @property
    def divergence(self) -> Array:
        """The rate at which area or volume grows."""
        return add_up(self._slope(part, a) for a, part in self.parts.items())

    @property
    def curls(self) -> dict[str, Array]:
        """Twice the rate of turning in radians, for each plane, by names such as "X to Y"."""
        return {
            f"{b} to {a}": self._slope(self.parts[a], b) - self._slope(self.parts[b], a)
            for a, b in combinations(self.parts, 2)
        }

    def _slope(self, part: Array, letter: str) -> Array:
        """By central differences, and by one-sided ones at the two ends."""
        axis = self.axes.index(letter) - len(self.axes)
        if part.shape[axis] == 1:
            return np.zeros_like(part)
        steps = np.diff(part, axis=axis) / self.sides[letter]
        behind = np.concatenate([steps[along(axis, slice(1))], steps], axis)
        ahead = np.concatenate([steps, steps[along(axis, slice(-1, None))]], axis)
        return (behind + ahead) / 2
