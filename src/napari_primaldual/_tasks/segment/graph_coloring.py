"""Lets any number of labels share a few components of the Potts model.

Labels that touch get different colours, as on a map, and each colour is one component. A colour is
allowed only near a label that has it, so each label is solved only near where it started, and
memory does not grow with their number.
"""

from collections import defaultdict
from dataclasses import dataclass
from itertools import count, product
from math import ceil
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array
from ..._convex.stencil import along
from ..._models.pyramid import blur
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from .problem import MOST_LABELS

_FEWEST = 5
"""Up to so many labels have a colour each. More get at least as many, to reuse kernels."""
NEAR = 1e-3
"""A colour is within reach where its blurred presence is above this."""


@dataclass(frozen=True)
class Colouring:
    owners: Array
    """A field of labels."""
    values: NDArray[Any]
    colours: NDArray[np.intp]
    count: int
    sigma: float
    steps: tuple[float, ...]

    @classmethod
    def of(
        cls,
        work: Workspace,
        owners: Array,
        sigma: float,
        steps: tuple[float, ...],
        also: tuple[int, ...] = (),
    ) -> "Colouring":
        """Labels reach about 2.5 sigma beyond their pixels. The lowest has colour 0 to itself.

        Those in `also` count even if no pixel has them.
        """
        found = work.collect(lambda window: _contacts(owners, window), work.space_of(owners))
        values = np.unique(np.concatenate([present for present, _ in found]))
        values = np.union1d(values, np.array(also, values.dtype))
        if len(values) <= _FEWEST:
            return cls(owners, values, np.arange(len(values)), max(len(values), 2), sigma, steps)
        neighbours = defaultdict(set)
        for a, b in np.searchsorted(values, np.concatenate([pairs for _, pairs in found])).tolist():
            neighbours[a].add(b)
            neighbours[b].add(a)
        colours = np.zeros(len(values), np.intp)
        for i in sorted(range(1, len(values)), key=lambda i: -len(neighbours[i])):
            taken = set(colours[list(neighbours[i])].tolist())
            colours[i] = min(next(c for c in count(1) if c not in taken), MOST_LABELS - 1)
        return cls(owners, values, colours, max(_FEWEST, int(colours.max()) + 1), sigma, steps)

    def of_labels(self, labels: Array) -> NDArray[np.intp]:
        return self.colours[np.searchsorted(self.values, labels)]

    def presence(self, work: Workspace) -> tuple[Array, Array]:
        """For each colour, 1 where a label has it, and that blurred."""
        numbers = np.arange(self.count).reshape(-1, *[1] * work.ndim)

        def make(window: Window) -> Array:
            return (self.of_labels(window.read(self.owners)) == numbers).astype(np.float32)

        exact = work.build(make, work.space_of(self.owners))
        return exact, blur(work, exact, self.sigma, self.steps)

    def labels(self, window: Window, chosen: Array) -> Array:
        """For each pixel, the nearest label of the colour that was chosen for it."""
        if len(self.values) <= _FEWEST:
            return self.values[np.minimum(chosen, len(self.values) - 1)]
        radii = [ceil(2.5 * self.sigma / step) for step in self.steps]
        outer = window.grown(radii)
        owners = outer.read(self.owners)
        colours, inner = self.of_labels(owners), window.within(outer)
        result = np.where(chosen == 0, self.values[0], owners[inner])
        open_ = np.argwhere((colours[inner] != chosen) & (chosen > 0))
        offsets = np.array(list(product(*(range(-r, r + 1) for r in radii))))
        shift = np.subtract(window.starts, outer.starts)
        for offset in offsets[np.argsort(((offsets * self.steps) ** 2).sum(1), kind="stable")]:
            if not len(open_):
                break
            there = tuple(np.clip(open_ + shift + offset, 0, np.subtract(outer.shape, 1)).T)
            hit = colours[there] == chosen[tuple(open_.T)]
            result[tuple(open_[hit].T)] = owners[there][hit]
            open_ = open_[~hit]
        return result


def _contacts(owners: Array, window: Window) -> tuple[Array, Array]:
    """The labels in a window, and the pairs that touch."""
    labels = window.grown(1).read(owners)
    pairs = []
    for axis in range(-labels.ndim, 0):
        a, b = labels[along(axis, slice(1, None))], labels[along(axis, slice(-1))]
        pairs.append(np.stack([a[a != b], b[a != b]], 1))
    touching = np.unique(np.concatenate(pairs), axis=0)
    return np.union1d(touching, labels.flat[:1]), touching
