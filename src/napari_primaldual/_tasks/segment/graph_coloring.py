"""Lets any number of labels share a few components of the Potts model.

Labels that touch get different colours, as on a map, and each colour is one component. A colour is
allowed only near a label that has it, so each label is solved only near where it started, and
memory does not grow with their number.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count, product
from math import ceil

import numpy as np
from numpy.typing import NDArray

from ..._backends.cuda.resident import on_present_side, staying_on
from ..._convex.arrays import Array, Integers, Spacing
from ..._convex.stencil import along
from ..._models.pyramid import blur
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .features import along_components
from .problem import MOST_LABELS

BLUR_REACH = 2.5
"""In sigmas: where `blur` cuts off its Gaussian."""


@dataclass(frozen=True)
class Coloring:
    """A colour for each label, such that labels that touch differ."""

    owners: Array
    """A field of labels."""
    values: Integers
    """The labels, in ascending order."""
    colors: NDArray[np.intp]
    """The colour of each of `values`."""
    count: int
    """The number of colours, and so of components."""
    sigma: float
    """Of the blur by which each colour spreads beyond its labels."""
    spacing: Spacing

    @classmethod
    def of(
        cls,
        work: Workspace,
        owners: Array,
        sigma: float,
        spacing: Spacing,
        also: tuple[int, ...] = (),
    ) -> "Coloring":
        """Labels reach about 2.5 sigma beyond their pixels. The lowest has colour 0 to itself.

        Those in `also` count even if no pixel has them.
        """
        found = work.collect(lambda window: _contacts(owners, window), work.space_of(owners))
        values = np.unique(np.concatenate([present for present, _ in found]))
        values = np.union1d(values, np.array(also, values.dtype))
        if len(values) <= defaults.FEWEST_COLORS:
            return cls(owners, values, np.arange(len(values)), max(len(values), 2), sigma, spacing)
        neighbors = defaultdict(set)
        touching = np.concatenate([pairs for _, pairs in found])
        for a, b in np.searchsorted(values, touching).tolist():
            neighbors[a].add(b)
            neighbors[b].add(a)
        colors = np.zeros(len(values), np.intp)
        # Greedy, from the label with most neighbours down (Welsh and Powell).
        for i in sorted(range(1, len(values)), key=lambda i: -len(neighbors[i])):
            taken = set(colors[list(neighbors[i])].tolist())
            first_free = next(color for color in count(1) if color not in taken)
            colors[i] = min(first_free, MOST_LABELS - 1)
        n_colors = max(defaults.FEWEST_COLORS, int(colors.max()) + 1)
        return cls(owners, values, colors, n_colors, sigma, spacing)

    def colors_of(self, labels: Array) -> NDArray[np.intp]:
        return self.colors[np.searchsorted(self.values, labels)]

    def presence(self, work: Workspace) -> tuple[Array, Array]:
        """For each colour, 1 where a label has it, and that blurred."""
        ndim = work.ndim

        def make(window: Window) -> Array:
            with staying_on("host"):
                found = self.colors_of(window.read(self.owners)).astype(np.uint8)
            colors = on_present_side(found)
            numbers = along_components(np.arange(self.count, dtype=np.uint8, like=colors), ndim)
            return (colors == numbers).astype(np.float32)

        exact = work.build_portable(make, work.space_of(self.owners))
        return exact, blur(work, exact, self.sigma, self.spacing)

    def labels(self, window: Window, chosen: Array) -> Array:
        """For each pixel, the nearest label of the colour that was chosen for it."""
        if len(self.values) <= defaults.FEWEST_COLORS:
            return self.values[np.minimum(chosen, len(self.values) - 1)]
        radii = [ceil(BLUR_REACH * self.sigma / side) for side in self.spacing]
        outer = window.grown(radii)
        owners = outer.read(self.owners)
        colors = self.colors_of(owners)
        inner = window.within(outer)
        result = np.where(chosen == 0, self.values[0], owners[inner])
        unsettled = np.argwhere((colors[inner] != chosen) & (chosen > 0))
        offsets = np.array(list(product(*(range(-r, r + 1) for r in radii))))
        shift = np.subtract(window.starts, outer.starts)
        nearest_first = np.argsort(((offsets * self.spacing) ** 2).sum(1), kind="stable")
        for offset in offsets[nearest_first]:
            if not len(unsettled):
                break
            there = tuple(np.clip(unsettled + shift + offset, 0, np.subtract(outer.shape, 1)).T)
            hit = colors[there] == chosen[tuple(unsettled.T)]
            result[tuple(unsettled[hit].T)] = owners[there][hit]
            unsettled = unsettled[~hit]
        return result


def _contacts(owners: Array, window: Window) -> tuple[Array, Array]:
    """The labels in a window, and the pairs that touch."""
    labels = window.grown(1).read(owners)
    pairs = []
    for axis in range(-labels.ndim, 0):
        a, b = labels[along(axis, slice(1, None))], labels[along(axis, slice(-1))]
        pairs.append(np.stack([a[a != b], b[a != b]], 1))
    both = np.concatenate(pairs)
    present = np.union1d(both, labels.flat[:1])
    first, second = np.searchsorted(present, both).T
    distinct = np.unique(first * len(present) + second)  # Much quicker than unique rows.
    return present, present[np.stack(np.divmod(distinct, len(present)), 1)]
