"""The three ways from costs to labels, for one frame: classes, objects, and a clean-up."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from .class_costs import ClassifierCosts, MeanCosts, from_probabilities
from .features import Scaling
from .graph_coloring import NEAR, Colouring
from .object_costs import Objects
from .problem import Potts, decide

_SPLIT_BLUR, _SPLIT_COST = 1.5, 3.0
"""The border between two objects may move about this far, against up to this cost."""
_KEPT = 0.25
"""With an image to snap to, this share of a pixel's hold on its label remains at a border."""
_CONFIDENT = 4.0
"""Costs of keeping and of changing a label differ by this, so that confidence is near one."""


@dataclass(frozen=True)
class Labeller:
    potts: Potts
    edges: float
    steps: tuple[float, ...]
    scaling: Scaling | None

    def classes(
        self,
        work: Workspace,
        values: NDArray[Any],
        model: ClassifierCosts | MeanCosts | None,
        image: Array,
        seeds: Array | None,
        maps: Array | None,
    ) -> WindowFn:
        unit, lengths = self._seen(work, image)
        costs = model.costs(work, unit, self.steps) if model else from_probabilities(work, maps)
        del unit
        if seeds is not None:
            costs = self._pinned(work, costs, seeds, lambda marks: np.searchsorted(values, marks))
        return self._solved(work, costs, lengths, lambda _, chosen: values[chosen], seeds)

    def objects(self, work: Workspace, model: Objects, image: Array, seeds: Array) -> WindowFn:
        unit, lengths = self._seen(work, image)
        odds = model.odds(work, unit, seeds, self.steps)
        del unit
        owners = model.owners(work, odds, seeds, self.steps)
        colouring = Colouring.of(work, owners, _SPLIT_BLUR, self.steps, also=(0,))
        barred = self.potts.forbidding(self.steps) + 2 * _SPLIT_COST + 10
        costs = work.apply(_object_costs, odds, colouring.presence(work)[1], barred)

        def colours(marks: Array) -> Array:
            return colouring.of_labels(np.where(marks == model.background, 0, marks))

        def labels(window: Window, chosen: Array) -> Array:
            found = colouring.labels(window, chosen)
            return np.where(found == 0, model.background, found)

        return self._solved(work, self._pinned(work, costs, seeds, colours), lengths, labels, seeds)

    def refined(self, work: Workspace, labels: Array, image: Array | None) -> WindowFn:
        lengths = 1.0 if image is None else self._seen(work, image)[1]
        owners = work.build(lambda window: window.read(labels), work.space_of(labels))
        colouring = Colouring.of(work, owners, max(2.0, self.potts.weight), self.steps)
        potts = Potts(_CONFIDENT * self.potts.weight, self.potts.relaxation)
        barred = (potts.forbidding(self.steps) + _CONFIDENT) * (
            len(colouring.values) > colouring.count
        )
        kept = 1.0 if image is None else _KEPT
        costs = work.apply(_refining_costs, *colouring.presence(work), kept, float(barred))
        return Labeller(potts, 0, self.steps, None)._solved(
            work, costs, lengths, colouring.labels, None
        )

    def _seen(self, work: Workspace, image: Array) -> tuple[Array, Array]:
        assert self.scaling
        unit = self.scaling.unit(work, image, self.steps)
        return unit, self.scaling.lengths(work, unit, self.edges, self.steps)

    def _pinned(self, work: Workspace, costs: Array, seeds: Array, number_of: Any) -> Array:
        barred = self.potts.forbidding(self.steps) + _CONFIDENT

        def make(window: Window) -> Array:
            result, marks = np.array(window.read(costs)), window.read(seeds)
            painted: Any = np.nonzero(marks)
            result[(slice(None), *painted)] = barred
            result[(number_of(marks[painted]), *painted)] = 0
            return result

        return work.build(make, work.space_of(costs))

    def _solved(
        self, work: Workspace, costs: Array, lengths: Array, labels: Any, seeds: Array | None
    ) -> WindowFn:
        chosen, confidence = work.apply(
            decide, self.potts.shares(work, costs, lengths, self.steps), costs
        )

        def make(window: Window) -> tuple[Array, Array]:
            found = labels(window, window.read(chosen).astype(np.intp))
            if seeds is not None:  # They hold even in an iterate that was stopped early.
                marks = window.read(seeds)
                found = np.where(marks != 0, marks, found.astype(marks.dtype))
            return found, window.read(confidence)

        return make


def _object_costs(odds: Array, presence: Array, barred: float) -> Array:
    objects = presence[1:]
    relative = objects / np.maximum(objects.sum(axis=0), NEAR)
    costs = np.where(objects > NEAR, _SPLIT_COST * (1 - relative), barred)
    return np.concatenate([odds[:1], costs])


def _refining_costs(exact: Array, blurred: Array, kept: float, barred: float) -> Array:
    costs = _CONFIDENT * (1 - kept * exact - (1 - kept) * blurred)
    return np.where(blurred + exact > NEAR, costs, costs + barred)
