"""The user's corrections: each dot, or each connected stroke, lies in an object of its own."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse, spatial

from ...._convex.arrays import Array, Field, Integers, Spacing
from ...._solver.window import Window
from ...._solver.workspace import Workspace
from .basins import NO_PIECE


@dataclass(frozen=True)
class Dots:
    """A row for each painted pixel that lies on a piece, in the order of the image's pixels."""

    indices: Integers
    """Flat, in the whole image."""
    numbers: Integers
    """Of its dot, from 1."""
    pieces: Integers

    @classmethod
    def of(cls, work: Workspace, marks: Field, pieces: Array) -> "Dots":
        space = work.space_of(pieces)

        def look(window: Window) -> tuple[Integers, Integers, Integers]:
            here = window.read(marks)
            where = np.nonzero(here)
            return window.flat_indices(where), here[where], window.read(pieces)[where]

        found = [np.concatenate(parts) for parts in zip(*work.collect(look, space), strict=True)]
        indices, values, under = (part[np.argsort(found[0])] for part in found)
        positions = np.stack(np.unravel_index(indices, space), 1)
        pairs = spatial.KDTree(positions).query_pairs(1, p=np.inf, output_type="ndarray")
        a, b = pairs[values[pairs[:, 0]] == values[pairs[:, 1]]].T
        touching = sparse.coo_array((np.ones(len(a)), (a, b)), (len(indices),) * 2)
        numbers = 1 + sparse.csgraph.connected_components(touching, directed=False)[1]
        on_piece = under != NO_PIECE
        return cls(indices[on_piece], numbers[on_piece], under[on_piece])

    def divided(self, work: Workspace, pieces: Array, spacing: Spacing) -> tuple[Array, "Dots"]:
        """The pieces, with each that has several dots shared out to the nearest, and their dots.

        A share is named by the first painted pixel in it.
        """
        space = work.space_of(pieces)
        both = np.stack([self.pieces, self.numbers], 1)
        distinct, first, share = np.unique(both, axis=0, return_index=True, return_inverse=True)
        names, counts = np.unique(distinct[:, 0], return_counts=True)
        crowded = names[counts > 1]
        if not len(crowded):
            return pieces, self
        renamed = np.where(np.isin(self.pieces, crowded), self.indices[first][share], self.pieces)
        painted = np.stack(np.unravel_index(self.indices, space), 1) * spacing

        def make(window: Window) -> Array:
            result = window.read(pieces).copy()
            where = np.nonzero(np.isin(result, crowded))
            positions, owners = (np.stack(where, 1) + window.starts) * spacing, result[where]
            shares = owners.copy()
            for name in np.unique(owners):
                rows, pixels = self.pieces == name, owners == name
                nearest = spatial.KDTree(painted[rows]).query(positions[pixels])[1]
                shares[pixels] = renamed[rows][nearest]
            result[where] = shares
            return result

        return work.build(make, space), Dots(self.indices, self.numbers, renamed)

    def on(self, names: Integers) -> Integers:
        """The number of the dot on each of the pieces, or 0."""
        numbers = np.zeros(len(names), np.intp)
        numbers[np.searchsorted(names, self.pieces)] = self.numbers
        return numbers
