"""Finds each frame to about a pixel, by correlation with a running template.

The template is the fading sum of the frames that were found before. The search runs forwards and
then backwards, so that the first frames are also compared with a good one.
"""

from collections.abc import Callable
from copy import copy
from itertools import product
from math import sqrt
from typing import NamedTuple

import numpy as np
from scipy import fft

from ..._convex.arrays import Array, Floats
from ..._convex.device import fetched, fft_of, ndimage_of, numpy_of
from . import defaults
from .frames import Frames, overlap
from .products import dots, outer
from .transforms import center_of, planes, rotation, translation


class _Match(NamedTuple):
    correlation: float
    angle: float
    """In the plane of the last two axes."""
    shift: Floats
    """That of the frame once it is turned back."""
    spectrum: Array


def search(
    frames: Frames, chance: float, rigid: bool, tick: Callable[[], None]
) -> tuple[Floats, Array]:
    """A transform for each frame, and whether it matched better than `chance`."""
    count = len(frames.images)
    tracker = _Tracker(frames, chance, rigid)
    matches: dict[int, _Match] = {}
    turning = min(count, defaults.SETTLING_FRAMES) - 1
    for t in range(count):
        tick()
        matches[t] = tracker.follow(t)
        if t == turning:
            settled = tracker.copy()
    if all(matches[t].correlation > defaults.SURE_MATCH * chance for t in range(turning, count)):
        tracker = settled
    else:
        turning = count - 1
    if count == 2:  # Both are in the template, which the first would only match with itself.
        matches[0] = matches[0]._replace(correlation=matches[1].correlation)
    else:
        for t in reversed(range(turning)):
            tick()
            matches[t] = tracker.follow(t, matches[t].angle)
    transforms = [
        tracker.turn(match.angle) @ translation(match.shift) for match in matches.values()
    ]
    return np.array(transforms), np.array([m.correlation > chance for m in matches.values()])


class _Tracker:
    def __init__(self, frames: Frames, chance: float, rigid: bool) -> None:
        self._frames, self._chance = frames, chance
        self._space = frames.images.shape[1:]
        self._rigid = rigid and min(self._space[-2:]) > 1
        self._padded = tuple(fft.next_fast_len(n, real=True) for n in self._space)
        *full, half = self._padded
        self._xp, self._fft = numpy_of(frames.images), fft_of(frames.images)
        frequencies = [*map(fft.fftfreq, full), fft.rfftfreq(half)]
        self._phases = [2j * np.pi * self._xp.asarray(line) for line in frequencies]
        self._template = self._xp.zeros(tuple(map(len, frequencies)), np.complex64)
        self._last = _Match(1.0, 0.0, np.zeros(len(self._space)), self._template)
        self._unturned: dict[int, Array] = {}

    def copy(self) -> "_Tracker":
        other = copy(self)
        other._template = self._template.copy()
        return other

    def turn(self, angle: float) -> Floats:
        angles = np.zeros(len(planes(len(self._space))))
        angles[-1] = angle
        return rotation(angles, center_of(self._space), self._frames.spacing)

    def follow(self, t: int, angle: float | None = None) -> _Match:
        """Find a frame, and add it to the template. One that is not found stays with the last."""
        angle = self._last.angle if angle is None else angle
        match = self._match(t, angle)
        if self._rigid and match.correlation:
            match = self._best_turn(t, match)
        if match.correlation > self._chance:
            match = match._replace(shift=self._unwrapped(match))
            self._template *= defaults.TEMPLATE_MEMORY
            self._last = match
        else:
            match = self._last._replace(correlation=0.0, spectrum=self._spectrum(t, angle))
        ramps = [
            np.exp(phase * by).astype(np.complex64)
            for phase, by in zip(self._phases, match.shift, strict=True)
        ]
        self._template += match.spectrum * outer(ramps)
        return match

    def _unwrapped(self, match: _Match) -> Floats:
        """The shift, or the one a period away if the frame then fits the last one far better."""
        step = np.round(match.shift - self._last.shift).astype(int)
        ways = [
            (by, by - np.sign(by) * n) if abs(by) > defaults.LONG_STEP * n else (by,)
            for by, n in zip(step, self._padded, strict=True)
        ]
        steps = np.array(list(product(*ways)))
        if len(steps) == 1:
            return match.shift
        last, frame = (self._fft.irfftn(one.spectrum, self._padded) for one in (self._last, match))
        fits = dots(*((overlap(last, -by), overlap(frame, by)) for by in steps))
        if max(fits) <= defaults.OTHER_WAY_ROUND * abs(fits[0]):
            return match.shift
        return match.shift + steps[np.argmax(fits)] - step

    def _best_turn(self, t: int, start: _Match) -> _Match:
        """Climb to the best angle, from a wide scan if the match has become worse."""
        radius = max(np.multiply(self._space, self._frames.spacing)[-2:]) / 2
        step = defaults.ANGLE_STEP / radius
        reach = max(1, int(np.radians(defaults.WIDEST_TURN) / step))
        tried = {0: start}

        def best_of(steps: range) -> int:
            tried.update({i: self._match(t, start.angle + i * step) for i in {*steps} - {*tried}})
            return max(tried, key=lambda i: tried[i].correlation)

        def climb(best: int) -> int:
            while abs(best) <= reach and (better := best_of(range(best - 1, best + 2))) != best:
                best = better
            return best

        best = climb(0)
        if tried[best].correlation < defaults.WORSE_MATCH * self._last.correlation:
            best = climb(best_of(range(-reach, reach + 1, 2)))
        return tried[best]

    def _spectrum(self, t: int, angle: float) -> Array:
        if not angle and t in self._unturned:
            return self._unturned[t]
        image = self._frames.images[t] * self._frames.weights[t]
        if angle:
            turn = self._xp.asarray(self.turn(angle))
            turned = ndimage_of(image).affine_transform(image, turn, order=1)
            return self._fft.rfftn(turned, self._padded)
        self._unturned[t] = self._fft.rfftn(image, self._padded)
        return self._unturned[t]

    def _match(self, t: int, angle: float) -> _Match:
        spectrum = self._spectrum(t, angle)
        surface = self._fft.irfftn(spectrum * self._template.conj(), self._padded)
        peak = np.array(np.unravel_index(int(surface.argmax()), surface.shape))
        units = np.eye(len(peak), dtype=int)
        places = np.vstack([peak, peak - units, peak + units]) % surface.shape
        values = fetched([surface[tuple(place)] for place in places.tolist()])
        height = float(values[0])
        if height <= 0:
            return _Match(0.0, angle, self._last.shift, spectrum)
        shift = peak.astype(float)
        for axis, (before, after) in enumerate(values[1:].reshape(2, -1).T):
            if (bend := 2 * height - before - after) > 0:
                shift[axis] += (after - before) / (2 * bend)
        # The correlation is periodic, and the shift that is meant is the nearest to the last.
        shift -= np.round((shift - self._last.shift) / self._padded) * self._padded
        norms = _norm(spectrum) * _norm(self._template) / surface.size
        return _Match(height / norms, angle, shift, spectrum)


def _norm(half: Array) -> float:
    """That of a whole spectrum, from the half that a real transform gives."""
    parts = numpy_of(half).ascontiguousarray(half).view(np.float32)
    whole, first = dots((parts, parts), (parts[..., :2], parts[..., :2]))
    return sqrt(2 * whole - first)
