"""Where the holes of an image are."""

from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._convex.arrays import Field, Integers, ceil_div
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from .defaults import MOST_BOXES


class Holes(NamedTuple):
    """The missing pixels, in groups that are far enough apart to be solved each by itself."""

    n_missing: int
    cell: int
    """The side of a cell, in pixels."""
    groups: Integers
    """The number of the group that each cell belongs to, from 1."""
    boxes: list[Window]
    """One around each group. Boxes may overlap."""

    def group_at(self, window: Window) -> Integers:
        """The group of each pixel."""
        ranges = map(np.arange, window.starts, window.stops)
        return self.groups[np.ix_(*(pixels // self.cell for pixels in ranges))]


def find_holes(work: Workspace, image: Field, cell: int) -> Holes:
    """The NaN of an image, on cells of at least that side."""
    space = work.space_of(image)

    def look(window: Window) -> tuple[int, Integers]:
        missing = np.isnan(window.read(image))
        count = int(np.count_nonzero(missing))
        for axis, (start, stop) in enumerate(zip(window.starts, window.stops, strict=True)):
            cuts = np.maximum(np.arange(start // cell * cell, stop, cell) - start, 0)
            missing = np.logical_or.reduceat(missing, cuts, axis)
        return count, np.argwhere(missing) + np.floor_divide(window.starts, cell)

    counts, found = zip(*work.collect(look, space), strict=True)
    holed_cells = np.concatenate(found)
    while True:
        holed = np.zeros([ceil_div(n, cell) for n in space], bool)
        holed[tuple(holed_cells.T)] = True
        groups, count = ndimage.label(ndimage.maximum_filter(holed, 3))
        if count <= MOST_BOXES:
            break
        cell *= 2
        holed_cells //= 2
    boxes = [
        Window.clipped([s.start * cell for s in box], [s.stop * cell for s in box], space)
        for box in ndimage.find_objects(groups)
    ]
    return Holes(sum(counts), cell, groups, boxes)
