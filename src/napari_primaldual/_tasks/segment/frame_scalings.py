"""A scaling for each frame, under which all frames seem to have one exposure."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import TypeAlias

from ..._convex.arrays import Spacing
from ..._estimation.exposure import Exposure, Match, relief_of
from ..._inputs.stack import Stack
from . import defaults
from .features import Scaling

Exposures: TypeAlias = tuple[Exposure, ...]
"""One for each channel."""


@dataclass(frozen=True)
class Meter:
    """Measures the exposure of each frame when it is first asked for."""

    image: Stack
    spacing: Spacing
    _measured: dict[int, Exposures] = field(default_factory=dict)
    _reliefs: dict[tuple[int, int], float] = field(default_factory=dict)

    def __getitem__(self, frame: int) -> Exposures:
        if frame not in self._measured:
            self._measured[frame] = tuple(
                Exposure.of(self.image, frame, channel, self.spacing)
                for channel in range(self.image.length("C"))
            )
        return self._measured[frame]

    def relief(self, frame: int, channel: int) -> float:
        if (frame, channel) not in self._reliefs:
            self._reliefs[frame, channel] = relief_of(self.image, frame, channel, self.spacing)
        return self._reliefs[frame, channel]


def typical(frames: Sequence[Exposures]) -> Exposures:
    """For each channel, that of median contrast: neither an empty frame nor one with dirt in it."""
    channels = zip(*frames, strict=True)
    return tuple(sorted(each, key=lambda one: one.contrast)[len(frames) // 2] for each in channels)


@dataclass(frozen=True)
class FrameScalings:
    meter: Meter
    reference: Exposures
    n_classes: int
    matched: bool
    """If not, intensities count as they were recorded."""

    def at(self, frame: int) -> Scaling:
        matches = self._matches(frame)
        steepness = tuple(
            max(own.steepness / match.span, defaults.LEAST_STEEPNESS)
            for own, match in zip(self.meter[frame], matches, strict=True)
        )
        return Scaling(tuple(m.zero for m in matches), tuple(m.span for m in matches), steepness)

    def notes(self) -> tuple[str, ...]:
        """What was made of the first, the middle and the last frame, where they differ much."""
        count = self.meter.image.length("T")
        frames = {0, count // 2, count - 1}
        notes: list[str] = []
        evened = False
        for channel, wanted in enumerate(self.reference):
            spans = [self._matches(frame)[channel].span for frame in frames]
            own = [self.meter[frame][channel].span for frame in frames]
            what = "Some frames have" if count > 1 else "The image has"
            if len(self.reference) > 1:
                what = f"In channel {channel + 1}, {what.lower()}"
            if gain := _notable([span / wanted.span for span in spans]):
                notes.append(
                    f"{what} {gain:.2g} times the brightness that the classes were learned at, "
                    "which was evened out."
                )
            if share := _notable([a / b for a, b in zip(own, spans, strict=True)]):
                notes.append(
                    f"{what} {share:.2g} times the range that the classes were learned on. That "
                    "was put down to the specimen, and not to the exposure."
                )
            evened |= bool(gain)
        if evened:
            notes.append("If brightness itself tells them apart, run with match_exposure=False.")
        return tuple(notes)

    def _matches(self, frame: int) -> list[Match]:
        if not self.matched:
            return [Match(one.low, one.span) for one in self.reference]
        return [
            one.match(self.meter[frame][c], self.n_classes, partial(self.meter.relief, frame, c))
            for c, one in enumerate(self.reference)
        ]


Scalings: TypeAlias = Scaling | FrameScalings


def _notable(ratios: Sequence[float]) -> float | None:
    """The ratio that is furthest from one, if that is far enough to tell the user of."""
    furthest = max(ratios, key=lambda ratio: max(ratio, 1 / ratio))
    return furthest if max(furthest, 1 / furthest) > defaults.NOTABLE_GAIN else None
