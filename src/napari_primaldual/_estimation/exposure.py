"""How bright a frame is, and which gain and offset make it look like another.

A frame's range changes with the exposure, but also with what is in view: a field may be empty, lack
the brightest cells, or hold a speck of dirt. The background and the noise tell the two apart.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._convex.arrays import Floats, Spacing
from .._inputs.stack import Stack
from .frame_tiles import frame_places
from .tiles import read_tiles, tile_sides

# A stored classifier holds what these define, so they are part of its format.
_BLUR = 1.0
_RANGE_PERCENTILES = (0.2, 99.8)
HISTOGRAM_BINS = 64
_EDGES = np.linspace(-0.5, 1.5, HISTOGRAM_BINS + 1)
_NOISE_PER_DEVIATION = 1.7
"""White noise's standard deviation, over the median distance of a pixel from its blur."""

# These rest on the reasons given, and were checked on simulated fields.
_EMPTY_CONTRAST = 3.0
"""A frame whose range is below so many times its noise is empty. Noise alone spans 1.6."""
_BACKGROUND_BLUR = 8.0
"""What outlasts a blur of so many pixels may be uneven lighting. An object's edge does not."""
_SMOOTH_SHARE = 0.25
"""Lighting alone leaves less than this share of a frame's range beside that blur."""
_FAINTEST = 0.004, 0.1
"""A denoised empty frame varies by less than these shares of a full range and of its level."""
_SAME_NOISE = 1.15
_SAME_LEVEL = 0.03
"""Noise within that factor, and a background within this share of the range, are unchanged."""
_MOST_HIDDEN_GAIN = 6.0
"""A greater change of exposure would show in the noise or in the background."""
_LEAST_EVIDENCE = 0.1
"""In log-likelihood for each pixel, for a change of exposure that shows in neither."""
_SAME_SHAPE = 0.15
"""Histograms show the same things if at most this share of the pixels lies elsewhere."""
_LEAST_SHARE = 1e-3
"""No intensity is taken to be rarer than this share for each bin."""
_PADDING_GAP = 6.0
"""Zeros that lie so many times the noise below all other pixels are padding."""

_TILE_PIXELS = 2**16
_SAMPLE_PIXELS = 2**20
_RANKED_PIXELS = 2**16
"""Percentiles are taken from about so many pixels of the sample."""


class Match(NamedTuple):
    """The intensities of a frame that stand for the low end of another's range, and its span."""

    zero: float
    span: float


