"""From the classes of one frame to a label for each object."""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from ...._convex.arrays import Array, Field, Spacing
from ...._solver.window import Window
from ...._solver.workspace import Workspace
from .basins import NO_PIECE, pieces_of
from .dots import Dots
from .merging import objects_of
from .regions import greatest, survey
from .relief import relief_of


@dataclass(frozen=True)
class Splitter:
    """Cuts the classes into more pieces than objects, and joins those that belong together."""

    diameter: float
    edges: float
    min_size: int
    dropped_borders: tuple[bool, ...]
    """For each axis, whether objects that reach one of its ends are left out."""
    spacing: Spacing

    def labels(
        self,
        work: Workspace,
        kinds: Array,
        image: Field,
        strokes: Field | None,
        marks: Field | None,
    ) -> Callable[[Window], Array]:
        """What gives the labels 1, 2, … of a window, in the order of the objects' tops.

        `kinds` is 0 on the background, and else the number of a class. `marks` holds the dots.
        """
        spacing = self.spacing
        relief = relief_of(work, kinds, image, strokes, self.diameter, self.edges, spacing)
        radius = tuple(ceil(self.diameter / 2 / side) for side in spacing)
        pieces = pieces_of(work, kinds, relief.height, radius, spacing)
        dots = None
        if marks is not None:
            pieces, dots = Dots.of(work, marks, pieces).divided(work, pieces, spacing)
        names, regions, contacts = survey(work, pieces, kinds, relief)
        dotted = dots.on(names) if dots else np.zeros(len(names), np.intp)
        owners = objects_of(regions, contacts, dotted, self.diameter, self.edges, spacing)

        first_piece = np.unique(owners, return_index=True)[1]
        objects = regions.merged(owners, len(first_piece))
        kept = (objects.size >= self.min_size) | (greatest(owners, dotted, len(first_piece)) > 0)
        kept &= ~(objects.on_border & self.dropped_borders).any(1)
        numbers = np.zeros(len(kept), np.int32)
        numbers[owners[np.sort(first_piece[kept])]] = 1 + np.arange(kept.sum())
        all_names, labels = np.insert(names, 0, NO_PIECE), np.insert(numbers[owners], 0, 0)
        return lambda window: labels[np.searchsorted(all_names, window.read(pieces))]
