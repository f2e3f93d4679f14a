"""The three ways from costs to labels, for one frame: classes, objects, and a clean-up."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ..._backends.cuda.resident import on_present_side
from ..._convex.arrays import Array, Field, Integers, Spacing, Values
from ..._solver.window import Window
from ..._solver.workspace import WindowFn, Workspace
from . import defaults
from .class_costs import ClassifierCosts, MeanCosts, from_probabilities
from .features import Scaling
from .graph_coloring import Coloring
from .object_costs import Objects
from .problem import Potts, decide
from .processes import holding_processes


@dataclass(frozen=True)
class Labeler:
    """Labels one frame. Each mode gives what makes the labels and confidence of a window."""

    potts: Potts
    edges: float
    spacing: Spacing
    scaling: Scaling | None

    def classes(
        self,
        work: Workspace,
        values: Integers,
        model: ClassifierCosts | MeanCosts | None,
        image: Field,
        seeds: Field | None,
        maps: Field | None,
    ) -> WindowFn:
        """One component for each of `values`, with costs from `model`, or else from `maps`."""
        unit, lengths = self._unit_and_lengths(work, image)
        if model:
            costs = model.costs(work, unit, self.spacing)
        else:
            assert maps is not None
            costs = from_probabilities(work, maps)
        del unit
        if seeds is not None:
            costs = self._pinned(work, costs, seeds, lambda marks: np.searchsorted(values, marks))
        return self._solved(work, costs, lengths, lambda _, chosen: values[chosen], seeds)

    def objects(self, work: Workspace, model: Objects, image: Field, seeds: Field) -> WindowFn:
        """One component for the background, and one for each colour of the objects."""
        unit, lengths = self._unit_and_lengths(work, image)
        odds = model.odds(work, unit, seeds, self.spacing)
        del unit
        owners = model.owners(work, odds, seeds, self.spacing)
        coloring = Coloring.of(work, owners, defaults.SPLIT_BLUR, self.spacing, also=(0,))
        barred = (
            self.potts.forbidding_cost(self.spacing)
            + 2 * defaults.SPLIT_COST
            + defaults.BARRED_MARGIN
        )
        costs = work.apply(_object_costs, odds, coloring.presence(work)[1], barred)

        def colors(marks: Array) -> Array:
            return coloring.colors_of(np.where(marks == model.background, 0, marks))

        def labels(window: Window, chosen: Array) -> Array:
            found = coloring.labels(window, chosen)
            return np.where(found == 0, model.background, found)

        return self._solved(work, self._pinned(work, costs, seeds, colors), lengths, labels, seeds)

    def refined(self, work: Workspace, labels: Field, image: Field | None) -> WindowFn:
        """One component for each colour of the labels, with a cost for leaving it."""
        unit, lengths = (None, 1.0) if image is None else self._unit_and_lengths(work, image)
        owners = work.build(lambda window: window.read(labels), work.space_of(labels))
        sigma = float(np.clip(self.potts.weight, *defaults.REFINING_BLURS))
        coloring = Coloring.of(work, owners, sigma, self.spacing)
        # Weight and costs are scaled alike, which changes the confidence and not the labels.
        potts = Potts(defaults.CONFIDENT_COST * self.potts.weight, self.potts.relaxation)
        barred = 0.0
        if len(coloring.values) > coloring.count:  # A shared colour means a label only near one.
            barred = potts.forbidding_cost(self.spacing) + defaults.CONFIDENT_COST
        kept = 1.0 if image is None else defaults.KEPT_AT_BORDER
        exact, blurred = coloring.presence(work)
        costs = work.apply(_refining_costs, exact, blurred, kept, barred)
        del blurred
        if unit is not None and self.scaling:
            hold = potts.weight * sum(2 / side for side in self.spacing)  # A pixel's whole border.
            costs = holding_processes(
                work, costs, hold, exact, coloring, unit, self.scaling, self.spacing
            )
        del exact, unit
        return replace(self, potts=potts)._solved(work, costs, lengths, coloring.labels, None)

    def _unit_and_lengths(self, work: Workspace, image: Field) -> tuple[Array, Values]:
        """The image in the unit range, and what a border counts at each pixel."""
        assert self.scaling
        unit = self.scaling.unit(work, image, self.spacing)
        return unit, self.scaling.lengths(work, unit, self.edges, self.spacing)

    def _pinned(
        self, work: Workspace, costs: Array, seeds: Field, component_of: Callable[[Array], Array]
    ) -> Array:
        """The costs, with all but the painted label barred wherever there is a seed."""
        barred = self.potts.forbidding_cost(self.spacing) + defaults.CONFIDENT_COST

        def make(window: Window) -> Array:
            marks = window.read(seeds).ravel()
            places = np.flatnonzero(marks)
            painted, components = on_present_side(np.stack([places, component_of(marks[places])]))
            result = window.read(costs).copy()
            rows = result.reshape(len(result), -1)
            rows[:, painted] = barred
            rows[components, painted] = 0
            return result

        return work.build_portable(make, work.space_of(costs))

    def _solved(
        self,
        work: Workspace,
        costs: Array,
        lengths: Values,
        labels: Callable[[Window, Array], Array],
        seeds: Field | None,
    ) -> WindowFn:
        """Minimise the energy. `labels` turns a window's chosen components into labels."""
        chosen, confidence = work.apply(
            decide, self.potts.shares(work, costs, lengths, self.spacing), costs
        )

        def make(window: Window) -> tuple[Array, Array]:
            found = labels(window, window.read(chosen).astype(np.intp))
            if seeds is not None:  # They hold even in an iterate that was stopped early.
                marks = window.read(seeds)
                found = np.where(marks != 0, marks, found.astype(marks.dtype))
            return found, window.read(confidence)

        return make


def _object_costs(odds: Array, presence: Array, barred: float) -> Array:
    """The odds for the background, and SPLIT_COST · (1 − its share of presence) for a colour."""
    objects = presence[1:]
    relative = objects / np.maximum(objects.sum(axis=0), defaults.PRESENCE_THRESHOLD)
    costs = np.where(
        objects > defaults.PRESENCE_THRESHOLD, defaults.SPLIT_COST * (1 - relative), barred
    )
    return np.concatenate([odds[:1], costs])


def _refining_costs(exact: Array, blurred: Array, kept: float, barred: float) -> Array:
    """CONFIDENT_COST · (1 − a mix of exact and blurred presence), plus `barred` out of reach."""
    costs = defaults.CONFIDENT_COST * (1 - kept * exact - (1 - kept) * blurred)
    return np.where(blurred + exact > defaults.PRESENCE_THRESHOLD, costs, costs + barred)
