"""What it costs to give a pixel each class: by a classifier, by class means, or as given."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._convex.arrays import Array, Field, Floats, Spacing
from ..._estimation.classifier import Classifier, training_of
from ..._inputs.stack import Stack
from ..._solver.window import Window
from ..._solver.workspace import Workspace
from . import defaults
from .class_features import ScaleSpace
from .frame_scalings import Scalings
from .seeds import Strokes, subsample
from .shading import Shading

Means: TypeAlias = tuple[tuple[float, ...], ...]
"""For each class, its mean in each channel."""
_LEAST_PROBABILITY = 1e-30
"""Keeps the logarithm finite."""


@dataclass(frozen=True)
class ClassifierCosts:
    """The cost −log of the probability that a classifier gives."""

    classifier: Classifier
    pixel_ratio: float = 1.0
    """How many times larger the image's pixels are than those that it was trained on."""

    def costs(self, work: Workspace, unit: Array, spacing: Spacing) -> Array:
        network = training_of(self.classifier).network
        blurs = ScaleSpace.of(work, unit, tuple(self.pixel_ratio * side for side in spacing))

        def make(window: Window) -> Array:
            shape = (len(network.output), *window.shape)
            costs = np.empty_like(window.read(blurs.channels[0][0]), np.float32, shape=shape)
            for piece, features in blurs.pieces(window):
                costs[piece.within(window)] = costs_from_logs(network.logs(features))
            return costs

        return work.build_portable(make, work.space_of(unit))


def costs_from_logs(logs: Array) -> Array:
    """Costs from log-probabilities: min(max(logs) − logs, MAX_LOG_ODDS)."""
    return np.minimum(reduce(np.maximum, logs) - logs, defaults.MAX_LOG_ODDS)


def painted_samples(
    image: Stack, scalings: Scalings, strokes: Strokes, values: list[int]
) -> tuple[Floats, NDArray[np.intp]]:
    """The channels of some painted pixels of each class, and the number of each one's class."""
    samples, classes = [], []
    for tile in strokes.sample(image, scalings, values):
        marks = tile.marks[tile.inner]
        picks = [subsample(marks == value, defaults.PIXELS_PER_CLASS) for value in values]
        samples.append(
            tile.image[tile.inner].reshape(len(tile.image), -1)[:, np.concatenate(picks)]
        )
        classes.append(np.repeat(np.arange(len(values)), list(map(len, picks))))
    numbers = np.concatenate(classes)
    kept = np.concatenate(
        [subsample(numbers == i, defaults.PIXELS_PER_CLASS) for i in range(len(values))]
    )
    return np.concatenate(samples, 1)[:, kept].astype(float), numbers[kept]


@dataclass(frozen=True)
class MeanCosts:
    """The cost |g − shading − mean|² / (2 spread²), in the unit range."""

    means: Means
    spread: float
    shading: Shading | None = None

    @classmethod
    def of(
        cls, samples: Floats, classes: NDArray[np.intp], before: Means | Floats | None = None
    ) -> "MeanCosts":
        """`samples` has a row for each channel. An empty class keeps its mean from `before`."""
        count = classes.max() + 1 if before is None else len(before)
        means = np.empty((count, len(samples)))
        for i in range(count):
            if before is None or i in classes:
                means[i] = samples[:, classes == i].mean(1)
            else:
                means[i] = before[i]
        variance = float(np.mean(np.sum((samples.T - means[classes]) ** 2, 1)))
        spread = max(variance**0.5, defaults.LEAST_SPREAD)
        return cls(tuple(map(tuple, means.tolist())), spread)

    def seen_from(self, corner: Mapping[str, int]) -> "MeanCosts":
        """For the part of the image that starts at `corner`."""
        return replace(self, shading=self.shading.seen_from(corner)) if self.shading else self

    def costs(self, work: Workspace, unit: Array, spacing: Spacing) -> Array:
        flat = unit
        if shading := self.shading:
            flat = work.build(lambda w: w.read(unit) - shading.within(w), work.space_of(unit))
        return work.apply(_distances, flat, self.means, 0.5 / self.spread**2)


def _distances(unit: Array, means: Means, factor: float) -> Array:
    """factor · |unit − mean|² for each class, less the least of them."""
    squares = np.stack(
        [sum((c - m) ** 2 for c, m in zip(unit, mean, strict=True)) for mean in means]
    )
    return factor * (squares - reduce(np.minimum, squares))


def from_probabilities(work: Workspace, maps: Field) -> Array:
    """The costs −log(maps), for maps of shape (classes, *space) on any scale, such as 0 to 255."""

    def make(window: Window) -> Array:
        values = np.nan_to_num(window.read(maps)).astype(np.float32)
        if values.min() < 0:
            raise ValueError(
                f"probabilities must not be negative, but go down to {values.min():g}. "
                "If they are logits, take their softmax."
            )
        return costs_from_logs(np.log(np.maximum(values, _LEAST_PROBABILITY)))

    return work.build(make, work.space_of(maps))
