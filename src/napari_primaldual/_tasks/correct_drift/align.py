"""Aligns the frames of one block with each other."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._backends.dispatch import Backend
from ..._convex.arrays import Array, Floats
from . import defaults
from .frames import Frames, filtered
from .search import search
from .template import Template


class Alignment(NamedTuple):
    """Each array has an entry for each frame."""

    transforms: Floats
    found: Array
    """Whether it matched the others. If not, its transform means nothing."""
    clear: Array
    """Whether it also shows about as much of their detail as its neighbours do, and follows
    on from the one before."""
    passes: int
    settled: bool
    """Whether the last pass moved the frames by less than the tolerance."""
    lasting: bool = True
    """Whether the specimen kept its look throughout."""


@dataclass(frozen=True)
class Aligner:
    backend: Backend
    rigid: bool
    tol: float
    """In pixels of the series."""
    max_passes: int

    def __call__(self, frames: Frames, tick: Callable[[], None]) -> Alignment:
        """`tick` is called often, and may raise to cancel."""
        frames, chance = filtered(frames)
        transforms, found = search(frames, chance, self.rigid, tick)
        if found.sum() < 2:
            return Alignment(transforms, found, found, 0, settled=True)
        template = Template(self.backend, frames, transforms, found)
        template.weigh_by_steadiness()
        times = np.flatnonzero(found).tolist()
        reach = _lifetime(template, times)
        passes, settled = 0, False
        while passes < self.max_passes and not settled:
            fits = []
            for t in times:
                tick()
                template.use(found & (abs(np.arange(len(found)) - t) <= reach))
                fits.append(template.refine(t, self.rigid))
            gains, steps = np.transpose(fits)
            # A step leaves about a tenth of itself by the error of the slopes, and more where
            # the mean is of few frames, whose own errors then do not cancel.
            left = np.median(steps) * (0.1 + 1 / len(times))
            passes, settled = passes + 1, bool(left < self.tol / frames.bin_side)
            settled = settled and steps.max() < defaults.LONGEST_STEP / 3
        # On one axis, SciPy's filter is wrong for short series, and in 1.15.0 corrupts memory.
        usual = ndimage.median_filter(gains[None], (1, defaults.NEIGHBOR_FRAMES), mode="mirror")[0]
        clear = found.copy()
        clear[found] = gains > defaults.FAINT_SHARE * usual
        clear[_after_breaks(template, np.flatnonzero(clear).tolist(), chance)] = False
        return Alignment(template.transforms, found, clear, passes, settled, reach >= len(found))


def _after_breaks(template: Template, times: list[int], chance: float) -> list[int]:
    """The frames that are unlike the one before, as after a jump out of the field.

    Those that follow match them, so nothing else shows that the step between is unknown.
    """
    likeness = np.array([template.likeness(*pair) for pair in pairwise(times)])
    if len(likeness) < 2 or (usual := np.median(likeness)) < chance:
        return []
    return [times[i + 1] for i in np.flatnonzero(likeness < defaults.BROKEN_LIKENESS * usual)]


def _lifetime(template: Template, times: list[int]) -> float:
    """For how many frames the specimen keeps its look. Frames further apart would mislead."""

    def likeness(lag: int) -> float:
        firsts = np.linspace(0, len(times) - 1 - lag, defaults.PAIRS_PER_LAG).astype(int)
        return float(np.median([template.likeness(times[i], times[i + lag]) for i in firsts]))

    least, lag = defaults.FADED_LIKENESS * likeness(1), defaults.SHORTEST_LIFETIME
    while lag < len(times):
        if likeness(lag) < least:
            return lag
        lag *= 2
    return np.inf
