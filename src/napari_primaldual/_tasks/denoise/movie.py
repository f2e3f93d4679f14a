"""`smooth_time="auto"`: each frame is first averaged with its neighbours, along the motion.

    mean = Σₖ wₖ · gₖ(x + flowₖ) / Σₖ wₖ,    count = Σₖ wₖ

wₖ falls where a neighbour differs from the frame by more than noise does. The work is done in tiles
that the image's shape alone decides, so a chunk or a preview gets the very values of the whole.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial
from math import prod

import numpy as np

from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, Spacing
from ..._convex.filters import variance_passed
from ..._estimation.noise_correlation import coarse_gain
from ..._estimation.tiles import tile_sides
from ..._inputs.camera import Camera, relative_variance, variance_line
from ..._inputs.stack import Part, Stack
from ..._models.pyramid import blur, fill_holes
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .alignment import laid_over
from .fixed_tiles import Recent, even_tiles


def neighbors(frame: int, frames: int) -> list[int]:
    """The other frames that one is averaged with."""
    count = defaults.MOVIE_NEIGHBORS
    first = max(min(frame - count // 2, frames - count - 1), 0)
    return [t for t in range(first, min(first + count + 1, frames)) if t != frame]


@dataclass(frozen=True)
class Movie:
    """A series, and the camera of each channel."""

    stack: Stack
    cameras: Sequence[Camera]
    _recent: Recent = field(default_factory=Recent, repr=False, compare=False)

    def averaged(
        self, frame: int, channel: int, window: Window, backend: Backend, tick: Callable[[], None]
    ) -> Array:
        """The mean and the count, stacked, in a window of one frame. `tick` is called often."""
        result = np.empty((2, *window.shape), self.stack.dtype)
        space = self.stack.space
        sides = tile_sides(self.stack, space, defaults.MOVIE_TILE_PIXELS[len(space)])
        for tile in even_tiles(window.space, [sides[axis] for axis in space]):
            if part := tile.overlap(window):
                make = partial(self._average, frame, channel, tile, backend, tick)
                values = self._recent.get((frame, channel, tile), make)
                result[part.within(window)] = values[part.within(tile)]
        return result

    def _average(
        self, frame: int, channel: int, tile: Window, backend: Backend, tick: Callable[[], None]
    ) -> Array:
        stack, camera = self.stack, self.cameras[channel]
        spacing = stack.spacing_along(stack.space)
        outer = tile.grown([int(defaults.MOVIE_MARGIN / side) + 1 for side in spacing])

        def read(t: int) -> Array:
            return outer.read(Part(stack, {"T": t, "C": channel}, stack.space))

        given = read(frame)
        if not camera.sd or not np.isfinite(given).any():
            return np.stack([given, np.ones_like(given)])[tile.within(outer)]
        work = Workspace(len(spacing), Settings(Stopping(0.0, 0), backend=backend))
        average = _Average(work, given, camera, spacing)
        for t in neighbors(frame, stack.length("T")):
            tick()
            average.add(read(t))
        return average.result()[tile.within(outer)].copy()


class _Average:
    """The running sums for one frame. Intensities are in standard deviations of the noise."""

    def __init__(self, work: Workspace, given: Array, camera: Camera, spacing: Spacing) -> None:
        self._work, self._camera, self._spacing = work, camera, spacing
        self._own, self._known = self._scaled(given)
        self._guide = self._blur(self._own, defaults.GUIDE_BLUR)
        low, high = np.quantile(self._guide.ravel()[::7], defaults.GUIDE_RANGE)
        self._span = max(float(high - low), 1.0)
        passed = prod(variance_passed(defaults.DIFFERENCE_BLUR / side) for side in spacing)
        passed *= 2 * coarse_gain(camera.correlation, camera.lag) ** 2
        level = self._blur(self._own, defaults.LEVEL_BLUR)
        line = variance_line(camera, camera.offset, camera.sd)
        self._noise = work.apply(_expected_power, level, line, passed)
        """The variance of a blurred difference of two frames that agree."""
        self._sums = np.stack([np.zeros_like(given), np.ones_like(given)])
        """Of the weighted differences from the frame, and of the weights."""

    def add(self, neighbor: Array) -> None:
        work = self._work
        values, known = self._scaled(neighbor)
        guides = np.stack([self._guide, self._blur(values, defaults.GUIDE_BLUR)]) / self._span
        moving = np.stack([values, known])
        seen, inside = laid_over(work.backend, guides, moving, 1 / self._span, self._spacing)
        difference, valid = work.apply(_difference, self._own, self._known, seen, inside)
        misfit = work.apply(_misfit, self._blur(difference, defaults.DIFFERENCE_BLUR), self._noise)
        near = self._blur(misfit, defaults.NEAR.blur)
        wide = self._blur(near, defaults.WIDE.blur, stride=4)
        self._sums = work.apply(_added, self._sums, difference, valid, near, wide)

    def result(self) -> Array:
        """The mean in the image's units, with NaN where the frame has it, and the count."""
        camera, (total, weights) = self._camera, self._sums
        change = total / weights
        # A weak change over a wide area, as by bleaching or signalling, stays the frame's own.
        change -= self._blur(
            self._blur(change, defaults.NEAR.blur), defaults.OWN_BRIGHTNESS_BLUR, 6
        )
        mean = np.where(self._known, (self._own + change) * camera.sd + camera.offset, np.nan)
        fixed = min(camera.pattern / camera.sd, 1.0) ** 2
        return np.stack([mean, 1 / (fixed + (1 - fixed) / weights)])

    def _scaled(self, given: Array) -> tuple[Array, Array]:
        """A frame with its holes filled, and 1 where it is known."""
        known = np.isfinite(given)
        values = (given - self._camera.offset) / self._camera.sd
        if not known.all():
            values = fill_holes(self._work, np.where(known, values, np.nan), self._spacing)
        return values, known.astype(values.dtype)

    def _blur(self, image: Array, sigma: float, stride: int = 1) -> Array:
        return blur(self._work, image, sigma, self._spacing, stride)


def _expected_power(level: Array, line: tuple[float, float, float], passed: float) -> Array:
    return passed * relative_variance(level, *line)


def _difference(own: Array, known: Array, seen: Array, inside: Array) -> tuple[Array, Array]:
    """The warped neighbour less the frame, and 1 where both were measured."""
    valid = np.where(seen[1] > defaults.LEAST_KNOWN, inside * known, 0.0)
    return valid * (seen[0] - own), valid


def _misfit(difference: Array, noise: Array) -> Array:
    """One on average, where the frames differ by their noise alone."""
    return np.minimum(difference * difference / noise, defaults.LARGEST_MISFIT)


def _added(sums: Array, difference: Array, valid: Array, near: Array, wide: Array) -> Array:
    doubt = 1 + defaults.NEAR.fall * np.maximum(near - defaults.NEAR.start, 0.0)
    doubt = doubt + defaults.WIDE.fall * np.maximum(wide - defaults.WIDE.start, 0.0)
    weight = valid / (doubt * doubt)
    return np.stack([sums[0] + weight * difference, sums[1] + weight])
