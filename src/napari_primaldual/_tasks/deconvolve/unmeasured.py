"""Finds the pixels whose values are no measurement: saturated ones, and zeros that pad an image."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array, DType, Field, Floats, Index, Shape
from ..._convex.stencil import along
from ..._solver.iterate import Settings
from ..._solver.stopping import Stopping
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults


def is_saturated(work: Workspace, image: Field, highest: float) -> bool:
    """Whether the image is clipped at its highest value.

    Brighter pixels are rarer in any image, so many at the very top have been put there.
    """

    def look(window: Window) -> tuple[int, float, int, int]:
        values = window.read(image)
        second = float(values.max(where=values < highest, initial=-np.inf))
        at_top, at_second = (np.count_nonzero(values == level) for level in (highest, second))
        return int(at_top), second, int(at_second), values.size

    tops, seconds, counts, sizes = np.transpose(work.collect(look, work.space_of(image)))
    clipped, runners_up = int(tops.sum()), counts[seconds == seconds.max()].sum()
    piled_up = clipped >= defaults.FEWEST_SATURATED and clipped > defaults.PILE_UP * runners_up
    return bool(piled_up and clipped < sizes.sum() / 2)


def has_padding(work: Workspace, image: Field) -> bool:
    """Whether runs of zeros end in a step that a blurred and noisy image cannot have.

    Where darkness is real, the pixels beside it are faint, and differ by as much as their values.
    """

    def look(window: Window) -> NDArray[np.intp]:
        outer = window.grown(defaults.ZERO_RUN + 3)
        values = outer.read(image)
        own = np.zeros(values.shape, bool)
        own[window.within(outer)] = True
        return sum((_steps_after_zeros(values, own, a) for a in range(-work.ndim, 0)), _NONE)

    steep, edges = sum(work.collect(look, work.space_of(image)), _NONE)
    return bool(steep >= defaults.FEWEST_EDGE_PIXELS and steep > edges / 2)


_NONE = np.zeros(2, np.intp)


def _steps_after_zeros(values: Floats, own: NDArray[np.bool_], axis: int) -> NDArray[np.intp]:
    """How many runs of zeros along an axis end steeply, and how many end, at the `own` pixels.

    The first pixel after a run may be part padding, so the next two are looked at.
    """
    run, found = defaults.ZERO_RUN, _NONE
    count = values.shape[axis] - run - 2
    if count < 1:
        return found
    for direction in (1, -1):
        lines, counted = (a[along(axis, slice(None, None, direction))] for a in (values, own))
        shifted = [lines[along(axis, slice(i, i + count))] for i in range(run + 3)]
        ends = (shifted[run] != 0) & counted[along(axis, slice(run, run + count))]
        for zeros in shifted[:run]:
            ends &= zeros == 0
        near, far = shifted[-2][ends], shifted[-1][ends]
        noisy = near != far
        steep = noisy & (near > defaults.STEEP * abs(near - far))
        found = found + np.array([steep.sum(), (noisy | (near == 0)).sum()])
    return found


def padding_in(values: Floats, ndim: int) -> NDArray[np.bool_]:
    """The zeros that are in a run, along any of the last axes."""
    zero = values == 0
    padding = np.zeros_like(zero)
    for axis in range(-ndim, 0):
        count = values.shape[axis] - defaults.ZERO_RUN + 1
        parts = [along(axis, slice(i, i + max(count, 0))) for i in range(defaults.ZERO_RUN)]
        starts = np.logical_and.reduce([zero[part] for part in parts])
        for part in parts:
            padding[part] |= starts
    return padding


def without_padding(values: Floats, ndim: int) -> Floats:
    """A copy with NaN for the padding, and for the pixels beside it, which may be part padding."""
    padding = padding_in(values, ndim)
    missing = padding.copy()
    for axis in range(-ndim, 0):
        earlier, later = along(axis, slice(-1)), along(axis, slice(1, None))
        missing[earlier] |= padding[later]
        missing[later] |= padding[earlier]
    return np.where(missing, np.nan, values)


def measured_tiles(tiles: Floats) -> Floats:
    """A sample of tiles, with NaN for their padding and for saturated pixels."""
    work = Workspace(tiles.ndim - 1, Settings(Stopping(0, 0)))
    if not np.isfinite(tiles).any():
        return tiles
    if (tiles == 0).any() and has_padding(work, tiles):
        tiles = without_padding(tiles, work.ndim)
    highest = float(np.fmax.reduce(tiles, None))
    if is_saturated(work, tiles, highest):
        tiles = np.where(tiles == highest, np.nan, tiles)
    return tiles


@dataclass(frozen=True)
class Unpadded:
    """An image whose padding reads as missing."""

    image: Field

    @property
    def shape(self) -> Shape:
        return self.image.shape

    @property
    def dtype(self) -> DType:
        return self.image.dtype

    def __getitem__(self, index: Index) -> Array:
        slices = [part for part in index if isinstance(part, slice)]
        window = Window(tuple(s.start for s in slices), tuple(s.stop for s in slices), self.shape)
        outer = window.grown(defaults.ZERO_RUN)
        return without_padding(outer.read(self.image), len(self.shape))[window.within(outer)]

    def padding(self, window: Window) -> NDArray[np.bool_]:
        outer = window.grown(defaults.ZERO_RUN)
        return padding_in(outer.read(self.image), len(self.shape))[window.within(outer)]