@dataclass(frozen=True)
class Exposure:
    """One channel of one frame, in its own units. All but the noise is that of a slight blur."""

    low: float
    span: float
    """From `low` to the high end of the range. It is never 0."""
    median: float
    noise: float
    steepness: float
    """The root mean square of the gradient."""
    histogram: tuple[float, ...]
    """Of the pixels that stand out from the median, over the range and half of it to each side."""

    @classmethod
    def of(cls, stack: Stack, frame: int, channel: int, spacing: Spacing) -> "Exposure":
        """From a bounded sample, which no chunking changes."""
        tiles = _sample(stack, frame, channel)
        blurred = _blurred(tiles, spacing)
        known = np.flatnonzero(~np.isnan(tiles))
        if not known.size:
            return cls(0.0, 1.0, 0.0, 0.0, 0.0, (0.0,) * HISTOGRAM_BINS)
        some = known[:: (known.size // _RANKED_PIXELS) | 1]
        values = blurred.flat[some]
        low, high, median = np.percentile(values, [*_RANGE_PERCENTILES, 50]).tolist()
        span = high - low or float(np.ptp(blurred.flat[known])) or abs(high) or 1.0
        noise = _NOISE_PER_DEVIATION * float(np.median(abs(tiles.flat[some] - values)))
        slopes = (np.diff(blurred, axis=a) / side for a, side in enumerate(spacing, 1))
        steepness = float(np.sqrt(sum(np.nansum(slope**2) for slope in slopes) / known.size))
        striking = values[abs(values - median) > noise + _SAME_LEVEL * span]
        counts = np.histogram(np.clip((striking - low) / span, _EDGES[0], _EDGES[-1]), _EDGES)[0]
        shares = counts / max(len(striking), 1)
        return cls(low, span, median, noise, steepness, tuple(shares.tolist()))

    @property
    def contrast(self) -> float:
        """The range over the noise."""
        return self.span / self.noise if self.noise else np.inf if self.steepness else 0.0

    def match(self, frame: "Exposure", n_classes: int, relief: Callable[[], float]) -> Match:
        """The range of `frame` that is to count as this one's. `relief` gives its `relief_of`."""
        if span := self._span_of_mere_background(frame, relief):
            return self._on_background_of(frame, span)
        empty = frame.contrast < min(_EMPTY_CONTRAST, self.contrast / 2)
        # Of several classes the brightest may be absent, and the next would take its place.
        rescaled = self._is_rescaled_in(frame) and (n_classes == 2 or self._has_shape_of(frame))
        if self._shares_background_with(frame) and (empty or not rescaled):
            return Match(self.low, self.span)
        if not empty:
            return Match(frame.low, frame.span)
        # Stretched to the full range, its noise would pass for objects.
        gain = frame.noise / self.noise if frame.noise and self.noise else 1.0
        span = max(gain * self.span, _EMPTY_CONTRAST * frame.span * bool(frame.noise))
        return self._on_background_of(frame, span)

    def _on_background_of(self, frame: "Exposure", span: float) -> Match:
        return Match(frame.median - span * (self.median - self.low) / self.span, span)

    def _span_of_mere_background(
        self, frame: "Exposure", relief: Callable[[], float]
    ) -> float | None:
        """That of an empty frame whose range is not its noise's: one unevenly lit, or denoised."""
        level = abs(frame.median)
        span = self.span * (min(level / abs(self.median), 1) if self.median else 1)
        if frame.contrast < _EMPTY_CONTRAST or _MOST_HIDDEN_GAIN * frame.span > span:
            return None
        faintest = min(_FAINTEST[0] * span, _FAINTEST[1] * level)
        least = max(_EMPTY_CONTRAST * frame.noise, _SMOOTH_SHARE * frame.span, faintest)
        return span if relief() < least else None

    def _shares_background_with(self, frame: "Exposure") -> bool:
        least, most = sorted((self.noise, frame.noise))
        shift = min(abs(frame.low - self.low), abs(frame.median - self.median))
        return most <= _SAME_NOISE * least and shift <= _SAME_LEVEL * self.span

    def _has_shape_of(self, frame: "Exposure") -> bool:
        difference = ndimage.gaussian_filter1d(np.subtract(self.histogram, frame.histogram), 2)
        return bool(abs(difference).sum() / 2 < _SAME_SHAPE)

    def _is_rescaled_in(self, frame: "Exposure") -> bool:
        """Whether this histogram explains the frame's better stretched to it than as it is."""
        if not 1 / _MOST_HIDDEN_GAIN < frame.span / self.span < _MOST_HIDDEN_GAIN:
            return False
        centers = (_EDGES[1:] + _EDGES[:-1]) / 2
        logs = np.log(ndimage.gaussian_filter1d(np.array(self.histogram), 1) + _LEAST_SHARE)
        as_recorded = (frame.low + frame.span * centers - self.low) / self.span
        unchanged = np.interp(as_recorded, centers, logs) - np.log(self.span)
        stretched = logs - np.log(frame.span)
        return bool(np.dot(frame.histogram, stretched - unchanged) > _LEAST_EVIDENCE)


def relief_of(stack: Stack, frame: int, channel: int, spacing: Spacing) -> float:
    """The range of a frame once uneven lighting is taken off."""
    tiles = _sample(stack, frame, channel)
    wide = tuple(side / _BACKGROUND_BLUR for side in spacing)
    detail = _blurred(tiles, spacing) - _blurred(tiles, wide)
    return float(np.ptp(np.nanpercentile(detail, _RANGE_PERCENTILES)))


def _sample(stack: Stack, frame: int, channel: int) -> Floats:
    sides = tile_sides(stack, stack.space, _TILE_PIXELS)
    places = frame_places(stack, frame, channel, sides, _SAMPLE_PIXELS)
    return _without_padding(read_tiles(stack, places, stack.space))


def _blurred(tiles: Floats, spacing: Spacing) -> Floats:
    """Each tile's blur over the pixels that are known."""
    sigmas = (0, *(_BLUR / side for side in spacing))
    missing = np.isnan(tiles)
    if not missing.any():
        return ndimage.gaussian_filter(tiles, sigmas, truncate=2.5)
    total, weight = (_blurred(a, spacing) for a in (np.nan_to_num(tiles), 1.0 - missing))
    return total / np.where(missing, np.nan, weight)


def _without_padding(tiles: Floats) -> Floats:
    """With NaN for the zeros around an image that was stitched or shifted."""
    zero = tiles == 0
    if not zero.any() or not (tiles > 0).any():
        return tiles
    rest = np.where(zero, np.nan, tiles)
    steps = abs(np.diff(rest))
    steps = steps[~np.isnan(steps)]
    noise = np.median(steps) if steps.size else 0
    # Objects on a background that was set to zero look the same, but are the smaller part.
    padded = zero.mean() < 0.5 and 0 < _PADDING_GAP * noise < np.nanmin(rest)
    return rest if padded else tiles
